"""NIfTI, NRRD and MetaImage, through SimpleITK.

ITK lists axes as x, y, z and takes the world to be LPS in mm. Here the same world has the order
z, y, x.
"""

import gzip
import itertools
import math
import os
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...data.geometry import BIGWARP, IMAGEJ, Geometry, homogeneous, in_unit, known_elsewhere
from ...data.image import Image, Provenance, axis_sizes, changed, read_region
from ...data.lazy_arrays import Box, LazyArray, box_shape, require_memory
from ...data.units import seconds_in
from ...support.errors import LandmarkError, warn
from ...support.extras import require
from ...support.parallel import Runner, spans
from ...support.progress import Progress
from .contents import Calibration, ImageChoice, described, file_unit, summary
from .writing import meaning_as_json, stored_type, take_meaning, warn_of_lost

SUFFIXES = (".nii.gz", ".nii", ".nrrd", ".mha")
_NIFTI, _NRRD, _META = "NiftiImageIO", "NrrdImageIO", "MetaImageIO"
_NIFTI_LABELS, _NIFTI_COLOUR = "1002", ("128", "2304")  # an intent code, and two data types
_MEANING = "LandmarkRegMeaning"
_LARGEST_EAGER = 2**28  # bytes
_SLAB = 2**22  # pixels warped at once


class ItkVolume(LazyArray):
    """An uncompressed volume, of which ITK reads only the part that is asked for."""

    def __init__(self, path: Path, kind: str, shape: Sequence[int]) -> None:
        self.path, self._kind, self.shape = path, kind, tuple(shape)
        self.dtype = self.read_box((slice(0, 1),) * len(shape)).dtype

    def read_box(self, box: Box) -> np.ndarray:
        reader = _reader(self.path, self._kind)
        reader.SetExtractIndex([part.start for part in reversed(box)])
        reader.SetExtractSize(box_shape(box)[::-1])
        return simple_itk().GetArrayFromImage(reader.Execute())


def simple_itk() -> Any:
    return require("SimpleITK", "NIfTI, NRRD, MetaImage or DICOM")


def accepts(path: Path, head: bytes) -> bool:
    return _kind(path, head) is not None


def read(path: Path, choice: ImageChoice) -> Image:
    with path.open("rb") as stream:
        head = stream.read(2**16)
    kind = _kind(path, head) or _NIFTI
    with _named_as_itk_needs(path, kind, head) as named:
        reader = _reader(named, kind)
        reader.ReadImageInformation()
        shape = reader.GetSize()[::-1]
        choice.pick(path, [summary(None, shape)])
        if kind == _NIFTI and named.suffix != ".hdr":
            _require_whole(named, reader, _is_compressed(head))
        is_plain = reader.GetNumberOfComponents() == 1 and named == path and kind != _NRRD
        is_large = path.stat().st_size > _LARGEST_EAGER
        if is_plain and is_large and not _is_compressed(head):
            data: Any = ItkVolume(path.resolve(), kind, shape)
        else:
            data = simple_itk().GetArrayFromImage(reader.Execute())
    tags = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys()}
    known = Calibration(labels=tags.get("intent_code") == _NIFTI_LABELS)
    is_rgb = tags.get("datatype") in _NIFTI_COLOUR or b"-color" in head.partition(b"\n\n")[0]
    if _MEANING in tags:
        is_rgb = take_meaning(tags[_MEANING], known)
    elif segments := _slicer_segments(tags):
        known.labels, known.label_table = True, segments
    elif kind == _META:
        is_rgb = data.dtype == np.uint8 and reader.GetNumberOfComponents() in (3, 4)
    stated = re.search(rb'^space units:\s*"([^"]+)"', head, re.M) if kind == _NRRD else None
    unit = file_unit(path, stated[1].decode("utf-8", "replace")) if stated else "mm"
    return image_of_itk(reader, data, known, Provenance(path), is_rgb=is_rgb, unit=unit)


