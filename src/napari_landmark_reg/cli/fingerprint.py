"""What an export depends on, so that only the same one is resumed."""

import argparse
import hashlib
from collections.abc import Iterable

from .. import __version__
from ..project import Project
from ..support.atomic import PathLike, resolved

_NO_EFFECT = (
    "run",
    "resume",
    "overwrite",
    "quiet",
    "scheduler",
    "output",
    "save_registration",
    "save_series",
)


def fingerprint(
    options: argparse.Namespace, projects: Iterable[Project], files: Iterable[PathLike]
) -> str:
    """Files count by their sizes and times, since reading a terabyte again would save nothing."""
    flags = sorted((name, value) for name, value in vars(options).items() if name not in _NO_EFFECT)
    digest = hashlib.sha256(repr((__version__, flags)).encode())
    for project in projects:
        pairs = project.section_pairs.whole if project.section_side else project.pairs
        digest.update(repr((project.method, project.fit_from)).encode())
        digest.update(pairs.source.tobytes() + pairs.target.tobytes())
    for path in sorted(set(map(resolved, files))):
        for file in [path, *sorted(path.rglob("*"))]:
            if file.is_file():
                status = file.stat()
                digest.update(ascii((file.resolve(), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
