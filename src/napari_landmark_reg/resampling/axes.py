"""Tell an image's spatial axes from those that ride along."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..support.errors import LandmarkError
from .sources import is_lazy


def as_image(image: Any) -> Any:
    """An array, a lazy array, or a plain list of those for a pyramid, finest level first."""
    if hasattr(image, "dims") and hasattr(image, "data"):  # xarray
        return as_image(image.data)
    levels = image if isinstance(image, Sequence) else ()
    shapes = [tuple(getattr(level, "shape", ())) for level in levels]
    # Equally large arrays are the slices of a stack.
    if shapes and min(map(len, shapes)) > 1 and len(set(shapes)) == len(shapes):
        return [as_image(level) for level in levels]
    if is_lazy(image):
        return image
    try:
        return np.asarray(image)
    except ValueError as error:
        raise LandmarkError(
            "The image must be an array, or a list of arrays for a pyramid."
        ) from error


def spatial_axes(
    shape: Sequence[int],
    ndim: int,
    channel_axes: int | Sequence[int] | None,
    expected: Sequence[int] | None = None,
) -> list[int]:
    """The axes that are warped.

    Unless `channel_axes` says otherwise they are the last ones, before a colour axis of 3 or 4.
    A known spatial shape, `expected`, settles whether there is a colour axis.
    """
    count = len(shape)
    if count < ndim:
        raise LandmarkError(
            f"Mixed dimensions: the landmarks are {ndim}D and the image is {count}D."
        )
    if channel_axes is None:
        last_is_spatial = expected is not None and tuple(shape[-ndim:]) == tuple(expected)
        before_last = expected is not None and tuple(shape[-ndim - 1 : -1]) == tuple(expected)
        colour = count > ndim and not last_is_spatial and (shape[-1] in (3, 4) or before_last)
        end = count - 1 if colour else count
        return list(range(end - ndim, end))
    named = np.atleast_1d(np.array(channel_axes, dtype=object)).tolist()
    if all(isinstance(axis, int | np.integer) and -count <= axis < count for axis in named):
        axes = sorted(set(range(count)) - {axis % count for axis in named})
        if len(axes) == ndim:
            return axes
    raise LandmarkError(
        f"channel_axes={channel_axes!r} must name all but {ndim} axes of an image of shape "
        f"{tuple(shape)}."
    )
