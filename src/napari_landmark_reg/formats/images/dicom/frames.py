"""What each frame says of itself, whether it is a file of its own or one of many in a file."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....support.arrays import Floats
from ....support.errors import LandmarkError, warn
from ....support.extras import require

_CM = 3  # the code of an ultrasound region's unit
_SIZE_KEYWORDS = (  # a calibrated size comes before the detector's (10.7.1)
    "PixelSpacing",
    "ImagerPixelSpacing",
    "ImagePlanePixelSpacing",
    "NominalScannedPixelSpacing",
)
# What tells the pictures of one place apart, and how each is named.
_CHANNEL_KEYWORDS = {
    "ReferencedSegmentNumber": "segment {}",
    "EchoTime": "echo {} ms",
    "EffectiveEchoTime": "echo {} ms",
    "EchoNumbers": "echo {}",
    "InversionTime": "inversion {} ms",
    "FlipAngle": "flip {}°",
    "ComplexImageComponent": "{}",
    "FrameType": "{}",
    "ImageType": "{}",
    "EnergyWindowVector": "window {}",
    "DetectorVector": "detector {}",
}
_ORDER_KEYWORDS = (
    "TemporalPositionIndex",
    "TemporalPositionIdentifier",
    "TimeSlotVector",
    "TimeSliceVector",
)
_MILLISECONDS = ("NominalCardiacTriggerDelayTime", "TriggerTime", "FrameReferenceTime")


def pydicom() -> Any:
    return require("pydicom", "DICOM")


@dataclass(frozen=True, eq=False)
class Frame:
    """Positions are in the patient, as x, y, z in mm."""

    path: Path
    index: int
    dataset: Any  # the file's header
    groups: dict[int, Any]  # the elements of the frame's functional groups (C.7.6.16), by tag

    def get(self, keyword: str) -> Any:
        """The frame's own value, or else the file's; None if that is missing or empty."""
        tag = pydicom().datadict.tag_for_keyword(keyword)
        element = self.groups[tag] if tag in self.groups else self.dataset.get(tag)
        if element is None or element.is_empty:
            return None
        is_for_each_frame = keyword.endswith("Vector") and element.VM > 1
        return element.value[self.index] if is_for_each_frame else element.value

    def numbers(self, keyword: str, count: int) -> Floats | None:
        values = self.get(keyword)
        if values is None:
            return None
        numbers = np.array(values, float).ravel()
        if len(numbers) != count or not np.isfinite(numbers).all():
            raise LandmarkError(f"the {keyword} of {self.path.name} is not {count} numbers")
        return numbers

    @property
    def shape(self) -> tuple[int, int, int]:
        header = self.dataset
        return int(header.Rows), int(header.Columns), int(header.get("SamplesPerPixel") or 1)

    @property
    def spacing(self) -> Floats | None:
        """Between rows, and between columns."""
        for keyword in _SIZE_KEYWORDS:
            if (sizes := self.numbers(keyword, 2)) is not None and (sizes > 0).all():
                return sizes
        return _ultrasound_spacing(self)

    @cached_property
    def directions(self) -> Floats | None:
        """From row to row, and from column to column."""
        cosines = self.numbers("ImageOrientationPatient", 6)
        if cosines is None or np.linalg.norm(np.cross(cosines[:3], cosines[3:])) < 0.5:
            return None
        vectors = cosines.reshape(2, 3)[::-1]
        return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

    @cached_property
    def position(self) -> Floats | None:
        """Of the first pixel's centre. Dose grids and nuclear medicine give one for all frames."""
        first, directions = self.numbers("ImagePositionPatient", 3), self.directions
        if first is None or directions is None:
            return None
        if self.dataset.get("PerFrameFunctionalGroupsSequence") or frame_count(self.dataset) == 1:
            return first
        normal = np.cross(directions[1], directions[0])
        if (offset := self.get("GridFrameOffsetVector")) is not None:
            start = np.ravel(self.dataset.GridFrameOffsetVector)[0]
            return first + normal * float(offset - start)
        if self.milliseconds_in_cine is not None:
            return first
        if self.get("DetectorVector") and not self.get("SliceVector"):
            return None  # projections, which are no slices
        step = self.get("SpacingBetweenSlices") or self.get("SliceThickness")
        number = self.get("SliceVector") or self.index + 1
        return first + normal * float(step) * (number - 1) if step else None

    @property
    def slice_step(self) -> float | None:
        stated = self.get("SpacingBetweenSlices") or self.get("SliceThickness")
        return abs(float(stated)) if stated else None

    @property
    def rescale(self) -> tuple[float, float]:
        slope = self.get("RescaleSlope") or self.get("DoseGridScaling") or 1
        return float(slope), float(self.get("RescaleIntercept") or 0)

    @property
    def channel_marks(self) -> dict[str, Any]:
        """Each as a value to sort by, and a name."""
        marks = {}
        for keyword, layout in _CHANNEL_KEYWORDS.items():
            if (value := self.get(keyword)) is None:
                continue
            if isinstance(value, int | float):
                marks[keyword] = (float(value), layout.format(f"{value:g}"))
            else:
                text = value if isinstance(value, str) else " ".join(map(str, value[2:] or value))
                marks[keyword] = (0.0, layout.format(text))
        return marks

    @property
    def milliseconds_in_cine(self) -> float | None:
        """Since the file's first frame (C.7.6.5)."""
        if frame_count(self.dataset) == 1:
            return None
        if steps := self.dataset.get("FrameTimeVector"):
            return float(np.sum(steps[: self.index + 1]))
        step = self.dataset.get("FrameTime")
        return float(step) * self.index if step else None

    @property
    def clocks(self) -> dict[str, float]:
        """In seconds, the most telling first."""
        stated = {"cine": self.milliseconds_in_cine} | {key: self.get(key) for key in _MILLISECONDS}
        clocks = {key: float(value) / 1000 for key, value in stated.items() if value is not None}
        day, time = self.get("AcquisitionDate") or "20000101", self.get("AcquisitionTime")
        moments = {
            key: self.get(key) for key in ("FrameAcquisitionDateTime", "AcquisitionDateTime")
        }
        for key, text in (moments | {"AcquisitionTime": time and f"{day}{time}"}).items():
            with suppress(ValueError):
                if text:
                    moment = pydicom().valuerep.DT(str(text)).replace(tzinfo=None)
                    clocks[key] = (moment - datetime(2000, 1, 1)).total_seconds()
        return clocks

    @property
    def time_index(self) -> int | None:
        return next((int(at) for key in _ORDER_KEYWORDS if (at := self.get(key)) is not None), None)

    @property
    def stored_order(self) -> tuple[int, str, int]:
        return int(self.dataset.get("InstanceNumber") or 0), self.path.name, self.index


