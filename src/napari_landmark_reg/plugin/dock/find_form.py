"""Which channels pairs are found in, where, and whether mirrored."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container

from ...project import SIDES
from ..commands.finding import IN_VIEW
from ..commands.workbench import Workbench
from ..support.controls import on_choice
from .layers_form import region_choices


class FindForm:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.channels = {
            side: ComboBox(
                name=f"{side}_channel",
                label=f"{side.title()} channel",
                choices=partial(self._channel_choices, side),
                tooltip="Choose one if the others show nothing that the other image has.",
            )
            for side in SIDES
        }
        self.mask = ComboBox(
            name="search_mask",
            label="Look only in",
            choices=lambda _: [("everywhere", None), *region_choices(bench.viewer)],
            tooltip="A Shapes or Labels layer on the fixed image.",
        )
        self.mirror = ComboBox(
            name="search_mirror",
            label="Mirror",
            choices=[("if clearly better", None), ("no", False), ("yes", True)],
            tooltip="Whether one image is the mirror image of the other, as a section is that "
            "was turned over.",
        )
        self.axis = ComboBox(
            name="search_axis",
            label="Section lies",
            choices=[
                ("across any axis", None),
                *((f"across {name}", axis) for axis, name in enumerate("zyx")),
                ("near the plane in view", IN_VIEW),
            ],
            tooltip="Where in the volume to look. It may be tilted from there by up to 15°.",
        )
        self.shows_found = CheckBox(
            name="shows_found",
            text="Show found pairs in napari",
            tooltip="As a layer on the fixed image, coloured by their error as in the panes.",
        )
        self.shows_found.changed.connect(bench.show_found)
        self.form = Container(
            widgets=[*self.channels.values(), self.mask, self.axis, self.mirror, self.shows_found]
        )
        for box in (*self.channels.values(), self.mask, self.axis, self.mirror):
            on_choice(box, self._commit)

    def _commit(self) -> None:
        self._bench.finding.channels = {side: box.value for side, box in self.channels.items()}
        is_section = self._bench.inputs.project.section_side is not None
        self.axis.visible, self.mask.visible = is_section, not is_section
        self._bench.finding.axis = self.axis.value
        self._bench.finding.mask = None if is_section else self.mask.value
        self._bench.finding.mirror = self.mirror.value

    def show_state(self) -> None:
        self.form.reset_choices()
        self._commit()

    def _channel_choices(self, side: str, _: object) -> list[tuple[str, Any]]:
        layers = self._bench.inputs.images.get(side, ())
        return [("all", None), *((layer.name, layer) for layer in layers if len(layers) > 1)]
