"""Put results into the viewer, updating the layers of an earlier run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from .frames import place
from .landmark_layers import ROLE, role_of

_ORIGIN = "landmark_reg_origin"
# The roles of layers that only serve the display.
HELPERS = ("grid", "jacobian", "expected error", "next spot", "unmatched", "found", "compared")


@dataclass(frozen=True)
class Output:
    """A layer to be. It replaces the one with the same role and origin."""

    role: str
    origin: str  # the unique id of the layer it was made from
    kind: str
    data: Any
    keywords: dict[str, Any]

    def create(self) -> Layer:
        metadata = self.keywords.get("metadata", {}) | {ROLE: self.role, _ORIGIN: self.origin}
        layer = Layer.create(self.data, self.keywords | {"metadata": metadata}, self.kind)
        if self.role in ("grid", "found"):
            layer.editable = False
        return layer


def origin_of(layer: Layer) -> str:
    return str(layer.unique_id)


def source_of(layer: Layer) -> str:
    """The origin of a layer that an `Output` made."""
    return str(layer.metadata[_ORIGIN])


def find(viewer: Any, role: str, origin: str | None = None) -> Layer | None:
    """The topmost layer with a role."""
    for layer in reversed(viewer.layers):
        if role_of(layer) == role and origin in (None, layer.metadata.get(_ORIGIN)):
            return layer
    return None


def show(viewer: Any, output: Output) -> Layer:
    """Add or update the layer. The selection stays, and so do display settings the user changed."""
    layer = find(viewer, output.role, output.origin)
    is_flat_in_3d = output.role == "grid" and viewer.dims.ndisplay == 3  # napari cannot add to it
    if layer is not None and not is_flat_in_3d and _update(layer, output):
        return layer
    fresh, selected = output.create(), list(viewer.layers.selection)
    index = len(viewer.layers)
    if layer is not None:
        index, fresh.opacity, name = viewer.layers.index(layer), layer.opacity, layer.name
        remove(viewer, layer)
        fresh.name = name
    viewer.layers.insert(index, fresh)
    kept = [other for other in selected if other in viewer.layers]
    if kept:
        viewer.layers.selection = kept
    return fresh


def keep(layer: Layer) -> None:
    """No later output replaces it."""
    layer.metadata[_ORIGIN] = ""


def remove(viewer: Any, layer: Layer) -> None:
    """Whoever watches for its removal must not take it for the user's wish."""
    layer.metadata.pop(ROLE, None)
    if layer in viewer.layers:
        viewer.layers.remove(layer)


def _update(layer: Layer, output: Output) -> bool:
    """Update in place where napari can; it cannot change a layer's axes or pyramid."""
    if layer.ndim != len(output.keywords["scale"]):
        return False
    if output.role == "grid":
        layer.data = []
        if len(output.data):
            layer.add(
                output.data,
                shape_type="path",
                edge_width=output.keywords["edge_width"],
                edge_color=output.keywords["edge_color"],
            )
        layer.editable = False
    elif output.kind in ("image", "labels") and not (
        layer.multiscale or isinstance(output.data, list)
    ):
        if np.ndim(layer.data) != len(output.data.shape):
            return False
        layer.data = output.data
    else:
        return False
    place(layer, output.keywords)
    return True
