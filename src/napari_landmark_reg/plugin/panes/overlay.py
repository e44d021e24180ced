"""What is drawn over a pane's image: the preview, the grid, the markers and the hints.

Qt paints these, since napari would rebuild a whole layer for each change of one point.
"""

from functools import cache
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPen, QPolygonF, QTransform
from qtpy.QtWidgets import QWidget
from scipy.spatial import KDTree

from ...data.geometry import contains
from ...support.arrays import Floats, Ints
from ..commands.workbench import Workbench
from ..layers.landmark_layers import colours_of
from ..model.view import View
from .canvas import Canvas
from .preview import PreviewFrame

_RADII = ((150, 6.0), (600, 4.0), (np.inf, 2.5))  # up to so many pairs, so many screen pixels
_NEAR_SLICES = 3.5  # markers this close to the slice are drawn faintly
_LABEL_ROOM = 30  # screen pixels
_SELECTED = (60, 255, 60)
_HALO, _RING, _SPOT = QColor(0, 0, 0, 150), QColor("#ffd900"), QColor("#00c8ff")


class Overlay(QWidget):
    """`frame` is the preview, and `box` the selection that is being dragged out."""

    def __init__(self, bench: Workbench, side: str, canvas: Canvas) -> None:
        super().__init__(canvas.surface)
        self._bench, self._side, self._canvas = bench, side, canvas
        self.frame: PreviewFrame | None = None
        self.box: QRectF | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")

    @property
    def radius(self) -> float:
        return next(radius for most, radius in _RADII if len(self._bench.editor.table) <= most)

    def markers(self, reach: float = 0.51) -> tuple[Ints, Floats]:
        """The rows of the points in sight and within so many slices, and their screen places."""
        view, points = self._view(), getattr(self._bench.editor.table, self._side)
        if view is None:
            return np.empty(0, int), np.empty((0, 2))
        rows = np.flatnonzero(view.frames(points, -10) & (view.depths(points) <= reach))
        return rows, view.to_screen(points[rows])[:, -2:]

    def labelled(self) -> tuple[Ints, Floats]:
        """The markers that have room for a name, and the few that are selected or waiting."""
        editor, (rows, places) = self._bench.editor, self.markers()
        wanted = np.isin(editor.state.ids[rows], editor.selection) | ~editor.table.complete[rows]
        shown = wanted & (wanted.sum() <= 10)
        if 0 < len(rows) <= _RADII[0][0]:
            has_room = KDTree(places).query(places, k=[2])[0][:, 0] > _LABEL_ROOM
            shown |= has_room & ~editor.table.quasi[rows]
        return rows[shown], places[shown]

    def paintEvent(self, event: Any) -> None:
        view = self._view()
        if view is None:
            return
        painter = QPainter(self)
        try:
            if self.frame is not None and self.frame.grid.ndim == view.geometry.ndim:
                _draw_frame(painter, view, self.frame)
            self._draw_markers(painter, view)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_labels(painter)
            self._draw_hints(painter, view)
        finally:
            painter.end()

    def _view(self) -> View | None:
        view = self._canvas.view
        return view if view and view.geometry.ndim == self._bench.editor.table.ndim else None

    def _draw_markers(self, painter: QPainter, view: View) -> None:
        editor, (rows, places) = self._bench.editor, self.markers(_NEAR_SLICES)
        table, ratio = editor.table, self.devicePixelRatioF()
        colours = np.rint(255 * colours_of(table, "fixed")[rows])  # magenta is lost on H&E
        colours[view.depths(getattr(table, self._side)[rows]) > 0.51, 3] = 90
        is_selected = np.isin(editor.state.ids[rows], editor.selection)
        colours[is_selected & table.complete[rows], :3] = _SELECTED
        radii = np.where(is_selected | ~table.complete[rows], self.radius + 2, self.radius)
        kinds = np.column_stack([colours, radii]).tolist()
        for (*colour, radius), (y, x) in zip(kinds, places.tolist(), strict=True):
            ring, half = _ring(tuple(colour), radius, ratio)
            painter.drawImage(QPointF(x - half, y - half), ring)

    def _draw_labels(self, painter: QPainter) -> None:
        rows, places = self.labelled()
        for row, (y, x) in zip(rows.tolist(), places.tolist(), strict=True):
            name = self._bench.editor.table.names[row][:20]
            box = QRectF(painter.fontMetrics().tightBoundingRect(name)).adjusted(-2, -2, 2, 2)
            corner = QPointF(x + self.radius + 4, y - self.radius)
            painter.fillRect(box.translated(corner), _HALO)
            painter.setPen(QColor("white"))
            painter.drawText(corner, name)

    def _draw_hints(self, painter: QPainter, view: View) -> None:
        predicted, quality = self._bench.prediction(), self._bench.actions.quality_map
        hints = [(predicted[1], _RING)] if predicted and predicted[0] == self._side else []
        if quality and quality.spot is not None and self._side == "fixed":
            hints.append((quality.spot, _SPOT))
        for point, colour in hints:
            y, x = view.to_screen(point)[-2:]
            is_here = view.depths(point) <= 0.51 and contains(view.geometry, point)
            style = Qt.PenStyle.SolidLine if is_here else Qt.PenStyle.DotLine
            for pen in (QPen(_HALO, 4.5), QPen(colour, 2.5, style)):
                painter.setPen(pen)
                painter.drawEllipse(QPointF(x, y), 13, 13)
        if self.box is not None:
            painter.setPen(QPen(_SPOT, 1, Qt.PenStyle.DashLine))
            painter.drawRect(self.box)


def _draw_frame(painter: QPainter, view: View, frame: PreviewFrame) -> None:
    """A frame of an earlier view is moved along, until the next one comes."""
    if frame.pixels is not None:
        (yy, yx, y), (xy, xx, x) = (view.matrix @ frame.grid.matrix)[-3:-1, -3:].round(6).tolist()
        height, width, _ = frame.pixels.shape
        image = QImage(frame.pixels.data, width, height, 3 * width, QImage.Format.Format_RGB888)
        painter.save()
        painter.setTransform(QTransform(xx, yx, xy, yy, x, y))
        painter.setOpacity(frame.opacity)
        painter.drawImage(QPointF(-0.5, -0.5), image)
        painter.restore()
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(_SPOT, 1))
    for line in frame.lines:
        places = view.to_screen(line)[:, -2:].tolist()
        painter.drawPolyline(QPolygonF([QPointF(x, y) for y, x in places]))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)


@cache
def _ring(colour: tuple[float, ...], radius: float, ratio: float) -> tuple[QImage, float]:
    """A marker, and half its side."""
    side = 2 * round(radius + 3)
    image = QImage(
        round(side * ratio), round(side * ratio), QImage.Format.Format_ARGB32_Premultiplied
    )
    image.setDevicePixelRatio(ratio)
    image.fill(Qt.GlobalColor.transparent)
    painter = QPainter(image)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setOpacity(colour[3] / 255)
    width = 0.5 + radius / 5
    for pen in (QPen(_HALO, 1.8 * width), QPen(QColor(*map(int, colour[:3])), width)):
        painter.setPen(pen)
        painter.drawEllipse(QPointF(side / 2, side / 2), radius, radius)
    painter.end()
    return image, side / 2
