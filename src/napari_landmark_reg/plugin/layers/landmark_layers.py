"""Landmarks as two Points layers, and back.

A point's ``pair`` feature says which pair it belongs to, so the order of the rows does not matter.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer

from ...data.geometry import Geometry
from ...data.landmarks import Landmarks, altered, is_placed, no_pairs
from ...data.units import PIXELS
from ...project import SIDES, ImageRef, Project, other_side
from ...support.arrays import Floats, Ints
from ...support.errors import LandmarkError, warn
from ...transforms.maps.pairs import checked_pairs
from .frames import Axes, Frame, padded, placement

ROLE = "landmark_reg_role"
Layers = Mapping[str, Layer | None]

_PROJECT, _OWN = "landmark_reg_project", "landmark_reg_own"

MOST_LABELS = 60
# The columns that points carry as features, each with its default.
_MARKS = {
    "active": True,
    "quasi": False,
    "predicted": False,
    "confidence": np.nan,
    "uncertainty": np.nan,
}
_COLOURS = {"moving": (1.0, 0.3, 0.85, 1.0), "fixed": (0.0, 0.9, 1.0, 1.0)}
_PREDICTED, _FOUND = (1.0, 0.55, 0.1, 1.0), (1.0, 1.0, 1.0, 1.0)
_WAITING, _UNUSED, _PIN = (1.0, 0.85, 0.0, 1.0), (0.6, 0.6, 0.6, 1.0), (0.35, 0.45, 1.0, 1.0)

MARK_FEATURES = [f"pair_{name}" for name in _MARKS]


def role_of(layer: Layer) -> str | None:
    return layer.metadata.get(ROLE)


def is_own(layer: Layer) -> bool:
    """Whether the plugin made the layer, and so may move or replace it."""
    return _OWN in layer.metadata


def axes_of(project: Project, side: str) -> Axes:
    """The side's spatial axes; the last ones if none are recorded."""
    axes, ndim = getattr(project, side).axes, project.landmarks.ndim
    valid = (
        axes is not None
        and len(set(axes)) == len(axes) == ndim
        and all(-16 <= axis < 0 for axis in axes)
    )
    return axes if valid else tuple(range(-ndim, 0))


def colours_of(table: Landmarks, side: str) -> Floats:
    """RGBA for each pair's point on one side."""
    colours = np.tile(_COLOURS[side], (len(table), 1))
    colours[table.found] = _FOUND
    colours[table.predicted] = _PREDICTED
    colours[table.quasi] = _PIN
    colours[~table.active | table.overruled] = _UNUSED
    colours[~table.complete] = _WAITING
    return colours


def features_of(table: Landmarks, ids: Ints, rows: Ints) -> dict[str, Any]:
    """For the points that stand for some rows of the table."""
    marks = {f"pair_{name}": getattr(table, name)[rows] for name in _MARKS}
    if not table.found.any():  # they would be columns of NaN
        del marks["pair_confidence"], marks["pair_uncertainty"]
    return {"pair": ids[rows], "pair_name": np.array(table.names, dtype=object)[rows], **marks}


def text_style(count: int, axes: Axes, ndim: int, size: float) -> dict[str, Any]:
    """Each point's name, beside a point of that size, unless there are too many to read."""
    is_shown = count <= MOST_LABELS
    return {
        "string": "{pair_name}" if is_shown else {"constant": ""},
        "visible": is_shown,
        "size": 9,
        "color": "#ff9500",
        "anchor": "lower_left",
        "translation": padded(np.array([[0, 0, 0.6 * size][-len(axes) :]]), axes, ndim)[0],
    }


