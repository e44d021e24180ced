"""Layers as the members of a series, and a series' result as layers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image as ImageLayer

from ...data.image import Channel, Image, axis_sizes, changed, read_region
from ...project import ImageFile
from ...series.members import Member, members_of
from ...support.errors import LandmarkError
from .channels import Channels, channel_sets, files_of
from .frames import own_axes
from .image_to_layers import layers_of
from .landmark_layers import role_of
from .layers_to_image import image_of, with_file_calibration
from .outputs import Output
from .snapshots import Snapshot

ROLE = "series"


def open_images(viewer: Any) -> list[Channels]:
    """Those that the plugin did not make, from the bottom of the list up."""
    own = [layer for layer in viewer.layers if isinstance(layer, ImageLayer) and not role_of(layer)]
    return channel_sets(own)


@dataclass(frozen=True)
class OpenImage:
    """Taken on the GUI thread, for a worker to use."""

    layers: tuple[Snapshot, ...]
    files: tuple[ImageFile, ...]

    @classmethod
    def of(cls, channels: Channels) -> "OpenImage":
        axes = own_axes(channels[0])
        return cls(tuple(Snapshot.of(layer, axes) for layer in channels), files_of(channels))

    def member(self) -> Member:
        first, file = self.layers[0], self.files[0] if len(self.files) == 1 else None
        name = first.frame.name
        if len(self.layers) > 1 and first.read_from and first.read_from.provenance.path:
            name = first.read_from.provenance.path.name
        try:
            return Member(name, with_file_calibration(image_of(self.layers), first.path), file=file)
        except LandmarkError as error:
            return Member(name, None, str(error), file)


def members_of_layers(images: Sequence[OpenImage], kind: str) -> list[Member]:
    """One image is a stack."""
    members = [image.member() for image in images]
    if len(members) != 1:
        return members_of(members, kind)
    if members[0].image is None:
        raise LandmarkError(members[0].problem)
    return [replace(part, file=members[0].file) for part in members_of(members[0].image, kind)]


def result_outputs(image: Image, name: str, origin: str, shown: int) -> list[Output]:
    """With display limits from member `shown`, which napari would work out on the GUI thread."""
    samples = [_values_of(image, index, shown) for index in range(len(image.channels))]
    channels = tuple(map(_with_limits, image.channels, samples))
    layers = layers_of(changed(image, channels=channels), name)
    # Added to fluorescence, or to another brightfield picture, one would turn all white.
    is_bright = [
        bool(each.limits and values.size and np.median(values) > np.mean(each.limits))
        for each, values in zip(channels, samples, strict=True)
    ]
    first_picture = range(3 if all(is_bright[:3]) else 1)
    for index, (_, keywords, _) in enumerate(layers):
        if index not in first_picture and (is_bright[index] or is_bright[0]):
            keywords["visible"] = False
    return [
        Output(ROLE, f"{origin} {keywords['name']}", kind, data, keywords)
        for data, keywords, kind in layers
    ]


def _values_of(image: Image, index: int, shown: int) -> np.ndarray:
    coarsest = changed(image, levels=image.levels[-1:])
    sizes = axis_sizes(coarsest)
    place = {"C": index, "T": min(shown, sizes.get("T", 1) - 1), "Z": sizes.get("Z", 1) // 2}
    values = read_region(coarsest, place, "YXS")
    if "Z" in sizes and not values.any():  # an empty place in a stack
        values = read_region(coarsest, place | {"Z": min(shown, sizes["Z"] - 1)}, "YXS")
    return np.asarray(values[np.isfinite(values)])


def _with_limits(channel: Channel, values: np.ndarray) -> Channel:
    if channel.limits or not values.size:
        return channel
    return channel._replace(limits=(float(values.min()), float(values.max())))
