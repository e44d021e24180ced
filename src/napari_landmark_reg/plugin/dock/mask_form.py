"""The region that the image may bend in."""

from functools import partial

from magicgui.widgets import ComboBox, Container, LineEdit, PushButton

from ...support.errors import LandmarkError
from ..commands.workbench import Workbench
from .layers_form import region_choices
from .method_form import parsed_number


class MaskForm:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.layer = ComboBox(
            name="mask",
            label="Region",
            choices=lambda _: region_choices(bench.viewer),
            tooltip="A Shapes or Labels layer on the fixed image.",
        )
        self.falloff = LineEdit(
            name="falloff",
            label="Falloff",
            tooltip="The length, in the fixed image's unit, over which the bending fades outside.",
        )
        self.falloff.native.setPlaceholderText("a third of the region")
        self.use = PushButton(
            text="Bend only here", tooltip="Press again after you change the layer."
        )
        self.lift = PushButton(text="Remove the mask")
        self.use.changed.connect(partial(bench.attempt, self._use), max_args=0)
        self.lift.changed.connect(lambda: bench.actions.set_mask(None, None))
        self.form = Container(widgets=[self.layer, self.falloff, self.use, self.lift])

    def show_state(self) -> None:
        self.lift.enabled = self._bench.editor.state.mask is not None

    def _use(self) -> None:
        if self.layer.value is None:
            raise LandmarkError(
                "Draw the region on the fixed image first, in a Shapes or Labels layer."
            )
        self._bench.actions.set_mask(self.layer.value, parsed_number(self.falloff))
