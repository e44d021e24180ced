"""NIfTI 1 and 2, through nibabel. Its world is RAS, and its axes are x, y, z, time, components."""

import gzip
import math
import os
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...data.geometry import Geometry, homogeneous, in_space, is_same_grid
from ...data.image import Image, Provenance
from ...data.lazy_arrays import Box, LazyArray
from ...data.units import PIXELS, is_length, seconds_in
from ...support.errors import LandmarkError, warn
from ...support.extras import require
from ...support.parallel import Runner
from ...support.progress import Progress
from ..gzipped import GZIP_MAGIC, is_gzipped, open_unpacked
from .checking import DEFLATE_RATIO, LARGEST_EAGER, require_room, require_stored, warn_of_excess
from .contents import Header, ImageChoice, described, summary
from .medical_volumes import asked_of_itk, other_views, whole_volume
from .writing import warn_of_lost

SUFFIXES = (".nii.gz", ".nii")
_LABELS, _VECTOR = 1002, 1007  # intent codes
_SCANNER = 1  # the code of a world that is no atlas's
_TO_LPS = np.diag([-1.0, -1, 1, 1])
_LONGEST_1 = 2**15 - 1  # side of a NIfTI-1 file
_MM = {1: 1000.0, 3: 0.001}  # in each unit of space but mm, by its code
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}


class NiftiArray(LazyArray):
    """The stored axes, last first. nibabel reads only the part that is asked for."""

    def __init__(self, path: Path, stored: Any) -> None:
        self.path, self._stored = path, stored
        self.shape, self.dtype = stored.get_data_shape()[::-1], _type_of(stored)

    def read_box(self, box: Box) -> np.ndarray:
        with open_unpacked(self.path) as stream:
            values = _nibabel().arrayproxy.ArrayProxy(stream, self._stored, mmap=False)[box[::-1]]
            if isinstance(stream, gzip.GzipFile):
                stream.seek(0, os.SEEK_END)  # where its checksum is
        return np.ascontiguousarray(values.T, self.dtype)


def accepts(path: Path, head: bytes) -> bool:
    if _magic(head):
        return True
    return path.name.lower().endswith((".img", ".img.gz")) and _partner(path, ".hdr") is not None


def read(path: Path, choice: ImageChoice) -> Image:
    header_file, data_file, stored = _files_and_header(path)
    counts = dict(zip("XYZTC", stored.get_data_shape(), strict=False))
    if math.prod(stored.get_data_shape()[5:]) > 1 or len(counts) < 2:
        raise LandmarkError(f"it has the shape {stored.get_data_shape()}, which is no image's")
    choice.pick(path, [summary(None, stored.get_data_shape()[::-1])])
    is_flat = "Z" not in counts or (counts.get("C", 1) > 1 and counts["Z"] == counts["T"] == 1)
    spatial = "YX" if is_flat else "ZYX"
    counts = {axis: size for axis, size in counts.items() if axis in spatial or size > 1}
    data, axes = _pixels(data_file, stored, counts)
    grid = _grid(path, stored, [counts[axis] for axis in spatial])
    is_version_2 = isinstance(stored, _nibabel().Nifti2Header)  # of which ITK prints an error
    in_itk = None if is_version_2 else asked_of_itk(header_file, "NiftiImageIO", grid)
    if in_itk and is_length(grid.unit) and not is_same_grid(grid, in_itk):
        warn(
            f"{path.name} was placed as its {'sform' if stored['sform_code'] else 'header'} says, "
            "as in nibabel, FSL and SPM. ITK, ANTs and Slicer place it otherwise; fields and .tfm "
            "files are written for them."
        )
    header = Header(counts=counts, grid=grid, labels=int(stored["intent_code"]) == _LABELS)
    header.dtype = None if "S" in axes else _type_of(stored)
    header.time_step, header.time_unit = _time_step(stored)
    header.elsewhere = partial(other_views, in_itk)
    provenance = Provenance(path, files=(header_file, data_file), anatomical=True)
    return described([data], axes, header, provenance)


