"""Landmarks as two Points layers, and back.

A point's ``pair`` feature says which pair it belongs to, so the order of the rows does not matter.
A user's own layer has that in its metadata instead. So have the pairs that no layer shows.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer, Points

from ...data.geometry import Geometry
from ...data.landmarks import Landmarks, altered, dims_of, is_derived, is_placed, ndim_of, no_pairs
from ...data.units import PIXELS
from ...project import SIDES, ImageRef, Project, other_side
from ...support.arrays import Bools, Floats, Ints
from ...support.errors import LandmarkError, warn
from ...transforms.maps.pairs import checked_pairs
from ..model.row_matching import match_rows
from .frames import Axes, Frame, padded, placement

ROLE = "landmark_reg_role"
Layers = Mapping[str, Layer | None]

_PROJECT, _OWN, _ROWS = "landmark_reg_project", "landmark_reg_own", "landmark_reg_rows"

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


class _Stored(NamedTuple):
    project: Project
    ids: Ints  # of each row of its table
    is_from_dock: bool  # which keeps found pairs out of the layers


def role_of(layer: Layer) -> str | None:
    """A duplicate is the user's, though it has inherited the metadata."""
    return None if layer.source.parent else layer.metadata.get(ROLE)


def is_own(layer: Layer) -> bool:
    """Whether the plugin made the layer, and so may move or replace it."""
    return _OWN in layer.metadata and not layer.source.parent


def axes_of(project: Project, side: str) -> Axes:
    """The side's spatial axes; the last ones if none are recorded."""
    axes, ndim = getattr(project, side).axes, ndim_of(project.landmarks, side)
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
    image = getattr(project, side).geometry or Geometry((1,) * ndim_of(table, side))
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
    own = {ROLE: side, _OWN: True, _PROJECT: _Stored(project, ids, is_from_dock=False)}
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


def likely_pairs(layers: Sequence[Layer], images: Mapping[str, Sequence[Layer]]) -> list[Points]:
    """The topmost two of a user's Points layers that have as many points, the moving one first.

    Unless their names tell, they are taken to lie in the order of their images.
    """
    free = [
        layer
        for layer in layers
        if isinstance(layer, Points) and len(layer.data) and role_of(layer) in (None, *SIDES)
        if not is_own(layer)
    ]
    for upper, lower in itertools.combinations(free[::-1], 2):
        if len(upper.data) == len(lower.data):
            hints = [_side_hinted(layer, images) for layer in (lower, upper)]
            is_moving_first = layers.index(images["moving"][0]) < layers.index(images["fixed"][0])
            if hints[0] != hints[1]:
                is_moving_first = hints[0] == "moving" or hints[1] == "fixed"
            return [lower, upper] if is_moving_first else [upper, lower]
    return []


def _side_hinted(layer: Layer, images: Mapping[str, Sequence[Layer]]) -> str | None:
    named = [side for side in SIDES if images[side][0].name.lower() in layer.name.lower()]
    return named[0] if len(named) == 1 else side_named(layer.name)


def side_named(name: str) -> str | None:
    words = {"moving": ("moving", "source", "floating"), "fixed": ("fixed", "target", "reference")}
    found = [side for side in SIDES if any(word in name.lower() for word in words[side])]
    return found[0] if len(found) == 1 else None


def remember(layer: Layer, project: Project, ids: Ints) -> None:
    """Leave the settings on a layer, with the id of each row of their table."""
    layer.metadata[_PROJECT] = _Stored(project, ids, is_from_dock=True)


def remember_rows(layer: Layer, ids: Ints) -> None:
    layer.metadata[_ROWS] = (ids, layer.data.copy())


def erase_notes(layer: Layer) -> None:
    for key in (ROLE, _PROJECT, _ROWS):
        layer.metadata.pop(key, None)


def stored_project(layers: Layers) -> Project | None:
    """The settings that a moving and a fixed layer were last given."""
    stored = _stored(layers)
    return stored.project if stored else None


def were_in_dock(layers: Layers) -> bool:
    """And so belong to images that were open, unlike those that a file has just given."""
    return bool((stored := _stored(layers)) and stored.is_from_dock)


