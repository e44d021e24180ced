"""Which files make a series, and in which order."""

import glob
import itertools
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

from ..support.atomic import PathLike, resolved
from ..support.errors import LandmarkError, listing, warn

_IMAGES = (
    ".tif .tiff .btf .tf8 .qptiff .svs .ndpi .scn .bif .lsm .czi .nd2 .lif .zarr .png .jpg .jpeg "
    ".jp2 .bmp .gif .webp .pgm .ppm .nii .nii.gz .nrrd .nhdr .mha .mhd .dcm"
)
_NO_IMAGES = ".json .txt .csv .tsv .md .xml .log .db .ini .raw .zraw"


def natural_key(path: PathLike, number: str = r"(\d+)") -> list[list[float | str]]:
    """Puts 2 before 10, whatever the case."""
    return [
        [float(part) if index % 2 else part for index, part in enumerate(re.split(number, name))]
        for name in (without_suffix(part).casefold() for part in Path(path).parts)
    ]


def files_at(source: PathLike, ignored: Collection[Path] = ()) -> list[Path]:
    """Of a folder or a pattern. A single path may be a stack."""
    path = Path(source).expanduser()
    if not path.exists():
        found = [Path(name) for name in glob.glob(str(path))]  # noqa: PTH207  # it may be absolute
        if not found:
            raise LandmarkError(f"Cannot read {path}: no such file or folder.")
    elif not _is_plain_folder(path):
        return [path]
    else:
        found = _images_in(path, ignored) or _images_below(path)
        if not found or all(file.suffix.lower() == ".dcm" for file in found):
            if any(file.is_file() and _is_dicom(file) for file in path.iterdir()):
                return [path]
            raise LandmarkError(f"{path} holds no images.")
        _warn_of_others(path, found, ignored)
    files = sorted(
        (file for file in sorted(found) if resolved(file) not in ignored), key=natural_key
    )
    if files != sorted(files, key=lambda file: natural_key(file, r"(\d+(?:\.\d+)?)")):
        warn(
            "A point in the files' names was not taken for a decimal point, so 0.5 comes before "
            "0.25. For another order, give the files as a list."
        )
    return files


def warn_of_alphabetical(paths: Sequence[Path]) -> None:
    """As a shell's pattern gives them."""
    texts = [str(path).casefold() for path in paths]
    if texts == sorted(texts) and list(paths) != sorted(paths, key=natural_key):
        warn(
            "The files were taken in the order given, which is alphabetical and puts 10 before 2. "
            "Give their folder, or a pattern in quotes, to have them ordered by number."
        )


def warn_of_gaps(paths: Sequence[Path]) -> None:
    """Where the one number that counts the files skips a step."""
    numbers = [_numbers_in(name) for name in names_of(paths)]
    if len(set(map(len, numbers))) > 1:
        return
    counting = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    steps = [
        after - before
        for before, after in itertools.pairwise(counting[0] if len(counting) == 1 else ())
    ]
    if steps and 2 * steps.count(min(steps)) >= len(steps) and max(steps) >= 2 * min(steps) > 0:
        names = names_of(paths)
        gaps = [names[at] for at, step in enumerate(steps) if step >= 2 * min(steps)]
        warn(
            f"The files' numbers skip a step after {listing(gaps, 3)}, and the result does not. "
            "To keep an empty place there, add a blank image."
        )


def check_order(given: Sequence[str], saved: Sequence[str]) -> None:
    """Other images, such as labels, get a series' maps by their position alone."""
    pairs = list(zip(given, saved, strict=False))
    for name, own in pairs:
        if name != own and name in saved:
            raise LandmarkError(
                f"These images are in another order than the series' own: {name} is in the place "
                f"of {own}."
            )
    files = [pair for pair in pairs if all(without_suffix(name) != name for name in pair)]
    for name, own in files:
        ours, theirs = set(_numbers_in(name)), set(_numbers_in(own))
        if not (ours <= theirs or theirs <= ours):
            warn(f"{name} was given the map of {own}, which has its place. Check the order.")
            return


def _numbers_in(name: str) -> list[int]:
    return list(map(int, re.findall(r"\d+", without_suffix(name))))


def names_of(paths: Sequence[Path]) -> list[str]:
    """With as many folders as it takes to tell them apart."""
    wholes = [Path(os.path.normpath(path.absolute())) for path in paths]
    for depth in range(1, max(len(path.parts) for path in wholes)):
        names = ["/".join(path.parts[-depth:]) for path in wholes]
        if len(set(names)) == len(set(wholes)):
            return names
    return list(map(str, wholes))


def without_suffix(name: str) -> str:
    for suffix in _IMAGES.split():
        if name.lower().endswith(suffix):
            return name[: -len(suffix)].removesuffix(".ome")
    return name


def _is_plain_folder(path: Path) -> bool:
    marks = ("zarr.json", ".zgroup", ".zarray")
    return path.is_dir() and not any((path / name).exists() for name in marks)


def _is_dicom(file: Path) -> bool:
    with file.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM"


def _visible(folder: Path) -> list[Path]:
    return [path for path in folder.iterdir() if not path.name.startswith(".")]


def _images_in(folder: Path, ignored: Collection[Path] = ()) -> list[Path]:
    images = [path for path in _visible(folder) if without_suffix(path.name) != path.name]
    return [path for path in images if resolved(path) not in ignored]


def _images_below(folder: Path) -> list[Path]:
    """One in each subfolder."""
    groups = [found for path in _visible(folder) if path.is_dir() and (found := _images_in(path))]
    for group in groups:
        if len(group) > 1:
            raise LandmarkError(
                f"{group[0].parent} holds several images. Say which one to take from each folder, "
                f"with a pattern such as '{folder / '*' / min(group).name}'."
            )
    return [group[0] for group in groups]


def _warn_of_others(folder: Path, found: Sequence[Path], ignored: Collection[Path]) -> None:
    used = {folder / path.relative_to(folder).parts[0] for path in found}
    others = [
        path.name
        for path in sorted(set(_visible(folder)) - used)
        if path.suffix.lower() not in _NO_IMAGES.split() and resolved(path) not in ignored
    ]
    if others:
        warn(f"In {folder.name or folder}, these were not taken for members: {listing(others)}.")
