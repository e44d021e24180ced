"""Progress bars, summaries, and the guard against overwriting."""

import argparse
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from ..data.image import Image
from ..support.atomic import PathLike, claims, refuse_inputs, resolved
from ..support.errors import LandmarkError
from ..support.progress import Progress


class PartlyDoneError(LandmarkError):
    """Some outputs were written, so their warnings still matter."""


@contextmanager
def progress_bar(options: argparse.Namespace, title: str) -> Iterator[Progress]:
    """Drawn on a terminal only, so that logs stay clean."""
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with tqdm(
        total=1.0, desc=title, bar_format=layout, leave=False, disable=options.quiet or None
    ) as bar:
        yield lambda fraction: bar.update(max(0.0, min(fraction, 1.0) - bar.n))


def report(options: argparse.Namespace, line: str) -> None:
    if not options.quiet:
        print(line)


def claim(
    options: argparse.Namespace, *paths: PathLike | None, resumed: Collection[Path] = ()
) -> None:
    """Check, before any work, that each output may be written. The `resumed` ones may exist."""
    files = [Path(path) for path in paths if path is not None]
    if len({file.resolve() for file in files}) < len(files):
        raise LandmarkError(
            "Two outputs would have the same name. Rename an input, or warp them in separate calls."
        )
    for file in files:
        may_replace = options.overwrite or file in resumed
        claims().may_replace[resolved(file)] = may_replace
        if file.exists() and not may_replace:
            raise LandmarkError(f"{file} exists. Give --overwrite to replace it.")
        if not file.resolve().parent.is_dir():
            raise LandmarkError(f"Cannot write {file}: its folder does not exist.")


def protect_landmarks(options: argparse.Namespace) -> None:
    """For a command whose output is not pairs. One that writes pairs may update their file."""
    given = (options.landmarks, options.moving_landmarks, options.fixed_landmarks, *options.then)
    protect_files([resolved(path) for path in given if path])


def protect(image: Image) -> Image:
    """No output of this command may replace a file that the image is read from."""
    protect_files(image.provenance.files)
    return image


def protect_files(files: Collection[Path]) -> None:
    claims().inputs.update(files)
    for target in claims().may_replace:
        refuse_inputs(target, files)
