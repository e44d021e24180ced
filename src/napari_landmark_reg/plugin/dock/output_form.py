"""How the result is resampled, and the warping of other layers."""

from contextlib import suppress
from functools import partial

from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, LineEdit, PushButton

from ...resampling.warping import DEFAULT_TOLERANCE, INTERPOLATIONS, Sampling
from ...support.errors import LandmarkError
from ..commands.workbench import Workbench
from ..layers.layer_warping import OutputSettings
from .layers_form import offered
from .method_form import parsed_number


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
        self.fill = LineEdit(
            name="fill",
            label="Fill value",
            tooltip="The value outside the moving image. Left empty, a brightfield image gets its "
            "own background, and any other 0.",
        )
        self.fill.native.setPlaceholderText("automatic")
        self.tolerance = FloatSpinBox(
            name="tolerance",
            label="Tolerance (px)",
            value=DEFAULT_TOLERANCE,
            min=0,
            max=5,
            step=0.01,
            tooltip="The most that any pixel's position may be off. 0 is exact, and much slower.",
        )
        self.resolution = ComboBox(
            name="resolution",
            label="Resolution",
            choices=[
                ("the fixed image's", "fixed"),
                ("the moving image's", "moving"),
                ("a given pixel size", "given"),
            ],
            tooltip="The result's pixel size. The moving image's loses none of its detail.",
        )
        self.pixel_size = FloatSpinBox(
            name="pixel_size",
            label="Pixel size",
            value=1,
            min=1e-4,
            max=1e9,
            step=1e-4,
            tooltip="In the fixed image's unit.",
        )
        self.antialias = CheckBox(
            name="antialias",
            text="Smooth when shrinking",
            value=True,
            tooltip="Keeps fine detail from turning into moiré. Labels are never smoothed.",
        )
        self.grid = CheckBox(
            name="grid",
            text="Add the deformation grid",
            value=True,
            tooltip="A Shapes layer that shows how a regular grid on the moving image is bent.",
        )
        self.grid.changed.connect(partial(setattr, bench.actions, "adds_grid"), max_args=1)
        self.settings = Container(
            widgets=[
                self.resolution,
                self.pixel_size,
                self.antialias,
                self.interpolation,
                self.extent,
                self.fill,
                self.tolerance,
                self.grid,
            ]
        )
        self.pixel_size.hide()
        self.settings.changed.connect(self._on_settings, max_args=0)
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

    def show_state(self) -> None:
        self.layer.reset_choices()
        self.grid.value = self._bench.actions.adds_grid

    def commit(self) -> None:
        """Take the settings, or raise if what is typed is not valid."""
        order, is_given = self.interpolation.value, self.resolution.value == "given"
        self.pixel_size.visible, fill = is_given, parsed_number(self.fill)
        sampling = Sampling(order, self.tolerance.value, fill or 0, self.antialias.value)
        resolution = self.pixel_size.value if is_given else self.resolution.value
        settings = OutputSettings(sampling, self.extent.value, resolution, fill is None)
        self._bench.actions.output = settings

    def _on_settings(self) -> None:
        with suppress(LandmarkError):  # a number may be half typed
            self.commit()

    def _carry(self) -> None:
        self.commit()
        self._bench.actions.carry(self.layer.value, self.direction.value)
