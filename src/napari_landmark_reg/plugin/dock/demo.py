"""napari, open on the registered sample."""

from typing import Any

import napari

from ...support.errors import LandmarkError
from ..contributions.sample_data import microscopy

PLUGIN = "napari-landmark-reg"


def open_demo(viewer: Any) -> Any:
    """Open the sample's images and the widget, find pairs and apply them; returns the widget."""
    from qtpy.QtCore import QTimer
    from qtpy.QtWidgets import QApplication

    for data, keywords, kind in microscopy():
        if kind == "image":
            viewer.add_image(data, **keywords)
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Landmark registration")[1]
    QApplication.processEvents()  # the dock takes its share of the window before the panes open
    widget.start.click()
    widget.workspace.previewing.setChecked(True)
    changed = widget.workbench.editor.changed

    def apply_once() -> None:
        changed.disconnect(apply_once)
        QTimer.singleShot(0, widget.apply.click)

    changed.connect(apply_once)
    widget.find_pairs.click()
    return widget


def run_demo() -> None:
    try:
        import qtpy  # noqa: F401
    except ImportError as error:
        raise LandmarkError(
            "No Qt is installed. Install the 'all' extra, or pass --headless."
        ) from error
    open_demo(napari.Viewer())
    napari.run()