def read_layers(
    layers: Layers, images: Mapping[str, ImageRef], *, strict: bool = False
) -> tuple[Landmarks, dict[str, Ints]]:
    """The table that two layers hold, and for each side the table row of each of its points.

    Points pair by their ``pair`` feature, or where that is missing by row. With `strict`, rows
    must then match in number, and NaN is refused.
    """
    points = {side: _world_points(layers[side], images[side]) for side in SIDES}
    stored = _stored(layers)
    numbers = {side: _pair_numbers(layers[side], stored is not None) for side in SIDES}
    if strict and any(values is None for values in numbers.values()):
        by_row = Landmarks(points["moving"], points["fixed"])
        if not by_row.complete.all():
            checked_pairs(by_row.moving, by_row.fixed)
    dims = points["moving"].shape[1], points["fixed"].shape[1]
    before, known = no_pairs(dims), np.empty(0, int)
    if stored and dims_of(stored.project.landmarks) == dims:
        before, known = stored.project.landmarks, stored.ids
    counts = {side: len(points[side]) for side in SIDES}
    ids = _pair_ids(numbers, counts, int(known.max(initial=0)))
    unseen = _unseen(before, layers, hides_found=were_in_dock(layers), strict=strict)
    every = np.unique(np.concatenate([ids["moving"], ids["fixed"], known[unseen]]))
    rows: dict[str, Ints] = {side: np.searchsorted(every, ids[side]) for side in SIDES}
    _, now, then = np.intersect1d(every, known, return_indices=True)
    columns = {"name": every.astype(str).astype(object)}
    columns |= {name: np.full(len(every), default) for name, default in _MARKS.items()}
    for name, column in columns.items():
        values = np.array(before.names, object) if name == "name" else getattr(before, name)
        column[now] = values[then]
    sides = {side: np.full((len(every), ndim_of(before, side)), np.nan) for side in SIDES}
    for side, layer in layers.items():
        sides[side][np.searchsorted(every, known[unseen])] = getattr(before, side)[unseen]
        sides[side][rows[side]] = _snapped(points[side], ids[side], getattr(before, side), known)
        if layer is None or (stored and _ROWS in layer.metadata):
            continue
        original = np.flatnonzero(numbers[side] == ids[side])
        for name, column in columns.items():
            if f"pair_{name}" in layer.features:
                column[rows[side][original]] = layer.features[f"pair_{name}"].to_numpy()[original]
    names = columns.pop("name").tolist()
    table = Landmarks(sides["moving"], sides["fixed"], names, **columns)
    return _with_findings(table, now, before, then), rows


def _unseen(table: Landmarks, layers: Layers, *, hides_found: bool, strict: bool) -> Bools:
    """The pairs that only the stored table has: empty ones, and those kept out of the layers."""
    is_empty = ~is_placed(table.moving) & ~is_placed(table.fixed)
    if any(layer is not None and not is_own(layer) for layer in layers.values()):
        return is_empty | (is_derived(table) & (not strict))
    return is_empty | (table.found & hides_found)


def _with_findings(table: Landmarks, now: Ints, before: Landmarks, then: Ints) -> Landmarks:
    """With what a search said and features do not hold. A pair that was moved is not rough."""
    has_stayed = [(getattr(table, side)[now] == getattr(before, side)[then]) for side in SIDES]
    rough = np.zeros(len(table), bool)
    rough[now] = before.rough[then] & np.hstack(has_stayed).all(axis=1)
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


def _stored(layers: Layers) -> _Stored | None:
    """A user's two layers may have been in different jobs."""
    sided = [
        layer for side, layer in layers.items() if layer is not None and role_of(layer) == side
    ]
    found = [layer.metadata.get(_PROJECT) for layer in sided]
    if len(found) < 2 or not all(found):
        return None
    is_shared = all(map(is_own, sided)) or found[0].project.landmarks == found[1].project.landmarks
    return found[0] if is_shared else None


def _world_points(layer: Layer | None, image: ImageRef) -> Floats:
    axes = image.axes or ()
    if layer is None:
        return np.empty((0, len(axes)))
    return Frame.of(layer, points_axes(layer, axes), image).to_world(layer.data, image.unit)


def _pair_numbers(layer: Layer | None, is_remembered: bool) -> Ints | None:
    """A row that is new since they were remembered has -1."""
    if layer is None or not len(layer.data):
        return np.empty(0, int)
    if is_remembered and _ROWS in layer.metadata:
        ids, data = layer.metadata[_ROWS]
        return np.append(ids, -1)[match_rows(data, layer.data).previous]
    if "pair" in layer.features and layer.features["pair"].dtype.kind in "iu":
        return layer.features["pair"].to_numpy(int)
    return None


def _pair_ids(
    numbers: dict[str, Ints | None], counts: dict[str, int], highest: int
) -> dict[str, Ints]:
    """A distinct id for each point. Those without their own pair up in order, past `highest`."""
    known = {side: values for side, values in numbers.items() if values is not None}
    highest = max([highest, *(int(values.max(initial=0)) for values in known.values())])
    ids = {}
    for side, values in known.items():
        repeated = np.ones(len(values), bool)  # napari gives an added point the last one's features
        repeated[np.unique(values, return_index=True)[1]] = False
        repeated |= values < 0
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
