"""The file of a series, ``*.lmseries.json``. docs/formats.md specifies it."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..formats.landmarks import lmreg
from ..formats.landmarks.lmreg import field_of
from ..formats.text.source import Source
from ..project import ImageRef, Project, project_for
from ..support.atomic import PathLike, write_text
from ..support.errors import LandmarkError
from .links import Link
from .settings import SeriesSettings
from .solving import Solution

SUFFIX = ".lmseries.json"
_FORMAT, _VERSION = "napari-landmark-reg series", 1


def write(path: Path, solution: Solution, stamp: str = "") -> None:
    """A `stamp` tells an export that is resumed whether these are its links."""
    settings = solution.settings
    head = {
        "format": _FORMAT,
        "version": _VERSION,
        "kind": settings.kind,
        "reference": settings.reference,
        "channel": settings.channel,
        "method": lmreg.method_entry(settings.method),
        "mirror": settings.mirror,
        "slice_step": settings.slice_step,
        "reference_used": solution.reference,
        "is_stack": solution.is_stack,
        "frame": lmreg.image_entry(ImageRef(solution.frame), path),
        **({"stamp": stamp} if stamp else {}),
    }
    members = [
        _entry(
            {"image": lmreg.image_entry(image, path), "left_out": solution.left_out.get(index)},
            project,
            path,
        )
        for index, (image, project) in enumerate(
            zip(solution.images, solution.projects, strict=True)
        )
    ]
    links = [_link_entry(link, path) for link in solution.links]
    lines = [f" {json.dumps(key)}: {_json(value)}" for key, value in head.items()]
    for key, entries in (("members", members), ("links", links)):
        lines.append(f' "{key}": [\n' + ",\n".join(entries) + "\n ]")
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read(path: PathLike) -> Solution:
    source = Source.open(path)
    if source.document.get("format") != _FORMAT:
        raise source.error("this is not a saved series, or it is damaged.")
    version = source.document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise source.error(
            f"it was saved in format version {version} by a newer napari-landmark-reg, and this "
            f"one reads up to {_VERSION}. Upgrade to open it."
        )
    try:
        if version != _VERSION:
            raise LandmarkError(f"{version!r} is not a format version.")
        return _solution(source)
    except KeyError as error:
        raise source.error(f"the file is damaged: {error} is missing.") from error
    except LandmarkError as error:
        cause = str(error).removeprefix(f"{source.path.name}: ")
        raise source.error(
            f"the file is damaged: {cause.removeprefix('the file is damaged: ')}"
        ) from error


def stamp_of(path: PathLike) -> object:
    return Source.open(path).document.get("stamp")


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda number: number.item())  # NumPy's own numbers


def _entry(fields: dict[str, Any], project: Project | None, path: Path) -> str:
    text = "null" if project is None else lmreg.as_text(project, path)
    return f'{_json(fields)[:-1]}, "registration": {text}}}'


def _link_entry(link: Link, path: Path) -> str:
    fields = {
        "moving": link.moving,
        "fixed": link.fixed,
        "error": link.error if math.isfinite(link.error) else None,
        "note": link.note,
        "is_mended": link.is_mended,
    }
    return _entry(fields, None if link.landmarks is None else project_for(link.landmarks), path)


def _solution(source: Source) -> Solution:
    document = source.document
    members = field_of(document, "members", list)

    def member(entry: Any, key: str, may_lack: bool = False) -> Any:
        index = field_of(entry, key, int | None if may_lack else int)
        if index is not None and not 0 <= index < len(members):
            raise LandmarkError(f"{key!r} is not what it should be.")
        return index

    settings = SeriesSettings(
        document["kind"],
        member(document, "reference", may_lack=True),
        document["channel"],
        lmreg.method_in(document["method"]),
        document["mirror"],
        document["slice_step"],
    )
    links = []
    for entry in field_of(document, "links", list):
        project, error = _project(source, entry), field_of(entry, "error", float | int | None)
        ends = member(entry, "moving"), member(entry, "fixed")
        link = Link(
            *ends, project.stated_landmarks() if project else None, field_of(entry, "note", str)
        )
        is_mended = field_of(entry, "is_mended", bool)
        links.append(replace(link, error=math.nan if error is None else error, is_mended=is_mended))
    frame = lmreg.image_in(document["frame"], source.path).geometry
    projects = tuple(_project(source, entry) for entry in members)
    if frame is None or not any(projects):
        raise LandmarkError("it places no member.")
    return Solution(
        settings,
        tuple(lmreg.image_in(entry["image"], source.path) for entry in members),
        member(document, "reference_used", may_lack=True),
        frame,
        projects,
        {
            at: field_of(members[at], "left_out", str)
            for at, each in enumerate(projects)
            if not each
        },
        tuple(links),
        field_of(document, "is_stack", bool),
    )


def _project(source: Source, entry: Any) -> Project | None:
    if (document := field_of(entry, "registration", dict | None)) is None:
        return None
    inner = Source(source.path, b"")
    inner.document = document
    return lmreg.project_in(inner)
