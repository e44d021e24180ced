"""Microscope makers' own formats, through whichever bioio plugins are installed."""

import importlib
from pathlib import Path
from typing import Any

from ...data.image import Channel, Image, Provenance, hex_color
from ...data.lazy_arrays import read_part, rearranged
from ...support.errors import LandmarkError, listing, warn
from . import czi
from .checking import require_room
from .contents import Header, ImageChoice, described

_PLUGINS = {".czi": "czi", ".nd2": "nd2", ".lif": "lif", ".dv": "dv", ".r3d": "dv", ".sldy": "sldy"}
_MAGIC = {b"ZISRAWFILE": ".czi", b"\xda\xce\xbe\x0a": ".nd2", b"\x70\0\0\0": ".lif"}
_LEICA_COLORS = {
    "red": "#ff0000",
    "green": "#00ff00",
    "blue": "#0000ff",
    "cyan": "#00ffff",
    "magenta": "#ff00ff",
    "yellow": "#ffff00",
    "gray": "#ffffff",
}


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
    plugin = _plugin_reader(suffix)
    try:
        file = BioImage(path, reader=plugin)
    except UnsupportedFileFormatError as error:
        raise LandmarkError(
            "it is cut short or damaged" if plugin else f"{cause}: {remedy}"
        ) from error
    scenes = [str(scene) for scene in file.scenes]
    # bioio knows only the scenes that a CZI's metadata lists.
    unlisted = range(len(scenes), czi.scene_count(path) if suffix == ".czi" else 0)
    series = choice.pick(path, scenes + [""] * len(unlisted))
    file.set_scene(0 if unlisted else series)
    order, sizes = file.dims.order, file.physical_pixel_sizes
    header = Header({axis: getattr(sizes, axis) for axis in "ZYX"}, "µm")
    header.counts = {} if unlisted else dict(zip(order, file.shape, strict=True))
    names, colors = list(file.channel_names or ()), _colors(path, file, suffix)
    colors = colors if len(colors) == len(names) and "S" not in order else [None] * len(names)
    header.channels = [Channel(str(name), color) for name, color in zip(names, colors, strict=True)]
    header.time_step = file.time_interval.total_seconds() if file.time_interval else None
    stored = file.reader.dims
    if lost := [axis for axis in stored.order if axis not in f"{order}M" and stored[axis][0] > 1]:
        warn(f"{path.name}: only the first place along its axes {listing(lost)} was read.")
    single = {at: 0 for at, axis in enumerate(order) if axis in "TCZ" and file.shape[at] == 1}
    kept = [at for at in range(len(order)) if at not in single]
    whole = [czi.CziScene(path.resolve(), series)] if suffix == ".czi" else _levels(file)
    levels = [rearranged(level, kept, single) for level in whole]
    return described(levels, "".join(order[at] for at in kept), header, Provenance(path, series))


def _levels(file: Any) -> list[Any]:
    levels = []
    for level in file.resolution_levels:
        file.set_resolution_level(level)
        levels.append(file.dask_data)
    try:
        read_part(levels[0], (slice(0, 1),) * levels[0].ndim)
    except ValueError:  # a plugin's lazy reader knows fewer layouts, such as no xz scans
        file.set_resolution_level(0)
        require_room(2 * levels[0].nbytes)
        return [file.data]
    return levels


def _colors(path: Path, file: Any, suffix: str) -> list[str | None]:
    """bioio passes on the channels' names alone."""
    if suffix == ".czi":
        return czi.channel_colors(file.metadata)
    if suffix == ".lif":
        images = file.metadata.findall(".//Data/Image")
        channels = images[file.current_scene_index].iter("ChannelDescription")
        is_listed = len(images) == len(file.scenes)
        names = [channel.get("LUTName", "").lower() for channel in channels if is_listed]
        return [_LEICA_COLORS.get(name) for name in names]
    if suffix == ".nd2":
        import nd2

        with nd2.ND2File(path) as opened:
            return [hex_color(each.channel.color) for each in opened.metadata.channels or ()]
    return []


def _plugin_reader(suffix: str) -> Any:
    """bioio itself goes by the suffix, which a file may not have."""
    try:
        return importlib.import_module(f"bioio_{_PLUGINS[suffix]}").Reader
    except (KeyError, ImportError):
        return None
