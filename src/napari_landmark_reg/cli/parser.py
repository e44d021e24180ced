"""The commands and their flags. Those of the methods come from the registry."""

import argparse
import importlib
from functools import partial
from typing import Any, NoReturn

from .. import __version__
from ..data.conventions import FRAMES, UNITS
from ..formats.landmarks.registry import WRITERS
from ..methods import METHODS
from ..project import SIDES
from ..resampling.warping import DEFAULT_TOLERANCE, INTERPOLATIONS
from ..transforms.base.parameters import Spec


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"landmark-reg: error: {message}. See '{self.prog} --help'.\n")


def method_specs() -> dict[str, tuple[Spec, list[str]]]:
    """Every parameter of any method, and the methods that take it."""
    specs: dict[str, tuple[Spec, list[str]]] = {}
    for name, method in METHODS.items():
        for key, spec in method.specs().items():
            specs.setdefault(key, (spec, []))[1].append(name)
    return specs


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="landmark-reg", description="Register images by their landmarks, without a window."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def command(name: str, module: str, summary: str, example: str) -> argparse.ArgumentParser:
        epilog = f"Example: landmark-reg {name} {example}"
        sub = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, allow_abbrev=False
        )
        sub.set_defaults(run=partial(_run, module, name))
        sub.add_argument("--overwrite", action="store_true", help="replace files that exist")
        sub.add_argument(
            "-q", "--quiet", action="store_true", help="no progress bars and no summary"
        )
        return sub

    example = "--moving A.tif --fixed B.tif --landmarks pairs.csv -o out.ome.tif"
    _warp(
        command(
            "warp",
            "warp_command",
            "Warp images onto a fixed image, by given or found pairs.",
            example,
        )
    )
    example = "--moving A.tif --fixed B.tif -o pairs.lmreg.json"
    _find(command("find", "find_command", "Find pairs from what two images show.", example))
    example = "cells.csv --registration R.lmreg.json --to fixed -o mapped.csv"
    _points(command("points", "points_command", "Map a table of points, or GeoJSON.", example))
    summary = "Compare the paper's ten schemes on your landmarks."
    example = "--landmarks pairs.csv -o table.csv --figure grids.png"
    _compare(command("compare", "table_commands", summary, example))
    example = "moving.fcsv fixed.fcsv -o pairs.csv --format bigwarp"
    _convert(command("convert", "table_commands", "Write landmarks in another format.", example))
    summary = "Write the displacement field for ITK, ANTs and Slicer."
    _field(command("field", "map_commands", summary, "--registration R.lmreg.json -o field.nrrd"))
    summary = "Write the best affine matrix, as text or for ITK."
    affine = command("affine", "map_commands", summary, "--registration R.lmreg.json -o map.tfm")
    affine.add_argument("-o", "--output", required=True, help="a .tfm, .txt or .csv file")
    _images(affine)
    _registration(affine)
    summary = "Recompute the paper's tables and figures."
    paper = command("paper", "sample_commands", summary, "-o paper-output")
    paper.add_argument(
        "-o", "--output", default="paper-output", metavar="FOLDER", help="default: %(default)s"
    )
    summary = "Open napari on a registered sample; with no display, write the result."
    demo = command("demo", "sample_commands", summary, "--headless")
    demo.add_argument(
        "-o", "--output", default="demo-output", metavar="FOLDER", help="default: %(default)s"
    )
    demo.add_argument(
        "--headless", action="store_true", help="write files even if there is a display"
    )
    return parser


def _run(module: str, name: str, options: argparse.Namespace) -> None:
    """Import a command only when it runs, so that --help stays quick."""
    getattr(importlib.import_module(f".{module}", __package__), name)(options)


