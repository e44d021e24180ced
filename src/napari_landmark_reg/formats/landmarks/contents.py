"""What goes into a reader, and what comes out."""

from dataclasses import dataclass, replace

from ...data.conventions import USUAL, Convention
from ...data.landmarks import Landmarks, PointSet, altered
from ...data.masks import Mask
from ...project import Project, project_for
from ...transforms.base.method import Method
from ..text.source import Source

# ITK's physical space has no unit of its own, though it is mm for any calibrated file.
ITK_PHYSICAL = Convention("mm", certainty=USUAL)


@dataclass(frozen=True)
class ReadOptions:
    """Answers to what a file leaves open."""

    specimen: int | str | None = None
    image_height: float | None = None
    columns: tuple[str, ...] | None = None
    encoding: str | None = None
    units: str | None = None
    frame: str | None = None


@dataclass(frozen=True)
class FileContents:
    """A table, and the settings that its file has beside it."""

    table: Landmarks | PointSet
    format: str
    anatomical: bool = False  # the points are in LPS
    method: Method | None = None
    fit_from: str = "fixed"
    mask: Mask | None = None
    project: Project | None = None  # of a saved registration

    def as_project(self) -> Project:
        if self.project is not None:
            return self.project
        assert isinstance(self.table, Landmarks)
        plain = project_for(self.table)
        return replace(
            plain, method=self.method or plain.method, fit_from=self.fit_from, mask=self.mask
        )


def meaning(table: Landmarks | PointSet, *conventions: Convention) -> Landmarks | PointSet:
    """A table that knows what its numbers mean: one convention for all, or one a side."""
    if isinstance(table, PointSet):
        return altered(table, convention=conventions[0])
    return altered(table, references=(conventions[0], conventions[-1]))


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
