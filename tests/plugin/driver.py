"""Operate a real napari window as a user does, with Qt's mouse and key events."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QWidget

from napari_landmark_reg.plugin.view.screen import to_screen

PLUGIN = "napari-landmark-reg"
LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
PLAIN = Qt.KeyboardModifier.NoModifier


class Driver:
    def __init__(self, viewer):
        self.viewer = viewer
        self.dock, proxy = viewer.window.add_plugin_dock_widget(PLUGIN, "Landmark registration")
        self.widget = getattr(proxy, "__wrapped__", proxy)
        self.bench = self.widget.workbench
        self.editor = self.bench.editor
        self.window = self.dock.window()
        self.canvas = next(
            w
            for w in self.window.findChildren(QWidget)
            if type(w).__name__ == "CanvasBackendDesktop"
        )
        self.settle()

    @property
    def status(self):
        return self.widget.status.text()

    def wait(self, condition, seconds=120, pause=0.002):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"timed out; the status is: {self.status}"
            QApplication.processEvents()
            time.sleep(pause)

    def settle(self):
        QApplication.processEvents()
        self.wait(lambda: not self.bench.busy)
        QApplication.processEvents()
        self.wait(lambda: not self.bench.busy)

    def press(self, button):
        QTest.mouseClick(button, LEFT)
        self.settle()

    def choose(self, box, text):
        index = box.findText(text)
        assert index >= 0, [box.itemText(at) for at in range(box.count())]
        box.setCurrentIndex(index)
        box.activated.emit(index)
        self.settle()

    def load(self, *paths):
        """Load landmark files as they are proposed, and return what the dialog said."""
        self.widget.files.open([str(path) for path in paths])
        self.settle()
        dialog = self.widget.files.dialog
        said = dialog.notes.text()
        dialog.accept()
        self.settle()
        return said

    def key(self, key, modifiers=PLAIN):
        QTest.keyClick(self.canvas, key, modifiers)
        self.settle()

    def pixel(self, side, point):
        """Where a world point of one side's image is on the canvas."""
        viewer, inputs = self.viewer, self.bench.inputs
        layer, frame = inputs.images[side], inputs.frames[side]
        world = (to_screen(viewer, layer, frame) @ np.append(point, 1))[-3:-1]
        grid, size = viewer.canvas.grid, np.array([self.canvas.height(), self.canvas.width()])
        pane = np.array(viewer.canvas.viewbox_size(viewer.layers), float) if grid.enabled else size
        place = np.array(grid.position(viewer.layers.index(layer), viewer.layers))
        corner = place * (pane + grid.spacing * grid.enabled)
        y, x = (
            corner + pane / 2 + (world - viewer.scene.camera.center[-2:]) * viewer.scene.camera.zoom
        )
        return QPointF(x, y)

    def mouse(self, kind, position):
        button, held = {"press": (LEFT, LEFT), "move": (NONE, LEFT), "release": (LEFT, NONE)}[kind]
        types = QEvent.Type
        kind = {
            "press": types.MouseButtonPress,
            "move": types.MouseMove,
            "release": types.MouseButtonRelease,
        }[kind]
        QApplication.sendEvent(
            self.canvas,
            QMouseEvent(
                kind,
                position,
                QPointF(self.canvas.mapToGlobal(position.toPoint())),
                button,
                held,
                PLAIN,
            ),
        )

    def click(self, side, point):
        if len(point) == 3:
            self.viewer.dims.set_point(-3, point[0])
            self.settle()
        position = self.pixel(side, point)
        self.mouse("press", position)
        self.mouse("release", position)
        self.settle()

    def drag(self, side, start, end, during=lambda: None):
        self.mouse("press", self.pixel(side, start))
        for point in np.linspace(start, end, 4)[1:]:
            time.sleep(0.03)  # napari and vispy drop moves that come too close together
            self.mouse("move", self.pixel(side, point))
            self.settle()
        during()
        self.mouse("release", self.pixel(side, end))
        self.settle()

    def screenshot(self, path):
        self.settle()
        self.viewer.screenshot(str(path), canvas_only=False, flash=False)