def write(path: Path, image: Image, run: Runner, progress: Progress) -> None:
    _nibabel()
    values, axes, grid = whole_volume(path, image, run, progress)
    warn_of_lost(path, image, kept=["time step"])
    if "S" in axes:
        warn(f"{path.name} holds red, green and blue as plain channels.")
    made = nifti_image(path, values, axes.replace("S", "C"), grid)
    if image.labels:
        made.header.set_intent(_LABELS)
    if "T" in axes and image.time_step:
        made.header["pixdim"][4] = image.time_step * seconds_in(image.time_unit or "s")
        made.header.set_xyzt_units("mm", "sec" if image.time_unit else "unknown")
    save(path, made)
    progress(1.0)


def nifti_image(path: Path, values: np.ndarray, axes: str, grid: Geometry) -> Any:
    """`axes` are some of TZYXC, in that order, and `grid` is in mm."""
    sizes = dict(zip(axes, values.shape, strict=True))
    order = "XYZTC"[: max(map("XYZTC".index, axes)) + 1]
    data = values.transpose([axes.index(axis) for axis in order if axis in axes])
    data = data.reshape([sizes.get(axis, 1) for axis in order])
    affine, ndim = np.eye(4), grid.ndim
    affine[:ndim, :ndim] = grid.matrix[:-1, :-1][::-1, ::-1]
    affine[:ndim, 3] = grid.matrix[:-1, -1][::-1]
    kind = _nibabel().Nifti1Image if max(data.shape) <= _LONGEST_1 else _nibabel().Nifti2Image
    made = kind(data, _TO_LPS @ affine, dtype=data.dtype)
    made.header.set_xyzt_units("mm")
    directions = grid.matrix[:-1, :-1] / grid.spacing
    is_sheared = not np.allclose(directions.T @ directions, np.eye(ndim), atol=1e-4)
    if is_sheared:
        warn(f"{path.name} has a sheared grid, which ITK cannot read from NIfTI. NRRD would do.")
    made.set_qform(_TO_LPS @ affine, 0 if is_sheared else grid.space or _SCANNER)
    made.set_sform(_TO_LPS @ affine, grid.space or _SCANNER)
    if "C" in axes:
        made.header.set_intent(_VECTOR)
    return made


def save(path: Path, made: Any) -> None:
    is_packed = path.name.lower().endswith(".gz")
    with gzip.GzipFile(path, "wb", 1, mtime=0) if is_packed else path.open("wb") as stream:
        made.to_stream(stream)


def _nibabel() -> Any:
    return require("nibabel", "NIfTI")


def _magic(head: bytes) -> bytes | None:
    if head.startswith(GZIP_MAGIC):
        with suppress(zlib.error):
            head = zlib.decompressobj(31).decompress(head, 1024)
    if head[344:348] in (b"n+1\0", b"ni1\0"):
        return head[344:347]
    return head[4:7] if head[4:8] in (b"n+2\0", b"ni2\0") else None


def _partner(path: Path, suffix: str) -> Path | None:
    """The other file of a pair of .hdr and .img."""
    stem = Path(path.name.removesuffix(".gz")).stem
    names = (f"{stem}{end}{more}" for end in (suffix, suffix.upper()) for more in ("", ".gz"))
    return next(filter(Path.is_file, map(path.with_name, names)), None)


def _files_and_header(path: Path) -> tuple[Path, Path, Any]:
    with open_unpacked(path) as stream:
        header_file = path if _magic(stream.read(348)) else _partner(path, ".hdr") or path
    with open_unpacked(header_file) as stream:
        block = stream.read(540)
    if (magic := _magic(block)) is None:
        raise LandmarkError(
            "it is Analyze, which does not say left from right. Convert it to NIfTI"
        )
    data_file = header_file if b"+" in magic else _partner(header_file, ".img")
    if data_file is None:
        raise LandmarkError("the .img file with its pixels is missing")
    kind = _nibabel().Nifti2Header if magic.endswith(b"2") else _nibabel().Nifti1Header
    stored = kind(block[: kind.template_dtype.itemsize], check=False)
    if b"+" in magic:  # some writers leave it at 0
        stored["vox_offset"] = max(stored["vox_offset"], kind.single_vox_offset)
    return header_file, data_file, stored


