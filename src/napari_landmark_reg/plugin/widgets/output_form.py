"""How the result is resampled, and the warping of other layers."""

from functools import partial

from magicgui.widgets import ComboBox, Container, FloatSpinBox, PushButton

from ...resampling.warping import DEFAULT_TOLERANCE, INTERPOLATIONS, Sampling
from ..workbench import Workbench
from .layers_form import offered


class OutputForm:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.interpolation = ComboBox(
            name="interpolation",
            label="Interpolation",
            choices=list(INTERPOLATIONS.items()),
            value=1,
            tooltip="How values between pixels are found. Labels are never blended.",
        )
        self.extent = ComboBox(
            name="extent",
            label="Output extent",
            choices=[("the fixed image", "fixed"), ("all of the warped image", "all")],
            tooltip="Cut the result to the fixed image, or make it large enough to lose nothing.",
        )
        self.fill = FloatSpinBox(
            name="fill",
            label="Fill value",
            min=-1e9,
            max=1e9,
            step=1,
            tooltip="The value outside the moving image.",
        )
        self.tolerance = FloatSpinBox(
            name="tolerance",
            label="Tolerance (px)",
            value=DEFAULT_TOLERANCE,
            min=0,
            max=5,
            step=0.01,
            tooltip="The most that any pixel's position may be off. 0 is exact, and much slower.",
        )
        self.settings = Container(
            widgets=[self.interpolation, self.extent, self.fill, self.tolerance]
        )
        self.settings.changed.connect(self._on_settings)
        self.layer = ComboBox(
            name="other_layer",
            label="Layer",
            choices=lambda _: [(layer.name, layer) for layer in offered(bench.viewer)],
            tooltip="An Image, Labels, Points, Shapes, Vectors, Tracks or Surface layer.",
        )
        self.direction = ComboBox(
            name="direction",
            label="Direction",
            choices=[("moving → fixed", "fixed"), ("fixed → moving", "moving")],
            tooltip="Which image the layer belongs to now, and which it should match.",
        )
        self.carry = PushButton(
            text="Warp this layer", tooltip="Adds a warped copy, with its features and colours."
        )
        self.carry.changed.connect(partial(bench.attempt, self._carry), max_args=0)
        self.others = Container(widgets=[self.layer, self.direction, self.carry])

    def _on_settings(self) -> None:
        actions = self._bench.actions
        actions.sampling = Sampling(self.interpolation.value, self.tolerance.value, self.fill.value)
        actions.extent = self.extent.value

    def _carry(self) -> None:
        self._bench.actions.carry(self.layer.value, self.direction.value)
