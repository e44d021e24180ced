"""What is drawn over a pane's image: the preview, the grid, the markers and the hints.

Qt paints these, since napari would rebuild a whole layer for each change of one point.
"""

from functools import cache
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QBrush, QColor, QImage, QPainter, QPainterPath, QPen, QPolygonF, QTransform
from qtpy.QtWidgets import QWidget
from scipy.spatial import KDTree

from ...data.geometry import contains
from ...data.landmarks import ndim_of
from ...support.arrays import Bools, Floats, Ints, spread
from ..commands.workbench import Workbench
from ..layers.landmark_layers import colours_of
from ..model.error_colours import COLOURS, colour_numbers
from ..model.view import View
from .canvas import Canvas
from .preview import PreviewFrame

_RADII = ((150, 6.0), (600, 4.0), (np.inf, 2.5))  # up to so many rings, so many screen pixels
_DOT = 1.8  # the radius of a found pair's marker
_MOST_DOTS, _DOT_ROOM = 1200, 14  # past so many, one in so many screen pixels each way
_DOT_COLOURS = np.array([QColor(name).getRgb() for name in COLOURS])
_UNMATCHED, _HATCH = QColor(255, 128, 0, 190), 28  # so many screen pixels from line to line
_NEAR_SLICES = 3.5  # markers this close to the slice are drawn faintly
_LABEL_ROOM = 30  # screen pixels
_SELECTED = (60, 255, 60)
_HALO, _RING, _SPOT = QColor(0, 0, 0, 150), QColor("#ffd900"), QColor("#00c8ff")


