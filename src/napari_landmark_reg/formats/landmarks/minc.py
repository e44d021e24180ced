"""MINC .tag files."""

import re

from ...data.conventions import Convention
from ...data.landmarks import Landmarks, PointSet
from ..text.cells import HEAD_ROWS
from ..text.numbers import coordinates, looks_numeric
from ..text.source import Source
from .contents import FileContents, ReadOptions, meaning
from .slicer import RAS_TO_LPS

_TOKEN = re.compile(r'"[^"]*"?|[%#].*|;|[^\s";%#]+')


def is_tag(source: Source) -> bool:
    return any(
        "mni tag point file" in " ".join(line[:80].lower().split())
        for _, line in source.lines[:HEAD_ROWS]
    )


def read(source: Source, options: ReadOptions) -> FileContents:
    """Volume 1 is the fixed one, because MINC's transform maps volume 2 onto it."""
    volumes, records = _records(source)
    width = 3 * volumes
    names: list[str] = []
    for line, tokens in records:
        extra = tokens[width:]
        # A weight, a structure id and a patient id may come before the label.
        if len(extra) >= 3 and all(map(looks_numeric, extra[:3])):
            extra = extra[3:]
        if len(tokens) < width or (len(extra) > 1 and looks_numeric(extra[0])):
            raise source.error(
                f"a record needs {width} coordinates, then at most 3 numbers and a label.", line
            )
        names.append(" ".join(extra).strip('"') or str(len(names) + 1))
    cells = [token for _, tokens in records for token in tokens[:width]]
    lines = [line for line, _ in records for _ in range(volumes)]
    points = coordinates(source, cells, lines, 3)[:, ::-1] * RAS_TO_LPS + 0.0
    table = (
        PointSet(points, names) if volumes == 1 else Landmarks(points[1::2], points[0::2], names)
    )
    return FileContents(meaning(table, Convention("mm")), "MINC .tag", anatomical=True)


def _records(source: Source) -> tuple[int, list[tuple[int, list[str]]]]:
    volumes, listing, ended = 0, False, False
    records: list[tuple[int, list[str]]] = []
    for line, text in enumerate(source.text.split("\n"), 1):
        if not listing:
            if match := re.match(r"\s*volumes\s*=\s*([12])\s*;", text, re.I):
                volumes, text = int(match[1]), text[match.end() :]
            if not (match := re.match(r"\s*points\s*=", text, re.I)):
                continue
            if not volumes:
                raise source.error(
                    "'Volumes = 1;' or 'Volumes = 2;' must come before the points.", line
                )
            listing, text = True, text[match.end() :]
        tokens = [token for token in _TOKEN.findall(text) if token[0] not in "%#"]
        record = [token for token in tokens if token != ";"]
        if record and (ended or ";" in tokens[:-1]):
            raise source.error("there is more after the semicolon that ends the points.", line)
        ended |= ";" in tokens
        if record and records and _is_unfinished(records[-1][1], record, 3 * volumes):
            records[-1][1].extend(record)
        elif record:
            records.append((line, record))
    if not ended:
        raise source.error(
            "the file is cut short: 'Points =' and a closing semicolon are needed.",
            source.lines[-1][0],
        )
    return volumes, records


def _is_unfinished(record: list[str], following: list[str], width: int) -> bool:
    """Any white space may part a record's coordinates. Its extras stay on the last one's line."""
    lacking = width - len(record)
    is_whole_record = len(following) >= width and all(map(looks_numeric, following[:width]))
    fits = not is_whole_record or len(following) - lacking in (3, 4)
    return lacking > 0 and all(map(looks_numeric, record)) and fits
