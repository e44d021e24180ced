"""NRRD and MetaImage, through SimpleITK. It passes over their units, so those are read here."""

import math
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...data.geometry import Geometry, last_axes, subgrid
from ...data.image import Image, Provenance
from ...data.lazy_arrays import Box, LazyArray, box_shape
from ...data.units import PIXELS, is_length, seconds_in, time_symbol, unit_factor
from ...support.errors import LandmarkError
from ...support.parallel import Runner
from ...support.progress import Progress
from .checking import (
    DEFLATE_RATIO,
    LARGEST_EAGER,
    cause_of,
    require_room,
    require_stored,
    unpacked_size,
    warn_of_excess,
)
from .contents import Header, ImageChoice, described, file_unit, summary
from .medical_volumes import grid_of_itk, itk_reader, other_views, simple_itk, whole_volume
from .slicer_segments import segment_keys, segment_table
from .writing import meaning_as_json, take_meaning

SUFFIXES = (".nrrd", ".mha")
_NRRD, _META = "NrrdImageIO", "MetaImageIO"
_MEANING = "LandmarkRegMeaning"
_LONGEST_HEADER = 2**20
_SIZE_FIELDS = ("spacings", "space directions", "elementspacing", "elementsize")
_SKIP_FIELDS = {"headersize", "byte skip", "byteskip", "line skip", "lineskip"}


class ItkVolume(LazyArray):
    """An uncompressed volume, of which ITK reads only the part that is asked for."""

    def __init__(self, path: Path, shape: Sequence[int], dtype: np.dtype) -> None:
        self.path, self.shape, self.dtype = path, tuple(shape), dtype

    def read_box(self, box: Box) -> np.ndarray:
        reader = itk_reader(self.path, _META)
        reader.SetExtractIndex([part.start for part in reversed(box)])
        reader.SetExtractSize(box_shape(box)[::-1])
        return simple_itk().GetArrayFromImage(reader.Execute())


def accepts(path: Path, head: bytes) -> bool:
    is_meta = re.search(rb"^\s*(NDims|DimSize)\s*=", head[:2000], re.M)
    return head.startswith(b"NRRD000") or bool(is_meta)


def read(path: Path, choice: ImageChoice) -> Image:
    kind, fields, listed, header_size = _fields_of(path)
    files = _data_files(path, fields, listed)
    reader = itk_reader(path, kind)
    reader.ReadImageInformation()
    shape, components = reader.GetSize()[::-1], reader.GetNumberOfComponents()
    choice.pick(path, [summary(None, shape)])
    if len(shape) not in (2, 3, 4):
        raise LandmarkError(f"it has {len(shape)} axes, and only space and time are supported")
    is_movie = len(shape) == 3 and fields.get("kinds", "").endswith("time")
    axes, dtype = "TYX" if is_movie else "TZYX"[-len(shape) :], _type_of(reader)
    size = math.prod(shape) * components * dtype.itemsize
    encoding = fields.get("encoding", fields.get("compresseddata", "false")).lower()
    is_raw = encoding in ("raw", "false") and fields.get("binarydata", "").lower() != "false"
    require_stored(size, files, 1 if is_raw else DEFLATE_RATIO)
    if (is_raw or encoding == "true") and not fields.keys() & _SKIP_FIELDS:
        _check_length(path, files, header_size, size, is_raw=is_raw)
    if kind == _META and is_raw and components == 1 and size > LARGEST_EAGER:
        data: Any = ItkVolume(path.resolve(), shape, dtype)
    else:
        require_room(2 * size)
        data = simple_itk().GetArrayFromImage(reader.Execute())
    header = Header(counts=dict(zip(axes, shape, strict=True)), dtype=dtype)
    header.grid, in_itk = _grid(path, reader, fields), grid_of_itk(reader)
    if is_movie:
        header.grid, in_itk = last_axes(header.grid, 2), last_axes(in_itk, 2)
    header.elsewhere = partial(other_views, in_itk)
    tags = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}
    if "T" in axes:
        unit = time_symbol(_units(fields)[-1]) if _units(fields) else None
        step = reader.GetSpacing()[-1]
        header.time_step = step if unit or step != 1 else None
        header.time_unit = unit or ("s" if _MEANING in tags else None)
    is_rgb = "-color" in fields.get("kinds", "") or (kind == _META and dtype == np.uint8)
    if _MEANING in tags:
        is_rgb = take_meaning(tags[_MEANING], header)
    if segments := segment_table(tags):
        header.labels, header.label_table = True, header.label_table or segments
    if len(data.shape) > len(shape):
        axes += "S" if is_rgb and components in (3, 4) else "C"
    lacks_step = "Z" in axes and "nan" in fields.get("spacings", "").lower().split()[-1:]
    if lacks_step:
        steps = (header.grid.spacing[-1] / header.grid.spacing[0], 1, 1)
        header.grid = subgrid(header.grid, header.grid.shape, 0, steps)
    provenance = Provenance(path, 0, (path, *files), anatomical=True, z_step_assumed=lacks_step)
    return described([data], axes, header, provenance)


