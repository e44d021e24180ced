"""Which columns of a table are coordinates, and what their numbers mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from ....data.conventions import STATED, Convention
from ....data.geometry import apply_matrix, homogeneous
from ....data.units import PIXELS
from ....support.arrays import Floats
from ....support.errors import LandmarkError, listing, warn
from ...text.columns import Columns, picked_columns
from ...text.dialects import dialect_of, unit_column

VISIUM_TITLES = (
    *("barcode", "in_tissue", "array_row", "array_col"),
    *("pxl_row_in_fullres", "pxl_col_in_fullres"),
)
UNIT_TITLE = "coordinate_unit"
_X = re.compile(r"(?<![a-zA-Z])[xX](?![a-z])|(?<=[a-z])X(?![a-z])")
CHOOSE = "Choose one, as in --coordinates x,y."
# MERSCOPE's x and y, and titles beside them that tell its tables from others.
_MERSCOPE = (
    (("center_x", "center_y"), {"fov", "volume"}),
    (("global_x", "global_y"), {"fov", "barcode_id"}),
)
_MERSCOPE_BOX = ("min_y", "min_x", "max_y", "max_x")
_MERSCOPE_MATRIX = "images/micron_to_mosaic_pixel_transform.csv"


class PointMapper(Protocol):
    added: tuple[str, ...]  # "z" or "section_z", and "label", for a section's points

    def __call__(self, points: Floats) -> Floats:
        """For the points that are a table's rows, which are counted and checked.

        What is `added` follows their own columns.
        """

    def vertices(self, points: Floats) -> Floats:
        """For those that only go with them."""


@dataclass(frozen=True)
class Coordinates:
    """`columns` has one side. It is None for a table that has only outlines."""

    columns: Columns | None
    convention: Convention
    unit_at: int | None = None  # the column that states the unit
    signs: tuple[int, ...] = (1, 1, 1)
    box: tuple[int, ...] = ()  # the columns of each cell's least y and x, and then its greatest
    to_pixels: Floats | None = None  # from the table's y and x

    @property
    def ndim(self) -> int:
        return min(len(self.columns.sides[0].columns), 3) if self.columns else 2

    def adds_unit(self, unit: str) -> bool:
        """A column that is called unit but holds none, such as a neuron's number, is left alone."""
        return bool(unit) and (self.unit_at is None or self.convention.certainty != STATED)

    def places(self, ndim: int) -> list[int]:
        """The columns that change: the point's, in array order, and then its box's."""
        own = self.columns.sides[0].columns if self.columns else ()
        if len(own) < ndim and (own or ndim > 2):
            raise LandmarkError(f"The table's points are 2D and the registration is {ndim}D.")
        return [*own[-ndim:], *self.box]

    def points(self, values: Floats) -> Floats:
        points = values * self.signs[-values.shape[1] :] - self._first(values.shape[1])
        return points if self.to_pixels is None else apply_matrix(self.to_pixels, points)

    def mapped(self, values: Floats, mapper: PointMapper) -> Floats:
        """`values` has a column for each of `places`. Those that the mapper adds come last."""
        ndim = values.shape[1] - len(self.box)
        landed, added = np.hsplit(mapper(self.points(values[:, :ndim])), [ndim])
        landed = (landed + self._first(ndim)) * self.signs[-ndim:]
        if not self.box:
            return np.hstack([landed, added])
        corners = values[:, ndim:][:, [[0, 1], [0, 3], [2, 1], [2, 3]]]
        corners = mapper.vertices(self.points(corners.reshape(-1, 2))).reshape(corners.shape)
        return np.hstack([landed, corners.min(axis=1), corners.max(axis=1), added])

    def added_titles(self, mapper: PointMapper) -> list[str]:
        """z is named as x is, so that the three are read as one point."""
        assert self.columns is not None
        x, titles = self.columns.cells[self.columns.sides[0].columns[-1]], list[str]()
        for title in mapper.added:
            if title == "z":
                title = _X.sub(lambda found: "Z" if found[0] == "X" else "z", x, 1)
            is_taken = title.strip("# ").lower() in self.columns.titles
            titles.append(f"volume_{mapper.added[len(titles)]}" if is_taken else title)
        return titles

    def _first(self, ndim: int) -> Floats:
        """ImageJ counts slices from 1."""
        return np.eye(ndim)[0] * (ndim == 3 and self.convention.slice_index)


def is_visium_row(cells: Sequence[str]) -> bool:
    """Space Ranger 1 writes no header."""
    is_barcode = re.fullmatch(r"[ACGT]{12,}-\d+", cells[0])
    return len(cells) == len(VISIUM_TITLES) and bool(is_barcode) and cells[1] in ("0", "1")


def merscope_columns(titles: Sequence[str]) -> Columns | None:
    """Its tables have several sets of coordinates, of which one is the whole section's."""
    for own, beside in _MERSCOPE:
        if {*own, *beside} <= set(titles):
            return picked_columns(list(titles), own)
    return None


def coordinates_of(path: Path, columns: Columns, first_row: Sequence[str]) -> Coordinates:
    if len(columns.sides) == 2:
        titles = [columns.cells[at] for at in columns.sides[0].columns[::-1]]
        raise LandmarkError(
            f"{path.name} holds pairs, or two sets of coordinates. Give a single set of points, or "
            f"choose as in --coordinates {','.join(titles)}."
        )
    if columns.unused:
        warn(f"{path.name}: the coordinates in {listing(columns.unused)} were left alone. {CHOOSE}")
    dialect, titles = dialect_of(columns, first_row), list(columns.titles)
    plain = Coordinates(columns, dialect.conventions[0], unit_column(columns, 0), dialect.signs)
    used = tuple(titles[at] for at in columns.sides[0].columns[:-3:-1])
    if plain.convention.certainty == STATED:
        is_merscope = merscope_columns(columns.cells) is not None
        return replace(plain, box=_box(titles, used)) if is_merscope else plain
    if any(used == own and beside <= set(titles) for own, beside in _MERSCOPE):
        return on_merscope_mosaic(path, replace(plain, box=_box(titles, used)))
    return plain


def on_merscope_mosaic(path: Path, coordinates: Coordinates) -> Coordinates:
    """Its microns count from the stage's origin, and a file beside the tables gives pixels."""
    file = path.parent / _MERSCOPE_MATRIX
    if not file.is_file():
        warn(
            f"{_MERSCOPE_MATRIX} is not beside {path.name}, so its microns were taken to count "
            "from the image's first pixel. MERSCOPE's own count from the stage's origin."
        )
        return replace(coordinates, convention=Convention("um"))
    try:
        matrix = np.array(file.read_text().replace(",", " ").split(), float).reshape(3, 3)
    except ValueError as error:
        raise LandmarkError(f"{file} is not a matrix of 3 × 3 numbers.") from error
    to_pixels = homogeneous(matrix[1::-1, 1::-1], matrix[1::-1, 2])
    return replace(coordinates, convention=Convention(PIXELS), to_pixels=to_pixels)


def _box(titles: list[str], used: tuple[str, ...]) -> tuple[int, ...]:
    has_box = used == _MERSCOPE[0][0] and set(_MERSCOPE_BOX) <= set(titles)
    return tuple(map(titles.index, _MERSCOPE_BOX)) if has_box else ()