def as_layer_data(
    project: Project, side: str, grid: Geometry | None = None
) -> tuple[Floats, dict[str, Any], str]:
    """One side as napari's layer data, in the pixels of `grid`: by default, of its image."""
    table, axes = project.landmarks, axes_of(project, side)
    image = getattr(project, side).geometry or Geometry((1,) * table.ndim)
    rows = np.flatnonzero(is_placed(getattr(table, side)))
    pixels = image.to_pixels(getattr(table, side)[rows])
    extent = max(*image.shape, np.ptp(pixels, axis=0).max() if len(rows) else 0, 50)
    ids = np.arange(1, len(table) + 1)
    keywords = {
        "name": f"{side} landmarks",
        "ndim": -min(axes),
        "size": extent / 60,
        "canvas_size_limits": (9, 9),
        "face_color": "transparent",
        "border_color": colours_of(table, side)[rows] if len(rows) else list(_COLOURS[side]),
        "border_width": 0.15,
        "text": text_style(len(rows), axes, -min(axes), extent / 60),
        "features": features_of(table, ids, rows),
        **placement(grid or image, axes, to_true=getattr(project, side).to_true),
    }
    own = {ROLE: side, _OWN: True, _PROJECT: (project, ids)}
    keywords["metadata"] = keywords.get("metadata", {}) | own
    return padded(pixels, axes), keywords, "points"


def by_side(layers: Sequence[Layer]) -> dict[str, Layer]:
    """Tell two Points layers apart by their role, or else by their names."""
    for hint in (role_of, lambda layer: side_named(layer.name)):
        hints = [hint(layer) for layer in layers]
        if hints[0] != hints[1] and set(hints) & set(SIDES):
            first = hints[0] if hints[0] in SIDES else other_side(str(hints[1]))
            return {first: layers[0], other_side(first): layers[1]}
    warn(f"The layers do not say which is moving: {layers[0].name!r} was taken as moving.")
    return dict(zip(SIDES, layers, strict=True))


def side_named(name: str) -> str | None:
    words = {"moving": ("moving", "source", "floating"), "fixed": ("fixed", "target", "reference")}
    found = [side for side in SIDES if any(word in name.lower() for word in words[side])]
    return found[0] if len(found) == 1 else None


def remember(layer: Layer, project: Project, ids: Ints) -> None:
    """Leave the settings on a layer, with the id of each row of their table."""
    layer.metadata[_PROJECT] = (project, ids)


def stored_project(layers: Layers) -> Project | None:
    """The settings that a moving and a fixed layer were last given."""
    stored = _stored(layers)
    return stored[0] if stored else None


def read_layers(
    layers: Layers, images: Mapping[str, ImageRef], *, strict: bool = False
) -> tuple[Landmarks, dict[str, Ints]]:
    """The table that two layers hold, and for each side the table row of each of its points.

    Points pair by their ``pair`` feature, or where that is missing by row. With `strict`, rows
    must then match in number, and NaN is refused.
    """
    points = {side: _world_points(layers[side], images[side]) for side in SIDES}
    numbers = {side: _pair_numbers(layers[side]) for side in SIDES}
    if strict and any(values is None for values in numbers.values()):
        by_row = Landmarks(points["moving"], points["fixed"])
        if not by_row.complete.all():
            checked_pairs(by_row.moving, by_row.fixed)
    ids = _pair_ids(numbers, {side: len(points[side]) for side in SIDES})
    ndim = points["fixed"].shape[1]
    stored = _stored(layers)
    before, known = no_pairs(ndim), np.empty(0, int)
    if stored and stored[0].landmarks.ndim == ndim:
        before, known = stored[0].landmarks, stored[1]
    # A pair with neither side placed has no point, and lives on in the stored table alone.
    empty = ~is_placed(before.moving) & ~is_placed(before.fixed)
    every = np.unique(np.concatenate([ids["moving"], ids["fixed"], known[empty]]))
    rows: dict[str, Ints] = {side: np.searchsorted(every, ids[side]) for side in SIDES}
    columns = {"name": every.astype(str).astype(object)}
    columns |= {name: np.full(len(every), default) for name, default in _MARKS.items()}
    for name, column in columns.items():
        values = np.array(before.names, object) if name == "name" else getattr(before, name)
        column[np.searchsorted(every, known[empty])] = values[empty]
    sides = {side: np.full((len(every), ndim), np.nan) for side in SIDES}
    for side, layer in layers.items():
        sides[side][rows[side]] = _snapped(points[side], ids[side], getattr(before, side), known)
        original = np.flatnonzero(numbers[side] == ids[side])
        for name, column in columns.items():
            if layer is not None and f"pair_{name}" in layer.features:
                column[rows[side][original]] = layer.features[f"pair_{name}"].to_numpy()[original]
    names = columns.pop("name").tolist()
    table = Landmarks(sides["moving"], sides["fixed"], names, **columns)
    return _with_findings(table, every, before, known), rows


