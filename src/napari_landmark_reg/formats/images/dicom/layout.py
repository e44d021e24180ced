"""Arrange frames along time, channels and slices, if all of them lie on one grid."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ....data.geometry import Geometry, homogeneous
from ....support.arrays import Floats, Ints
from ....support.errors import LandmarkError, warn
from ..contents import even_time_step
from .frames import Frame

_SAME_PLACE = 0.02  # of a pixel, across the slices
_OFF_GRID = 0.25  # voxels; scanners round positions to as much as a tenth of a mm
_MOST_SLICES = 2**14


@dataclass(frozen=True)
class Slices:
    """`numbers` has each frame's slice. Without `grid`, the frames do not say where they lie."""

    numbers: Ints
    grid: Geometry | None = None
    in_itk: Geometry | None = None
    is_step_assumed: bool = False


@dataclass(frozen=True)
class Layout:
    places: Ints  # for each frame: its time point, its channel and its slice
    channel_names: list[str]
    time_step: float | None


def slices_of(frames: list[Frame], *, may_have_gaps: bool) -> Slices:
    """The frames have one size and orientation."""
    first = frames[0]
    directions, spacing = first.directions, first.spacing
    if first.position is None or directions is None or spacing is None:
        return _unplaced(frames)
    positions = np.array([frame.position for frame in frames])
    normal = np.cross(directions[1], directions[0])
    heights = positions @ normal
    if len({frame.path for frame in frames}) == 1 and (np.diff(heights) < 0).all():
        heights = -heights  # one file's frames keep their order
    levels = np.sort(heights)
    levels = levels[np.append(True, np.diff(levels) > _SAME_PLACE * spacing.min())]
    numbers = np.searchsorted(levels, heights, "right") - 1
    if may_have_gaps and len(levels) > 1:
        numbers = _with_gaps(heights, np.diff(levels).min(), first.slice_step)
    origin, last = positions[numbers.argmin()], positions[numbers.argmax()]
    step = normal * (first.slice_step or spacing[1])
    if numbers.max():
        step = (last - origin) / numbers.max()
    in_plane = directions * spacing[:, None]
    shape = (numbers.max() + 1, *first.shape[:2])
    grid = _grid(shape, step, in_plane, origin)
    misses = grid.to_pixels(positions[:, ::-1]) - np.outer(numbers, (1, 0, 0))
    if np.abs(misses).max() > _OFF_GRID:
        raise LandmarkError(_why_no_grid(np.diff(levels), np.abs(misses[:, 0]).max()))
    drift = np.linalg.norm(step - normal * (step @ normal)) * numbers.max() / spacing.min()
    if drift > _OFF_GRID:
        warn("The DICOM series has a tilted gantry, so its grid is sheared. ITK ignores that tilt.")
    else:
        step = normal * (step @ normal)
    in_itk = _grid(shape, normal * np.linalg.norm(step), in_plane, origin)
    is_step_assumed = not numbers.max() and first.slice_step is None
    return Slices(numbers, _grid(shape, step, in_plane, origin), in_itk, is_step_assumed)


def layout_of(frames: list[Frame], slices: Ints, *, may_have_gaps: bool) -> Layout:
    """Frames of one slice are channels where they say what differs, and else time points."""
    marks = [frame.channel_marks for frame in frames]
    keywords = ["ReferencedSegmentNumber"] if may_have_gaps else _telling_keywords(marks, slices)
    keys = [tuple(own.get(keyword, (0.0, "")) for keyword in keywords) for own in marks]
    channels = sorted(set(keys))
    members: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row, (key, number) in enumerate(zip(keys, slices.tolist(), strict=True)):
        members[channels.index(key), number].append(row)
    counts = {len(rows) for rows in members.values()}
    is_full = may_have_gaps or len(members) == len(channels) * (slices.max() + 1)
    if len(counts) > 1 or not is_full:
        raise LandmarkError(
            "some of its slices are there more often than others, so files are missing or repeated"
        )
    places, times = np.zeros((len(frames), 3), int), []
    for place, rows in members.items():
        order, seconds = _in_time([frames[row] for row in rows])
        places[np.take(rows, order)] = [(time, *place) for time in range(len(rows))]
        times.append(seconds)
    names = [", ".join(dict.fromkeys(name for _, name in key if name)) for key in channels]
    if len({frame.get("DiffusionBValue") for frame in frames}) > 1 and places[:, 0].any():
        warn("The DICOM series is one of diffusion: its weightings lie along the time axis.")
        times = [None]
    time_step = None if times[0] is None else even_time_step(frames[0].path, times[0])
    return Layout(places, names if len(channels) > 1 else [], time_step)


def _unplaced(frames: list[Frame]) -> Slices:
    first = frames[0]
    if first.milliseconds_in_cine is not None or first.time_index is not None:
        return Slices(np.zeros(len(frames), int))
    if any(first.get(keyword) for keyword in ("EnergyWindowVector", "DetectorVector")):
        numbers = [frame.get("SliceVector") or frame.get("AngularViewVector") for frame in frames]
        return Slices(np.array([(number or 1) - 1 for number in numbers]))
    if len(frames) > 1:
        warn("The DICOM frames do not say where their slices lie, so they were stacked in order.")
    return Slices(np.arange(len(frames)))


def _with_gaps(heights: Floats, least_gap: float, stated: float | None) -> Ints:
    """A segmentation leaves out its empty slices."""
    is_multiple = stated and abs(least_gap / stated - max(round(least_gap / stated), 1)) < 0.05
    numbers = np.rint((heights - heights.min()) / (stated if stated and is_multiple else least_gap))
    if numbers.max() > _MOST_SLICES:
        raise LandmarkError("its frames do not lie on one grid")
    return np.asarray(numbers, int)


def _grid(shape: tuple[int, ...], step: Floats, in_plane: Floats, origin: Floats) -> Geometry:
    linear = np.vstack([step, in_plane]).T[::-1]
    return Geometry(shape, affine=homogeneous(linear + 0.0, origin[::-1]), unit="mm")


def _why_no_grid(gaps: Floats, across: float) -> str:
    if across <= _OFF_GRID:
        return "its slices are shifted against each other, so no grid holds them"
    return (
        f"its slices are from {gaps.min():.3g} to {gaps.max():.3g} mm apart, so no grid holds "
        "them. Some may be missing; if not, resample it, with dcm2niix for one"
    )


def _telling_keywords(marks: list[dict[str, object]], slices: Ints) -> list[str]:
    """Those that differ within the first slice; between slices they may drift."""
    own = [marks[row] for row in np.flatnonzero(slices == slices.min())]
    keywords = dict.fromkeys(keyword for each in own for keyword in each)
    return [keyword for keyword in keywords if len({each.get(keyword) for each in own}) > 1]


def _in_time(frames: list[Frame]) -> tuple[Ints, Floats | None]:
    """The order of the frames of one slice and channel, and their times if they give any."""
    if len(frames) == 1:
        return np.zeros(1, int), None
    clocks, indices = [frame.clocks for frame in frames], [frame.time_index for frame in frames]
    for name in clocks[0]:
        times = np.array([own.get(name, np.nan) for own in clocks])
        if np.isfinite(times).all() and len(np.unique(times)) == len(frames):
            return np.argsort(times), np.sort(times)
    if None not in indices and len(set(indices)) == len(frames):
        return np.argsort(np.array(indices)), None
    warn(
        "The DICOM slices are repeated, and do not say what differs. They were read as time "
        "points, in the order of their numbers."
    )
    return np.arange(len(frames)), None