def _warp(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--moving",
        required=True,
        nargs="+",
        action="extend",
        metavar="IMAGE",
        help="files or folders; landmarks belong to the first, and with none each is matched",
    )
    sub.add_argument(
        "--fixed", metavar="IMAGE", help="the reference; a saved registration may know it already"
    )
    sub.add_argument(
        "-o",
        "--output",
        required=True,
        help="a file; for several images, a folder or a pattern such as out/{name}.ome.zarr",
    )
    sub.add_argument("--labels", action="store_true", help="never blend values")
    sub.add_argument(
        "--interpolation", choices=INTERPOLATIONS, default="linear", help="default: %(default)s"
    )
    sub.add_argument(
        "--tolerance",
        type=float,
        default=DEFAULT_TOLERANCE,
        help="the most a pixel's position may be off; 0 is exact (default: %(default)s)",
    )
    sub.add_argument(
        "--fill", type=float, default=0, help="the value outside the moving image (default: 0)"
    )
    sub.add_argument(
        "--extent",
        choices=("fixed", "all"),
        default="fixed",
        help="the fixed image, or all of the warped one (default: %(default)s)",
    )
    sub.add_argument(
        "--resolution",
        type=_resolution,
        default="fixed",
        metavar="SIZE",
        help="the output's pixel size: fixed (the default), moving, or a length in the fixed "
        "image's unit, such as 0.5 or 2,0.5,0.5 for z,y,x",
    )
    sub.add_argument("--antialias", action="store_true", help="smooth an image that is shrunk")
    _image_options(sub)
    sub.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="a dask.distributed scheduler whose workers see the same files",
    )
    sub.add_argument(
        "--save-registration",
        metavar="FILE",
        help="also write a .lmreg.json; a pattern with {name} if pairs are found for several",
    )
    sub.add_argument(
        "--resume",
        action="store_true",
        help="continue an interrupted .ome.zarr export of the same inputs, and keep it if stopped",
    )
    sub.add_argument("--find", action="store_true", help="find pairs, guided by the given ones")
    _finding(sub, "--search-mask")
    _registration(sub)


