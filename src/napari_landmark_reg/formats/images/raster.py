"""An image with named axes: what the image readers give and the writers take."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from ...data.geometry import PIXELS, Geometry, in_unit, unit_symbol
from ...support.errors import LandmarkError, warn

# Applies a function to a batch of items, on threads or on a cluster.
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

OME_UNITS = {
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}


@dataclass(frozen=True)
class Raster:
    """`axes` has a letter for each axis of `data`: T, C, Z, Y, X, or S for a colour sample."""

    data: Any
    axes: str
    geometry: Geometry
    indices: np.ndarray | None = None  # of a picture with a palette, which may be labels

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.axes, self.data.shape, strict=True))

    def region(self, parts: dict[str, slice | int], order: str) -> np.ndarray:
        """Read part of the image, with the axes that remain in the given order."""
        key = tuple(parts.get(axis, slice(None)) for axis in self.axes)
        kept = [axis for axis, part in zip(self.axes, key, strict=True) if isinstance(part, slice)]
        values = np.asarray(self.data[key])
        values = values.transpose([kept.index(axis) for axis in order if axis in kept])
        return values.view(np.uint8) if values.dtype == bool else values


def axis_letters(shape: Sequence[int], spatial: Sequence[int]) -> str:
    """Name the axes of an array of which only the spatial ones are known."""
    letters = dict(zip(spatial, "ZYX"[-len(spatial) :], strict=True))
    others = [axis for axis in range(len(shape)) if axis not in letters]
    if others and others[-1] == len(shape) - 1 and shape[-1] in (3, 4):
        letters[others.pop()] = "S"
    spare = "TZ" if "S" in letters.values() else "TCZ"
    spare = spare.replace("Z", "") if len(spatial) == 3 else spare
    if len(others) > len(spare):
        raise LandmarkError(
            f"OME formats cannot hold an image of shape {tuple(shape)}: it has too many axes."
        )
    names = "C" if len(others) == 1 and "C" in spare and shape[others[0]] <= 16 else spare
    letters |= dict(zip(others, names, strict=False))
    return "".join(letters[axis] for axis in range(len(shape)))


def ome_grid(geometry: Geometry) -> Geometry:
    """The geometry in a unit that OME knows, with a warning if OME cannot hold it."""
    linear = geometry.matrix[:-1, :-1]
    if not np.allclose(linear, np.diag(geometry.spacing), atol=1e-9 * geometry.spacing.min()):
        warn(
            "The image's grid is rotated or flipped, which OME cannot record: only pixel "
            "size and origin were written."
        )
    unit = unit_symbol(geometry.unit)
    if unit in OME_UNITS:
        return Geometry(geometry.shape, affine=geometry.matrix, unit=unit)
    return in_unit(geometry, PIXELS if unit == "px" else "µm")


def import_zarr() -> ModuleType:
    try:
        return importlib.import_module("zarr")
    except ImportError as error:
        raise LandmarkError(
            "OME-Zarr and streamed TIFF need the zarr package: pip install zarr"
        ) from error