def _type_of(stored: Any) -> np.dtype:
    """That of the values once they are scaled."""
    dtype = stored.get_data_dtype()
    is_scaled = stored.get_slope_inter() not in ((None, None), (1, 0)) and not dtype.names
    return np.dtype(np.result_type(dtype, np.float32) if is_scaled else dtype.newbyteorder("="))


def _pixels(path: Path, stored: Any, counts: dict[str, int]) -> tuple[Any, str]:
    array, is_packed = NiftiArray(path.resolve(), stored), is_gzipped(path)
    size = math.prod(map(int, array.shape)) * stored.get_data_dtype().itemsize
    require_stored(stored.get_data_offset() + size, [path], DEFLATE_RATIO if is_packed else 1)
    if not is_packed:
        warn_of_excess(path, path.stat().st_size - stored.get_data_offset(), size)
    axes = "".join(axis for axis in "CTZYX" if axis in counts)
    is_plain = len(axes) == array.ndim and "C" not in axes and not array.dtype.names
    if size > LARGEST_EAGER and is_plain and not is_packed:
        return array, axes
    require_room(2 * size)
    try:
        values = array[...].reshape([counts[axis] for axis in axes])
    except (EOFError, OSError, ValueError, zlib.error) as error:
        raise LandmarkError("it is cut short or damaged") from error
    if "C" in axes:
        values, axes = np.moveaxis(values, 0, -1), f"{axes[1:]}C"
    if names := array.dtype.names:  # red, green, blue and perhaps alpha
        return np.stack([values[name] for name in names], axis=-1), f"{axes}S"
    return values, axes


def _grid(path: Path, stored: Any, shape: list[int]) -> Geometry:
    """By the sform, else by the qform, else by the voxel sizes alone, as nifti1.h has it."""
    ndim, unit = len(shape), int(stored["xyzt_units"]) & 7
    sizes = np.nan_to_num(np.abs(stored["pixdim"][1:4].astype(float)))
    space = max(int(stored["sform_code"]), 0) or max(int(stored["qform_code"]), 0)
    affine = np.diag([*np.where(sizes > 0, sizes, 1), 1])
    if not space and not unit and (affine == np.eye(4)).all():
        return Geometry(shape, unit=PIXELS)
    if stored["sform_code"] > 0:
        affine = _TO_LPS @ stored.get_sform()
    elif space:
        mended = stored.copy()
        mended["pixdim"][:4] = [-1 if stored["pixdim"][0] < 0 else 1, *affine.diagonal()[:3]]
        affine = _TO_LPS @ mended.get_qform()
    linear = affine[:ndim, :ndim]
    if ndim == 2 and np.abs(affine[2, :2]).max() > 1e-6 * np.abs(linear).max():
        warn(f"{path.name} is 2D, so it was read without its tilt in the patient.")
        linear = np.diag(np.linalg.norm(affine[:3, :2], axis=0))
    factor = _MM.get(unit, 1.0)
    matrix = homogeneous(factor * linear[::-1, ::-1], factor * affine[:ndim, 3][::-1])
    return in_space(Geometry(shape, affine=matrix + 0.0, unit="mm"), space)


def _time_step(stored: Any) -> tuple[float | None, str | None]:
    """A step of 1 with no unit is what writers leave there. Hz and ppm are no time."""
    step, unit = float(stored["pixdim"][4]), int(stored["xyzt_units"]) & 56
    if unit in _SECONDS:
        return step * _SECONDS[unit], "s"
    return (None if unit or step == 1 else step), None
