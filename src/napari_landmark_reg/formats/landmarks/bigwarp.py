"""BigWarp's landmark CSV, and the landmarks in its project and transform JSON."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...data.conventions import Convention
from ...data.geometry import BIGWARP, homogeneous
from ...data.landmarks import Landmarks, is_placed
from ...data.masks import BallMask, Mask
from ...project import SIDES, Project
from ...support.arrays import Floats
from ...support.errors import warn
from ...transforms.linear import Affine, Rigid, Similarity, Translation
from ...transforms.thin_plate import ThinPlate
from ..text.cells import HEAD_ROWS, Sheet, as_text, from_text, write_csv
from ..text.numbers import coordinates, count_numbers, json_points, looks_numeric
from ..text.source import Source
from .contents import FileContents, ReadOptions, meaning

_SPLINE = ThinPlate(kernel="r2logr")
_MODELS = {
    "Thin Plate Spline": _SPLINE,
    "Affine": Affine(),
    "Similarity": Similarity(),
    "Rotation": Rigid(),
    "Translation": Translation(),
}
_CONVENTION = Convention(BIGWARP)


def is_table(sheet: Sheet) -> bool:
    """Whether some early row is a name, a flag and two points."""
    return any(_is_row(cells) for _, cells in sheet.rows[:HEAD_ROWS])


def is_headerless_table(sheet: Sheet) -> bool:
    return bool(sheet.rows) and _is_row(sheet.rows[0][1])


def read_table(source: Source, sheet: Sheet) -> FileContents:
    start = next(at for at, (_, cells) in enumerate(sheet.rows) if _could_be_row(cells))
    rows = [
        row for row in sheet.rows[start:] if not row[1][0].startswith("#") or _could_be_row(row[1])
    ]
    width = next(len(cells) for _, cells in rows if _is_row(cells))
    for line, cells in rows:
        if len(cells) != width:
            raise source.error(
                f"the row has {len(cells)} fields where BigWarp's others have {width}.", line
            )
    ndim = width // 2 - 1
    lines = [line for line, _ in rows for _ in range(2)]
    cells = [cell for _, row in rows for cell in row[2:]]
    points = coordinates(source, cells, lines, ndim, sheet.delimiter)[:, ::-1]
    flags = [row[1].lower() for _, row in rows]
    odd = next((at for at, flag in enumerate(flags) if flag not in ("true", "false")), None)
    if odd is not None:
        warn(
            f"{source.path.name}, line {rows[odd][0]}: the flag {rows[odd][1][1][:20]!r} is not "
            "'true', so, as in BigWarp, the pair is inactive."
        )
    names = [from_text(row[0]) for _, row in rows]
    table = _table(points[0::2], points[1::2], names, [flag == "true" for flag in flags])
    return FileContents(meaning(table, _CONVENTION), "BigWarp CSV", method=_SPLINE)


def is_json(source: Source) -> bool:
    return _landmark_object(source.document) is not None


def read_json(source: Source, options: ReadOptions) -> FileContents:
    found = _landmark_object(source.document)
    assert found is not None
    transform, entry = found
    ndim, names, active = entry.get("numDimensions"), entry.get("names"), entry.get("active")
    if ndim not in (2, 3, "2", "3"):
        raise source.error(f"numDimensions must be 2 or 3, not {ndim!r}.")
    moving, fixed = (
        json_points(source, entry.get(key), int(ndim), key)[:, ::-1]
        for key in ("movingPoints", "fixedPoints")
    )
    if not (
        isinstance(names, list)
        and isinstance(active, list)
        and len(names) == len(active) == len(moving) == len(fixed)
    ):
        raise source.error(
            "names, active, movingPoints and fixedPoints must be equally long lists."
        )
    images = source.document.get("Sources")
    moved = isinstance(images, dict) and any(
        isinstance(image, dict) and image.get("transform") for image in images.values()
    )
    if moved:
        warn(
            f"{source.path.name} also has an image transform, which is not read: the landmarks "
            "alone may not give what BigWarp showed."
        )
    names = ["" if name is None else name for name in names]
    table = _table(moving, fixed, names, [str(flag).lower() == "true" for flag in active])
    model = str(transform.get("type", "Thin Plate Spline"))
    if model not in (*_MODELS, "BigWarpLandmarks"):
        warn(
            f"{source.path.name} names the model {model[:40]!r}, so a thin plate spline stands in."
        )
    method = _MODELS.get(model, _SPLINE)
    return FileContents(
        meaning(table, _CONVENTION),
        "BigWarp JSON",
        method=method,
        fit_from="fixed" if method is _SPLINE else "moving",  # as BigWarp fits them
        mask=_mask(source, transform["mask"], table.ndim) if transform.get("mask") else None,
    )


def write(path: Path, project: Project, errors: Floats | None) -> list[Path]:
    table = project.landmarks
    sides = [getattr(project, side).exported(getattr(table, side), _CONVENTION) for side in SIDES]
    values = np.hstack([points[:, ::-1] for points in sides])
    rows = (
        [
            as_text(name),
            str(usable).lower(),
            *(value if np.isfinite(value) else "Infinity" for value in row),
        ]
        for name, usable, row in zip(table.names, table.usable, values.tolist(), strict=True)
    )
    write_csv(path, rows, quote_all=True)
    return [path]


def _mask(source: Source, entry: Any, ndim: int) -> Mask | None:
    """Beyond its mask, BigWarp leaves the image where it is."""
    try:
        blending = entry.get("interpolationType", "LINEAR")
        if blending == "NONE":
            return None
        if "parameters" not in entry:
            warn(
                f"{source.path.name} has an image as its mask, which is not read. Give it as the "
                "mask."
            )
            return None
        ball = entry["parameters"]
        falloff = str(ball.get("fallOffShape", ball.get("falloffShape", "cosine"))).lower()
        place = homogeneous(np.eye(ndim), np.array(ball["center"][:ndim], float)[::-1])
        radius, width = (math.sqrt(ball[key]) for key in ("squaredRadius", "squaredSigma"))
        limits = entry.get("range") or {}
        is_plain = blending == "LINEAR" and (limits.get("min", 0), limits.get("max", 1)) == (0, 1)
        mask = BallMask(
            to_world=place, outside=place, radius=radius, width=width or 1e-3, falloff=falloff
        )
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
        raise source.error("its mask is damaged.") from None
    if not is_plain:
        warn(
            f"{source.path.name}: its mask is blended linearly and over its whole range here, so "
            "the map differs from BigWarp's where the mask falls off."
        )
    return mask


def _table(moving: Floats, fixed: Floats, names: list[str], active: list[bool]) -> Landmarks:
    return Landmarks(
        moving, fixed, names, np.array(active, bool) & is_placed(moving) & is_placed(fixed)
    )


def _is_row(cells: list[str]) -> bool:
    return (
        len(cells) in (6, 8)
        and cells[1].lower() in ("true", "false")
        and all(map(looks_numeric, cells[2:]))
    )


def _could_be_row(cells: list[str]) -> bool:
    """Tell a damaged row, which must be reported, from a title or a header."""
    flagged = len(cells) > 1 and cells[1].lower() in ("true", "false")
    return flagged or count_numbers(cells) >= 3


def _landmark_object(document: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]] | None:
    for transform in (document.get("Transform"), document):
        if isinstance(transform, dict):
            for entry in (transform.get("landmarks"), transform):
                if isinstance(entry, dict) and ("movingPoints" in entry or "fixedPoints" in entry):
                    return transform, entry
    return None
