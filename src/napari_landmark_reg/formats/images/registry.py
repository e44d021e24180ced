"""The tables of image formats: readers chosen by content, writers by suffix."""

import math
import numbers
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import ModuleType

from ...data.image import Image, changed
from ...support.atomic import PathLike, replacing
from ...support.errors import LandmarkError, collect_warnings
from ...support.parallel import Runner, map_threads
from ...support.progress import Progress, no_progress
from . import nifti, nrrd_and_meta, pictures, vendors
from .checking import cause_of, logs_as_warnings
from .contents import ImageChoice
from .dicom import reader as dicom_reader
from .ome_zarr import reader as zarr_reader
from .ome_zarr import writer as zarr_writer
from .ome_zarr.drafts import Resumption, drafting
from .replacement import check_replaceable, is_replaceable
from .tiff import reader as tiff_reader
from .tiff import writer as tiff_writer

# Each has `accepts` and `read`. DICOM comes before TIFF, since a file can be both.
_READERS = (zarr_reader, dicom_reader, tiff_reader, nifti, nrrd_and_meta, pictures)
# Each has `SUFFIXES` and `write`, and `stored_count` where reading back would be too slow.
_WRITERS = (tiff_writer, zarr_writer, nifti, nrrd_and_meta, pictures)


def read_image(path: PathLike, series: int | None = None, *, labels: bool | None = None) -> Image:
    """Read an image of any supported format, which is recognised by its content.

    Slides, OME-Zarr and large files are read on demand. Medical images are placed in LPS mm.

    Parameters
    ----------
    path
        A file, an OME-Zarr folder, or a folder of DICOM files.
    series
        Which image of a file that holds several, from 0. If left out it is the first, and a
        warning lists the others.
    labels
        Whether the values name objects; if left out, whether the file says so. Labels with a
        palette are read as their numbers, not as colours.
    """
    file = Path(path).expanduser()
    if series is not None and not isinstance(series, numbers.Integral):
        raise LandmarkError(f"series must be a whole number from 0, not {series!r}.")
    if not file.exists():
        raise LandmarkError(f"Cannot read {file}: no such file.")
    try:
        with logs_as_warnings(file):
            image = _read(file, ImageChoice(series, labels))
    except Exception as error:  # each library has its own types for a damaged file
        raise LandmarkError(f"Cannot read {file.name} as an image: {cause_of(error)}.") from error
    files = tuple(dict.fromkeys(each.resolve() for each in image.provenance.files or [file]))
    provenance = replace(image.provenance, path=file.resolve(), files=files)
    return changed(image, provenance=provenance, labels=image.labels if labels is None else labels)


def image_writer(path: PathLike) -> ModuleType:
    name = Path(path).name
    for writer in _WRITERS:
        if name.lower().endswith(writer.SUFFIXES):
            return writer
    raise LandmarkError(
        f"Cannot tell the format of {name}: end it in .ome.tif, .ome.zarr, .nii.gz, .nrrd, .mha, "
        ".png or .jpg."
    )


def write_image(
    path: PathLike,
    image: Image,
    inputs: Sequence[PathLike] = (),
    run: Runner = map_threads,
    progress: Progress = no_progress,
    resumption: Resumption | None = None,
) -> None:
    """Write the finest level, and a pyramid made from it where the format has one."""
    writer = image_writer(path)
    check_replaceable(path, inputs)
    confirm = partial(_confirm, path, image)
    with ExitStack() as stack:
        if writer is zarr_writer:
            drafted = drafting(path, run, resumption or Resumption(), confirm)
            draft, run = stack.enter_context(drafted)
        else:
            draft = stack.enter_context(replacing(path, confirm))
        writer.write(draft, image, run, progress)


def _confirm(path: PathLike, image: Image, draft: Path) -> bool:
    """Libraries in C may say nothing of a full disk, so the draft is read back."""
    writer = image_writer(path)
    try:
        with collect_warnings():
            if hasattr(writer, "stored_count"):
                count = writer.stored_count(draft)
            else:
                count = math.prod(_read(draft, ImageChoice(labels=image.labels)).data.shape)
        if count != math.prod(image.data.shape):
            raise LandmarkError("it has another size than it should")
    except Exception as error:
        raise LandmarkError(
            f"Cannot write {path}: the new file does not read back ({cause_of(error)}). Is the "
            "disk full?"
        ) from error
    return is_replaceable(path)  # again, since the export may have taken hours


def _read(path: Path, choice: ImageChoice) -> Image:
    head = b""
    if path.is_file():
        with path.open("rb") as stream:
            head = stream.read(4096)
    for reader in _READERS:
        if reader.accepts(path, head):
            return reader.read(path, choice)
    if path.is_dir() and not path.suffix:
        raise LandmarkError("this folder holds neither OME-Zarr nor DICOM files")
    return vendors.read(path, head, choice)
