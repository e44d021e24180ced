"""The live preview: what is on screen, warped at screen resolution off the GUI thread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from ...data.geometry import Geometry, homogeneous
from ...support.progress import Progress
from .. import warmup
from ..background import BackgroundWorker
from ..layers.frames import Axes, place, placement
from ..layers.landmark_layers import ROLE
from ..model.analysis import Draft
from ..model.pictures import Picture, blend


@dataclass(frozen=True, eq=False)
class Scene:
    """All that a frame depends on, but for the map."""

    moving: Picture
    fixed: Picture
    grid: Geometry
    order: list[int]  # the spatial axis behind each axis of the grid
    axes: Axes
    slider_position: tuple[float, ...]


class Preview:
    """One RGB layer that holds the blend, so the user's own layers keep their settings."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.worker = BackgroundWorker(warmup.wait)
        self.layer: Image | None = None
        self._reference: tuple[Scene, np.ndarray] | None = None
        self._placed_for: Scene | None = None

    def create(self, fixed: Geometry, axes: Axes) -> Image:
        if self.layer is None:
            blank = np.zeros((1,) * -min(axes) + (4,), np.uint8)
            self.layer = Image(
                blank,
                rgb=True,
                name="live preview",
                metadata={ROLE: "preview"},
                **placement(fixed, axes),
            )
            self._placed_for = None
            self._viewer.layers.append(self.layer)
        return self.layer

    def remove(self) -> None:
        self.worker.cancel()
        layer, self.layer, self._reference = self.layer, None, None
        if layer is not None and layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def clear(self) -> None:
        self.worker.cancel()
        self._show(None, None)

    def reset(self, fixed: Geometry, axes: Axes) -> None:
        """Call when other axes are displayed, so that sliders step by image pixels again."""
        self.worker.cancel()
        if self.layer is not None:
            self._placed_for = None
            self.layer.data = np.zeros((1,) * self.layer.ndim + (4,), np.uint8)
            self._place(self.layer, placement(fixed, axes))

    def request(self, scene: Scene, mode: str, draft: Callable[[], Draft]) -> None:
        """Frames that are overtaken before they start are dropped."""

        def work(progress: Progress) -> np.ndarray | None:
            registration = draft().registration
            progress(0.5)
            if registration is None:
                return None
            reference = self._reference
            if reference is None or reference[0] is not scene:
                reference = self._reference = (scene, scene.fixed.shades(None, scene.grid))
            return blend(
                mode,
                scene.moving,
                scene.moving.shades(registration.maps.to_moving, scene.grid),
                scene.fixed,
                reference[1],
            )

        self.worker.submit(work, lambda pixels: self._show(scene, pixels), interrupt=False)

    def _show(self, scene: Scene | None, pixels: np.ndarray | None) -> None:
        layer = self.layer
        if layer is None:
            return
        if scene is None or pixels is None:
            if layer.data.any():
                layer.data = np.zeros_like(layer.data)
            return
        back = np.argsort(scene.order)
        grid, shape = scene.grid, np.ones(layer.ndim, int)
        shape[list(scene.axes)] = np.array(grid.shape)[back]
        if scene is self._placed_for:
            # Assigning data would make napari work out every extent and slider again.
            layer.data[...] = pixels.reshape(*shape, 4)
            layer.refresh(thumbnail=False, extent=False, highlight=False)
        else:
            layer.data, self._placed_for = pixels.reshape(*shape, 4), scene
            matrix = homogeneous(grid.matrix[:-1, back], grid.matrix[:-1, -1])
            keywords = placement(
                Geometry(shape[list(scene.axes)].tolist(), affine=matrix, unit=grid.unit),
                scene.axes,
            )
            for axis in set(range(-layer.ndim, 0)) - set(scene.axes):
                keywords["translate"][axis] = scene.slider_position[axis]
            self._place(layer, keywords)

    def _place(self, layer: Image, keywords: dict[str, Any]) -> None:
        """Pixel sizes set the sliders' steps, and napari moves a slider whose step changes."""
        point = self._viewer.dims.point
        place(layer, keywords)
        self._viewer.dims.point = point
