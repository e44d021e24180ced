"""The choice of the two images, their Points layers and their spatial axes."""

import itertools
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container
from napari.layers import Labels, Layer, Points, Shapes
from qtpy.QtWidgets import QCheckBox, QMenu, QPushButton, QVBoxLayout, QWidget

from ...project import SIDES, other_side
from ...support.errors import counted
from ..commands.workbench import Workbench
from ..layers.channels import are_alike, channels_with
from ..layers.frames import Axes, is_raster, own_axes, volume_beside_section
from ..layers.landmark_layers import role_of
from ..layers.outputs import HELPERS
from ..support.controls import button, narrow, on_choice, row, side_label

_IMAGE_TIPS = {
    "moving": "The image that is bent.",
    "fixed": "The reference image, which stays as it is.",
}


def offered(viewer: Any) -> list[Layer]:
    """The viewer's layers, without those that only serve the display."""
    return [layer for layer in viewer.layers if role_of(layer) not in HELPERS]


def region_choices(viewer: Any) -> list[tuple[str, Any]]:
    """The layers that can mark a region, by name."""
    return [(layer.name, layer) for layer in offered(viewer) if isinstance(layer, Shapes | Labels)]


class LayersForm:
    """`images` is always in view; `details` is folded away."""

    def __init__(self, bench: Workbench) -> None:
        self._bench, self._inputs, self._showing = bench, bench.inputs, False
        self.image_boxes, self.point_boxes, self.axis_boxes = (
            {side: self._box(side, *details) for side in SIDES}
            for details in (
                ("image", "", self._image_choices, self._on_image),
                (
                    "points",
                    "Any Points layer. If there is none, Start makes one.",
                    self._point_choices,
                    self._on_points,
                ),
                (
                    "axes",
                    "The axes that are registered. Others, such as channel or time, ride along.",
                    self._axis_choices,
                    self._on_axes,
                ),
            )
        )
        self.channel_buttons = {side: self._channel_button(side) for side in SIDES}
        self.images = QWidget()
        column = QVBoxLayout(self.images)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        for side in SIDES:
            label, box = side_label(side.title()), narrow(self.image_boxes[side].native)
            column.addWidget(row(label, box, self.channel_buttons[side], stretch=1))
        self.is_oblique = QCheckBox("Cut the volume at any angle")
        self.is_oblique.setToolTip(
            "Place the section in 3D. Unticked, it is registered to one stored slice, and every "
            "slice is warped alike."
        )
        self.is_oblique.clicked.connect(lambda: bench.attempt(self._on_oblique))
        column.addWidget(self.is_oblique)
        self.details = Container(widgets=[*self.point_boxes.values(), *self.axis_boxes.values()])
        self.show_state()

    def show_state(self) -> None:
        inputs, self._showing = self._inputs, True
        self.is_oblique.setVisible(self._volume() is not None)
        self.is_oblique.setChecked(inputs.project.section_side is not None)
        try:
            for side in SIDES:
                frame = inputs.frames.get(side)
                channels = inputs.images.get(side, ())
                values = (self._first(side), inputs.points.layers.get(side), frame and frame.axes)
                self.channel_buttons[side].setText(counted(len(channels), "channel"))
                self.channel_buttons[side].setVisible(len(self._possible_channels(side)) > 1)
                for boxes, value in zip(
                    (self.image_boxes, self.point_boxes, self.axis_boxes), values, strict=True
                ):
                    boxes[side].reset_choices()
                    boxes[side].value = (
                        value if value in boxes[side].choices else boxes[side].choices[0]
                    )
        finally:
            self._showing = False

    def _first(self, side: str) -> Layer | None:
        return self._inputs.images.get(side, (None,))[0]

    def _volume(self) -> Layer | None:
        """Only if the other image is a section."""
        moving, fixed = map(self._first, SIDES)
        return None if moving is None or fixed is None else volume_beside_section(moving, fixed)

    def _on_oblique(self) -> None:
        is_moving = self._volume() is self._first("moving")
        self._inputs.is_guess, self._inputs.cuts_volumes = False, self.is_oblique.isChecked()
        self._inputs.use_dims(
            ((3, 2) if is_moving else (2, 3)) if self.is_oblique.isChecked() else (2, 2)
        )

    def _possible_channels(self, side: str) -> list[Layer]:
        first, taken = self._first(side), self._inputs.images.get(other_side(side), ())
        layers = [layer for layer in offered(self._bench.viewer) if layer not in taken]
        chosen = self._inputs.images.get(side, ())
        return [layer for layer in layers if layer in chosen or (first and are_alike(first, layer))]

    def _channel_button(self, side: str) -> QPushButton:
        made = button("", "The layers that are channels of this image.", lambda: None)
        menu = QMenu(made)
        made.setMenu(menu)

        def fill() -> None:
            menu.clear()
            for layer in self._possible_channels(side):
                action = menu.addAction(layer.name.replace("&", "&&"))
                action.setCheckable(True)
                action.setChecked(layer in self._inputs.images[side])
                toggle = partial(self._bench.attempt, partial(self._on_channel, side, layer))
                action.triggered.connect(lambda *_, toggle=toggle: toggle())

        menu.aboutToShow.connect(fill)
        return made

    def _box(self, side: str, noun: str, tip: str, choices: Any, handler: Any) -> ComboBox:
        box = ComboBox(
            name=f"{side}_{noun}",
            label=f"{side.title()} {noun}",
            tooltip=tip or _IMAGE_TIPS[side],
            choices=lambda _: choices(side),
        )

        def changed() -> None:
            if not self._showing:
                self._bench.attempt(partial(handler, side, box.value))
                self.show_state()

        on_choice(box, changed)
        return box

    def _image_choices(self, side: str) -> list[tuple[str, Any]]:
        return [
            ("(choose)", None),
            *((layer.name, layer) for layer in offered(self._bench.viewer) if is_raster(layer)),
        ]

    def _point_choices(self, side: str) -> list[tuple[str, Any]]:
        layers = [layer for layer in offered(self._bench.viewer) if isinstance(layer, Points)]
        return [("(new layer)", None), *((layer.name, layer) for layer in layers)]

    def _axis_choices(self, side: str) -> list[tuple[str, Any]]:
        layer = self._first(side)
        if layer is None or not self._inputs.frames:
            return [("", None)]
        most = min(3, self._inputs.frames[other_side(side)].ndim)
        most = 3 if layer is self._volume() else most
        options = [
            axes
            for count in range(most, 1, -1)
            for axes in reversed(list(itertools.combinations(range(-layer.ndim, 0), count)))
        ]
        return [(_describe(layer, axes), axes) for axes in options]

    def _on_image(self, side: str, layer: Layer | None) -> None:
        """A layer brings its channels along. Choosing the other side's image swaps the two."""
        inputs, other = self._inputs, other_side(side)
        images = {name: channels for name, channels in inputs.images.items() if name != side}
        inputs.is_guess = False
        if inputs.frames and layer is self._first(other):
            inputs.swap()
            return
        if layer is not None:
            rest = tuple(channel for channel in images.pop(other, ()) if channel is not layer)
            images |= {other: rest} if rest else {}
            free = [found for found in self._bench.viewer.layers if found not in rest]
            channels = channels_with(layer, free)
            images[side] = (layer, *(channel for channel in channels if channel is not layer))
        inputs.set_images(images)

    def _on_channel(self, side: str, layer: Layer) -> None:
        chosen = self._inputs.images[side]
        without = tuple(channel for channel in chosen if channel is not layer)
        self._inputs.is_guess = False
        channels = without if layer in chosen else (*chosen, layer)
        self._inputs.set_images(self._inputs.images | {side: channels or chosen})

    def _on_points(self, side: str, layer: Points | None) -> None:
        points = self._inputs.points
        current = points.layers.get(side)
        if layer is None:
            if current is not None and points.is_users(side):
                points.dismiss(current)
                self._inputs.create_points()
        elif layer is points.layers.get(other_side(side)) and current is not None:
            self._inputs.set_points({side: layer, other_side(side): current})
        else:
            self._inputs.set_points({side: layer})

    def _on_axes(self, side: str, axes: Axes) -> None:
        images, other = self._inputs.images, other_side(side)
        partner = self._inputs.frames[other].axes
        if len(partner) != len(axes) and images[side][0] is not self._volume():
            partner = own_axes(images[other][0], len(axes))
        self._inputs.is_guess = False
        self._inputs.set_images(images, {side: axes, other: partner})


def _describe(layer: Layer, axes: Axes) -> str:
    sizes = " × ".join(str(layer.data.shape[layer.ndim + axis]) for axis in axes)
    return f"{len(axes)}D: {', '.join(str(layer.axis_labels[axis]) for axis in axes)} ({sizes})"
