"""A matrix as plain text, or as an ITK transform file."""

from pathlib import Path

from ...data.units import unit_symbol
from ...support.arrays import Floats
from ...support.atomic import PathLike, write_text

SUFFIXES = (".tfm", ".txt", ".csv")


def write_text_matrix(path: PathLike, matrix: Floats, units: tuple[str, str]) -> None:
    """For `numpy.loadtxt`; with commas, as affinder has it, if the name ends in .csv."""
    mark = "," if Path(path).suffix.lower() == ".csv" else " "
    axes = " ".join("zyx"[1 - len(matrix) :])
    moving, fixed = (unit_symbol(unit).replace("µ", "u") for unit in units)
    lines = [f"# moving ({moving}) to fixed ({fixed}); axes {axes}"]
    lines += [mark.join(map(repr, row)) for row in matrix.tolist()]
    write_text(path, "\n".join(lines) + "\n")


def write_itk_matrix(path: PathLike, to_moving: Floats) -> None:
    """ITK resamples with the map from fixed to moving, and lists axes as x, y, z."""
    ndim = len(to_moving) - 1
    values = [*to_moving[:-1, :-1][::-1, ::-1].ravel().tolist(), *to_moving[:-1, -1][::-1].tolist()]
    lines = [
        "#Insight Transform File V1.0",
        "#Transform 0",
        f"Transform: AffineTransform_double_{ndim}_{ndim}",
        f"Parameters: {' '.join(map(repr, values))}",
        f"FixedParameters: {' '.join('0' * ndim)}",
    ]
    write_text(path, "\n".join(lines) + "\n")
