"""The choice of the two images, their Points layers and their spatial axes."""

import itertools
from functools import partial
from typing import Any

from magicgui.widgets import ComboBox, Container
from napari.layers import Layer, Points

from ...project import SIDES, other_side
from ..layers.frames import Axes, guess_axes, is_raster
from ..layers.landmark_layers import role_of
from ..view.layout import OWN
from ..workbench import Workbench

_IMAGE_TIPS = {
    "moving": "The image that is bent.",
    "fixed": "The reference image, which stays as it is.",
}
_HELPERS = ("preview", "hint", "grid", "jacobian", "expected error", "next spot")


def offered(viewer: Any) -> list[Layer]:
    """The viewer's layers, without those that only serve the display."""
    return [layer for layer in viewer.layers if role_of(layer) not in _HELPERS]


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
        self.images = Container(widgets=list(self.image_boxes.values()))
        self.details = Container(widgets=[*self.point_boxes.values(), *self.axis_boxes.values()])
        self.show_state()

    def show_state(self) -> None:
        inputs, self._showing = self._inputs, True
        try:
            for side in SIDES:
                frame = inputs.frames.get(side)
                values = (inputs.images.get(side), inputs.points.get(side), frame and frame.axes)
                for boxes, value in zip(
                    (self.image_boxes, self.point_boxes, self.axis_boxes), values, strict=True
                ):
                    boxes[side].reset_choices()
                    boxes[side].value = (
                        value if value in boxes[side].choices else boxes[side].choices[0]
                    )
        finally:
            self._showing = False

    def _box(self, side: str, noun: str, tip: str, choices: Any, handler: Any) -> ComboBox:
        box = ComboBox(
            name=f"{side}_{noun}",
            label=f"{side.title()} {noun}",
            tooltip=tip or _IMAGE_TIPS[side],
            choices=lambda _: choices(side),
        )

        def changed(value: Any) -> None:
            if not self._showing:
                self._bench.attempt(partial(handler, side, value))
                self.show_state()

        box.changed.connect(changed)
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
        layer = self._inputs.images.get(side)
        if layer is None or len(self._inputs.frames) < 2:
            return [("", None)]
        most = min(3, self._inputs.images[other_side(side)].ndim)
        options = [
            axes
            for count in range(most, 1, -1)
            for axes in reversed(list(itertools.combinations(range(-layer.ndim, 0), count)))
        ]
        return [(_describe(layer, axes), axes) for axes in options]

    def _on_image(self, side: str, layer: Layer | None) -> None:
        self._bench.stage.set_view(OWN)
        if layer is not None and layer is self._inputs.images.get(other_side(side)):
            self._inputs.swap()
            return
        images = {
            name: image
            for name, image in (self._inputs.images | {side: layer}).items()
            if image is not None
        }
        self._inputs.set_images(images)

    def _on_points(self, side: str, layer: Points | None) -> None:
        self._bench.stage.set_view(OWN)
        current = self._inputs.points.get(side)
        if layer is None:
            self._inputs.forget(current)
        elif layer is self._inputs.points.get(other_side(side)) and current is not None:
            self._inputs.set_points({side: layer, other_side(side): current})
        else:
            self._inputs.set_points({side: layer})

    def _on_axes(self, side: str, axes: Axes) -> None:
        self._bench.stage.set_view(OWN)
        images, other = self._inputs.images, other_side(side)
        partner = self._inputs.frames[other].axes
        if len(partner) != len(axes):
            partner = guess_axes(images[other], images[other], len(axes))[0]
        self._inputs.set_images(images, {side: axes, other: partner})


def _describe(layer: Layer, axes: Axes) -> str:
    sizes = " × ".join(str(layer.data.shape[layer.ndim + axis]) for axis in axes)
    return f"{len(axes)}D: {', '.join(str(layer.axis_labels[axis]) for axis in axes)} ({sizes})"
