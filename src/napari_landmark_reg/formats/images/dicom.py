"""DICOM, through SimpleITK: one file, or a folder that holds a series."""

import itertools
from pathlib import Path

import numpy as np

from ...data.geometry import Geometry
from ...data.image import Image, Provenance, changed
from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted, warn
from .contents import Calibration, ImageChoice
from .medical import image_of_itk, simple_itk

_POSITION, _DESCRIPTION = "0020|0032", "0008|103e"


def accepts(path: Path, head: bytes) -> bool:
    if path.is_dir():
        return any(_is_dicom(file) for file in itertools.islice(path.iterdir(), 200))
    return _is_dicom(path)


def read(path: Path, choice: ImageChoice) -> Image:
    if not path.is_dir():
        choice.pick(path, ["one file"])
        return _read_files([str(path)], Provenance(path))
    series = _series_in(path)
    if not series:
        raise LandmarkError("its DICOM files hold no image")
    summaries = [
        f"{_tag(files[0], _DESCRIPTION)} {counted(len(files), 'file')}".strip() for files in series
    ]
    index = choice.pick(path, summaries)
    return _read_files(series[index], Provenance(path, index))


def series_holding(file: Path) -> int | None:
    """Which series of its folder a file is a slice of; None if it stands alone."""
    for index, files in enumerate(_series_in(file.parent)):
        if file.name in (Path(name).name for name in files):
            return index if len(files) > 1 and _tag(files[0], _POSITION) else None
    return None


def _is_dicom(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        head = stream.read(132)
    # Old files have no preamble, and start with an element of group 2 or 8.
    return head[128:] == b"DICM" or (head[:2] in (b"\2\0", b"\x08\0") and head[3:4] == b"\0")


def _series_in(folder: Path) -> list[list[str]]:
    reader = simple_itk().ImageSeriesReader
    found = reader.GetGDCMSeriesIDs(str(folder))
    return [list(reader.GetGDCMSeriesFileNames(str(folder), series)) for series in found]


def _tag(file: str, key: str) -> str:
    reader = simple_itk().ImageFileReader()
    reader.SetImageIO("GDCMImageIO")
    reader.SetFileName(file)
    reader.ReadImageInformation()
    text = reader.GetMetaData(key) if reader.HasMetaDataKey(key) else ""
    return str(text.encode("utf-8", "replace").decode().strip())


def _read_files(files: list[str], provenance: Provenance) -> Image:
    sitk = simple_itk()
    step = _slice_step(files) if len(files) > 1 else None
    volume = sitk.ReadImage(files if len(files) > 1 else files[0], imageIO="GDCMImageIO")
    image = image_of_itk(
        volume, sitk.GetArrayFromImage(volume), Calibration(), provenance, is_rgb=True
    )
    matrix = image.geometry.matrix.copy()
    if step is None or np.linalg.norm(step - matrix[:3, 0]) < 0.01 * np.linalg.norm(step):
        return image
    warn("The DICOM series has a tilted gantry, so its grid is sheared. ITK ignores that tilt.")
    matrix[:3, 0] = step
    return changed(image, geometry=Geometry(image.geometry.shape, affine=matrix, unit="mm"))


def _slice_step(files: list[str]) -> Floats | None:
    """From one slice to the next, in array order. A grid cannot hold uneven steps."""
    stated = [_tag(file, _POSITION) for file in files]
    if not all(stated):
        warn("The DICOM files do not say where their slices lie, so the slice step may be wrong.")
        return None
    steps = np.diff([[float(part) for part in text.split("\\")][::-1] for text in stated], axis=0)
    step, lengths = steps.mean(axis=0), np.linalg.norm(steps, axis=1)
    if np.linalg.norm(steps - step, axis=1).max() >= 0.1 * np.linalg.norm(step):
        raise LandmarkError(
            f"its slices are from {lengths.min():.3g} to {lengths.max():.3g} mm apart: some are "
            "missing, or it holds several time points. Convert it to NIfTI, with dcm2niix for one"
        )
    return step
