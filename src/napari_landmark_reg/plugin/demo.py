"""napari, open on the registered sample."""

from typing import Any

import napari

from ..support.errors import LandmarkError

PLUGIN = "napari-landmark-reg"


def open_demo(viewer: Any) -> Any:
    """Load the sample, dock the widget and press Start and Apply; returns the widget."""
    from qtpy.QtWidgets import QApplication

    viewer.open_sample(PLUGIN, "microscopy")
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Landmark registration")[1]
    QApplication.processEvents()  # the dock takes its share of the window before the view is fitted
    widget.start.click()
    widget.workspace.previewing.setChecked(True)
    widget.apply.click()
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
