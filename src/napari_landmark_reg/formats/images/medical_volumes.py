"""What NIfTI, NRRD, MetaImage and DICOM share: ITK's view of them, and whole volumes to write.

ITK lists axes as x, y, z and takes the world to be LPS in mm. Here the same world has the order
z, y, x.
"""

import itertools
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ...data.geometry import BIGWARP, IMAGEJ, ITK, Geometry, homogeneous, in_unit
from ...data.image import Image, axis_sizes, read_region
from ...data.lazy_arrays import require_memory
from ...support.errors import LandmarkError, warn
from ...support.extras import require
from ...support.parallel import Runner, spans
from ...support.progress import Progress
from .writing import stored_type

_SLAB = 2**22  # pixels warped at once


def simple_itk() -> Any:
    return require("SimpleITK", "NRRD or MetaImage")


def itk_reader(path: Path, kind: str) -> Any:
    reader = simple_itk().ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(str(path))
    return reader


def grid_of_itk(reader: Any, unit: str = "mm") -> Geometry:
    """Of the first three axes."""
    count = reader.GetDimension()
    ndim = min(count, 3)
    steps = np.reshape(reader.GetDirection(), (count, count)) * reader.GetSpacing()
    matrix = homogeneous(steps[:ndim, :ndim][::-1, ::-1], reader.GetOrigin()[:ndim][::-1])
    return Geometry(reader.GetSize()[:ndim][::-1], affine=matrix, unit=unit)


def asked_of_itk(path: Path, kind: str, own: Geometry) -> Geometry | None:
    """Where ITK puts the pixels of `own`; None if it cannot read the file, or is not installed."""
    with suppress(LandmarkError, RuntimeError):
        objects, reader = simple_itk().ProcessObject, itk_reader(path, kind)
        was_shown = objects.GetGlobalWarningDisplay()
        objects.SetGlobalWarningDisplay(False)
        try:
            reader.ReadImageInformation()
        finally:
            objects.SetGlobalWarningDisplay(was_shown)
        grid = grid_of_itk(reader)
        if grid.ndim == own.ndim + 1:  # its third axis is a single slice, or time
            grid = Geometry(grid.shape[1:], affine=grid.matrix[1:, 1:], unit="mm")
        return grid if grid.shape == own.shape else None
    return None


def other_views(in_itk: Geometry | None, own: Geometry) -> dict[str, Geometry | None]:
    """Fiji shows such a file along its own axes, from zero."""
    in_fiji = Geometry(own.shape, scale=own.spacing, unit=own.unit)
    return {IMAGEJ: in_fiji, BIGWARP: in_fiji, ITK: in_itk}


def whole_volume(
    path: Path, image: Image, run: Runner, progress: Progress
) -> tuple[np.ndarray, str, Geometry]:
    """The values in the order TZYXCS, the axes that they have, and their grid in mm.

    Time is always the fourth axis in these formats, so it comes with a z.
    """
    require_memory(image.data, "Write .ome.zarr or .ome.tif, which are streamed.")
    sizes, grid = axis_sizes(image), in_unit(image.geometry, "mm")
    if "S" in sizes and sizes.get("C", 1) > 1:
        raise LandmarkError(f"{path.name} cannot hold both channels and colour. Write .ome.tif.")
    if image.provenance.z_step_assumed:
        warn(f"The slice step is not known, so {path.name} got the pixel size in its place.")
    sizes = {axis: size for axis, size in sizes.items() if axis in "ZYX" or size > 1}
    if "T" in sizes and grid.ndim == 2:
        grid = Geometry((1, *grid.shape), affine=block_diag(1, grid.matrix), unit="mm")
        sizes["Z"] = 1
    axes = "".join(axis for axis in "TZYXCS" if axis in sizes)
    return _computed(image, run, progress).reshape([sizes[axis] for axis in axes]), axes, grid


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
