"""Operate a real napari window as a user does, with Qt's mouse and key events."""

import time

import numpy as np
from app_model import Application
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent, QWheelEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

PLUGIN = "napari-landmark-reg"
LEFT, NONE = Qt.MouseButton.LeftButton, Qt.MouseButton.NoButton
KEY, MODIFIER = Qt.Key, Qt.KeyboardModifier
PLAIN = Qt.KeyboardModifier.NoModifier


class Driver:
    def __init__(self, viewer):
        self.viewer = viewer
        self.dock, proxy = viewer.window.add_plugin_dock_widget(PLUGIN, "Landmark registration")
        self.widget = getattr(proxy, "__wrapped__", proxy)
        self.bench = self.widget.workbench
        self.editor = self.bench.editor
        self.window = self.dock.window()
        self.settle()

    @property
    def space(self):
        return self.widget.workspace

    @property
    def frame(self):
        return self.space.panes["fixed"].overlay.frame

    @property
    def busy(self):
        return self.bench.busy or bool(self.space and self.space.busy)

    def canvas(self, side):
        return self.space.panes[side].canvas

    def start(self):
        self.press(self.widget.start)
        return self

    @property
    def status(self):
        return self.widget.status.text()

    @property
    def method(self):
        """As the verdict's tooltip gives it."""
        return self.widget.status.verdict.parent().toolTip()[3:-4]

    def wait(self, condition, seconds=120, pause=0.002):
        deadline = time.monotonic() + seconds
        while not condition():
            assert time.monotonic() < deadline, f"timed out; the status is: {self.status}"
            QApplication.processEvents()
            time.sleep(pause)

    def settle(self):
        for _ in range(2):
            QApplication.processEvents()
            self.wait(lambda: not self.busy)

    def press(self, button):
        QTest.mouseClick(button, LEFT)
        self.settle()

    def choose(self, box, text):
        index = box.findText(text)
        assert index >= 0, [box.itemText(at) for at in range(box.count())]
        box.setCurrentIndex(index)
        box.activated.emit(index)
        self.settle()

    def trigger(self, title):
        """One of napari's own commands."""
        app = Application.get_app("napari")
        (name,) = (name for name, command in app.commands if command.title == title)
        app.commands.execute_command(name).result()

    def load(self, *paths):
        """Load landmark files as they are proposed, and return what the dialog said."""
        self.widget.files.open([str(path) for path in paths])
        self.settle()
        dialog = self.widget.files.dialog
        said = dialog.notes.text()
        dialog.accept()
        self.settle()
        return said

    def key(self, key, modifiers=PLAIN, side="fixed"):
        QTest.keyClick(self.canvas(side).surface, key, modifiers)
        self.settle()

    def pixel(self, side, point):
        """Where a world point is drawn, by the pane's napari layer and camera alone."""
        canvas, frame = self.canvas(side), self.bench.inputs.frames[side]
        model, data = canvas.viewer, np.zeros(frame.ndim)
        data[frame.columns] = frame.geometry.to_pixels(point)
        world = np.take(model.layers[0].data_to_world(data), model.dims.displayed)
        middle = np.array([canvas.surface.height(), canvas.surface.width()]) / 2
        y, x = middle + (world - model.scene.camera.center[-2:]) * model.scene.camera.zoom
        return QPointF(x, y)

    def sees(self, side, point):
        return self.canvas(side).surface.rect().contains(self.pixel(side, point).toPoint())

    def wheel(self, side, point, steps):
        position, surface = self.pixel(side, point), self.canvas(side).surface
        turn = (QPoint(), QPoint(0, 120 * steps), NONE, PLAIN, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(surface, QWheelEvent(position, surface.mapToGlobal(position), *turn))
        surface.repaint()
        self.settle()

    def mouse(self, side, kind, position, modifiers=PLAIN):
        button, held = {"press": (LEFT, LEFT), "move": (NONE, LEFT), "release": (LEFT, NONE)}[kind]
        types = QEvent.Type
        kind = {
            "press": types.MouseButtonPress,
            "move": types.MouseMove,
            "release": types.MouseButtonRelease,
        }[kind]
        surface = self.canvas(side).surface
        on_screen = surface.mapToGlobal(position)
        QApplication.sendEvent(
            surface, QMouseEvent(kind, position, on_screen, button, held, modifiers)
        )

    def click(self, side, point):
        if len(point) == 3:
            dims, frame = self.canvas(side).viewer.dims, self.bench.inputs.frames[side]
            axis = dims.not_displayed[-1]
            pixels = frame.geometry.to_pixels(point)
            dims.set_current_step(axis, round(pixels[frame.columns.index(axis)]))
            self.settle()
        assert self.sees(side, point)
        position = self.pixel(side, point)
        self.mouse(side, "press", position)
        self.mouse(side, "release", position)
        self.settle()

    def drag(self, side, start, end, during=lambda: None, modifiers=PLAIN):
        positions = [self.pixel(side, point) for point in np.linspace(start, end, 3)]
        self.mouse(side, "press", positions[0], modifiers)
        for position in positions[1:]:
            self.mouse(side, "move", position, modifiers)
            self.settle()
        during()
        self.mouse(side, "release", positions[-1], modifiers)
        self.settle()

    def screenshot(self, path):
        """The whole screen, since the panes have a window of their own."""
        self.settle()
        QTest.qWait(300)
        self.window.screen().grabWindow(0).save(str(path), quality=88)
