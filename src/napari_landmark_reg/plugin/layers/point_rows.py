"""Take rows out of a user's Points layer and put them back, with their features and looks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points

from ...support.arrays import Floats, Ints

_LOOKS = ("size", "symbol", "shown", "border_width")
_COLOURS = ("face_color", "border_color")
_TEXT = {"string": object, "color": float}


@dataclass(frozen=True, eq=False)
class PointRows:
    data: np.ndarray
    features: Any
    looks: dict[str, np.ndarray]

    @classmethod
    def of(cls, layer: Points) -> "PointRows":
        """Colours and texts that follow from the features need no copy."""
        names = [
            *_LOOKS,
            *(name for name in _COLOURS if getattr(layer, f"{name}_mode") == "direct"),
        ]
        looks = {name: np.array(getattr(layer, name)) for name in names}
        for name, kind in _TEXT.items():
            if (
                len(values := getattr(getattr(layer.text, name), "array", ()))
                == len(layer.data)
                > 0
            ):
                looks[name] = np.array(values, kind)
        return cls(layer.data.copy(), layer.features.copy(), looks)

    def take(self, rows: Sequence[int] | Ints) -> "PointRows":
        looks = {name: values[rows] for name, values in self.looks.items()}
        return PointRows(self.data[rows], self.features.iloc[rows], looks)

    def write_to(self, layer: Points) -> None:
        """The layer has as many rows already."""
        defaults = layer.feature_defaults.copy()
        layer.data = self.data
        if len(defaults.columns):
            layer.features = self.features[defaults.columns].reset_index(drop=True)
            layer.feature_defaults = defaults
        for name, values in self.looks.items():
            if name in _TEXT:
                setattr(layer.text, name, {"array": values.tolist()})
            else:
                setattr(layer, name, values)


class RemovedRows:
    """Those of one layer, for as long as an undo could bring them back."""

    def __init__(self) -> None:
        self._removed: dict[int, list[tuple[int, PointRows]]] = {}
        self._awaited: set[int] = set()  # pairs that have lost this point, and are still there

    def note(self, before: PointRows, rows: Ints, pairs: Ints) -> None:
        for row, pair in zip(rows.tolist(), pairs.tolist(), strict=True):
            self._removed.setdefault(pair, []).append((row, before))
        self._awaited.update(pairs.tolist())

    def follow(self, pairs: Ints) -> None:
        """Call with the pairs that there are, after each edit."""
        if self._awaited:
            self._awaited &= set(pairs.tolist())

    def find(self, pair: int, point: Floats, columns: list[int]) -> tuple[int, PointRows] | None:
        """A pair that has been away goes by its place too, since a new one may have got its id."""
        for row, before in reversed(self._removed.get(pair, [])):
            if np.allclose(before.data[row, columns], point, rtol=1e-9, atol=1e-9):
                return row, before
        return self._removed[pair][-1] if pair in self._awaited else None


def insert_rows(
    layer: Points, data: Floats, places: Ints, earlier: Sequence[tuple[int, PointRows] | None]
) -> Ints:
    """Add rows, which end up at about these `places`. Those with no `earlier` one get the defaults.

    Returns each row's place, had the new ones been appended.
    """
    count, was_whole = len(layer.data), layer.data.dtype.kind != "f"
    whole = np.concatenate([layer.data, data])
    is_exact = was_whole and np.allclose(whole, np.rint(whole), rtol=0, atol=1e-9)
    layer.data = np.rint(whole).astype(layer.data.dtype) if is_exact else whole
    every, sources = PointRows.of(layer), np.arange(len(whole))
    for before in dict.fromkeys(entry[1] for entry in earlier if entry):
        for at, entry in enumerate(earlier):
            if entry and entry[1] is before:
                sources[count + at] = len(every.data) + entry[0]
        every = _joined(every, before)
    order = list(range(count))
    for at in np.argsort(places, kind="stable").tolist():
        order.insert(int(places[at]), count + at)
    if not np.array_equal(sources[order], np.arange(len(whole))):
        every.take(sources[order]).write_to(layer)
    return np.array(order, int)


def _joined(first: PointRows, second: PointRows) -> PointRows:
    """A look that the second did not have yet is that of the first's last row."""
    looks = {
        name: np.concatenate([values, second.looks.get(name, values[[-1] * len(second.data)])])
        for name, values in first.looks.items()
    }
    features = pd.concat([first.features, second.features], ignore_index=True)
    for name, kind in second.features.dtypes.items():  # napari's new rows may have widened it
        with suppress(KeyError, TypeError, ValueError):
            if features[name].astype(kind).astype(str).equals(features[name].astype(str)):
                features[name] = features[name].astype(kind)
    return PointRows(np.concatenate([first.data, second.data]), features, looks)
