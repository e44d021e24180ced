"""Where a layer's data lies in the world, along the axes that are registered."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from napari.utils.transforms import CompositeAffine

from ...data.geometry import Geometry, apply_matrix, homogeneous, in_unit, is_along_axes
from ...data.units import PIXELS, unit_factor
from ...project import ImageRef
from ...support.arrays import Floats
from ...support.errors import LandmarkError

Axes = tuple[int, ...]  # negative, since napari lines layers up by their last axes

# In a layer's metadata. napari cannot slice an oblique volume, so that is shown along its own axes,
# and this matrix leads from the world on screen to the true one.
TO_TRUE = "landmark_reg_to_true_world"
AXIS_LABELS = {
    "T": ("t", "time", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "slice", "slices", "plane", "depth"),
}
_NOT_SPACE = (*AXIS_LABELS["C"], *AXIS_LABELS["T"])
_FEWEST_SLICES = 32
EVERY_SLICE = 1e6  # a step so long that one slice is shown wherever the slider is
_TRANSFORM_PARTS = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
TRANSFORM_EVENTS = ("scale", "translate", "rotate", "shear", "affine", "units")


def unwrapped(proxy: Any) -> Any:
    """The object behind napari's public-only proxy, so that identity can be trusted."""
    return getattr(proxy, "__wrapped__", proxy)


def is_raster(layer: Any) -> bool:
    return isinstance(layer, Image | Labels)


@dataclass(frozen=True, eq=False)
class Frame:
    """A layer's placement, copied so that other threads may read it."""

    axes: Axes
    matrix: Floats  # data to world, over all the layer's axes
    units: tuple[str, ...]
    parts: dict[str, Any]  # the same as napari's own keywords
    shape: tuple[int, ...] | None  # of an image, without a colour axis
    name: str
    to_true: Floats | None = None

    @classmethod
    def of(cls, layer: Layer, axes: Sequence[int], image: ImageRef | None = None) -> "Frame":
        """A layer drawn on an `image` shares its true world."""
        if layer.ndim < -min(axes):
            raise LandmarkError(
                f"Mixed dimensions: {layer.name!r} is {layer.ndim}D, and the registration "
                f"needs {-min(axes)} axes."
            )
        affine = np.array(layer.affine.affine_matrix)
        matrix = affine @ _without_affine(layer)
        parts = {name: copy.copy(getattr(layer, name)) for name in _TRANSFORM_PARTS}
        parts |= {"affine": affine}
        shape = tuple(map(int, layer.data.shape[: layer.ndim])) if is_raster(layer) else None
        to_true = layer.metadata.get(TO_TRUE, image and image.to_true) if len(axes) == 3 else None
        units = tuple(str(unit) for unit in layer.units)
        return cls(tuple(axes), matrix, units, parts, shape, layer.name, to_true)

    @property
    def ndim(self) -> int:
        return len(self.units)

    @property
    def columns(self) -> list[int]:
        """The spatial axes, counted from the front."""
        return [self.ndim + axis for axis in self.axes]

    @property
    def geometry(self) -> Geometry:
        """The spatial part, in the unit of the last spatial axis."""
        unit = self.units[self.axes[-1]]
        shape = [self.shape[axis] if self.shape else 1 for axis in self.axes]
        return Geometry(shape, affine=self.spatial_matrix(unit), unit=unit)

    @property
    def reference(self) -> ImageRef:
        return ImageRef(self.geometry, self.name, self.axes, to_true=self.to_true)

    def spatial_matrix(self, unit: str) -> Floats:
        rows = [*self.columns, self.ndim]
        factors = [unit_factor(self.units[axis], unit) for axis in self.axes]
        shown = self.matrix[np.ix_(rows, rows)] * np.array([*factors, 1])[:, None]
        return shown if self.to_true is None else _in_unit(self.to_true, unit) @ shown

    def with_ndim(self, ndim: int) -> "Frame":
        """For the same layer on the other side of a section: without its z, or with one."""
        if ndim == len(self.axes):
            return self
        first, labels, units = self.columns[0], list(self.parts["axis_labels"]), list(self.units)
        if ndim == 2:
            del labels[first], units[first]
            axes, matrix = self.axes[1:], np.delete(np.delete(self.matrix, first, 0), first, 1)
        else:
            labels.insert(first, "z")
            units.insert(first, PIXELS)
            axes = (self.axes[0] - 1, *self.axes)
            matrix = np.insert(np.insert(self.matrix, first, 0, 0), first, 0, 1)
        return Frame(axes, matrix, tuple(units), {"axis_labels": tuple(labels)}, None, self.name)

    def to_world(self, data: Any, unit: str) -> Floats:
        """The spatial world coordinates of rows of the layer's data."""
        return apply_matrix(self.spatial_matrix(unit), np.asarray(data, float)[:, self.columns])

    def to_data(self, world: Floats, unit: str) -> Floats:
        """The spatial columns of the layer's data."""
        return apply_matrix(np.linalg.inv(self.spatial_matrix(unit)), world)

    def placement(
        self, grid: Geometry, like: "Frame | None" = None, to_true: Floats | None = None
    ) -> dict[str, Any]:
        """napari's keywords for a layer that has this one's axes, with `grid` on the spatial ones.

        If that is just how `like` is placed, its own keywords are used.
        """
        if like is not None and like.ndim == self.ndim == grid.ndim and like.geometry == grid:
            return like.parts | _true_world_entry(like.to_true)
        riders = {self.ndim + axis: axis for axis in range(-self.ndim, 0) if axis not in self.axes}
        keywords = placement(grid, self.axes, self.ndim, to_true)
        for column in riders:
            keywords["scale"][column] = self.matrix[column, column] or 1.0
            keywords["translate"][column] = self.matrix[column, -1]
            keywords["units"][column] = self.units[column]
        return keywords | {"axis_labels": self.parts["axis_labels"]}


