"""What an export depends on, so that only the same one is resumed."""

import argparse
import hashlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from .. import __version__
from ..data.image import Image
from ..project import Project

_NO_EFFECT = ("run", "resume", "overwrite", "quiet", "scheduler", "output", "save_registration")


def fingerprint(
    options: argparse.Namespace, project: Project, files: Iterable[str], images: Mapping[str, Image]
) -> str:
    """Files count by their sizes and times, since reading a terabyte again would save nothing.

    Pixels that are in memory count too: they may come from files beside the one that was named.
    """
    flags = sorted((name, value) for name, value in vars(options).items() if name not in _NO_EFFECT)
    pairs = project.pairs
    digest = hashlib.sha256(repr((__version__, flags, project.method, project.fit_from)).encode())
    digest.update(pairs.source.tobytes() + pairs.target.tobytes())
    if isinstance(pixels := images["moving"].data, np.ndarray):
        for row in pixels:
            digest.update(row.tobytes())
    for path in map(Path, files):
        for file in [path, *sorted(path.rglob("*"))]:
            if file.is_file():
                status = file.stat()
                digest.update(ascii((file.resolve(), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()