class Overlay(QWidget):
    """`frame` is the preview, `box` a selection being dragged out, and `spot` a worst place."""

    def __init__(self, bench: Workbench, side: str, canvas: Canvas) -> None:
        super().__init__(canvas.surface)
        self._bench, self._side, self._canvas = bench, side, canvas
        self.frame: PreviewFrame | None = None
        self.tilted_slice: PreviewFrame | None = None
        self.box: QRectF | None = None
        self.spot: Floats | None = None
        self.shows_found = True
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent")

    @property
    def radius(self) -> float:
        count = np.count_nonzero(~self._bench.editor.table.found)
        return next(radius for most, radius in _RADII if count <= most)

    def markers(self, reach: float = 0.51) -> tuple[Ints, Floats]:
        """The rows of the points in sight and within so many slices, and their screen places."""
        view, table = self._view(), self._bench.editor.table
        if view is None:
            return np.empty(0, int), np.empty((0, 2))
        points, is_shown = getattr(table, self._side), ~table.found | self.shows_found
        rows = np.flatnonzero(is_shown & view.frames(points, -10) & (view.depths(points) <= reach))
        return rows, view.to_screen(points[rows])[:, -2:]

    def are_dots(self, rows: Ints) -> Bools:
        """Found pairs are, unless they are selected. The pointer passes through dots."""
        editor = self._bench.editor
        return editor.table.found[rows] & ~np.isin(editor.state.ids[rows], editor.selection)

    def labelled(self) -> tuple[Ints, Floats]:
        """The markers that have room for a name, and the few that are selected or waiting."""
        editor, (rows, places) = self._bench.editor, self.markers()
        is_ring = ~self.are_dots(rows)
        rows, places = rows[is_ring], places[is_ring]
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
            for frame in (self.tilted_slice, self.frame):
                if frame is not None and frame.grid.ndim == view.geometry.ndim:
                    _draw_frame(painter, view, frame)
            self._draw_unmatched(painter, view)
            self._draw_markers(painter, view)
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            self._draw_labels(painter)
            self._draw_hints(painter, view)
        finally:
            painter.end()

    def _view(self) -> View | None:
        view = self._canvas.view
        return (
            view
            if view and view.geometry.ndim == ndim_of(self._bench.editor.table, self._side)
            else None
        )

    def _draw_unmatched(self, painter: QPainter, view: View) -> None:
        table = self._bench.editor.table
        rows = table.found & table.complete
        if table.unmatched is None or rows.sum() < 2 or not self.shows_found:
            return
        points, own = getattr(table.unmatched, self._side), getattr(table, self._side)[rows]
        radii = table.unmatched.radius * spread(own) / spread(table.fixed[rows])
        heights = view.depths(points) * view.geometry.spacing[view.across]
        zoom = np.linalg.norm(view.matrix[-2, :-1])
        radii = zoom * np.sqrt(np.maximum(radii**2 - heights**2, 0))
        path = QPainterPath()
        path.setFillRule(Qt.FillRule.WindingFill)
        for (y, x), radius in zip(view.to_screen(points)[:, -2:], radii, strict=True):
            if radius > 0 and QRectF(self.rect()).adjusted(
                -radius, -radius, radius, radius
            ).contains(x, y):
                path.addRect(x - radius, y - radius, 2 * radius, 2 * radius)
        painter.fillPath(path, QBrush(_hatching()))

    def _thinned(self, rows: Ints, places: Floats) -> tuple[Ints, Floats]:
        """Of dots that would hide the tissue, the worst in each small square."""
        is_kept = ~self.are_dots(rows)
        dots = np.flatnonzero(~is_kept)
        if len(dots) <= _MOST_DOTS:
            return rows, places
        dots = dots[np.argsort(-self._bench.errors()[rows[dots]])]
        squares = places[dots] // _DOT_ROOM @ (2**16, 1)
        is_kept[dots[np.unique(squares, return_index=True)[1]]] = True
        return rows[is_kept], places[is_kept]

    def _draw_markers(self, painter: QPainter, view: View) -> None:
        bench, (rows, places) = self._bench, self.markers(_NEAR_SLICES)
        rows, places = self._thinned(rows, places)
        editor, table, ratio = bench.editor, bench.editor.table, self.devicePixelRatioF()
        colours = np.rint(255 * colours_of(table, "fixed")[rows])  # magenta is lost on H&E
        is_dot, is_found = self.are_dots(rows), table.found[rows] & table.usable[rows]
        numbers = colour_numbers(bench.errors()[rows[is_found]], bench.error_limits())
        colours[is_found] = _DOT_COLOURS[numbers]
        colours[view.depths(getattr(table, self._side)[rows]) > 0.51, 3] = 90
        is_selected = np.isin(editor.state.ids[rows], editor.selection)
        colours[is_selected & table.complete[rows], :3] = _SELECTED
        radii = np.where(is_selected | ~table.complete[rows], self.radius + 2, self.radius)
        radii[is_dot] = _DOT
        # Rings come after dots, and so lie on top.
        kinds = np.column_stack([np.rint(10 * radii), colours]) @ 256.0 ** np.arange(4, -1, -1)
        for kind, first in zip(*np.unique(kinds, return_index=True), strict=True):
            marker, half = _marker(tuple(colours[first].tolist()), float(radii[first]), ratio)
            for y, x in np.rint(places[kinds == kind] - half).astype(int).tolist():
                painter.drawImage(x, y, marker)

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
        if quality and quality.spot is not None and self._side == self._bench.inputs.sides[1]:
            hints.append((quality.spot, _SPOT))
        if self.spot is not None and len(self.spot) == view.geometry.ndim:
            hints.append((self.spot, _SPOT))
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
def _hatching() -> QImage:
    """Thin lines with a dark edge, which leave the tissue visible on any field."""
    image = QImage(_HATCH, _HATCH, QImage.Format.Format_ARGB32)
    image.fill(Qt.GlobalColor.transparent)
    for x in range(_HATCH):
        for offset, colour in enumerate((_UNMATCHED, _UNMATCHED, QColor(0, 0, 0, 60))):
            image.setPixelColor(x, (offset - x) % _HATCH, colour)
    return image


@cache
def _marker(colour: tuple[float, ...], radius: float, ratio: float) -> tuple[QImage, float]:
    """A ring or a dot, and half its side."""
    side = 2 * round(radius + 3)
    image = QImage(
        round(side * ratio), round(side * ratio), QImage.Format.Format_ARGB32_Premultiplied
    )
    image.setDevicePixelRatio(ratio)
    image.fill(Qt.GlobalColor.transparent)
    painter = QPainter(image)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setOpacity(colour[3] / 255)
    width, centre, own = (
        0.5 + radius / 5,
        QPointF(side / 2, side / 2),
        QColor(*map(int, colour[:3])),
    )
    if radius == _DOT:
        painter.setPen(QPen(_HALO, 1))
        painter.setBrush(own)
        painter.drawEllipse(centre, radius + 0.5, radius + 0.5)
    else:
        for pen in (QPen(_HALO, 1.8 * width), QPen(own, width)):
            painter.setPen(pen)
            painter.drawEllipse(centre, radius, radius)
    painter.end()
    return image, side / 2
