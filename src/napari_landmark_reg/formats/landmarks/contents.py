"""What goes into a reader, and what comes out."""

from dataclasses import dataclass

from ...data.landmarks import Landmarks, PointSet
from ...project import Project
from ...transforms.base.method import Method
from ..text.source import Source


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file leaves open."""

    specimen: int | str | None = None
    image_height: float | None = None
    columns: tuple[str, ...] | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class FileContents:
    """A table, and what its file says about the meaning of its numbers."""

    table: Landmarks | PointSet
    format: str
    in_pixels: bool | None = None  # None where the format does not say
    unit: str | None = None
    anatomical: bool = False  # the points are in LPS
    y_up: bool = False  # y still counts from the bottom edge
    sides_known: bool = True
    method: Method | None = None
    project: Project | None = None


def chosen_index(
    source: Source, names: list[list[str]], specimen: int | str | None, noun: str
) -> int:
    """Which of several sets `specimen` means: a position from 0, or one of the set's names."""
    if specimen is None:
        return 0
    if isinstance(specimen, str):
        for index, known in enumerate(names):
            if specimen in known:
                return index
    elif 0 <= specimen < len(names):
        return int(specimen)
    raise source.error(
        f"there is no {noun} {specimen!r}; the file holds {len(names)}, counted from 0."
    )
