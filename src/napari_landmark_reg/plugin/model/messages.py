"""What the last commands had to say. It stands until the next edit."""

from collections.abc import Sequence

from psygnal import Signal


class Messages:
    """`outcome` is good news, `warnings` are doubts, and `failure` is why a command did not run."""

    changed = Signal()

    def __init__(self) -> None:
        self.outcome = self.failure = ""
        self.warnings: list[str] = []

    def clear(self) -> None:
        if self.outcome or self.failure or self.warnings:
            self.outcome, self.failure, self.warnings = "", "", []
            self.changed.emit()

    def say(self, outcome: str) -> None:
        self.outcome, self.failure = outcome, ""
        self.changed.emit()

    def warn(self, warnings: Sequence[str]) -> None:
        if warnings:
            self.warnings = list(dict.fromkeys([*self.warnings, *warnings]))[-3:]
            self.changed.emit()

    def fail(self, failure: str) -> None:
        self.outcome, self.failure = "", failure
        self.changed.emit()