def frame_count(dataset: Any) -> int:
    stated = dataset.get("NumberOfFrames") or 1
    try:
        return int(stated)
    except (TypeError, ValueError) as error:
        raise LandmarkError(f"its number of frames, {stated}, is no number") from error


def frames_of(path: Path, dataset: Any) -> Iterator[Frame]:
    count, each = frame_count(dataset), dataset.get("PerFrameFunctionalGroupsSequence")
    if count > path.stat().st_size or (each and len(each) < count):
        raise LandmarkError(f"{path.name} states {count:,} frames, but does not hold as many")
    if each and len(each) > count:
        warn(f"{path.name} describes {len(each)} frames but holds {count}, taken to be the first.")
    shared = _elements_in(dataset.get("SharedFunctionalGroupsSequence") or ())
    for detector in (dataset.get("DetectorInformationSequence") or ())[:1]:
        shared |= {element.tag: element for element in detector}
    for index in range(count):
        own = _elements_in([each[index]]) if each else {}
        yield Frame(path, index, dataset, shared | own if own else shared)


def _elements_in(items: Any) -> dict[int, Any]:
    """Each public group is a sequence of one item."""
    return {
        element.tag: element
        for item in items
        for group in item
        if group.VR == "SQ" and not group.is_private and group.value
        for element in group.value[0]
    }


def _ultrasound_spacing(frame: Frame) -> Floats | None:
    """Of the regions that have lengths along both axes (C.8.5.5)."""
    sizes = [
        (10 * abs(region.PhysicalDeltaY), 10 * abs(region.PhysicalDeltaX))
        for region in frame.dataset.get("SequenceOfUltrasoundRegions") or ()
        if region.get("PhysicalUnitsXDirection") == region.get("PhysicalUnitsYDirection") == _CM
    ]
    if sizes and not np.allclose(sizes, sizes[0], rtol=1e-3):
        warn(f"The regions of {frame.path.name} differ in pixel size, so it was read in pixels.")
        return None
    return np.array(sizes[0]) if sizes and min(sizes[0]) > 0 else None
