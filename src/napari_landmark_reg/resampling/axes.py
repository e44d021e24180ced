"""Tell an image's spatial axes from those that ride along."""

from collections.abc import Sequence

import numpy as np

from ..support.errors import LandmarkError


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


def axis_letters(shape: Sequence[int], spatial: Sequence[int]) -> str:
    """Name the axes of an array of which only the spatial ones are known."""
    letters = dict(zip(spatial, "ZYX"[-len(spatial) :], strict=True))
    others = [axis for axis in range(len(shape)) if axis not in letters]
    if others and others[-1] == len(shape) - 1 and shape[-1] in (3, 4):
        letters[others.pop()] = "S"
    spare = "TZ" if "S" in letters.values() else "TCZ"
    spare = spare.replace("Z", "") if len(spatial) == 3 else spare
    if len(others) > len(spare):
        raise LandmarkError(
            f"OME formats cannot hold an image of shape {tuple(shape)}: it has too many axes."
        )
    names = "C" if len(others) == 1 and "C" in spare and shape[others[0]] <= 16 else spare
    letters |= dict(zip(others, names, strict=False))
    return "".join(letters[axis] for axis in range(len(shape)))