def placement(
    grid: Geometry, axes: Axes, ndim: int | None = None, to_true: Floats | None = None
) -> dict[str, Any]:
    """napari's keywords that put `grid` on the given axes of a layer."""
    ndim = ndim or -min(axes)
    columns = [ndim + axis for axis in axes]
    if to_true is not None:
        grid = _as_shown(grid, to_true)
    linear, origin = grid.matrix[:-1, :-1], grid.matrix[:-1, -1]
    scale, translate = np.ones(ndim), np.zeros(ndim)
    affine: Floats = np.eye(ndim + 1)
    if np.array_equal(linear, np.diag(np.diagonal(linear))):
        scale[columns], translate[columns] = np.diagonal(linear), origin
    else:
        scale[columns] = grid.spacing
        affine = embedded(homogeneous(linear / grid.spacing, origin), axes, ndim)
    units = [grid.unit if column in columns else PIXELS for column in range(ndim)]
    return {
        "scale": scale,
        "translate": translate,
        "rotate": np.eye(ndim),
        "shear": np.zeros(ndim * (ndim - 1) // 2),
        "affine": affine,
        "units": units,
        **_true_world_entry(to_true),
    }


def own_axes_to_true(grid: Geometry) -> Floats:
    """The `TO_TRUE` matrix, in mm, with which a volume is shown along its own axes."""
    if is_along_axes(grid):
        return np.eye(4)
    grid = in_unit(grid, "mm")
    return grid.matrix @ np.diag([*1 / grid.spacing, 1])


def placement_on_every_slice(
    grid: Geometry, axes: Axes, to_true: Floats | None = None
) -> dict[str, Any]:
    """`placement`, with one step that covers all of any axis between the spatial ones."""
    keywords = placement(grid, axes, to_true=to_true)
    keywords["scale"][[axis for axis in range(min(axes), 0) if axis not in axes]] = EVERY_SLICE
    return keywords


def embedded(matrix: Floats, axes: Axes, ndim: int) -> Floats:
    """A spatial matrix as one over all of a layer's axes."""
    rows = [*(ndim + axis for axis in axes), ndim]
    whole = np.eye(ndim + 1)
    whole[np.ix_(rows, rows)] = matrix
    return whole


def padded(spatial: Floats, axes: Axes, ndim: int | None = None) -> Floats:
    """Spatial coordinates as rows of a layer's data, with zero on any other axis."""
    rows = np.zeros((len(spatial), ndim or -min(axes)))
    rows[:, list(axes)] = spatial
    return rows


def viewer_unit(viewer: Any, frame: Frame) -> str:
    """The unit that the viewer lays a layer's spatial axes out in."""
    units = viewer.layers.units
    if units and len(units) >= -frame.axes[-1]:
        return str(units[frame.axes[-1]])
    return frame.geometry.unit


def slicing_axis(viewer: Any, axes: Axes) -> int:
    """Which of three spatial axes the viewer's slider moves along."""
    displayed = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    return next((index for index, axis in enumerate(axes) if axis not in displayed), 0)


def slice_axes(frame: Frame) -> list[int]:
    """The axes that are not registered, and are not labelled or sized as channels or time."""
    labels, shape = frame.parts["axis_labels"], frame.shape or ()
    return [
        axis
        for axis in range(-len(shape), 0)
        if axis not in frame.axes
        and shape[axis] > 4
        and str(labels[axis]).lower() not in _NOT_SPACE
    ]


def channel_axes(frame: Frame) -> list[int]:
    """The other axes that are not registered, but for those that are labelled as time."""
    labels, others = frame.parts["axis_labels"], {*frame.axes, *slice_axes(frame)}
    return [
        axis
        for axis in range(-frame.ndim, 0)
        if axis not in others and str(labels[axis]).lower() not in AXIS_LABELS["T"]
    ]


def guess_axes(moving: Layer, fixed: Layer, ndim: int | None = None) -> tuple[Axes, Axes]:
    """The last two or three axes of each that are not labelled, or sized, as channels or time."""

    def candidates(layer: Layer) -> list[int]:
        every = range(-layer.ndim, 0)
        named = [axis for axis in every if str(layer.axis_labels[axis]).lower() not in _NOT_SPACE]
        long = [axis for axis in named if layer.data.shape[layer.ndim + axis] > 4]
        return next(
            axes for axes in (long, named, list(every), [-3, -2, -1]) if len(axes) >= (ndim or 2)
        )

    first, second = candidates(moving), candidates(fixed)
    count = ndim or min(3, len(first), len(second))
    return tuple(first[-count:]), tuple(second[-count:])


def own_axes(layer: Layer, ndim: int | None = None) -> Axes:
    return guess_axes(layer, layer, ndim)[0]


def volume_beside_section(moving: Layer, fixed: Layer) -> Layer | None:
    """The one that has three spatial axes, if the other has two."""
    counts = len(own_axes(moving)), len(own_axes(fixed))
    return {(2, 3): fixed, (3, 2): moving}.get(counts)


def is_scan(layer: Layer) -> bool:
    """Whether a stack says that it is a whole volume, and not a few planes of focus."""
    axis = own_axes(layer)[0]
    is_depth = str(layer.axis_labels[axis]).lower() in AXIS_LABELS["Z"]
    return is_depth and layer.data.shape[layer.ndim + axis] >= _FEWEST_SLICES


def place(layer: Layer, keywords: dict[str, Any]) -> None:
    """Give an existing layer a placement, changing only what differs."""
    layer.metadata.pop(TO_TRUE, None)
    layer.metadata.update(keywords.get("metadata", {}))
    for name in (*_TRANSFORM_PARTS, "affine"):
        current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
        wanted = keywords.get(name, current)
        if name == "units":
            if any(
                unit_factor(str(old), str(new)) != 1 or (str(old) == PIXELS) != (str(new) == PIXELS)
                for old, new in zip(current, wanted, strict=True)
            ):
                layer.units = wanted
        elif not np.array_equal(current, wanted):
            setattr(layer, name, wanted)


def _true_world_entry(to_true: Floats | None) -> dict[str, Any]:
    return {} if to_true is None else {"metadata": {TO_TRUE: to_true}}


def _in_unit(to_true: Floats, unit: str) -> Floats:
    return homogeneous(to_true[:-1, :-1], to_true[:-1, -1] * unit_factor("mm", unit))


def _as_shown(grid: Geometry, to_true: Floats) -> Geometry:
    matrix = np.linalg.solve(_in_unit(to_true, grid.unit), grid.matrix)
    shown = Geometry(grid.shape, affine=matrix, unit=grid.unit)
    if not is_along_axes(shown):
        return shown
    # Exactly diagonal, or napari would take the rounding for a tilt.
    return Geometry(
        grid.shape, scale=np.diagonal(matrix)[:-1], translate=matrix[:-1, -1], unit=grid.unit
    )


def _without_affine(layer: Layer) -> Floats:
    parts = CompositeAffine(
        layer.scale, layer.translate, rotate=layer.rotate, shear=layer.shear, ndim=layer.ndim
    )
    return np.array(parts.affine_matrix)
