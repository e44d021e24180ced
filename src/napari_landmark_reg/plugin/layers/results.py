"""The layers that a registration gives: the warped image with its grid, and maps of its quality."""

from collections.abc import Callable, Sequence

import numpy as np

from ...data.geometry import coarsened, in_unit, pixel_centres
from ...data.units import unit_symbol
from ...data.unmatched import Unmatched
from ...registration.registration import Registration
from ...support.arrays import Floats
from ...support.parallel import spans
from ...support.progress import Progress, no_progress, part_of
from .frames import Frame, padded, placement_on_every_slice
from .grid_lines import grid_output
from .layer_warping import OutputSettings, warped_layer
from .outputs import Output
from .snapshots import Snapshot

_MAP_PIXELS = 2**16


def applied(
    registration: Registration,
    channels: list[Snapshot],
    fixed: Frame,
    settings: OutputSettings,
    across: int,
    progress: Progress,
) -> list[Output]:
    """Each warped channel, and last the deformation grid."""
    steps, moving = len(channels) + 1, channels[0]
    warped = [
        warped_layer(registration, layer, settings, fixed, part_of(progress, index, steps))
        for index, layer in enumerate(channels)
    ]
    geometry, grid = moving.frame.geometry, fixed.geometry
    if settings.extent == "all":
        grid = registration.covering_geometry(in_unit(geometry, registration.project.moving.unit))
    placed = (registration.maps.to_moving, geometry, grid, fixed.axes, moving.origin)
    lines = grid_output(
        *placed, across=across, to_true=fixed.to_true, progress=part_of(progress, steps - 1, steps)
    )
    return [*warped, lines]


def jacobian_output(
    registration: Registration, fixed: Frame, origin: str, progress: Progress
) -> Output:
    """White is the overall change of size, blue more, red less, and darkest red a fold."""
    values, keywords = _sampled(registration.jacobian_determinant, fixed, progress)
    typical = np.nanmedian(values) if np.isfinite(values).any() else 1.0
    name, colours, stops = "folds", ["#400000", "#e0402a", "#ffffff", "#2a6fe0"], [0, 0.02, 0.5, 1]
    if typical <= 0:
        name, colours, stops = "folds mirrored", colours[::-1], [0, 0.5, 0.98, 1]
    keywords |= {
        "name": "Jacobian determinant",
        "colormap": {"name": name, "colors": colours, "controls": stops},
        "contrast_limits": sorted((0.0, 2 * float(typical) or 1.0)),
    }
    return Output("jacobian", origin, "image", values, keywords)


def expected_error_output(
    registration: Registration, fixed: Frame, origin: str, progress: Progress
) -> Output:
    registration.leave_one_out(progress=part_of(progress, 0, 2))
    values, keywords = _sampled(registration.expected_error, fixed, part_of(progress, 1, 2))
    low, high = float(values.min()), float(values.max())
    keywords |= {
        "name": f"expected error ({unit_symbol(registration.project.moving.unit)})",
        "colormap": "magma",
        "contrast_limits": (low, max(high, 1.01 * low + 1e-9)),
    }
    return Output("expected error", origin, "image", values, keywords)


def unmatched_output(unmatched: Unmatched, fixed: Frame, origin: str) -> Output:
    values, keywords = _sampled(lambda points: unmatched.error_at(points) > 0, fixed, no_progress)
    keywords |= {
        "name": "not matched",
        "colormap": {"name": "not matched", "colors": [[1, 0.5, 0, 0], [1, 0.5, 0, 1]]},
        "contrast_limits": (0, 1),
        "opacity": 0.5,
        "blending": "translucent_no_depth",
    }
    return Output("unmatched", origin, "image", values, keywords)


def found_output(points: Floats, colours: Sequence[str], fixed: Frame, origin: str) -> Output:
    grid = fixed.geometry
    keywords = {
        "name": "found pairs",
        "size": max(grid.shape) / 150,
        "canvas_size_limits": (5, 7),
        "face_color": list(colours),
        "border_color": "black",
        "border_width": 0.2,
        **placement_on_every_slice(grid, fixed.axes, fixed.to_true),
    }
    return Output("found", origin, "points", padded(grid.to_pixels(points), fixed.axes), keywords)


def next_spot_output(spot: Floats, fixed: Frame, origin: str) -> Output:
    grid = fixed.geometry
    keywords = {
        "name": "best next landmark",
        "symbol": "star",
        "size": max(grid.shape) / 15,
        "face_color": "#00c8ff",
        "border_color": "black",
        **placement_on_every_slice(grid, fixed.axes, fixed.to_true),
    }
    points = padded(grid.to_pixels(spot[None]), fixed.axes)
    return Output("next spot", origin, "points", points, keywords)


def _sampled(
    function: Callable[[Floats], np.ndarray], fixed: Frame, progress: Progress
) -> tuple[np.ndarray, dict[str, object]]:
    grid = coarsened(fixed.geometry, _MAP_PIXELS * (fixed.geometry.ndim - 1))
    points = pixel_centres(grid)
    values = np.empty(len(points), np.float32)
    for part in spans(len(points), 4096):
        progress(part.start / len(points))
        values[part] = function(points[part])
    shape = np.ones(-min(fixed.axes), int)
    shape[list(fixed.axes)] = grid.shape
    return values.reshape(shape), placement_on_every_slice(grid, fixed.axes, fixed.to_true) | {
        "rgb": False,
        "interpolation2d": "linear",
        "opacity": 0.75,
    }