def image_of_itk(
    header: Any,
    data: Any,
    known: Calibration,
    provenance: Provenance,
    *,
    is_rgb: bool,
    unit: str = "mm",
) -> Image:
    """`header` is an ITK image or its reader. A fourth axis is time."""
    count = header.GetDimension()
    if count > 4:
        raise LandmarkError(f"it has {count} axes, and only space and time are supported")
    ndim, axes = min(count, 3), "TZYX"[-count:]
    if len(data.shape) > count:
        axes += "S" if is_rgb and data.shape[-1] in (3, 4) else "C"
    if count == 4:
        known.time_step = header.GetSpacing()[3]
    steps = np.reshape(header.GetDirection(), (count, count)) * header.GetSpacing()
    matrix = homogeneous(steps[:ndim, :ndim][::-1, ::-1], header.GetOrigin()[:ndim][::-1])
    geometry = Geometry(header.GetSize()[:ndim][::-1], affine=matrix, unit=unit)
    # Fiji shows such a file along its own axes, from zero.
    in_fiji = Geometry(geometry.shape, scale=geometry.spacing, unit=unit)
    geometry = known_elsewhere(geometry, {IMAGEJ: in_fiji, BIGWARP: in_fiji})
    provenance = replace(provenance, anatomical=True)
    return changed(described([data], axes, known, provenance), geometry=geometry)


def itk_image(values: np.ndarray, grid: Geometry, is_vector: bool, time_step: float = 1.0) -> Any:
    """An ITK image of ``[t, z, y, x, component]``, on a grid in mm; t and z may be missing."""
    sitk = simple_itk()
    if values.ndim - is_vector == 4:
        frames = [itk_image(frame, grid, is_vector) for frame in values]
        return sitk.JoinSeries(frames, 0.0, time_step)
    made = sitk.GetImageFromArray(values, isVector=is_vector)
    made.SetSpacing(grid.spacing[::-1].tolist())
    made.SetOrigin(grid.matrix[:-1, -1][::-1].tolist())
    made.SetDirection((grid.matrix[:-1, :-1] / grid.spacing)[::-1, ::-1].ravel().tolist())
    return made


def write_itk(path: Path, made: Any) -> None:
    is_nifti = path.name.lower().endswith((".nii", ".nii.gz"))
    directions = np.reshape(made.GetDirection(), (made.GetDimension(), -1))
    if is_nifti and not np.allclose(directions.T @ directions, np.eye(len(directions)), atol=1e-4):
        raise LandmarkError("NIfTI cannot hold a sheared grid. Write .nrrd or .mha instead.")
    lower_case = path.with_name(path.name.lower())  # ITK knows no other suffixes
    try:
        simple_itk().WriteImage(made, lower_case, useCompression=not is_nifti, compressionLevel=1)
    except RuntimeError as error:
        raise LandmarkError(f"Cannot write {path.name}: {itk_cause(error)}") from error
    lower_case.rename(path)


def write(path: Path, image: Image, run: Runner, progress: Progress) -> None:
    simple_itk()
    require_memory(image.data, "Write .ome.zarr or .ome.tif, which are streamed.")
    sizes, grid = axis_sizes(image), in_unit(image.geometry, "mm")
    if "S" in sizes and sizes.get("C", 1) > 1:
        raise LandmarkError(f"{path.name} cannot hold both channels and colour. Write .ome.tif.")
    sizes = {axis: size for axis, size in sizes.items() if axis in "ZYX" or size > 1}
    if "T" in sizes and grid.ndim == 2:  # time is always the fourth axis
        grid = Geometry((1, *grid.shape), affine=block_diag(1, grid.matrix), unit="mm")
    values = _computed(image, run, progress)
    full = {"Z": 1} if grid.ndim == 3 else {}
    values = values.reshape([(full | sizes)[axis] for axis in "TZYXCS" if axis in full | sizes])
    seconds = (image.time_step or 1.0) * seconds_in(image.time_unit or "s")
    made = itk_image(values, grid, "C" in sizes or "S" in sizes, seconds)
    if image.provenance.z_step_assumed:
        warn(f"The slice step is not known, so {path.name} got the pixel size in its place.")
    if ".nii" in path.name.lower():
        warn_of_lost(path, image, kept=["time step"])
        if "S" in sizes:
            warn(f"{path.name} holds red, green and blue as plain channels.")
    else:
        made.SetMetaData(_MEANING, meaning_as_json(image))
    write_itk(path, made)
    progress(1.0)


