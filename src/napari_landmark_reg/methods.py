"""The registry of methods, and fitting by name."""

import difflib
import statistics
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .quality.auto import Auto
from .support import blas
from .support.errors import LandmarkError, listing, rounded, warn
from .support.progress import Progress, no_progress
from .transforms.base.method import Method
from .transforms.base.transform import Transform
from .transforms.gaussian import Gaussian
from .transforms.linear import Affine, Rigid, Similarity, Translation
from .transforms.lobachevsky import Lobachevsky
from .transforms.maps.pairs import Pairs, checked_pairs, is_mirrored
from .transforms.maps.point_map import PointMap
from .transforms.multiquadric import Multiquadric
from .transforms.shepard.method import Shepard
from .transforms.thin_plate import ThinPlate
from .transforms.wendland import Wendland

_CLASSES: tuple[type[Method], ...] = (
    ThinPlate,
    Auto,
    Wendland,
    Lobachevsky,
    Shepard,
    Gaussian,
    Multiquadric,
    Affine,
    Similarity,
    Rigid,
    Translation,
)
METHODS = {method.name: method for method in _CLASSES}


def fit(source: ArrayLike, target: ArrayLike, method: str = "tps", **parameters: Any) -> Transform:
    """Fit a map that takes each source point to its target point.

    Parameters
    ----------
    source, target
        ``(n, 2)`` or ``(n, 3)`` points, paired by row.
    method
        ``"tps"``, ``"wendland"``, ``"lobachevsky"``, ``"shepard"``, ``"gaussian"``,
        ``"multiquadric"``, ``"affine"``, ``"similarity"``, ``"rigid"``,
        ``"translation"`` or ``"auto"``.
    **parameters
        The method's parameters, such as ``radius``, ``smoothing``, ``trend`` and ``fold_free``.

    Examples
    --------
    >>> f = fit([[0, 0], [0, 9], [9, 0]], [[1, 2], [1, 11], [10, 2]])
    >>> f([4, 4]).round(6)
    array([5., 6.])
    """
    pairs = checked_pairs(source, target)
    if pairs.target.shape[1] != pairs.ndim:
        raise LandmarkError(
            f"Mixed dimensions: the source points are {pairs.ndim}D and the target points "
            f"{pairs.target.shape[1]}D. For a section in a volume, use register."
        )
    return Transform(*fit_pairs(pairs, make_method(method, parameters)))


def make_method(name: str, parameters: Mapping[str, Any]) -> Method:
    """Look a method up and check its parameters."""
    if not isinstance(name, str) or name not in METHODS:
        raise LandmarkError(
            f"Unknown method {name!r}.{_suggestion(name, list(METHODS), 'The methods are')}"
        )
    known = list(METHODS[name].specs())
    for key in parameters:
        if key not in known:
            raise LandmarkError(
                f"Unknown parameter {key!r} for {name}.{_suggestion(key, known, 'It takes')}"
            )
    return METHODS[name](**parameters)


def fit_pairs(
    pairs: Pairs, method: Method, progress: Progress = no_progress
) -> tuple[PointMap, Method]:
    """The map, and the method with everything that was left open filled in."""
    method.check(pairs)
    # A mirror that was found in the images is real, and matters only to a method that cannot
    # follow.
    is_expected = method.parameters.get("mirror", np.isfinite(pairs.confidence).any())
    if is_mirrored(pairs) and not is_expected:
        remedy = "If that is not intended, look"
        if "mirror" in method.parameters:
            remedy = f"Allow mirroring (mirror=True), without which {method.name} cannot; or look"
        warn(
            f"The pairing is mirrored: it turns the image over. {remedy} for swapped pairs, or for "
            "x and y exchanged on one side."
        )
    with blas.sized_for(len(pairs)):
        chosen = method.resolved(pairs, progress)
        return chosen.build(pairs, progress), chosen


def describe(method: Method) -> str:
    """A method and the parameters that differ from its defaults, in a few words."""
    defaults = type(method)().parameters
    changed = {name: value for name, value in method.parameters.items() if value != defaults[name]}
    return ", ".join([method.label, *(_setting(name, value) for name, value in changed.items())])


def _setting(name: str, value: object) -> str:
    if value is True:
        return name.replace("_", " ")
    if isinstance(value, tuple):
        return f"{name} about {statistics.median(value):.2g} (set per pair)"
    return f"{name} {rounded(value) if isinstance(value, float) else value}"


def _suggestion(word: object, known: list[str], lead: str) -> str:
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return f"{guess} {lead} {listing(known, 20) or 'none'}."
