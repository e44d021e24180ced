"""The ``landmark-reg`` command: a thin layer over the API. Internal; its flags are public."""

import sys
from collections.abc import Sequence

from ..support.errors import LandmarkError, collect_warnings


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0, 1 for bad input, 2 for bad usage, and 130 if interrupted."""
    from .parser import build_parser

    options = build_parser().parse_args(arguments)
    try:
        with collect_warnings() as notes:
            options.run(options)
    except (LandmarkError, OSError, MemoryError) as error:
        _tell("error", str(error) or "There is not enough memory.")
        return 1
    except KeyboardInterrupt:
        _tell("error", "Interrupted. No file was left half written.")
        return 130
    for note in notes:
        _tell("warning", note)
    return 0


def _tell(kind: str, message: str) -> None:
    print(f"landmark-reg: {kind}: {' '.join(message.split())}", file=sys.stderr)
