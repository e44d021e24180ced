"""Which layers show one image, and which images are meant."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from napari.layers import Labels, Layer

from ...project import SIDES, ImageFile, ImageRef
from .frames import Frame, is_raster
from .landmark_layers import role_of, side_named
from .outputs import origin_of
from .snapshots import IMAGE

Channels = tuple[Layer, ...]  # the first gives the image its name and placement


def are_alike(first: Layer, second: Layer) -> bool:
    """Whether two layers could be channels of one image."""
    if type(first) is not type(second) or isinstance(first, Labels) or first.rgb or second.rgb:
        return False
    one, other = (Frame.of(layer, (-2, -1)) for layer in (first, second))
    return one.shape == other.shape and np.array_equal(one.matrix, other.matrix)


def channel_sets(layers: Iterable[Layer]) -> list[Channels]:
    """Layers go together if they were read together, or are shown added to each other."""
    sets: list[list[Layer]] = []
    for layer in filter(is_raster, layers):
        found = next((known for known in reversed(sets) if _joins(layer, known[0])), None)
        if found is None:
            sets.append([layer])
        else:
            found.append(layer)
    return [tuple(found) for found in sets]


def channels_with(layer: Layer, layers: Iterable[Layer]) -> Channels:
    return next(found for found in channel_sets(layers) if layer in found)


def guess_sides(layers: Sequence[Layer], chosen: dict[str, Channels]) -> dict[str, Channels]:
    """Fill the open sides by names; otherwise the image that was opened first is the fixed one."""
    taken = [layer for channels in chosen.values() for layer in channels]
    free = channel_sets(layer for layer in layers if role_of(layer) is None and layer not in taken)
    free.sort(key=lambda channels: isinstance(channels[0], Labels))
    if not chosen and [len(channels) for channels in free] == [2] and not files_of(free[0][:1]):
        free = [(layer,) for layer in free[0]]  # two images in an overlay
    sides = dict(chosen)
    if len(sides) + len(free) < 2:
        return sides
    for by_name in (True, False):
        for side in reversed(SIDES):
            fits = [found for found in free if not by_name or side_named(found[0].name) == side]
            if side not in sides and fits:
                sides[side] = fits[0]
                free.remove(fits[0])
    return sides


def files_of(channels: Channels) -> tuple[ImageFile, ...]:
    files = []
    for layer in channels:
        image = layer.metadata.get(IMAGE) if role_of(layer) is None else None
        if image is not None and image.provenance.path:
            files.append(ImageFile(str(image.provenance.path), image.provenance.series))
        elif layer.source.path and Path(layer.source.path).exists():
            files.append(ImageFile(str(Path(layer.source.path).resolve())))
    return tuple(dict.fromkeys(files))


def reference_to(channels: Channels, frame: Frame) -> ImageRef:
    return replace(
        frame.reference,
        files=files_of(channels),
        channels=tuple(layer.name for layer in channels),
        layer_ids=frozenset(map(origin_of, channels)),
    )


def is_image(channels: Channels, image: ImageRef) -> bool:
    """Whether these are its very layers, or its file opened once more."""
    if any(origin_of(layer) in image.layer_ids for layer in channels):
        return True
    return bool(image.files) and files_of(channels) == image.files


def find_image(layers: Sequence[Layer], image: ImageRef) -> Channels | None:
    """The open layers of a remembered image. Names count only if nothing contradicts them."""
    rasters = [layer for layer in layers if is_raster(layer)]
    if same := [layer for layer in rasters if origin_of(layer) in image.layer_ids]:
        return tuple(same)
    sets = channel_sets(rasters)[::-1]
    names = image.channels or (image.name,)
    candidates = [found for found in sets if is_image(found, image)] or [
        found
        for found in sets
        if any(layer.name in names for layer in found) and not _contradicts(found, image)
    ]
    if not candidates:
        return None
    return tuple(layer for layer in candidates[0] if layer.name in image.channels) or candidates[0]


def _contradicts(channels: Channels, image: ImageRef) -> bool:
    """Another file does, or another size."""
    if image.files and files_of(channels):
        return True
    if image.geometry is None or image.axes is None:
        return False
    shape = channels[0].data.shape[: channels[0].ndim]
    sizes = tuple(shape[axis] for axis in image.axes if -axis <= len(shape))
    return sizes != image.geometry.shape


def _joins(layer: Layer, first: Layer) -> bool:
    if not are_alike(first, layer) or role_of(layer) != role_of(first) or layer.source.parent:
        return False
    if IMAGE in layer.metadata and layer.metadata[IMAGE] is first.metadata.get(IMAGE):
        return True
    return layer.blending == "additive" and side_named(layer.name) == side_named(first.name)
