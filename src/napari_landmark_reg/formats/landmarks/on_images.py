"""One or two landmark files on their way onto two images."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...data.geometry import Geometry
from ...data.landmarks import Landmarks, PointSet
from ...data.pairing import paired
from ...project import SIDES, other_side
from ...support.atomic import PathLike
from ...support.errors import LandmarkError, collect_warnings
from . import registry
from .contents import FileContents, ReadOptions
from .conventions import Convention, guess_convention, outside_note


@dataclass(frozen=True)
class FilesOnImages:
    """What was read, and the choices that turn it into pairs in the images' world coordinates."""

    files: tuple[FileContents, ...]
    grids: Mapping[str, Geometry]
    notes: tuple[str, ...] = ()
    swapped: bool = False
    chosen: Mapping[str, Convention] = field(default_factory=dict)

    @property
    def sets(self) -> dict[str, tuple[FileContents, PointSet]]:
        """Each side's points as the files have them. A lone single set fills one side."""
        table = self.files[0].table
        if isinstance(table, Landmarks):
            sides = (table.moving, table.fixed)
            found = [(self.files[0], PointSet(points, table.names)) for points in sides]
        else:
            found = [(file, file.table) for file in self.files if isinstance(file.table, PointSet)]
        order = SIDES[::-1] if self.swapped else SIDES
        return dict(zip(order, found, strict=False))

    def convention(self, side: str) -> Convention:
        contents, points = self.sets[side]
        role = other_side(side) if self.swapped else side
        return self.chosen.get(side) or guess_convention(
            contents, role, points.points, self.grids[side]
        )

    def with_sides_swapped(self) -> "FilesOnImages":
        return replace(self, swapped=not self.swapped, chosen={})

    def warnings(self) -> list[str]:
        outside = (
            outside_note(side, points.points, self.convention(side), self.grids[side])
            for side, (_, points) in self.sets.items()
        )
        return [*self.notes, *filter(None, outside)]

    def table(self, existing: Landmarks | None = None) -> Landmarks:
        """The pairs. A lone single set is paired with the other side of `existing`."""
        placed = {
            side: PointSet(
                self.convention(side).to_world(points.points, self.grids[side]), points.names
            )
            for side, (_, points) in self.sets.items()
        }
        original = self.files[0].table
        if isinstance(original, Landmarks):
            moving, fixed = placed["moving"].points, placed["fixed"].points
            return Landmarks(moving, fixed, original.names, original.active, original.quasi)
        for side in set(SIDES) - set(placed):
            if existing is None:
                raise LandmarkError(
                    "The file holds one set of points. Give the other side's file too."
                )
            placed[side] = PointSet(getattr(existing, side), existing.names)
        return paired(placed["moving"], placed["fixed"])


def read_onto_images(
    paths: Sequence[PathLike], grids: Mapping[str, Geometry], options: ReadOptions | None = None
) -> FilesOnImages:
    """Read a paired file, or one or two single sets, the moving one first."""
    if len(paths) not in (1, 2):
        raise LandmarkError("Choose one file, or two: the moving and the fixed points.")
    with collect_warnings() as notes:
        files = tuple(registry.read(path, options) for path in paths)
    if len(paths) == 2:
        for contents, path in zip(files, paths, strict=True):
            registry.single_set(contents, path)
    if len(grids) < 2 and files[0].project is None:
        raise LandmarkError("Open the two images first, so that the points can be put on them.")
    return FilesOnImages(files, grids, tuple(notes))
