"""Work out from a header which columns hold which coordinates."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

_SIDES = {
    **dict.fromkeys(("moving", "mov", "mvg", "source", "src", "floating", "from"), "moving"),
    "alignment": "moving",  # Xenium Explorer
    "map": "fixed",  # QGIS
    **dict.fromkeys(
        ("fixed", "fix", "target", "tgt", "trg", "dst", "reference", "ref", "to"), "fixed"
    ),
}
# The names of the axes in array order, in order of preference. The first axis may be absent.
_SYSTEMS = (
    ("z", "y", "x"),
    ("plane", "row", "col"),
    ("z", "row", "col"),
    ("s", "p", "l"),
    ("s", "a", "r"),
)
_SYNONYMS = {"column": "col", "cols": "col", "columns": "col", "rows": "row", "slice": "plane"}
_AXES = {axis for system in _SYSTEMS for axis in system}
_UNITS = {"px": "pixel", "pixel": "pixel", "pixels": "pixel", "mm": "mm", "nm": "nm", "um": "um"}
_UNITS |= {"µm": "um", "μm": "um", "micron": "um", "microns": "um"}
_UNITS |= {"pxl": "pixel", "voxel": "pixel", "voxels": "pixel", "cm": "cm", "micrometers": "um"}
_FILLER = {"coord", "coords", "coordinate", "pos", "position"}
# Columns that other programs put beside the coordinates: ImageJ's, Visium's and QGIS's.
_NOT_POINTS = {"feret", "start", "array", "d"}
_NAMES = ("name", "names", "label", "landmark", "id", "point", "pair")
_ACTIVE = ("active", "enable", "enabled", "use", "used", "include", "included", "on", "keep")
_INACTIVE = ("inactive", "disable", "disabled", "exclude", "excluded", "ignore", "ignored", "skip")
_GLUED = re.compile(rf"([xyz])({'|'.join(_SIDES)})|({'|'.join(_SIDES)})([xyz])")


class AmbiguousHeaderError(Exception):
    """The header has coordinates, but in no single reading."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self._cause = cause

    def advised(self, remedy: str | None) -> str:
        """With another remedy than that for landmarks, if one is given."""
        return f"{self._cause} {remedy}" if remedy else str(self)


@dataclass(frozen=True)
class Side:
    """One set of points: its columns in array order, and how they are to be read."""

    key: str
    columns: tuple[int, ...]
    system: tuple[str, ...]
    slice_numbers: bool = False  # the first column is ImageJ's Slice, which counts from 1
    unit: str | None = None


@dataclass(frozen=True)
class Columns:
    sides: tuple[Side, ...]  # one, or moving then fixed
    sides_known: bool
    cells: tuple[str, ...]  # the header as it was typed
    unused: tuple[str, ...] = ()  # the titles of further coordinates

    @cached_property
    def titles(self) -> tuple[str, ...]:
        return tuple(cell.strip("# ").lower() for cell in self.cells)

    def find(self, *titles: str) -> int | None:
        return next((self.titles.index(title) for title in titles if title in self.titles), None)

    @property
    def name(self) -> int | None:
        return self.find(*_NAMES)

    @property
    def active(self) -> int | None:
        return self.find(*_ACTIVE)

    @property
    def inactive(self) -> int | None:
        return self.find(*_INACTIVE)


def read_header(cells: list[str]) -> Columns | None:
    """The columns that a row names, or None if it is not a header."""
    groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, cell in enumerate(cells):
        words = _words(cell)
        words = [word for word in words if word not in _UNITS and word not in _FILLER]
        axes = [word for word in words if word in _AXES or word.startswith("axis-")]
        if axes:
            axis = min(axes, key=lambda word: word not in "xyz")
            words.remove(axis)
            groups[" ".join(words)][axis].append(column)
    sides = [side for key, axes in groups.items() if (side := _side(key, axes))]
    sides = [side for side in sides if side.key not in _NOT_POINTS] or sides
    if not sides:
        return None
    for key in set(groups) & set(_SIDES) - {"map", "alignment"} - {side.key for side in sides}:
        if set(groups[key]) & {"x", "y"}:
            raise AmbiguousHeaderError(f"the {key} points lack an x or a y column.")
    chosen, known = _choose(sides)
    unused = [cells[at] for side in sides if side not in chosen for at in sorted(side.columns)]
    return Columns(
        tuple(_with_unit(side, cells) for side in chosen), known, tuple(cells), tuple(unused)
    )