def _with_findings(table: Landmarks, ids: Ints, before: Landmarks, known: Ints) -> Landmarks:
    """With what a search said and features do not hold. A pair that was moved is not rough."""
    _, now, then = np.intersect1d(ids, known, return_indices=True)
    has_stayed = [(getattr(table, side)[now] == getattr(before, side)[then]) for side in SIDES]
    rough = np.zeros(len(table), bool)
    rough[now] = before.rough[then] & np.all(has_stayed, axis=(0, 2))
    return altered(table, rough=rough, unmatched=before.unmatched)


def project_of(layers: dict[str, Layer]) -> Project:
    """All that two Points layers hold, with the settings they were last given."""
    stored = stored_project(layers)
    if stored is not None:
        images = {
            side: replace(getattr(stored, side), axes=axes_of(stored, side)) for side in SIDES
        }
        table = read_layers(layers, images)[0]
        return stored if table == stored.landmarks else stored.with_landmarks(table)
    ndim = layers["fixed"].ndim
    if layers["moving"].ndim != ndim or ndim > 3:
        raise LandmarkError(
            f"Mixed dimensions: the Points layers are {layers['moving'].ndim}D and {ndim}D, "
            "and both must be 2D or 3D."
        )
    unit = str(layers["fixed"].units[-1])
    axes = tuple(range(-ndim, 0))
    images = {
        side: ImageRef(None if unit == PIXELS else Geometry((1,) * ndim, unit=unit), axes=axes)
        for side in SIDES
    }
    return Project(read_layers(layers, images)[0])


def points_axes(layer: Layer, image_axes: Axes) -> Axes:
    """The image's spatial axes; for a layer that has just as many, all of its own."""
    return tuple(range(-layer.ndim, 0)) if layer.ndim == len(image_axes) else image_axes


def _stored(layers: Layers) -> tuple[Project, Ints] | None:
    found = [
        layer.metadata.get(_PROJECT)
        for side, layer in layers.items()
        if layer is not None and role_of(layer) == side
    ]
    return found[0] if len(found) == 2 else None


def _world_points(layer: Layer | None, image: ImageRef) -> Floats:
    axes = image.axes or ()
    if layer is None:
        return np.empty((0, len(axes)))
    return Frame.of(layer, points_axes(layer, axes), image).to_world(layer.data, image.unit)


def _pair_numbers(layer: Layer | None) -> Ints | None:
    if layer is None or not len(layer.data):
        return np.empty(0, int)
    if "pair" in layer.features and layer.features["pair"].dtype.kind in "iu":
        return layer.features["pair"].to_numpy(int)
    return None


def _pair_ids(numbers: dict[str, Ints | None], counts: dict[str, int]) -> dict[str, Ints]:
    """A distinct id for each point. Those without their own pair up in order."""
    known = {side: values for side, values in numbers.items() if values is not None}
    highest = max((int(values.max(initial=0)) for values in known.values()), default=0)
    ids = {}
    for side, values in known.items():
        repeated = np.ones(len(values), bool)  # napari gives an added point the last one's features
        repeated[np.unique(values, return_index=True)[1]] = False
        ids[side] = np.where(repeated, highest + np.cumsum(repeated), values)
    partners = np.sort(next(iter(ids.values()), np.empty(0, int)))
    for side in set(SIDES) - set(known):
        ids[side] = np.concatenate(
            [partners, partners.max(initial=0) + 1 + np.arange(counts[side])]
        )[: counts[side]]
    return ids


def _snapped(points: Floats, ids: Ints, before: Floats, known: Ints) -> Floats:
    """Undo the rounding of the trip through pixels, so that an untouched file gives its own map."""
    if not len(known):
        return points
    earlier = before[np.minimum(np.searchsorted(known, ids), len(known) - 1)]
    same = (np.abs(points - earlier) <= 1e-12 * np.abs(np.nan_to_num(points)).max(initial=0)).all(
        axis=1
    )
    return np.where(same[:, None], earlier, points)
