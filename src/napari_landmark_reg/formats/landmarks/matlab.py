"""The points that MATLAB's cpselect exports, saved in a .mat file. They count pixels from 1."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...data.conventions import Convention
from ...data.landmarks import Landmarks
from ...data.units import PIXELS
from ...support.arrays import Floats
from ...support.errors import listing, warn
from ..text.source import Source
from .contents import FileContents, ReadOptions, chosen_index, meaning

_NAMES = (("movingPoints", "fixedPoints"), ("input_points", "base_points"))


def is_mat(source: Source) -> bool:
    return source.content.startswith(b"MATLAB ")


def read(source: Source, options: ReadOptions) -> FileContents:
    import scipy.io

    if source.content.startswith(b"MATLAB 7.3"):
        raise source.error("this is in MATLAB's HDF5 format. Save it with the option -v7.")
    try:
        found = _tables(scipy.io.loadmat(io.BytesIO(source.content)))
    except Exception as error:  # SciPy raises many types on damaged input
        raise source.error("the MATLAB file, or the points in it, are damaged.") from error
    if not found:
        raise source.error("it holds neither movingPoints and fixedPoints nor a cpstruct.")
    names = list(found)
    index = chosen_index(source, [[name] for name in names], options.specimen, "set of points")
    if options.specimen is None and any(table != found[names[0]] for table in found.values()):
        warn(
            f"{source.path.name} holds {listing(names)}. The first was read; choose with "
            "`specimen`."
        )
    return FileContents(meaning(found[names[index]], Convention(PIXELS)), "MATLAB cpselect")


def _tables(variables: Mapping[str, Any]) -> dict[str, Landmarks]:
    tables = {}
    for name, value in variables.items():
        for moving, fixed in _NAMES:
            if name.startswith(moving) and (partner := name.replace(moving, fixed)) in variables:
                tables[name] = Landmarks(_pixels(value), _pixels(variables[partner]))
        if "inputBasePairs" in (getattr(getattr(value, "dtype", None), "names", None) or ()):
            tables[name] = _of_cpstruct(value[0, 0])
    return tables


def _of_cpstruct(fields: Any) -> Landmarks:
    """Its pairs, and then the points that have no partner yet."""
    moving, fixed = (_pixels(fields[key]) for key in ("inputPoints", "basePoints"))
    rows = fields["inputBasePairs"].reshape(-1, 2).astype(int) - 1
    alone = [
        np.delete(side, column, axis=0)
        for side, column in zip((moving, fixed), rows.T, strict=True)
    ]
    return Landmarks(
        np.concatenate([moving[rows[:, 0]], alone[0], np.full(alone[1].shape, np.nan)]),
        np.concatenate([fixed[rows[:, 1]], np.full(alone[0].shape, np.nan), alone[1]]),
    )


def _pixels(xy: Any) -> Floats:
    points = np.asarray(xy, float)
    return (points if points.size else np.empty((0, 2)))[:, ::-1] - 1