def picked_columns(cells: list[str], titles: Sequence[str]) -> Columns | None:
    """The columns with these titles as x, y and perhaps z: of one set, or of moving then fixed."""
    if not set(titles) <= set(cells) or len(titles) not in (2, 3, 4, 6):
        return None
    places = np.reshape([cells.index(title) for title in titles], (1 if len(titles) < 4 else 2, -1))
    sides = [Side("", tuple(row[::-1]), _SYSTEMS[0]) for row in places.tolist()]
    return Columns(tuple(_with_unit(side, cells) for side in sides), True, tuple(cells))


def _with_unit(side: Side, cells: list[str]) -> Side:
    stated = [
        next((_UNITS[word] for word in _words(cells[at]) if word in _UNITS), None)
        for at in side.columns
    ]
    if len(set(stated) - {None}) > 1 and not side.slice_numbers:
        raise AmbiguousHeaderError("the coordinates of one point are in different units.")
    return replace(side, unit=stated[-1] or stated[-2])


def _words(cell: str) -> list[str]:
    if len(cell) > 80:
        return []
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()
    words: list[str] = []
    for word in re.findall(r"axis[-_ ]?\d{1,2}|[^\W\d_]+|\d+", spaced):
        if glued := _GLUED.fullmatch(word):
            words += filter(None, glued.groups())
        else:
            words.append(re.sub(r"^axis[_ ]?(?=\d)", "axis-", _SYNONYMS.get(word, word)))
    return words


def _side(key: str, axes: dict[str, list[int]]) -> Side | None:
    count = sum(name.startswith("axis-") for name in axes)
    numbered = tuple(f"axis-{number}" for number in range(count))
    for system in (*_SYSTEMS, numbered):
        is_flat = system[:1] in (("z",), ("plane",)) and system[0] not in axes
        names = system[1:] if is_flat else system
        if len(names) < 2 or not all(name in axes for name in names):
            continue
        slice_numbers = names == ("y", "x") and "plane" in axes
        if slice_numbers:
            names = ("plane", *names)
        if names == ("row", "col") and "z" in axes:
            continue
        for name in names:
            if len(axes[name]) > 1:
                raise AmbiguousHeaderError(
                    f"two columns are named {name}.", f"Name them moving_{name} and fixed_{name}."
                )
        return Side(key, tuple(axes[name][0] for name in names), system, slice_numbers)
    return None


def _choose(sides: list[Side]) -> tuple[tuple[Side, ...], bool]:
    roles: dict[str, list[Side]] = defaultdict(list)
    for side in sides:
        roles[next((_SIDES[word] for word in side.key.split() if word in _SIDES), "")].append(side)
    moving, fixed, others = roles["moving"], roles["fixed"], roles[""]
    if len(moving) == len(fixed) == 1:
        return (moving[0], fixed[0]), True
    if len(sides) == 2 and len(others) == 1:
        return ((moving or others)[0], (fixed or others)[0]), True
    # ImageJ's results have FeretX and the like beside X and Y.
    plain = [side for side in sides if not side.key]
    if plain and not (moving or fixed or any(side.key.isdigit() for side in sides)):
        return (plain[0],), True
    if len(sides) <= 2:
        return tuple(sides), len(sides) == 1
    raise AmbiguousHeaderError(
        f"there are {len(sides)} sets of coordinates.",
        "Name the two to use moving_x, fixed_x and so on.",
    )
