"""The live preview: what a pane shows, warped at screen resolution off the GUI thread."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from psygnal import Signal

from ...data.geometry import Geometry
from ...project import SIDES, Project
from ...support.arrays import Floats
from ...support.progress import Progress
from ...transforms.maps.point_map import PointMap
from ..commands.workbench import Workbench
from ..layers.frames import Frame
from ..layers.grid_lines import grid_paths, one_slice
from ..layers.layer_pictures import picture_of
from ..layers.sections import onto_section
from ..model.analysis import Draft, sparing_a_core
from ..model.pictures import BLENDS, Picture, checkerboard, two_colours
from ..model.view import View
from ..support import warmup
from ..support.background import BackgroundWorker
from .canvas import Canvas


@dataclass(frozen=True, eq=False)
class PreviewFrame:
    grid: Geometry
    pixels: np.ndarray | None  # RGB
    opacity: float = 1.0
    lines: list[Floats] = field(default_factory=list)  # in the fixed world


@dataclass(frozen=True, eq=False)
class _Scene:
    """All that a frame depends on, but for the map."""

    moving: Picture
    fixed: Picture
    view: View
    grid: Geometry

    @cached_property
    def reference(self) -> np.ndarray:
        return _plane(self.fixed.colours(None, self.grid))

    @cached_property
    def reference_signal(self) -> np.ndarray:
        return self.fixed.signal(None, self.grid).reshape(self.grid.shape[-2:])

    def blended(self, mode: str, point_map: PointMap) -> np.ndarray:
        if mode == "two-colour":
            signal = self.moving.signal(point_map, self.grid)
            return two_colours(signal.reshape(self.grid.shape[-2:]), self.reference_signal)
        warped = _plane(self.moving.colours(point_map, self.grid))
        return np.ascontiguousarray(
            warped if mode == "warped" else checkerboard(warped, self.reference)
        )

    def lines(self, point_map: PointMap) -> list[Floats]:
        plane, across = self.fixed.geometry, None
        if self.view.is_tilted:
            plane, across = self.grid, 0
        elif plane.ndim == 3:
            across = self.view.across
            plane = one_slice(plane, across, self.view.slice_index)
        paths = grid_paths(point_map, self.moving.geometry, plane, across)
        return [plane.to_world(path) for path in paths]


class Preview:
    """Frames that are overtaken before they start are dropped."""

    drawn = Signal(object)  # a frame, or None

    def __init__(self, bench: Workbench, canvases: dict[str, Canvas]) -> None:
        self._bench, self._canvases = bench, canvases
        self.is_on, self.blend, self.has_grid = False, BLENDS[0], False
        self.worker = BackgroundWorker(warmup.at_hand)
        self._scene: _Scene | None = None
        self._drawing: tuple[object, ...] = ()  # what the latest frame shows
        for canvas in canvases.values():
            canvas.changed.connect(self._on_canvas)

    def refresh(self) -> None:
        bench, quality = self._bench, self._bench.actions.quality_map
        is_wanted = (self.is_on or self.has_grid or quality) and bench.editor.table.usable.any()
        scene = self._current_scene() if is_wanted and bench.inputs.has_images else None
        if scene is None:
            self.worker.cancel()
            self._drawing = ()
            self.drawn.emit(None)
            return
        fit: Callable[[Project], Draft]
        fit, project = bench.drafts.get, bench.fitted
        if bench.editor.in_step:
            fit, project = bench.drafts.quick, bench.inputs.project
        mode, has_grid, is_on, measure = self.blend, self.has_grid, self.is_on, None
        drawing = (project, bench.editor.in_step, scene, quality, mode, has_grid, is_on)
        if self._drawing and all(map(operator.is_, drawing, self._drawing)):  # as after half a pair
            return
        self._drawing, onto = drawing, bench.inputs.sides[1]
        if quality is not None:
            frame = Frame.of(quality.layers[0], bench.inputs.frames[onto].axes)
            measure = picture_of(
                quality.layers[:1], frame, [0] * frame.ndim, self._canvases[onto].tiles
            )

        def work(progress: Progress) -> PreviewFrame | None:
            registration = fit(project).registration
            progress(0.5)
            if registration is None:
                return None
            point_map = onto_section(registration).maps.to_moving
            lines = scene.lines(point_map) if has_grid else []
            if measure is not None:
                return PreviewFrame(
                    scene.grid, _plane(measure.colours(None, scene.grid)), 0.7, lines
                )
            with sparing_a_core(project):
                pixels = scene.blended(mode, point_map) if is_on else None
            return PreviewFrame(scene.grid, pixels, 1.0, lines)

        self.worker.submit(work, self.drawn.emit, interrupt=False)

    def _on_canvas(self) -> None:
        self._scene = None
        self.refresh()

    def _current_scene(self) -> _Scene | None:
        moved, onto = (self._canvases[side] for side in self._bench.inputs.sides)
        view, frames = onto.view, self._bench.inputs.frames
        if view is None or any(self._canvases[side].frame is not frames[side] for side in SIDES):
            return None
        if self._scene is None and (grid := view.screen_grid()) is not None:
            self._scene = _Scene(moved.picture(), onto.picture(), view, grid)
        return self._scene


def _plane(colours: np.ndarray) -> np.ndarray:
    return colours.reshape(colours.shape[-3:])
