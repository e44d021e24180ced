"""One or two landmark files on their way onto two images."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...data.geometry import Geometry
from ...data.landmarks import Landmarks, PointSet
from ...data.pairing import paired
from ...project import SIDES
from ...support.atomic import PathLike
from ...support.errors import LandmarkError, collect_warnings
from . import registry
from .contents import Options, Reading
from .conventions import Placement, guess_placement, outside_note


@dataclass(frozen=True)
class Import:
    """What was read, and the choices that turn it into pairs in the images' world coordinates."""

    readings: tuple[Reading, ...]
    grids: Mapping[str, Geometry]
    notes: tuple[str, ...] = ()
    swapped: bool = False
    chosen: Mapping[str, Placement] = field(default_factory=dict)

    @property
    def sets(self) -> dict[str, tuple[Reading, PointSet]]:
        """Each side's points as the files have them. A lone single set fills one side."""
        table = self.readings[0].table
        if isinstance(table, Landmarks):
            found = [
                (self.readings[0], PointSet(points, table.names))
                for points in (table.moving, table.fixed)
            ]
        else:
            found = [
                (reading, reading.table)
                for reading in self.readings
                if isinstance(reading.table, PointSet)
            ]
        return dict(zip(SIDES[:: -1 if self.swapped else 1], found, strict=False))

    def placement(self, side: str) -> Placement:
        reading, points = self.sets[side]
        role = side if not self.swapped else SIDES[1 - SIDES.index(side)]
        return self.chosen.get(side) or guess_placement(
            reading, role, points.points, self.grids[side]
        )

    def with_sides_swapped(self) -> "Import":
        return replace(self, swapped=not self.swapped, chosen={})

    def warnings(self) -> list[str]:
        outside = (
            outside_note(side, points.points, self.placement(side), self.grids[side])
            for side, (_, points) in self.sets.items()
        )
        return [*self.notes, *filter(None, outside)]

    def table(self, existing: Landmarks | None = None) -> Landmarks:
        """The pairs. A lone single set is paired with the other side of `existing`."""
        placed = {
            side: PointSet(
                self.placement(side).to_world(points.points, self.grids[side]), points.names
            )
            for side, (_, points) in self.sets.items()
        }
        original = self.readings[0].table
        if isinstance(original, Landmarks):
            return Landmarks(
                placed["moving"].points,
                placed["fixed"].points,
                original.names,
                original.active,
                original.quasi,
            )
        for side in set(SIDES) - set(placed):
            if existing is None:
                raise LandmarkError(
                    "The file holds one set of points. Give the other side's file too."
                )
            placed[side] = PointSet(getattr(existing, side), existing.names)
        return paired(placed["moving"], placed["fixed"])


def read_import(
    paths: Sequence[PathLike], grids: Mapping[str, Geometry], options: Options | None = None
) -> Import:
    """Read a paired file, or one or two single sets, the moving one first."""
    if len(paths) not in (1, 2):
        raise LandmarkError("Choose one file, or two: the moving and the fixed points.")
    with collect_warnings() as notes:
        readings = tuple(registry.read(path, options) for path in paths)
    if len(paths) == 2:
        for reading, path in zip(readings, paths, strict=True):
            registry.single_set(reading, path)
    if len(grids) < 2 and readings[0].recipe is None:
        raise LandmarkError("Open the two images first, so that the points can be put on them.")
    return Import(readings, grids, tuple(notes))
