"""Microscope makers' own formats, through whichever bioio plugins are installed."""

import importlib
from pathlib import Path
from typing import Any

from ...data.image import Channel, Image, Provenance
from ...support.errors import LandmarkError, listing, warn
from .contents import Calibration, ImageChoice, described

_PLUGINS = {".czi": "czi", ".nd2": "nd2", ".lif": "lif", ".dv": "dv", ".r3d": "dv", ".sldy": "sldy"}
_MAGIC = {b"ZISRAWFILE": ".czi", b"\xda\xce\xbe\x0a": ".nd2", b"\x70\0\0\0": ".lif"}


def read(path: Path, head: bytes, choice: ImageChoice) -> Image:
    """The last resort among the readers: it reads the file or says what would."""
    suffix = next(
        (end for magic, end in _MAGIC.items() if head.startswith(magic)), path.suffix.lower()
    )
    remedy = f"pip install bioio bioio-{_PLUGINS.get(suffix, 'bioformats')}"
    cause = "its format is not known. For a microscope's own format"
    if suffix in _PLUGINS:
        cause = "this needs a bioio plugin"
    try:
        from bioio import BioImage
        from bioio_base.exceptions import UnsupportedFileFormatError
    except ImportError as error:
        raise LandmarkError(f"{cause}: {remedy}") from error
    try:
        file = BioImage(path, reader=_plugin_reader(suffix))
    except UnsupportedFileFormatError as error:
        raise LandmarkError(f"{cause}: {remedy}") from error
    series = choice.pick(path, [str(scene) for scene in file.scenes])
    file.set_scene(series)
    order, sizes = file.dims.order, file.physical_pixel_sizes
    known = Calibration({axis: getattr(sizes, axis) for axis in "ZYX"}, "µm")
    known.channels = [Channel(str(name)) for name in file.channel_names or ()]
    known.time_step = file.time_interval.total_seconds() if file.time_interval else None
    stored = file.reader.dims
    if lost := [axis for axis in stored.order if axis not in f"{order}M" and stored[axis][0] > 1]:
        warn(f"{path.name}: only the first place along its axes {listing(lost)} was read.")
    single = {at: 0 for at, axis in enumerate(order) if axis in "TCZ" and file.shape[at] == 1}
    kept = [at for at in range(len(order)) if at not in single]
    levels = []
    for level in file.resolution_levels:
        file.set_resolution_level(level)
        data = file.dask_data[tuple(single.get(at, slice(None)) for at in range(len(order)))]
        if suffix == ".czi" and "S" in order:  # Zeiss stores blue first, and bioio passes that on
            data = data[..., [2, 1, 0, 3][: data.shape[-1]]]
        levels.append(data)
    return described(levels, "".join(order[at] for at in kept), known, Provenance(path, series))


def _plugin_reader(suffix: str) -> Any:
    """bioio itself goes by the suffix, which a file may not have."""
    try:
        return importlib.import_module(f"bioio_{_PLUGINS[suffix]}").Reader
    except (KeyError, ImportError):
        return None
