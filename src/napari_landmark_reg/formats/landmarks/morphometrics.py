"""Morphometrics .tps files, as tpsDig writes them: a block of landmarks for each specimen."""

import re

import numpy as np

from ...data.conventions import Convention
from ...data.landmarks import PointSet
from ...data.units import PIXELS
from ...support.errors import warn
from ..text.cells import HEAD_ROWS
from ..text.numbers import coordinates
from ..text.source import Source
from .contents import FileContents, ReadOptions, chosen_index, meaning

_OPENING = re.compile(r"\s*LM3?\s*=\s*([0-9]{1,12})", re.I)
_KEY = re.compile(r"\s*([A-Za-z]\w{0,30})\s*=(.*)")


def is_tps(source: Source) -> bool:
    return any(_OPENING.match(line) for _, line in source.lines[:HEAD_ROWS])


def read(source: Source, options: ReadOptions) -> FileContents:
    """Coordinates as written: SCALE is not applied, and y is flipped only if a height is given."""
    lines = source.lines
    starts = [
        (at, int(match[1])) for at, (_, text) in enumerate(lines) if (match := _OPENING.match(text))
    ]
    ends = [at for at, _ in starts[1:]] + [len(lines)]
    blocks = [lines[start:end] for (start, _), end in zip(starts, ends, strict=True)]
    index = chosen_index(source, [_names(block) for block in blocks], options.specimen, "specimen")
    (opening, _), *body = blocks[index]
    count = starts[index][1]
    listed = next((at for at, (_, text) in enumerate(body) if _KEY.match(text)), len(body))
    if listed != count:
        raise source.error(f"LM={count} is followed by {listed} lines of coordinates.", opening)
    rows = [(line, text.replace(";", " ").split()) for line, text in body[:count]]
    ndim = len(rows[0][1]) if rows else 2
    for line, cells in rows:
        if len(cells) != ndim or ndim not in (2, 3):
            raise source.error("each landmark needs the same two or three coordinates.", line)
    cells = [cell for _, row in rows for cell in row]
    points = coordinates(source, cells, [line for line, _ in rows], ndim)[:, ::-1]
    # Aligned data has real negatives, so only tpsDig's own marker among image positions counts.
    missing = (points == -1).all(axis=1)
    if missing.any() and not (points[~missing] < 0).any():
        points[missing] = np.nan
        warn(
            f"{source.path.name}: {missing.sum()} of the landmarks are marked missing with "
            "-1, and are left unplaced."
        )
    if options.image_height is not None:
        points[:, -2] = options.image_height - points[:, -2]
    frame = "y up" if options.image_height is None and ndim == 2 else "as is"
    return FileContents(meaning(PointSet(points), Convention(PIXELS, frame)), "morphometrics .tps")


def _names(block: list[tuple[int, str]]) -> list[str]:
    keyed = (_KEY.match(text) for _, text in block)
    return [match[2].strip() for match in keyed if match and match[1].upper() in ("ID", "IMAGE")]