def write(path: Path, image: Image, run: Runner, progress: Progress) -> None:
    sitk = simple_itk()
    values, axes, grid = whole_volume(path, image, run, progress)
    is_vector = axes[-1] in "CS"
    if "T" in axes:
        seconds = (image.time_step or 1.0) * seconds_in(image.time_unit or "s")
        made = sitk.JoinSeries([_itk_image(part, grid, is_vector) for part in values], 0.0, seconds)
    else:
        made = _itk_image(values, grid, is_vector)
    made.SetMetaData(_MEANING, meaning_as_json(image))
    if image.labels and path.name.lower().endswith(".nrrd"):
        for key, text in segment_keys(image.label_table, grid.shape).items():
            made.SetMetaData(key, text)
    lower_case = path.with_name(path.name.lower())  # ITK knows no other suffixes
    try:
        sitk.WriteImage(made, lower_case, useCompression=True, compressionLevel=1)
    except RuntimeError as error:
        raise LandmarkError(f"Cannot write {path.name}: {cause_of(error)}.") from error
    lower_case.rename(path)
    with path.open("rb") as stream:  # ITK neither writes nor reads gzip's last field with a check
        stream.seek(-4, 2)
        is_closed = stream.read() == (values.nbytes % 2**32).to_bytes(4, "little")
    if lower_case.suffix == ".nrrd" and not is_closed:
        raise LandmarkError(f"Cannot write {path.name}: it was cut short. Is the disk full?")
    progress(1.0)


def _itk_image(values: np.ndarray, grid: Geometry, is_vector: bool) -> Any:
    made = simple_itk().GetImageFromArray(values, isVector=is_vector)
    made.SetSpacing(grid.spacing[::-1].tolist())
    made.SetOrigin(grid.matrix[:-1, -1][::-1].tolist())
    made.SetDirection((grid.matrix[:-1, :-1] / grid.spacing)[::-1, ::-1].ravel().tolist())
    return made


def _type_of(reader: Any) -> np.dtype:
    sitk = simple_itk()
    return np.dtype(sitk.GetArrayFromImage(sitk.Image([1, 1], reader.GetPixelID())).dtype)


def _fields_of(path: Path) -> tuple[str, dict[str, str], list[str], int]:
    """The format, its fields in lower case, the lines after the data file's, and its bytes."""
    with path.open("rb") as stream:
        head = stream.read(_LONGEST_HEADER)
    kind, mark = (_NRRD, ": ") if head.startswith(b"NRRD") else (_META, "=")
    end = re.search(
        rb"\n\r?\n" if kind == _NRRD else rb"ElementDataFile\s*=\s*LOCAL.*\n", head, re.I
    )
    size = end.end() if end else len(head)
    try:
        text = head[:size].decode()
    except UnicodeDecodeError:
        text = head[:size].decode("latin-1")
    lines, fields = text.splitlines(), {}
    for at, line in enumerate(lines):
        key, _, value = (part.strip() for part in line.partition(mark))
        if key.lower() in ("data file", "datafile", "elementdatafile"):
            fields["data file"] = value
            if kind == _META or value.startswith("LIST"):
                return kind, fields, lines[at + 1 :], size
        elif value:
            fields[key.lower()] = value
    return kind, fields, [], size


def _check_length(
    path: Path, files: list[Path], header_size: int, stated: int, *, is_raw: bool
) -> None:
    """Of MetaImage's damaged pixels ITK only prints a line."""
    start = header_size if files == [path] else 0
    held = sum(
        file.stat().st_size - start if is_raw else unpacked_size(file, start) for file in files
    )
    if held < stated:
        raise LandmarkError(f"it is cut short: its header states {stated:,} bytes of pixels")
    warn_of_excess(path, held, stated)


def _data_files(path: Path, fields: dict[str, str], listed: list[str]) -> list[Path]:
    stated = fields.get("data file", "LOCAL")
    names = [stated]
    if stated.upper() == "LOCAL":
        return [path]
    if stated.startswith("LIST"):
        names = [name.strip() for name in listed if name.strip()]
    elif match := re.fullmatch(r"(.*%\d*d.*?) +(-?\d+) +(-?\d+) +(-?\d+)( +\d)?", stated):
        first, last, step = map(int, match.group(2, 3, 4))
        numbers = range(first, last + (1 if step > 0 else -1), step)[: 2**16]
        names = [match[1] % number for number in numbers]
    files = [path.parent / name for name in names]
    if missing := next((file for file in files if not file.is_file()), None):
        raise LandmarkError(f"the file with its pixels, {missing.name}, is missing")
    return files


def _units(fields: dict[str, str]) -> list[str]:
    """Of the world's axes or else of the array's, without those that have none."""
    return re.findall(r'"([^"]*)"', fields.get("space units") or fields.get("units", ""))


def _grid(path: Path, reader: Any, fields: dict[str, str]) -> Geometry:
    """Sizes with no unit are mm, as in ITK. With no sizes it is in pixels."""
    has_sizes = any(re.search(r"\d", fields.get(name, "")) for name in _SIZE_FIELDS)
    grid = grid_of_itk(reader, "mm" if has_sizes else PIXELS)
    stated = [unit for unit in _units(fields) if unit.strip("? ") and not time_symbol(unit)]
    if not stated or not has_sizes:
        return grid
    units = [file_unit(path, unit) for unit in stated]
    factors = np.ones(grid.ndim + 1)
    if len(units) == grid.ndim and all(map(is_length, units)):
        factors[:-1] = [unit_factor(unit, units[0]) for unit in units[::-1]]
    return Geometry(grid.shape, affine=factors[:, None] * grid.matrix, unit=units[0])
