"""The ``landmark-reg`` command: a thin layer over the API. Internal; its flags are public."""

import sys
from collections.abc import Sequence

from ..support.errors import LandmarkError, collect_warnings


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0, 1 for bad input, 2 for bad usage, and 130 if interrupted."""
    from .parser import build_parser

    options = build_parser().parse_args(arguments)
    status, failure = 0, None
    with collect_warnings() as notes:
        try:
            options.run(options)
        except (LandmarkError, OSError, MemoryError) as error:
            status, failure = 1, str(error) or "There is not enough memory."
        except KeyboardInterrupt:
            status, failure = 130, "Interrupted. No file was left half written."
    for kind, lines in (
        ("warning", [] if failure else notes),
        ("error", [failure] if failure else []),
    ):
        for line in lines:
            print(f"landmark-reg: {kind}: {' '.join(line.split())}", file=sys.stderr)
    return status
