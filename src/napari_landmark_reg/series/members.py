"""From whatever the user gives to a list of named images, none of which is held in memory."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.geometry import Geometry, last_axes
from ..data.image import Channel, Image, axis_sizes, changed
from ..data.lazy_arrays import Box, LazyArray, as_array, is_lazy, rearranged
from ..data.units import PIXELS, is_length
from ..project import ImageFile, ImageRef
from ..registration.finding import as_image
from ..support.errors import LandmarkError, collect_warnings, counted, warn
from ..support.parallel import map_threads
from ..support.progress import Progress, no_progress
from .files import files_at, names_of, warn_of_alphabetical, warn_of_gaps
from .settings import NOUNS

_STACK_AXES = {"rounds": "TZC", "sections": "ZT", "time": "TZ"}  # the likeliest first
_AXIS_NOUNS = {"T": "time points", "Z": "slices", "C": "channels"}
_MOST_DECODED = 6  # files; each of two threads matches two, and the next ones are prepared


@dataclass(frozen=True, eq=False)
class Member:
    """It has an `image` or a `problem`. `stack` is the image that it was taken from, if any."""

    name: str
    image: Image | None
    problem: str = ""
    file: ImageFile | None = None
    stack: Image | None = None

    @property
    def grid(self) -> Geometry:
        assert self.image is not None
        return last_axes(self.image.geometry, 3 if axis_sizes(self.image).get("Z", 1) > 1 else 2)

    @property
    def reference(self) -> ImageRef:
        return ImageRef(
            self.grid if self.image else None, self.name, files=(self.file,) if self.file else ()
        )


def members_of(
    images: Any,
    kind: str,
    *,
    labels: bool = False,
    ignored: Collection[Path] = (),
    progress: Progress = no_progress,
) -> list[Member]:
    """Files that are `ignored` are not taken from a folder."""
    if isinstance(images, str | os.PathLike):
        images = files_at(images, ignored)
        if len(images) == 1:
            images = _read(ImageFile(str(images[0])), labels, is_chosen=False)
        elif images and kind != "rounds":
            warn_of_gaps(images)
    elif isinstance(images, Iterable) and not hasattr(images, "shape"):
        images = list(images)
        if all(isinstance(item, str | os.PathLike) for item in images):
            warn_of_alphabetical([Path(item) for item in images])
    members = _listed(images, kind, labels, progress) if isinstance(images, list) else None
    members = _split(images, kind) if members is None else members
    if len(members) < 2:
        raise LandmarkError(f"A series needs two images or more, not {len(members)}.")
    return _of_one_dimension(members, kind)


def reopened(images: Sequence[ImageRef], is_stack: bool, kind: str) -> list[Member]:
    """From the files that a saved series names."""
    if not all(image.files for image in images if image.geometry):
        raise LandmarkError("This series was not made from files, so give its images.")
    if is_stack:
        return members_of(_read(images[0].files[0], False, is_chosen=True), kind)
    members = members_of([image.files[0] if image.files else None for image in images], kind)
    return [
        replace(each, name=str(image.name)) for each, image in zip(members, images, strict=True)
    ]


def index_of(member: object, names: Sequence[str]) -> int:
    """From a name, with or without its folders, or from a position."""
    if isinstance(member, str | os.PathLike):
        text = Path(member).as_posix()
        named = [at for at, name in enumerate(names) if name == text] or [
            at for at, name in enumerate(names) if text.endswith(f"/{name}")
        ]
        if len(named) == 1:
            return named[0]
        member = int(text) if text.isdecimal() else text
    if isinstance(member, int | np.integer) and -len(names) <= member < len(names):
        return int(member) % len(names)
    raise LandmarkError(
        f"The series has no member {member!r}. Give a name such as {names[0]!r}, or a number from "
        f"0 to {len(names) - 1}."
    )


def _listed(items: list[Any], kind: str, labels: bool, progress: Progress) -> list[Member]:
    paths = [_path_of(item) for item in items]
    known = [path for path in paths if path is not None]
    file_names = iter(names_of(known) if known else ())
    names = [next(file_names) if path else f"{NOUNS[kind]} {at}" for at, path in enumerate(paths)]
    return map_threads(partial(_member, labels), list(zip(names, items, strict=True)), progress)


def _path_of(item: Any) -> Path | None:
    if isinstance(item, Image):
        return item.provenance.path
    if isinstance(item, ImageFile):
        return Path(item.path)
    return Path(item).expanduser() if isinstance(item, str | os.PathLike) else None


def _member(labels: bool, entry: tuple[str, Any]) -> Member:
    name, item = entry
    if isinstance(item, Member):
        return item
    path = _path_of(item)
    series = item.provenance.series if isinstance(item, Image) else getattr(item, "series", 0)
    file = ImageFile(str(path.resolve()), series) if path else None
    try:
        if item is None:
            raise LandmarkError("It is missing.")
        if file is None or isinstance(item, Image):
            return Member(name, as_image(item, name), file=file)
        return Member(name, _reread_when_needed(_read(file, labels, series > 0), labels), file=file)
    except LandmarkError as error:
        return Member(name, None, str(error), file)


def _read(file: ImageFile, labels: bool, is_chosen: bool) -> Image:
    from ..formats.images.registry import read_image  # tifffile and Pillow are slow to load

    return read_image(file.path, file.series if is_chosen else None, labels=labels or None)


def _reread_when_needed(image: Image, labels: bool) -> Image:
    if len(image.levels) > 1 or is_lazy(image.data):
        return image
    return changed(image, levels=(_Reread(image, labels),))


class _Reread(LazyArray):
    """A file that its reader can only read whole."""

    def __init__(self, image: Image, labels: bool) -> None:
        assert image.provenance.path is not None
        self.shape, self.dtype, self.path = (
            image.data.shape,
            image.data.dtype,
            image.provenance.path,
        )
        self._key = ImageFile(str(self.path), image.provenance.series), labels

    def read_box(self, box: Box) -> np.ndarray:
        stamp = self.path.stat().st_mtime_ns if self.path.exists() else 0
        values = _decoded(*self._key, stamp)
        if values.shape != self.shape:
            raise LandmarkError(f"{self.path.name} has changed since it was first read.")
        return values[box]


@lru_cache(maxsize=_MOST_DECODED)
def _decoded(file: ImageFile, labels: bool, stamp: int) -> np.ndarray:
    with collect_warnings():  # they were given the first time
        return np.asarray(_read(file, labels, is_chosen=True).data)


def _split(stack: Any, kind: str) -> list[Member]:
    if not isinstance(stack, Image):
        array = as_array(stack)
        if len(array.shape) < 3:
            raise LandmarkError(
                "Give a list of images, a folder, or a stack whose first axis counts the members."
            )
        rest = range(1, len(array.shape))
        parts = [rearranged(array, rest, {0: index}) for index in range(array.shape[0])]
        return _listed(parts, kind, False, no_progress)
    axis, path = stack_axis(stack, kind), stack.provenance.path
    if axis == "Z" != _STACK_AXES[kind][0] or (axis, kind) == ("T", "sections"):
        warn(f"The stack's {_AXIS_NOUNS[axis]} were taken for the {NOUNS[kind]}s.")
    file = ImageFile(str(path), stack.provenance.series) if path else None
    return [
        Member(f"{NOUNS[kind]} {index}", _part(stack, axis, index), file=file, stack=stack)
        for index in range(axis_sizes(stack)[axis])
    ]


def stack_axis(stack: Image, kind: str) -> str:
    for axis in _STACK_AXES[kind]:
        if axis_sizes(stack).get(axis, 1) > 1:
            return axis
    raise LandmarkError(
        f"A series needs two images or more, and this is one, with the axes {stack.axes}."
    )


def _part(stack: Image, axis: str, index: int) -> Image:
    column = stack.axes.index(axis)
    rest = [other for other in range(len(stack.axes)) if other != column]
    # A coarser level may have fewer slices.
    kept = [
        at
        for at, level in enumerate(stack.levels)
        if level.shape[column] == stack.data.shape[column]
    ]
    flat = partial(last_axes, ndim=2 if axis == "Z" else stack.geometry.ndim)
    channels: tuple[Channel, ...] = (stack.channels[index],) if axis == "C" else stack.channels
    return changed(
        stack,
        levels=tuple(rearranged(stack.levels[at], rest, {column: index}) for at in kept),
        axes=stack.axes.replace(axis, ""),
        geometry=flat(stack.geometry),
        level_grids=tuple(flat(stack.level_grids[at]) for at in kept),
        channels=channels,
        **({"time_step": None, "time_unit": None} if axis == "T" else {}),
    )


def _of_one_dimension(members: list[Member], kind: str) -> list[Member]:
    counts = Counter(member.grid.ndim for member in members if member.image)
    if not counts:
        first = members[0]
        raise LandmarkError(
            f"None of the {counted(len(members), 'member')} can be used. {first.problem}"
        )
    ndim = 2 if kind == "sections" else counts.most_common(1)[0][0]
    if ndim not in counts:
        raise LandmarkError("Sections must be 2D, and these are volumes.")
    return [
        member
        if member.image is None or member.grid.ndim == ndim
        else replace(member, image=None, problem=f"It is not {ndim}D, as the others are.")
        for member in members
    ]


def series_unit(members: Sequence[Member]) -> str:
    """That of the first member with a pixel size. The slice step is in it."""
    units = [member.grid.unit for member in members if member.image]
    return next(filter(is_length, units), PIXELS)
