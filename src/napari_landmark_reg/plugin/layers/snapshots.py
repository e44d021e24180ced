"""Copy what a worker needs of a layer, on the GUI thread."""

import copy
from dataclasses import dataclass
from typing import Any

from napari.layers import Layer

from ...data.image import Image
from ...data.lazy_arrays import as_array
from ...project import ImageRef
from ...support.errors import LandmarkError
from .frames import Axes, Frame
from .landmark_layers import points_axes
from .outputs import origin_of

IMAGE = "landmark_reg_image"  # in the metadata of a layer that was made from an `Image`
# Left out of a layer's state: they repeat other entries, or describe the old position.
_DROPPED = (
    "properties",
    "property_choices",
    "metadata",
    "visible",
    "plane",
    "experimental_clipping_planes",
    "locked_data_level",
)


@dataclass(frozen=True)
class Snapshot:
    """A layer's contents, taken on the GUI thread for a worker to use."""

    kind: str
    data: Any
    state: dict[str, Any]
    frame: Frame
    origin: str
    read_from: Image | None  # if the plugin's reader made the layer
    path: str | None

    @classmethod
    def of(cls, layer: Layer, axes: Axes, image: ImageRef | None = None) -> "Snapshot":
        data, state, kind = layer.as_layer_data_tuple()
        state = {name: value for name, value in state.items() if name not in _DROPPED}
        if kind in ("image", "labels"):
            data = [as_array(level) for level in data] if layer.multiscale else as_array(data)
        else:
            data, state = copy.deepcopy((data, state))
        if kind == "tracks" and layer.ndim <= len(axes):
            raise LandmarkError(
                f"Mixed dimensions: the tracks of {layer.name!r} are not {len(axes)}D."
            )
        frame = Frame.of(layer, points_axes(layer, axes), image)
        read_from = layer.metadata.get(IMAGE)
        return cls(kind, data, state, frame, origin_of(layer), read_from, layer.source.path)
