"""Take an image from a user's arguments to its planned warp."""

from typing import Any

from ...project import Project
from ...resampling.warping import Sampling
from ..maps import TwoWayMap
from .arguments import WarpArguments, given_images
from .output_grid import output_grid
from .placement import place_both
from .result import PlannedWarp


def plan_warp(
    project: Project, maps: TwoWayMap, image: Any, arguments: WarpArguments, sampling: Sampling
) -> PlannedWarp:
    """The last two steps, resampling and describing or writing, are the plan's own."""
    given_moving, given_fixed = given_images(image, arguments, project)
    moving, fixed = place_both(given_moving, given_fixed, project)
    output = output_grid(maps, moving, fixed, arguments.extent, arguments.resolution)
    space = fixed.calibrated.space
    return PlannedWarp(maps.to_moving, moving, fixed.image.provenance, space, output, sampling)