def itk_cause(error: Exception) -> str:
    """The last line of ITK's message, without the class and the address before it."""
    last = str(error).strip().splitlines()[-1]
    return re.sub(r"^(sitk::|ITK )ERROR: (\w+\(0x\w+\): )?", "", last)


def _computed(image: Image, run: Runner, progress: Progress) -> np.ndarray:
    sizes, order = axis_sizes(image), "TZYXCS"
    dtype = np.dtype(np.float32) if image.data.dtype == np.float16 else stored_type(image)
    values = np.empty([sizes[axis] for axis in order if axis in sizes], dtype)
    sides = {"T": 1, "Z": 64, "Y": max(64, _SLAB // (sizes["X"] * min(64, sizes.get("Z", 1))))}
    cut = [axis for axis in sides if axis in sizes]
    boxes = list(itertools.product(*(spans(sizes[axis], sides[axis]) for axis in cut)))
    read_slab = partial(read_region, image, order=order)
    for batch in spans(len(boxes), 8):
        progress(0.9 * batch.start / len(boxes))
        slabs = run(read_slab, [dict(zip(cut, box, strict=True)) for box in boxes[batch]])
        for box, slab in zip(boxes[batch], slabs, strict=True):
            values[box] = slab
    return values


def _kind(path: Path, head: bytes) -> str | None:
    if head.startswith(b"\x1f\x8b"):
        with suppress(zlib.error):
            head = zlib.decompressobj(31).decompress(head, 1024)
    if head[344:348] in (b"n+1\0", b"ni1\0") or head[4:8] in (b"n+2\0", b"ni2\0"):
        return _NIFTI
    if head.startswith(b"NRRD000"):
        return _NRRD
    return _META if re.search(rb"^\s*(NDims|DimSize)\s*=", head[:2000], re.M) else None


def _require_whole(path: Path, reader: Any, is_compressed: bool) -> None:
    """ITK fills up a NIfTI file that is cut short, and says nothing."""
    count = math.prod(reader.GetSize())
    if reader.GetMetaData("datatype") not in _NIFTI_COLOUR:
        count *= reader.GetNumberOfComponents()
    needed = float(reader.GetMetaData("vox_offset")) + count * int(reader.GetMetaData("bitpix")) / 8
    with gzip.open(path) if is_compressed else path.open("rb") as stream:
        if stream.seek(0, os.SEEK_END) < needed:
            raise LandmarkError("it is cut short")


def _is_compressed(head: bytes) -> bool:
    return head.startswith(b"\x1f\x8b") or b"CompressedData = True" in head


def _reader(path: Path, kind: str) -> Any:
    reader = simple_itk().ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(str(path))
    return reader


@contextmanager
def _named_as_itk_needs(path: Path, kind: str, head: bytes) -> Iterator[Path]:
    """ITK's NIfTI library finds a file by its suffix alone."""
    suffix = ".nii.gz" if _is_compressed(head) else ".nii"
    if kind != _NIFTI or path.name.endswith((suffix, ".hdr")):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield Path(shutil.copyfile(path, Path(folder, f"image{suffix}")))


def _slicer_segments(tags: Mapping[str, str]) -> dict[str, Any]:
    """The names and colours in a .seg.nrrd file."""
    colors, properties = [], []
    for key in tags:
        if match := re.fullmatch(r"(Segment\d+_)LabelValue", key):
            value: dict[str, Any] = {"label-value": int(tags[key])}
            rgb = [
                round(255 * float(part)) for part in tags.get(f"{match[1]}Color", "1 1 1").split()
            ]
            colors.append(value | {"rgba": [*rgb, 255]})
            properties.append(value | {"name": tags.get(f"{match[1]}Name", "")})
    return {"colors": colors, "properties": properties} if colors else {}
