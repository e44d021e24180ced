"""What the image readers share: choosing a series, naming axes, and describing a grid."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.geometry import ITK, Geometry, is_same_grid, known_elsewhere
from ...data.image import Channel, Image, Provenance, changed
from ...data.units import PIXELS, is_length, time_symbol, unit_symbol
from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted, listing, rounded, warn
from .checking import checked_levels

# What editors, Office and scanners write when nobody has calibrated the image. The placeholders are
# one pixel a m, an inch, a cm and a mm.
_PRINT_DPI = (
    72,
    75,
    90,
    96,
    100,
    120,
    144,
    150,
    180,
    192,
    200,
    216,
    220,
    240,
    288,
    300,
    330,
    350,
    400,
    600,
)
_PLACEHOLDER_DPI = (0.0254, 1, 2.54, 25.4)
_UNEVEN = 0.1  # of the time step
_OTHER_AXES = {"C": "channels", "T": "time"}
_USUAL_SPELLINGS = ("um", "micron", "nanometer", "micrometer", "millimeter", "centimeter", "meter")


@dataclass(frozen=True)
class ImageChoice:
    """Answers to what a file leaves open."""

    series: int | None = None
    labels: bool | None = None

    def pick(self, path: Path, summaries: Sequence[str], main: int | None = None) -> int:
        """Which series to read. Those past the `main` ones are thumbnails and the like."""
        listed = listing([f"{index} ({summary})" for index, summary in enumerate(summaries)])
        if self.series is None:
            if (main or len(summaries)) > 1:
                warn(
                    f"{path.name} holds {len(summaries)} series: {listed}. The first was read; "
                    "choose with `series` (--series)."
                )
            return 0
        if not 0 <= self.series < len(summaries):
            raise LandmarkError(f"there is no series {self.series}; it holds {listed}")
        return self.series


@dataclass
class Header:
    """What a file says of itself. Counts and lengths go by the axis's letter."""

    sizes: dict[str, float] = field(default_factory=dict)
    unit: str = PIXELS
    origin: dict[str, float] = field(default_factory=dict)
    channels: list[Channel] = field(default_factory=list)
    time_step: float | None = None
    time_unit: str | None = "s"
    labels: bool = False
    label_table: Mapping[str, Any] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)
    dtype: Any = None  # of the values as they are meant
    grid: Geometry | None = None  # in place of `sizes` and `origin`, if it may be turned
    # The same pixels as other programs place them, given the file's own grid.
    elsewhere: Callable[[Geometry], Mapping[str, Geometry | None]] = lambda _: {}


def described(levels: Sequence[Any], axes: str, header: Header, provenance: Provenance) -> Image:
    """The step that every reader ends in: its arrays, checked against the header, as an image.

    A slice step that is not given is taken to be the pixel's.
    """
    assert provenance.path is not None
    levels = checked_levels(provenance.path, levels, axes, header.counts, header.dtype)
    sizes = {axis: size for axis, size in header.sizes.items() if size and math.isfinite(size)}
    lengths = dict(zip(axes, levels[0].shape, strict=True))
    spatial = [axis for axis in "ZYX" if axis in axes]
    geometry = header.grid or Geometry(
        [lengths[axis] for axis in spatial],
        scale=[sizes.get(axis, sizes.get("X", 1.0)) for axis in spatial],
        translate=[header.origin.get(axis, 0.0) for axis in spatial],
        unit=header.unit if sizes else PIXELS,
    )
    others = dict(header.elsewhere(geometry))
    if (in_itk := others.get(ITK)) and is_same_grid(geometry, in_itk):
        del others[ITK]
    geometry = known_elsewhere(geometry, others)
    has_time = "T" in axes and header.time_step is not None and header.time_step > 0
    image = Image(
        list(levels),
        axes,
        geometry,
        time_step=header.time_step if has_time else None,
        time_unit=header.time_unit and time_symbol(header.time_unit),
        labels=header.labels,
    )
    if len(header.channels) == len(image.channels):
        image = changed(image, channels=tuple(header.channels))
    elif any(channel.name for channel in header.channels):
        warn(
            f"The file names {counted(len(header.channels), 'channel')} but holds "
            f"{len(image.channels)}, so the names were left out."
        )
    assumed = "Z" in axes and "Z" not in sizes and is_length(geometry.unit) and not header.grid
    provenance = replace(provenance, z_step_assumed=assumed or provenance.z_step_assumed)
    return changed(image, label_table=header.label_table, provenance=provenance)


def letter_for_other_axis(path: Path, name: str, taken: Iterable[str]) -> str:
    """An axis such as wavelength or angle rides along as channels or time."""
    letter = next((letter for letter in "CT" if letter not in set(taken)), None)
    if letter is None:
        raise LandmarkError(
            f"it has channels, time and a further axis, {name!r}, which is one too many"
        )
    warn(f"{path.name}: its axis {name!r} was read as {_OTHER_AXES[letter]}.")
    return letter


def file_unit(path: Path, stated: str) -> str:
    """A unit of length as a file spells it; pixels if it is blank or not known."""
    unit = re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), stated).strip()
    if is_length(unit):
        return unit if unit in _USUAL_SPELLINGS else unit_symbol(unit)
    if unit_symbol(unit) != "px":
        warn(f"{path.name} gives its pixel size in {unit!r}, which is no known length.")
    return PIXELS


def even_time_step(path: Path, seconds: Floats) -> float | None:
    """Between two or more moments in order."""
    steps = np.diff(seconds)
    if np.abs(steps - steps.mean()).max() <= _UNEVEN * steps.mean():
        return round(float(steps.mean()), 6)
    warn(
        f"The time points of {path.name} are from {rounded(steps.min())} to "
        f"{rounded(steps.max())} s apart, so they have no time step."
    )
    return None


def summary(name: str | None, shape: Sequence[int]) -> str:
    return f"{name or ''} {'×'.join(map(str, shape))}".strip()


def warn_of_orientation(path: Path, orientation: int) -> None:
    if orientation in range(2, 9):
        warn(
            f"{path.name} has the EXIF orientation {orientation}, which was not applied: it is "
            "read as stored, as napari shows it. Landmarks from a program that turns it will not "
            "fit."
        )


def header_of_dpi(across: float, down: float) -> Header:
    """Pixel sizes from a resolution, unless it is a mere default."""
    per_cm = across / 2.54  # JFIF holds whole numbers, so 72 dpi may be spelt as 28 a cm
    is_print = any(
        abs(across - dpi) < 0.1 or round(per_cm, 3) in (dpi // 2.54, round(dpi / 2.54))
        for dpi in _PRINT_DPI
    )
    is_placeholder = any(math.isclose(across, dpi, rel_tol=0.02) for dpi in _PLACEHOLDER_DPI)
    if not 0 < min(across, down) < math.inf or is_print or is_placeholder:
        return Header()
    return Header({"X": 25400 / across, "Y": 25400 / down}, "µm")
