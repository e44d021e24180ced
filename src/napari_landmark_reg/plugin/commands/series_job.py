"""The state behind the series widget, and its commands."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from psygnal import Signal

from ...data.landmarks import Landmarks
from ...resampling.warping import Sampling
from ...series.files import check_order
from ...series.members import Member
from ...series.result import PlannedSeries
from ...series.series import Series, load_series
from ...series.settings import SeriesSettings
from ...series.solving import solve
from ...support.errors import LandmarkError, collect_warnings
from ...support.progress import Progress
from ..layers import outputs
from ..layers.landmark_layers import role_of
from ..layers.series_layers import ROLE, result_outputs
from ..model.messages import Messages
from ..support import warmup
from ..support.background import BackgroundWorker

_RESULT_NAMES = {"rounds": "merged rounds", "sections": "stacked sections", "time": "held still"}


@dataclass(frozen=True)
class SeriesOutput:
    drop_repeated: bool = False
    slice_step: float | None = None
    is_on_white: bool = False


class SeriesJob:
    """`members` are those that were chosen last, and `series` is theirs once it is registered."""

    changed = Signal()

    def __init__(self, viewer: Any) -> None:
        self._viewer, self.messages = viewer, Messages()
        self.members: Sequence[Member] = ()
        self.series: Series | None = None
        self.output, self.doing = SeriesOutput(), ""
        self._origin = ""
        self._autosaves: list[Path] = []  # of the links that were mended since the last save
        self.worker = BackgroundWorker(warmup.at_hand)
        self.worker.failed.connect(self.messages.fail)
        self.worker.warned.connect(self.messages.warn)

    @property
    def has_unsaved_links(self) -> bool:
        return bool(self._autosaves)

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except LandmarkError as error:
            self.messages.fail(str(error))

    def cancel(self) -> None:
        self.worker.cancel()
        self.messages.say(f"Cancelled {self.doing.lower()}.")

    def choose(self, read: Callable[[Progress], Sequence[Member]]) -> None:
        self._run("Reading", read, lambda members: self._become(members, None))

    def register(self, settings: SeriesSettings) -> None:
        """Links that were mended stay."""
        members, links = self.members, self.series.links if self.series else ()
        if not members:
            raise LandmarkError("Choose the images first.")
        mended = [link for link in links if link.is_mended]

        def work(progress: Progress) -> Series:
            return Series(solve(members, settings, progress, mended), members)

        self._run("Registering", work, self._take)

    def mend(self, moving: int, fixed: int, table: Landmarks, autosave: Path) -> None:
        series = self._registered()

        def work(progress: Progress) -> Series:
            with collect_warnings():  # the widget shows a series' doubts for as long as they hold
                return series.with_link(moving, fixed, table, progress=progress)

        self._autosaves.append(autosave)
        self._run("Mending", work, self._take)

    def load(self, path: str) -> None:
        """A series that was not made from files goes on the chosen images."""
        members = self.members

        def work(_: Progress) -> Series:
            saved, chosen = load_series(path), members
            if sorted(member.name for member in members) == sorted(saved.names):
                chosen = sorted(members, key=lambda member: saved.names.index(member.name))
            grids = [member.reference.geometry for member in chosen]
            if grids == [image.geometry for image in saved.solution.images]:
                is_elsewhere = any(not image.files for image in saved.solution.images)
                if is_elsewhere or [member.name for member in chosen] == list(saved.names):
                    check_order([member.name for member in chosen], saved.names)
                    return Series(saved.solution, chosen)
            return Series(saved.solution, saved.members())

        def done(series: Series) -> None:
            self.output = replace(self.output, slice_step=series.solution.settings.slice_step)
            self._become(series.members(), series)
            self.show()

        self._run("Reading", work, done)

    def save(self, path: str) -> None:
        solution = self._registered().solution
        if solution.settings.kind == "sections":
            settings = replace(solution.settings, slice_step=self.output.slice_step)
            solution = replace(solution, settings=settings)

        def done(_: None) -> None:
            while self._autosaves:
                with suppress(OSError):
                    self._autosaves.pop().unlink()
            self.messages.say(f"Saved {Path(path).name}.")

        self._run("Saving", lambda _: Series(solution).save(path), done)

    def export(self, path: str) -> None:
        plan = self._planner()
        self._run(
            "Exporting",
            lambda progress: plan().export(path, progress=progress),
            lambda _: self.messages.say(f"Wrote {Path(path).name}."),
        )

    def show(self, *, keeps_messages: bool = False) -> None:
        """The result, which is warped as it is looked at."""
        series, plan, origin = self._registered(), self._planner(), self._origin
        first = next(at for at, project in enumerate(series.solution.projects) if project)

        def work(_: Progress) -> list[outputs.Output]:
            return result_outputs(plan().lazily(), _RESULT_NAMES[series.kind], origin, first)

        def done(made: list[outputs.Output]) -> None:
            shown = [outputs.show(self._viewer, output) for output in made]
            for layer in [layer for layer in self._viewer.layers if role_of(layer) == ROLE]:
                if layer not in shown and outputs.source_of(layer).startswith(origin):
                    outputs.remove(self._viewer, layer)

        self._run("Showing", work, done, keeps_messages=keeps_messages)

    def _planner(self) -> Callable[[], PlannedSeries]:
        series, output = self._registered(), self.output
        fill = 0.0
        if output.is_on_white and series.kind != "rounds":
            dtype = np.dtype(next(each.image for each in self.members if each.image).data.dtype)
            fill = np.iinfo(dtype).max if dtype.kind in "iu" else 1
        drops = output.drop_repeated and series.kind == "rounds"
        step = output.slice_step if series.kind == "sections" else None
        return lambda: series.planned(None, Sampling(fill=fill), drops, step)

    def _registered(self) -> Series:
        if self.series is None:
            raise LandmarkError("Press Register first.")
        return self.series

    def _take(self, series: Series) -> None:
        self.series = series
        self.changed.emit()
        self.show(keeps_messages=True)

    def _become(self, members: Sequence[Member], series: Series | None) -> None:
        self.members, self.series, self._origin = members, series, uuid.uuid4().hex
        self._autosaves = []
        self.changed.emit()

    def _run(
        self,
        doing: str,
        work: Callable[[Progress], Any],
        done: Callable[[Any], None],
        *,
        keeps_messages: bool = False,
    ) -> None:
        if not keeps_messages:
            self.messages.clear()
        self.doing = doing
        self.worker.submit(work, done, interrupt=False)
