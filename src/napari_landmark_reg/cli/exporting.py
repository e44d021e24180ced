"""Write an image with a progress bar, on a cluster or resumed if that is asked for."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from ..formats.images.ome_zarr import writer as zarr_writer
from ..formats.images.ome_zarr.drafts import Resumption, finished_fingerprint
from ..formats.images.registry import image_writer
from ..support.errors import LandmarkError
from ..support.parallel import Runner
from ..support.progress import Progress
from .cluster import runner_for
from .terminal import progress_bar, report


def check_resumable(options: argparse.Namespace, target: Path) -> None:
    if image_writer(target) is not zarr_writer and options.resume:
        raise LandmarkError("--resume works for .ome.zarr only.")


def write_resumably(
    options: argparse.Namespace,
    target: Path,
    title: str,
    fingerprint: Callable[[], str],
    sources: Sequence[Path],
    export: Callable[[Runner, Progress, Resumption | None], None],
) -> None:
    """`sources` are the files that tiles are read from."""
    resumption = None
    if image_writer(target) is zarr_writer:
        resumption = Resumption(fingerprint(), options.resume)
        if options.resume and finished_fingerprint(target) == resumption.fingerprint:
            report(options, f"{target} is finished already")
            return
        if target.exists() and not options.overwrite:
            raise LandmarkError(f"{target} exists. Give --overwrite to replace it.")
    with runner_for(options.scheduler, sources) as run, progress_bar(options, title) as progress:
        export(run, progress, resumption)
    report(options, f"Wrote {target}")
