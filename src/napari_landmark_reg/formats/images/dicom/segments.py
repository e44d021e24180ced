"""The names of a segmentation's segments (C.8.20)."""

from collections.abc import Sequence
from typing import Any

from ....data.image import Channel
from ..contents import Header


def take_segments(stated: Any, channels: Sequence[int], header: Header) -> None:
    """`channels` are the segments that have a channel each. In a label map they are values."""
    segments = stated.get("SegmentSequence") or ()
    names = {int(own.SegmentNumber): str(own.get("SegmentLabel", "")) for own in segments}
    if channels:
        header.channels = [Channel(names.get(number) or f"segment {number}") for number in channels]
    elif properties := [{"label-value": at, "name": name} for at, name in names.items() if at]:
        header.label_table = {"properties": properties}
