"""A CZI file's pixels and header, through Zeiss's own library, which bioio-czi brings."""

import itertools
import math
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...data.lazy_arrays import Box, LazyArray, box_shape
from ...support.errors import warn


class CziScene(LazyArray):
    """As TCZYX, and S if it is in colour. bioio would read whole planes, and lose the colour."""

    def __init__(self, path: Path, scene: int) -> None:
        self.path = path
        with _opened(self.path) as file:
            scenes = file.scenes_bounding_rectangle_no_pyramid
            self._scene = sorted(scenes)[scene] if scenes else None
            whole = file.total_bounding_rectangle_no_pyramid
            left, top, width, height = scenes[self._scene] if scenes else whole
            bounds = [file.total_bounding_box.get(axis, (0, 1)) for axis in "TCZ"]
            self._start = (*(first for first, _ in bounds), top, left)
            pixels = [
                file.read((left, top, 1, 1), {"C": channel}, self._scene)
                for channel in range(*bounds[1])
            ]
            held = _plane_count(file, self._scene)
        if held < (stated := math.prod(end - first for first, end in bounds)):
            warn(f"{path.name} holds {held} of its {stated} planes. The others are blank.")
        if len({pixel.shape for pixel in pixels}) > 1:
            raise ValueError("some of its channels are in colour and some are grey")
        samples = [3] if pixels[0].shape[-1] > 1 else []
        self.shape = (*(end - first for first, end in bounds), height, width, *samples)
        self.dtype = np.result_type(*pixels)

    def read_box(self, box: Box) -> np.ndarray:
        out = np.empty(box_shape(box), self.dtype)
        start = np.add(self._start, [part.start for part in box[:5]])
        region = (int(start[4]), int(start[3]), out.shape[4], out.shape[3])
        with _opened(self.path) as file:
            for place in itertools.product(*map(range, out.shape[:3])):
                plane = dict(zip("TCZ", (start[:3] + place).tolist(), strict=True))
                values = file.read(region, plane, self._scene)
                # Zeiss stores blue first.
                out[place] = values[..., 2::-1][..., box[5]] if len(box) > 5 else values[..., 0]
        return out


def scene_count(path: Path) -> int:
    with _opened(path) as file:
        return len(file.scenes_bounding_rectangle_no_pyramid)


def _opened(path: Path) -> Any:
    from pylibCZIrw import czi

    return czi.open_czi(str(path))


def _plane_count(file: Any, scene: int | None) -> int:
    planes = set()

    def note(_: int, block: Any) -> bool:
        place = block.coordinate.to_dict()
        if place.get("S", scene) == scene:
            planes.add(tuple(place.get(axis) for axis in "TCZ"))
        return True

    file.enumerate_subblocks(note)
    return len(planes)


def channel_colors(metadata: Element) -> list[str | None]:
    """As ZEN shows them. It writes alpha first."""
    shown = metadata.findall(".//DisplaySetting/Channels/Channel")
    channels = shown or metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    return [
        f"#{color[-6:].lower()}"
        if (color := channel.findtext("Color", "").strip())
        and channel.findtext("ColorMode") != "None"
        else None
        for channel in channels
    ]
