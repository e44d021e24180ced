"""elastix point files, and the points that transformix writes."""

import re
from contextlib import ExitStack
from pathlib import Path

from ...data.conventions import Convention
from ...data.landmarks import Landmarks, PointSet
from ...data.units import PIXELS
from ...project import SIDES, Project
from ...support.arrays import Floats
from ...support.atomic import replacing
from ...support.errors import counted, warn
from ..text.cells import HEAD_ROWS
from ..text.numbers import coordinates, count_numbers, looks_numeric
from ..text.source import Source
from .contents import ITK_PHYSICAL, FileContents, ReadOptions, meaning

_GROUPS = {
    side: re.compile(rf"\b{name}\s*=\s*\[([^\[\]]*)\]", re.I)
    for side, name in (("moving", "OutputPoint"), ("fixed", "InputPoint"))
}


def is_points(source: Source) -> bool:
    return _start(source) is not None


def read_points(source: Source, options: ReadOptions) -> FileContents:
    rows = [
        (line, _words(text))
        for line, text in source.lines[_start(source) :]
        if not text.startswith("#")
    ]
    words = [(line, word) for line, row in rows for word in row]
    kind = "index" if looks_numeric(words[0][1]) else words.pop(0)[1].lower()
    if not words or not re.fullmatch(r"[0-9]{1,12}", words[0][1]):
        raise source.error("the number of points must come next.", rows[0][0])
    (count_line, stated), values = words[0], words[1:]
    count = int(stated)
    widths = {len(row) for line, row in rows if line > count_line}
    ndim = len(values) // count if count else 2
    if ndim not in (2, 3) or len(values) != ndim * count or (widths & {2, 3} and widths != {ndim}):
        usual = next((len(row) for line, row in rows if line > count_line), 0)
        odd = next(
            (line for line, row in rows if line > count_line and len(row) != usual), count_line
        )
        raise source.error(
            f"{counted(count, 'point')} of 2 or 3 numbers should follow, and {len(values):,} "
            "numbers do.",
            odd,
        )
    points = coordinates(
        source, [word for _, word in values], [line for line, _ in values[::ndim]], ndim
    )
    convention = Convention(PIXELS) if kind == "index" else ITK_PHYSICAL
    table = meaning(PointSet(points[:, ::-1]), convention)
    return FileContents(table, "elastix points", anatomical=kind == "point")


def is_output(source: Source) -> bool:
    return any(_GROUPS["fixed"].search(line[:2000]) for _, line in source.lines[:HEAD_ROWS])


def read_output(source: Source, options: ReadOptions) -> FileContents:
    """transformix carries points of the fixed image into the moving one."""
    start = next(at for at, (_, text) in enumerate(source.lines) if "=" in text and "[" in text)
    lines = source.lines[start:]
    sides, ndim = {}, 0
    for side, pattern in _GROUPS.items():
        cells: list[str] = []
        for line, text in lines:
            match = pattern.search(text[:2000])
            values = match[1].split() if match else []
            ndim = ndim or len(values)
            if len(values) != ndim or ndim not in (2, 3):
                raise source.error(
                    "each line needs an InputPoint and an OutputPoint of 2 or 3 numbers.", line
                )
            cells += values
        sides[side] = coordinates(source, cells, [line for line, _ in lines], ndim)[:, ::-1]
    table = meaning(Landmarks(sides["moving"], sides["fixed"]), ITK_PHYSICAL)
    return FileContents(table, "transformix output", anatomical=True)


def side_paths(path: Path) -> list[Path]:
    """The two files that stand for `path`."""
    return [path.with_name(f"{path.stem}_{side}{path.suffix}") for side in SIDES]


def write(path: Path, project: Project, errors: Floats | None) -> list[Path]:
    """A file for each side, as ``point``: elastix would round ``index`` to whole voxels."""
    table = project.landmarks
    if not table.usable.all():
        warn(
            "elastix files cannot mark inactive or half-placed pairs: "
            f"{(~table.usable).sum()} left out."
        )
    paths = side_paths(path)
    with ExitStack() as both:  # neither file is replaced until both are written
        for side, target in zip(SIDES, paths, strict=True):
            in_mm = getattr(project, side).exported(getattr(table, side), ITK_PHYSICAL)
            points = in_mm[table.usable, ::-1].tolist()
            rows = [" ".join(map(repr, point)) for point in points]
            lines = ["point", str(len(points)), *rows, ""]
            both.enter_context(replacing(target)).write_text("\n".join(lines), encoding="ascii")
    return paths


def _words(line: str) -> list[str]:
    words = line.replace(";", " ").replace('"', " ").strip(", \t").split()
    if len(words) == 1:  # a point has two numbers at least, so these commas separate
        return words[0].split(",")
    return [word.strip(",") for word in words]


def _start(source: Source) -> int | None:
    """The line that opens the list: the word point or index, or else the bare count."""
    head = [_words(text[:200]) for _, text in source.lines[:HEAD_ROWS]]
    for index, words in enumerate(head):
        following = [*words[1:], *(word for row in head[index + 1 : index + 2] for word in row)]
        has_keyword = bool(words) and words[0].lower() in ("point", "index")
        if has_keyword and (len(words) == 1 or following[0].isdigit()):
            return index
        if count_numbers(words) > 1 and all(map(looks_numeric, words)):
            return None
        if len(words) == 1 and words[0].isdigit():
            return index if len(following) > 1 and all(map(looks_numeric, following)) else None
    return None
