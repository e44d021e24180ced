"""Join two single sets of points into pairs."""

import numpy as np

from ..support.arrays import Ints
from ..support.errors import counted, warn
from .landmarks import Landmarks, PointSet, altered, is_placed


def paired(moving: PointSet, fixed: PointSet) -> Landmarks:
    """Pair by name where the names match, else by row. Leftover points stay, half placed."""
    by_name = _names_match(moving, fixed)
    if by_name:
        names = list(dict.fromkeys(moving.names + fixed.names))
        rows = [_rows_named(side, names) for side in (moving, fixed)]
    else:
        names = list(moving.names + fixed.names[len(moving) :])
        rows = [np.minimum(np.arange(len(names)), len(side)) for side in (moving, fixed)]
    sides, active = [], np.ones(len(names), bool)
    for side, index in zip((moving, fixed), rows, strict=True):
        sides.append(np.pad(side.points, ((0, 1), (0, 0)), constant_values=np.nan)[index])
        active &= is_placed(sides[-1])
        if side.active is not None:
            active &= np.append(side.active, False)[index]
    alone = 2 * len(names) - len(moving) - len(fixed)
    if alone:
        warn(
            f"There are {len(moving):,} moving and {len(fixed):,} fixed points. They were "
            "paired by "
            f"{'name' if by_name else 'row'}, which leaves {counted(alone, 'pair')} half placed."
        )
    table = Landmarks(sides[0], sides[1], names, active)
    return altered(table, references=(moving.convention, fixed.convention))


def _names_match(first: PointSet, second: PointSet) -> bool:
    sets = [set(side.names) for side in (first, second)]
    if len(sets[0]) < len(first) or len(sets[1]) < len(second):
        return False
    # Two plain counts, one from 0 and one from 1, share most names and mean none of them.
    if all(_is_count(side.names) for side in (first, second)):
        return False
    return 2 * len(sets[0] & sets[1]) > min(len(first), len(second))


def _is_count(names: tuple[str, ...]) -> bool:
    return any(
        all(name == str(number) for number, name in enumerate(names, first)) for first in (0, 1)
    )


def _rows_named(side: PointSet, names: list[str]) -> Ints:
    """One past the last row stands for a name that the side lacks."""
    rows = {name: row for row, name in enumerate(side.names)}
    return np.array([rows.get(name, len(side)) for name in names], int)
