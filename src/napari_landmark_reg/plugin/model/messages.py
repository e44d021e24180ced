"""What the last commands had to say. It stands until the next edit, or until it is dismissed."""

from collections.abc import Sequence

from psygnal import Signal


class Messages:
    """`outcome` is good news, `warnings` are doubts, and `failure` is why a command did not run.

    Commands that waited for each other all have their say. `unwritten`, why a file could not be
    written, outlasts edits.
    """

    changed = Signal()

    def __init__(self) -> None:
        self.failure = self.unwritten = ""
        self.warnings: list[str] = []
        self._outcomes: list[str] = []

    @property
    def outcome(self) -> str:
        return " ".join(self._outcomes)

    def clear(self, *, outcome: bool = True, warnings: bool = True, failure: bool = True) -> None:
        before = self.outcome, self.warnings, self.failure
        if outcome:
            self._outcomes = []
        if warnings:
            self.warnings = []
        if failure:
            self.failure = ""
        if before != (self.outcome, self.warnings, self.failure):
            self.changed.emit()

    def say(self, outcome: str) -> None:
        self._outcomes = list(dict.fromkeys([*self._outcomes, outcome]))[-2:]
        self.changed.emit()

    def warn(self, warnings: Sequence[str]) -> None:
        if warnings:
            self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))[-3:]
            self.changed.emit()

    def fail(self, failure: str) -> None:
        self.failure = failure
        self.changed.emit()
