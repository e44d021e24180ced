"""One or two landmark files on their way onto two images."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

from ...data.conventions import Convention
from ...data.geometry import Geometry
from ...data.landmarks import Landmarks, PointSet
from ...data.pairing import paired
from ...project import SIDES, ImageRef, Project, project_for
from ...support.atomic import PathLike
from ...support.errors import LandmarkError, collect_warnings
from . import registry
from .contents import FileContents, ReadOptions


@dataclass(frozen=True)
class FilesOnImages:
    """What was read, and the choices that turn it into pairs in the images' world coordinates."""

    files: tuple[FileContents, ...]
    grids: Mapping[str, Geometry]
    notes: tuple[str, ...] = ()
    swapped: bool = False
    chosen: Mapping[str, Convention] = field(default_factory=dict)

    @property
    def sides(self) -> dict[str, FileContents]:
        """The file that each side comes from. A lone single set fills one side."""
        is_paired = isinstance(self.files[0].table, Landmarks)
        order = SIDES[::-1] if self.swapped else SIDES
        return dict(zip(order, self.files * 2 if is_paired else self.files, strict=False))

    def as_read(self, existing: Landmarks | None = None) -> Project:
        """With the files' numbers.

        A lone single set is paired with the other side of `existing`.
        """
        first = self.files[0]
        if isinstance(first.table, Landmarks):
            project = first.as_project()
            # Sides that are the wrong way round are fitted as the right ones would be.
            project = (
                replace(project.swapped(), fit_from=project.fit_from) if self.swapped else project
            )
        else:
            sets = {side: cast(PointSet, file.table) for side, file in self.sides.items()}
            for side in set(SIDES) - set(sets):
                if existing is None:
                    raise LandmarkError(
                        "The file holds one set of points. Give the other side's file too."
                    )
                sets[side] = PointSet(getattr(existing, side), existing.names)
            project = project_for(paired(sets["moving"], sets["fixed"]))
        project = project.flattened(self.grids)
        images: dict[str, Any] = {
            side: ImageRef(convention=given) for side, given in self.chosen.items()
        }
        return replace(project, **images)

    def placed(self, existing: Landmarks | None = None) -> Project:
        """In the images' world, with a warning for each guess and each misfit."""
        project = self.as_read(existing)
        return project.placed_on(project.suited(self.grids))


def read_onto_images(
    paths: Sequence[PathLike], grids: Mapping[str, Geometry], options: ReadOptions | None = None
) -> FilesOnImages:
    """Read a paired file, or one or two single sets, the moving one first."""
    if len(paths) not in (1, 2):
        raise LandmarkError("Give one paired file, or two: the moving and the fixed points.")
    with collect_warnings() as notes:
        files = tuple(registry.read(path, options) for path in paths)
    if len(paths) == 2:
        for contents, path in zip(files, paths, strict=True):
            registry.single_set(contents, path)
    return FilesOnImages(files, grids, tuple(notes))
