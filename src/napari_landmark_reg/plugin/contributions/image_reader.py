"""The npe2 reader of medical images and slides. It imports nothing heavy until it is used."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[Any]]:
    return read_layers


def read_layers(path: str | Sequence[str]) -> list[Any]:
    """A layer for each channel. Any slice of a DICOM series opens all of that series."""
    from ...formats.images.dicom import reader as dicom
    from ...formats.images.registry import read_image
    from ..layers.image_to_layers import layers_of

    layers, opened = [], set()
    paths = [path] if isinstance(path, str) else path
    for file in map(Path, paths):
        series, name = None, Path(file.name.removesuffix(".gz")).stem
        if dicom.accepts(file, b"") and (series := dicom.series_holding(file)) is not None:
            file, name = file.parent, file.resolve().parent.name
        if (file, series) not in opened:
            opened.add((file, series))
            layers += layers_of(read_image(file, series), name)
    return layers
