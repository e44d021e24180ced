"""The base of every method: a frozen dataclass of parameters that knows how to fit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted
from ...support.progress import Progress, no_progress
from ..maps.fold_free import unfolded
from ..maps.folds import folds_near_landmarks
from ..maps.pairs import Pairs, require_span
from ..maps.point_map import PointMap
from .parameters import FOLD_FREE, SMOOTHING, Spec, parameter


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A way to turn pairs into a map."""

    name: ClassVar[str]
    label: ClassVar[str]
    summary: ClassVar[str]

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """The parameters, those of this method before those it inherits."""
        ordered = sorted(fields(cls), key=lambda field: field.name in ("smoothing", "fold_free"))
        return {field.name: field.metadata["spec"] for field in ordered}

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.specs()}

    def needed_span(self, ndim: int) -> int:
        """The dimension that the landmarks must fill."""
        return ndim

    def fewest_pairs(self, ndim: int) -> int:
        return self.needed_span(ndim) + 1

    def check(self, pairs: Pairs) -> None:
        """Refuse pairs that do not determine a map."""
        fewest = self.fewest_pairs(pairs.ndim)
        if len(pairs) < fewest:
            raise LandmarkError(
                f"Too few pairs: {self.name} needs at least {counted(fewest, 'distinct pair')} in "
                f"{pairs.ndim}D and has {len(pairs)}. Add {fewest - len(pairs)} more."
            )
        require_span(pairs, self.needed_span(pairs.ndim), self.name)

    def resolved(self, pairs: Pairs, progress: Progress = no_progress) -> "Method":
        """The method with everything that was left open derived from the pairs."""
        return self

    @abstractmethod
    def build(self, pairs: Pairs, progress: Progress = no_progress) -> PointMap:
        """Fit checked pairs with resolved parameters."""

    @abstractmethod
    def predict_left_out(self, pairs: Pairs, progress: Progress = no_progress) -> Floats:
        """Where each source point lands when its own pair is left out of the fit."""

    def refit_each(self, pairs: Pairs, progress: Progress, *, backward: bool = False) -> Floats:
        """`predict_left_out` by brute force; `backward` carries the target points instead."""
        predictions = np.full(pairs.source.shape, np.nan)
        for index in np.flatnonzero(~pairs.quasi):
            progress(index / len(pairs))
            rest = pairs.without(int(index))
            try:
                self.check(rest)
                fitted = self.build(rest)
            except LandmarkError:
                continue
            if backward:
                predictions[index] = fitted.invert(pairs.target[[index]])[0]
            else:
                predictions[index] = fitted.evaluate(pairs.source[[index]])[0]
        return predictions


@dataclass(frozen=True, kw_only=True)
class Nonrigid(Method):
    """A method that bends."""

    smoothing: float | tuple[float, ...] = parameter(0.0, SMOOTHING)
    fold_free: bool = parameter(False, FOLD_FREE)

    @abstractmethod
    def interpolate(self, pairs: Pairs) -> PointMap:
        """Fit in one step, whether or not the result folds."""

    @abstractmethod
    def interpolate_left_out(self, pairs: Pairs, progress: Progress) -> Floats:
        """`predict_left_out` for `interpolate`."""

    def as_step(self) -> Self:
        """The variant that makes one small, exact step of a fold-free map."""
        return replace(self, smoothing=0.0)

    @property
    def follows_affine(self) -> bool:
        """Whether the map follows the landmarks' overall motion far from them."""
        return True

    def build(self, pairs: Pairs, progress: Progress = no_progress) -> PointMap:
        plain = self.interpolate(pairs)
        if not (self.fold_free and folds_near_landmarks(plain)):
            return plain
        if np.any(self.smoothing):
            pairs = replace(pairs, target=plain.evaluate(pairs.source.copy()))
        return unfolded(pairs, self.as_step().interpolate, self.follows_affine, progress)

    def predict_left_out(self, pairs: Pairs, progress: Progress = no_progress) -> Floats:
        if self.fold_free and folds_near_landmarks(self.interpolate(pairs)):
            return self.refit_each(pairs, progress)
        return self.interpolate_left_out(pairs, progress)

    def smoothing_of(self, pairs: Pairs) -> Floats:
        """One smoothing value for each pair. Quasi-landmarks are as firm as the others."""
        if not isinstance(self.smoothing, tuple):
            return self.smoothing / pairs.trust
        if len(self.smoothing) != len(pairs.names):
            raise LandmarkError(
                f"smoothing has {counted(len(self.smoothing), 'value')} for "
                f"{counted(len(pairs.names), 'pair')}. Give one number, or one for each pair."
            )
        return np.array(self.smoothing)[pairs.rows]
