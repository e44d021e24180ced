"""The deformation grid while pairs are being edited."""

from typing import Any

import numpy as np
from napari.layers import Layer

from ...registration.registration import Registration
from .. import warmup
from ..background import BackgroundWorker
from ..inputs import Inputs
from ..layers import outputs
from ..layers.grid_lines import grid_output
from .screen import slicing_axis, unit_matrix

_LINE_WIDTH = 1.3  # screen pixels; thinner lines break into dashes


class LiveGrid:
    """It shares its layer with Apply. In 3D it is drawn for the current slice alone."""

    def __init__(self, viewer: Any, inputs: Inputs) -> None:
        self._viewer, self._inputs = viewer, inputs
        self.worker = BackgroundWorker(warmup.wait)
        self.enabled, self.is_applied, self._is_drawn = True, False, False
        self._applied: outputs.Output | None = None
        self._fitted: Registration | None = None
        self._plane: tuple[int, float | None] | None = None

    @property
    def layer(self) -> Layer | None:
        moving = self._inputs.images.get("moving")
        return (
            None
            if moving is None
            else outputs.find(self._viewer, "grid", outputs.origin_of(moving))
        )

    def set_enabled(self, enabled: bool) -> None:
        self.enabled = enabled
        if self.layer is not None:
            self.layer.visible = enabled
        self._plane = None
        self.follow_view()

    def keep(self, applied: outputs.Output) -> None:
        """Apply has drawn this grid, and it belongs with the warped layer."""
        self.worker.cancel()
        self._applied, self.is_applied = applied, True

    def update(self, registration: Registration | None) -> None:
        """Draw another map, or clear the lines of the last one."""
        self._fitted, self._plane, self.is_applied, self._is_drawn = registration, None, False, True
        if registration is None:
            self.worker.cancel()
            if self.layer is not None:
                self.layer.data, self.layer.editable = [], False
        self.follow_view()

    def follow_view(self) -> None:
        """Keep the lines thin on screen, and in 3D on the slice that is shown."""
        if not (self.enabled and self._inputs.has_images):
            return
        viewer, registration = self._viewer, self._fitted
        moving, fixed = self._inputs.frames["moving"], self._inputs.frames["fixed"]
        factor = unit_matrix(viewer, fixed)[0, 0]
        width = _LINE_WIDTH / viewer.scene.camera.zoom / factor / fixed.geometry.spacing[-2:].mean()
        across, plane = slicing_axis(viewer, fixed.axes), None
        if len(fixed.axes) == 3:
            here = [viewer.dims.point[axis] / factor for axis in fixed.axes]
            plane = float(np.rint(fixed.geometry.to_pixels(here)[across]))
        layer = self.layer
        if registration is None or self.is_applied or self._plane == (across, plane):
            if (
                layer is not None
                and 0 < len(layer.data) < 100
                and not 0.7 < layer.edge_width[0] / width < 1.5
            ):
                layer.edge_width = width
            return
        self._plane, origin = (across, plane), outputs.origin_of(self._inputs.images["moving"])

        def draw(_: object) -> outputs.Output:
            lines = grid_output(
                registration.maps.to_moving,
                moving.geometry,
                fixed.geometry,
                fixed.axes,
                origin,
                across=across,
                plane=plane,
            )
            lines.keywords["edge_width"] = width
            return lines

        self.worker.submit(draw, lambda lines: outputs.show(viewer, lines))

    def leave(self) -> None:
        """The grid stays only beside a warped image."""
        self.worker.cancel()
        drawn = self._is_drawn and not self.is_applied
        self._fitted, self._is_drawn, layer = None, False, self.layer
        if layer is None or not drawn:
            return
        if self._applied is None:
            self._viewer.layers.remove(layer)
        else:
            outputs.show(self._viewer, self._applied)
            self.is_applied = True
