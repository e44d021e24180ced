"""Steps 4 and 5: resample a placed image, and describe or write the result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.geometry import Geometry, has_level_slices, in_space, last_axes
from ...data.image import UNNAMED, Image, Provenance, changed, space_axes, with_pixels
from ...data.lazy_arrays import levels_of, rearranged
from ...data.units import is_length, unit_factor, unit_symbol
from ...formats.images.ome_zarr.drafts import Resumption, with_engine
from ...formats.images.replacement import files_behind
from ...resampling.axes import axis_letters
from ...resampling.warped_array import WarpedArray
from ...resampling.warping import Sampling, Warp
from ...support import engine, loop_cache
from ...support.atomic import PathLike
from ...support.errors import rounded, warn
from ...support.parallel import Runner, map_threads
from ...support.progress import Progress, no_progress
from ...transforms.maps.point_map import PointMap
from .output_grid import OutputGrid
from .placement import PlacedImage

_WORKERS_ASKED = 16
LARGEST_CUT = 2**25  # pixels


@dataclass(frozen=True)
class PlannedWarp:
    to_moving: PointMap
    moving: PlacedImage
    fixed_provenance: Provenance
    fixed_space: int
    output: OutputGrid
    sampling: Sampling

    def run(self, progress: Progress = no_progress) -> Any:
        """An `Image` for an `Image`; for an array, as `Warp.run`."""
        warp = self.resampler()
        data = self._cut(warp, progress) if self._is_cut else warp.run(progress)
        return data if self.moving.own is None else self._described(data, self.moving.image)

    def _cut(self, warp: Warp, progress: Progress) -> Any:
        """A small volume may fill a whole slide, so a large result is always lazy."""
        if math.prod(warp.fixed.shape) > LARGEST_CUT:
            warp = replace(warp, image=levels_of(warp.image))
        data, first = warp.run(progress), (*[slice(None)] * warp.axes[0], 0)
        levels = [level[first] for level in levels_of(data)]
        is_single = self.moving.own is None and not self.moving.is_pyramid
        return levels if isinstance(data, list) and not is_single else levels[0]

    def export(
        self,
        path: PathLike,
        inputs: Sequence[PathLike] = (),
        run: Runner = map_threads,
        progress: Progress = no_progress,
        resumption: Resumption | None = None,
    ) -> None:
        """Stream the result to a file, which must not replace any of the `inputs`."""
        from ...formats.images.registry import write_image  # tifffile and Pillow are slow to load

        warp, like = self.resampler(), self.moving.image
        sources = [like.levels, like.provenance.files, self.fixed_provenance.files]
        if warp.sampling.antialias:
            warp = warp.at_best_level()
        view: Any = warp.view()
        resumption = settle_engine([view], path, run, resumption)
        if UNNAMED in like.axes:  # a file names every axis
            like = Image(view, axis_letters(view.shape, warp.axes))
            view = like.data
        if self._is_cut:
            depth = like.axes.index("Z")
            view = rearranged(view, [at for at in range(len(like.axes)) if at != depth], {depth: 0})
        result = self._described(view, like)
        write_image(path, result, [*inputs, *files_behind(sources)], run, progress, resumption)

    @property
    def _is_cut(self) -> bool:
        """Whether a volume is cut along a section."""
        return self.moving.in_world.ndim > self.output.in_world.ndim

    @property
    def _is_labels(self) -> bool:
        return self.sampling.labels or self.moving.image.labels

    def resampler(self) -> Warp:
        image, grid = self.moving.image, self.moving.in_world
        data = list(image.levels) if self.moving.is_pyramid else image.data
        axes = space_axes(image.axes)[-grid.ndim :]
        sampling = replace(self.sampling, labels=self._is_labels)
        level_grids = [last_axes(level, grid.ndim) for level in image.level_grids]
        output = self.output.in_world
        return Warp(data, self.to_moving, grid, output, axes, sampling, level_grids).lifted()

    def _described(self, data: Any, like: Image) -> Image:
        grid = self.output.calibrated
        z_step_assumed = self.fixed_provenance.z_step_assumed
        if self._is_cut:
            like = changed(like, axes=like.axes.replace("Z", ""))
        elif like.geometry.ndim > grid.ndim:
            grid = _stacked(grid, like.geometry)
            z_step_assumed = like.provenance.z_step_assumed or not is_length(like.geometry.unit)
        provenance = Provenance(
            anatomical=self.fixed_provenance.anatomical,
            z_step_assumed=z_step_assumed and grid.ndim == 3 and is_length(grid.unit),
        )
        result = with_pixels(like, data, in_space(grid, self.fixed_space))
        return changed(result, provenance=provenance, labels=self._is_labels)


def settle_engine(
    views: Sequence[WarpedArray], path: PathLike, run: Runner, resumption: Resumption | None
) -> Resumption | None:
    """Give all parts of one export the same engine, also on a cluster or when it is resumed."""
    is_compiled = any(view.is_compiled for view in views)
    if run is not map_threads and is_compiled and engine.pinned() is None:
        seconds = sum(view.plain_seconds(view.shape) for view in views)
        is_compiled = seconds > engine.COMPILING or all(run(_has_loops, range(_WORKERS_ASKED)))
    if resumption is not None:
        resumption = with_engine(resumption, path, is_compiled=is_compiled)
        is_compiled = resumption.is_compiled
    for view in views:
        if view.is_compiled is not None or resumption is not None:
            view.is_compiled = is_compiled
    return resumption


def _has_loops(_: object) -> bool:
    """Asked of a cluster's workers. One that has none gets them for the next time."""
    if not loop_cache.is_ready():
        loop_cache.fill_soon()
    return loop_cache.is_ready()


def _stacked(plane: Geometry, volume: Geometry) -> Geometry:
    """A stack that was warped slice by slice keeps its slice step."""
    if is_length(volume.unit) and not is_length(plane.unit):
        step = f"{rounded(volume.spacing[0])} {unit_symbol(volume.unit)}"
        warn(f"The fixed image has no pixel size, so the slice step of {step} lost its unit.")
    matrix, factor = np.eye(4), unit_factor(volume.unit, plane.unit)
    matrix[1:, 1:] = plane.matrix
    if has_level_slices(volume):
        matrix[0, [0, 3]] = volume.matrix[0, [0, 3]] * factor
    else:
        matrix[0, 0] = volume.spacing[0] * factor
        warn(
            "The volume was warped slice by slice, so the result has lost its tilt in the patient."
        )
    if is_length(plane.unit) and not is_length(volume.unit):
        matrix[0] *= plane.spacing[-1]
    return Geometry((volume.shape[0], *plane.shape), affine=matrix, unit=plane.unit)
