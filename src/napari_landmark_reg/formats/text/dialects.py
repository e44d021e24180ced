"""Tell from a table's header which program made it, and so what its numbers mean."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...data.conventions import LIKELY, OPEN, STATED, UNITS, USUAL, WORLD, Convention
from ...data.units import PIXELS, is_length, unit_symbol
from .columns import Columns
from .source import Source

_FROM_CORNER = Convention(PIXELS, corner_origin=True)
# Titles of its cells, its transcripts, and its outlines.
_XENIUM = ({"x_centroid", "transcript_counts"}, {"x_location", "qv"}, {"cell_id", "vertex_x"})
_OWN_EXPORT = ("name", "active", "quasi", "moving_x")


class Dialect(NamedTuple):
    name: str
    conventions: tuple[Convention, ...]  # one a side
    signs: tuple[int, ...] = (1, 1, 1)  # for the first side's z, y and x
    anatomical: bool = False


def dialect_of(columns: Columns, first_row: Sequence[str]) -> Dialect:
    """A unit in a title or in a column of its own wins over the program's rule."""
    dialect = _maker(columns)
    conventions = []
    for index, side in enumerate(columns.sides):
        convention = dialect.conventions[min(index, len(dialect.conventions) - 1)]
        at = unit_column(columns, index)
        stated = first_row[at] if at is not None and at < len(first_row) else ""
        if unit := _unit(stated) or side.unit:
            convention = convention.overridden(unit, None)
        conventions.append(replace(convention, slice_index=side.slice_numbers))
    return dialect._replace(conventions=tuple(conventions))


def unit_column(columns: Columns, index: int) -> int | None:
    own = [f"{('moving', 'fixed')[index]}_unit"] if len(columns.sides) == 2 else []
    return columns.find(*own, "coordinate_unit", "unit", "units")


def unit_cell(convention: Convention | None) -> str:
    """What `dialect_of` reads back; empty if the unit is in doubt."""
    if convention is None or convention.certainty not in (STATED, USUAL):
        return ""
    return unit_symbol(convention.unit).replace("µ", "u")


def _unit(cell: str) -> str | None:
    """A column called unit may as well hold a neuron's number."""
    if cell in UNITS or (cell.isalpha() and is_length(cell)):
        return cell
    return PIXELS if cell and unit_symbol(cell) == "px" else None


def _maker(columns: Columns) -> Dialect:
    titles, system = columns.titles, columns.sides[0].system
    if system[0] == "axis-0":
        return Dialect("napari points CSV", (Convention(PIXELS),))
    if system[0] == "s":
        signs = (1, -1, -1) if system == ("s", "a", "r") else (1, 1, 1)
        return Dialect("Slicer table", (Convention("mm"),), signs, anatomical=True)
    if titles[:4] == ("x", "y", "z", "t"):
        return Dialect("ANTs CSV", (Convention("mm", certainty=USUAL),), anatomical=True)
    if titles == ("index", "xsource", "ysource", "xtarget", "ytarget"):
        return Dialect("bUnwarpJ landmarks", (Convention(PIXELS),))
    if {"alignmentx", "fixedx"} <= set(titles):
        return Dialect("Xenium keypoints", (_FROM_CORNER,))
    if "mapx" in titles and len(columns.sides) == 2:  # its rows count downwards from zero
        return Dialect("QGIS control points", (_FROM_CORNER, Convention(WORLD)), (1, -1, 1))
    if any(own <= set(titles) for own in _XENIUM):
        return Dialect("Xenium table", (Convention("um"),))
    if "row" in system:
        return Dialect("table", (Convention(PIXELS),))
    certainty = LIKELY if titles[:4] == _OWN_EXPORT else OPEN
    return Dialect("table", (Convention(WORLD, certainty=certainty),))


def require_one_unit(source: Source, cells: Sequence[str], lines: Sequence[int]) -> None:
    odd = next((at for at, cell in enumerate(cells) if cell != cells[0]), None)
    if odd is not None and (_unit(cells[odd]) or _unit(cells[0])):
        raise source.error(f"the unit is {cells[odd]!r} here and {cells[0]!r} above.", lines[odd])