def _find(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--moving", required=True, nargs=1, metavar="IMAGE", help="the image to bend")
    sub.add_argument("--fixed", required=True, metavar="IMAGE", help="the reference")
    sub.add_argument(
        "-o", "--output", required=True, help=".lmreg.json, .csv, or any other landmark format"
    )
    sub.add_argument("--format", choices=WRITERS, help="default: by the output's suffix")
    _image_options(sub)
    _finding(sub, "--mask", "--search-mask")
    group = sub.add_argument_group("your own pairs")
    group.add_argument(
        "--guide",
        dest="landmarks",
        metavar="FILE",
        help="a paired file; two or three rough pairs will do",
    )
    _reading(group)
    sub.set_defaults(moving_landmarks=None, fixed_landmarks=None)


def _finding(sub: argparse.ArgumentParser, *mask_flags: str) -> None:
    group = sub.add_argument_group("finding pairs")
    group.add_argument(
        *mask_flags,
        dest="search_mask",
        metavar="IMAGE",
        help="look only where this, on the fixed image, is not zero",
    )
    for side in SIDES:
        group.add_argument(
            f"--{side}-channel", metavar="CHANNEL", help="a name, or a number from 0 (default: all)"
        )


def _points(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "input", help="a table, GeoJSON, or a single set of points in any known format"
    )
    sub.add_argument(
        "--to",
        choices=SIDES,
        default="fixed",
        help="the side to map them to (default: %(default)s)",
    )
    sub.add_argument(
        "-o", "--output", required=True, help="a .csv or .csv.gz file; or .geojson for GeoJSON"
    )
    sub.add_argument("--coordinates", metavar="TITLES", help="the input's columns for x,y or x,y,z")
    sub.add_argument("--point-units", choices=UNITS, help="--units, for the input alone")
    sub.add_argument(
        "--output-units",
        choices=UNITS,
        help="default: those that the input's titles state, or else the image's",
    )
    sub.add_argument(
        "--tolerance",
        type=float,
        default=DEFAULT_TOLERANCE,
        help="how closely an outline follows the map, in pixels (default: %(default)s)",
    )
    _images(sub)
    _registration(sub)


def _compare(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--preset",
        choices=("practical", "paper"),
        default="practical",
        help="settings for real images, or the paper's literal ones (default: %(default)s)",
    )
    sub.add_argument("-o", "--output", help="write the table as CSV")
    sub.add_argument("--figure", help="write the curves and grids as PNG")
    _images(sub)
    _landmarks(sub)


def _convert(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "input", nargs="+", help="a paired file, or the moving and then the fixed points"
    )
    sub.add_argument(
        "-o",
        "--output",
        required=True,
        help=".lmreg.json, .mrk.json, .bigwarp.csv, .csv, or .txt for elastix",
    )
    sub.add_argument("--format", choices=WRITERS, help="default: by the output's suffix")
    _images(sub)
    _reading(sub.add_argument_group("reading landmarks"))


def _field(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("-o", "--output", required=True, help="a .nrrd, .mha or .nii.gz file")
    sub.add_argument(
        "--field-units",
        choices=("mm", "image", "pixel"),
        default="mm",
        help="of a calibrated image's field; ITK expects mm (default: %(default)s)",
    )
    sub.add_argument(
        "--direction",
        choices=("fixed-to-moving", "moving-to-fixed"),
        default="fixed-to-moving",
        help="the default resamples the moving image onto the fixed one",
    )
    sub.add_argument(
        "--step", type=int, default=1, help="one vector for every so many pixels (default: 1)"
    )
    _images(sub)
    _registration(sub)


def _images(sub: argparse.ArgumentParser) -> None:
    sub.add_argument(
        "--moving", nargs=1, metavar="IMAGE", help="gives the moving pixel size and extent"
    )
    sub.add_argument("--fixed", metavar="IMAGE", help="gives the fixed pixel size and extent")
    _image_options(sub)


def _image_options(sub: argparse.ArgumentParser) -> None:
    sub.add_argument("--series", type=int, help="which image of a file that holds several, from 0")
    sub.add_argument("--fixed-series", type=int, help="the same for the fixed file alone")
    sub.add_argument(
        "--rescale",
        action="store_true",
        help="the saved registration was made on smaller or larger copies of these images",
    )


def _resolution(text: str) -> str | list[float]:
    try:
        return text if text in SIDES else [float(size) for size in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not fixed, moving or a size") from None


def _landmarks(sub: argparse.ArgumentParser) -> Any:
    group = sub.add_argument_group("landmarks")
    group.add_argument(
        "--landmarks",
        "--registration",
        metavar="FILE",
        help="a paired file, or a saved .lmreg.json with its method",
    )
    for side in SIDES:
        group.add_argument(f"--{side}-landmarks", metavar="FILE", help=f"the {side} points alone")
    group.add_argument("--pin-border", action="store_true", help="hold the image's border in place")
    _reading(group)
    return group


def _reading(group: Any) -> None:
    group.add_argument(
        "--swap", action="store_true", help="the file has moving and fixed the other way round"
    )
    group.add_argument(
        "--units",
        choices=UNITS,
        help="of the files' coordinates, where they leave that open or have it wrong",
    )
    group.add_argument(
        "--frame",
        choices=[frame.replace(" ", "-") for frame in FRAMES],
        help="how the files' axes lie; needs the images",
    )
    group.add_argument(
        "--columns",
        metavar="NAMES",
        help="for a table with no header, such as x,y; or the titles of the coordinates",
    )
    group.add_argument(
        "--specimen", help="of a .tps or .mrk.json file: a position from 0, or a name"
    )
    group.add_argument(
        "--image-height", type=float, help="turns the upward y of a .tps file into rows"
    )
    group.add_argument("--encoding", help="of a file that is not Unicode (default: Windows-1252)")


def _registration(sub: argparse.ArgumentParser) -> None:
    _landmarks(sub)
    group = sub.add_argument_group("method")
    group.add_argument("--method", choices=METHODS, help="default: the file's own, or else tps")
    group.add_argument(
        "--fit-from",
        choices=SIDES,
        help="the side that the fitted map starts from (default: fixed)",
    )
    group.add_argument(
        "--mask", metavar="IMAGE", help="bend only where this, on the fixed image, is not zero"
    )
    group.add_argument(
        "--mask-falloff",
        type=float,
        metavar="LENGTH",
        help="over which the bending fades beyond the mask",
    )
    for name, (spec, methods) in method_specs().items():
        flag, text = f"--{name.replace('_', '-')}", f"{spec.help} [{', '.join(methods)}]"
        if spec.kind is bool:
            group.add_argument(flag, help=text, action=argparse.BooleanOptionalAction)
        else:
            group.add_argument(flag, help=text, type=spec.kind, choices=spec.choices or None)
