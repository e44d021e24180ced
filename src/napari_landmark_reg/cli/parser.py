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


class _Chaining(argparse.Action):
    """The first value is the flag's own, and later ones go to `then`."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if getattr(namespace, self.dest) is None:
            setattr(namespace, self.dest, values)
        else:
            namespace.then = (*namespace.then, values)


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
        _switch(sub, "--overwrite", "replace files that exist")
        _switch(sub, "-q --quiet", "no progress bars and no summary")
        return sub

    example = "--moving A.tif --fixed B.tif --landmarks pairs.csv -o out.ome.tif"
    summary = "Warp images onto a fixed image, by given or found pairs."
    _warp(command("warp", "warp_command", summary, example))
    example = "--moving A.tif --fixed B.tif -o pairs.lmreg.json"
    _find(command("find", "find_command", "Find pairs from what two images show.", example))
    summary = "Merge staining rounds, stack serial sections, or hold a time-lapse still."
    example = "FOLDER --kind rounds --channel DAPI -o merged.ome.tif"
    _series(command("series", "series_command", summary, example))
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
    _output(affine, "a .tfm, .txt or .csv file")
    _images(affine)
    _registration(affine)
    summary = "Recompute the paper's tables and figures."
    paper = command("paper", "sample_commands", summary, "-o paper-output")
    _flag(paper, "-o --output", "default: %(default)s", default="paper-output", metavar="FOLDER")
    summary = "Open napari on a registered sample; with no display, write the result."
    demo = command("demo", "sample_commands", summary, "--headless")
    _flag(demo, "-o --output", "default: %(default)s", default="demo-output", metavar="FOLDER")
    _switch(demo, "--headless", "write files even if there is a display")
    return parser


def _run(module: str, name: str, options: argparse.Namespace) -> None:
    """Import a command only when it runs, so that --help stays quick."""
    getattr(importlib.import_module(f".{module}", __package__), name)(options)


def _flag(group: Any, names: str, text: str, **settings: Any) -> None:
    group.add_argument(*names.split(), help=text, **settings)


_switch = partial(_flag, action="store_true")


def _output(sub: argparse.ArgumentParser, text: str) -> None:
    _flag(sub, "-o --output", text, required=True)


def _warp(sub: argparse.ArgumentParser) -> None:
    text = "files or folders; landmarks belong to the first, and with none each is matched"
    _flag(sub, "--moving", text, required=True, nargs="+", action="extend", metavar="IMAGE")
    text = "the reference; a saved registration may know it already"
    _flag(sub, "--fixed", text, metavar="IMAGE")
    _output(sub, "a file; for several images, a folder or a pattern such as out/{name}.ome.zarr")
    _sampling(sub)
    text = "the fixed image, or all of the warped one (default: %(default)s)"
    _flag(sub, "--extent", text, choices=("fixed", "all"), default="fixed")
    text = (
        "the output's pixel size: fixed (the default), moving, or a length in the fixed "
        "image's unit, such as 0.5 or 2,0.5,0.5 for z,y,x"
    )
    _flag(sub, "--resolution", text, type=_resolution, default="fixed", metavar="SIZE")
    _image_options(sub)
    _long_export(sub)
    text = "also write a .lmreg.json; a pattern with {name} if pairs are found for several"
    _flag(sub, "--save-registration", text, metavar="FILE")
    _switch(sub, "--find", "find pairs, guided by the given ones")
    finding = _finding(sub, "--search-mask")
    finding.description = (
        "With no landmarks, --mirror or --no-mirror says whether one image is mirrored."
    )
    _registration(sub)


def _sampling(sub: argparse.ArgumentParser) -> None:
    _switch(sub, "--labels", "never blend values")
    _flag(sub, "--interpolation", "default: %(default)s", choices=INTERPOLATIONS, default="linear")
    text = "the most a pixel's position may be off; 0 is exact (default: %(default)s)"
    _flag(sub, "--tolerance", text, type=float, default=DEFAULT_TOLERANCE)
    _flag(sub, "--fill", "the value outside the moving image (default: 0)", type=float, default=0)
    _switch(sub, "--antialias", "smooth an image that is shrunk")


def _long_export(sub: argparse.ArgumentParser) -> None:
    text = "a dask.distributed scheduler whose workers see the same files"
    _flag(sub, "--scheduler", text, metavar="ADDRESS")
    text = "continue an interrupted .ome.zarr export of the same inputs, and keep it if stopped"
    _switch(sub, "--resume", text)


def _series(sub: argparse.ArgumentParser) -> None:
    text = "a folder, a pattern in quotes or one stack; or the files, in order"
    _flag(sub, "images", text, nargs="*", metavar="IMAGE")
    _flag(sub, "--kind", "what the images are", choices=("rounds", "sections", "time"))
    _flag(sub, "-o --output", "one image file, such as .ome.tif or .ome.zarr")
    text = "a name, or a number from 0 (default: the first; among sections, none)"
    _flag(sub, "--reference", text, metavar="MEMBER")
    _flag(sub, "--channel", "to match by: a name, or a number from 0 (default: all)")
    _flag(sub, "--method", "rigid and translation bend nothing (default: auto)", choices=METHODS)
    text = "whether a member may be turned over (default: yes, except in time)"
    _flag(sub, "--mirror", text, action=argparse.BooleanOptionalAction)
    text = "between sections, in the unit of their pixel size"
    _flag(sub, "--slice-step", text, type=float, metavar="LENGTH")
    _switch(sub, "--drop-repeated", "keep only the reference's copy of --channel")
    _flag(sub, "--save-series", "write the links and maps to a .lmseries.json", metavar="FILE")
    _flag(sub, "--load-series", "take them from one, and find nothing", metavar="FILE")
    text = "write each member's .lmreg.json, as in maps/{name}.lmreg.json"
    _flag(sub, "--save-registration", text, metavar="PATTERN")
    _sampling(sub)
    _long_export(sub)


def _find(sub: argparse.ArgumentParser) -> None:
    _flag(sub, "--moving", "the image to bend", required=True, nargs=1, metavar="IMAGE")
    _flag(sub, "--fixed", "the reference", required=True, metavar="IMAGE")
    _output(sub, ".lmreg.json, .csv, or any other landmark format")
    _flag(sub, "--format", "default: by the output's suffix", choices=WRITERS)
    _image_options(sub)
    group = _finding(sub, "--mask --search-mask")
    text = "whether one image is mirrored (default: only if that matches clearly better)"
    _flag(group, "--mirror", text, action=argparse.BooleanOptionalAction)
    group = sub.add_argument_group("your own pairs")
    text = "a paired file; two or three rough pairs will do"
    _flag(group, "--guide", text, dest="landmarks", metavar="FILE")
    _reading(group)
    sub.set_defaults(moving_landmarks=None, fixed_landmarks=None)


def _finding(sub: argparse.ArgumentParser, mask_flags: str) -> Any:
    group = sub.add_argument_group("finding pairs")
    text = "look only where this, on the fixed image, is not zero"
    _flag(group, mask_flags, text, dest="search_mask", metavar="IMAGE")
    for side in SIDES:
        text = "a name, or a number from 0 (default: all)"
        _flag(group, f"--{side}-channel", text, metavar="CHANNEL")
    text = "for a section in a volume, the axis that it was cut across (default: any)"
    _flag(group, "--axis", text, choices=("z", "y", "x"))
    return group


def _points(sub: argparse.ArgumentParser) -> None:
    _flag(sub, "input", "a table, GeoJSON, or a single set of points in any known format")
    text = "the side to map them to (default: %(default)s)"
    _flag(sub, "--to", text, choices=SIDES, default="fixed")
    _output(sub, ".csv, .tsv or .txt, each also with .gz; .parquet; or .geojson for GeoJSON")
    _flag(sub, "--coordinates", "the input's columns for x,y or x,y,z", metavar="TITLES")
    _flag(sub, "--point-units", "--units, for the input alone", choices=UNITS)
    text = "default: those that the input's titles state, or else the image's"
    _flag(sub, "--output-units", text, choices=UNITS)
    text = "for a section's points: add the label of this volume that each lies in"
    _flag(sub, "--label-volume", text, metavar="IMAGE")
    text = "how closely an outline follows the map, in pixels (default: %(default)s)"
    _flag(sub, "--tolerance", text, type=float, default=DEFAULT_TOLERANCE)
    _images(sub)
    _registration(sub)


def _compare(sub: argparse.ArgumentParser) -> None:
    text = "settings for real images, or the paper's literal ones (default: %(default)s)"
    _flag(sub, "--preset", text, choices=("practical", "paper"), default="practical")
    _flag(sub, "-o --output", "write the table as CSV")
    _flag(sub, "--figure", "write the curves and grids as PNG")
    _images(sub)
    _landmarks(sub)


def _convert(sub: argparse.ArgumentParser) -> None:
    _flag(sub, "input", "a paired file, or the moving and then the fixed points", nargs="+")
    _output(sub, ".lmreg.json, .mrk.json, .bigwarp.csv, .csv, or .txt for elastix")
    _flag(sub, "--format", "default: by the output's suffix", choices=WRITERS)
    _images(sub)
    _reading(sub.add_argument_group("reading landmarks"))


def _field(sub: argparse.ArgumentParser) -> None:
    _output(sub, "a .nrrd, .mha or .nii.gz file")
    text = "of a calibrated image's field; ITK expects mm (default: %(default)s)"
    _flag(sub, "--field-units", text, choices=("mm", "image", "pixel"), default="mm")
    text = "the default resamples the moving image onto the fixed one"
    _flag(
        sub,
        "--direction",
        text,
        choices=("fixed-to-moving", "moving-to-fixed"),
        default="fixed-to-moving",
    )
    _flag(sub, "--step", "one vector for every so many pixels (default: 1)", type=int, default=1)
    _images(sub)
    _registration(sub)


def _images(sub: argparse.ArgumentParser) -> None:
    _flag(sub, "--moving", "gives the moving pixel size and extent", nargs=1, metavar="IMAGE")
    _flag(sub, "--fixed", "gives the fixed pixel size and extent", metavar="IMAGE")
    _image_options(sub)


def _image_options(sub: argparse.ArgumentParser) -> None:
    _flag(sub, "--series", "which image of a file that holds several, from 0", type=int)
    _flag(sub, "--fixed-series", "the same for the fixed file alone", type=int)
    text = "the saved registration was made on smaller or larger copies of these images"
    _switch(sub, "--rescale", text)


def _resolution(text: str) -> str | list[float]:
    try:
        return text if text in SIDES else [float(size) for size in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not fixed, moving or a size") from None


def _landmarks(sub: argparse.ArgumentParser, chains: bool = False) -> None:
    group = sub.add_argument_group("landmarks")
    text = "a paired file, or a saved .lmreg.json with its method"
    if chains:
        text += "; give several saved ones, from the moving image on, to chain them"
    action = _Chaining if chains else "store"
    _flag(group, "--landmarks --registration", text, metavar="FILE", action=action)
    sub.set_defaults(then=())
    for side in SIDES:
        _flag(group, f"--{side}-landmarks", f"the {side} points alone", metavar="FILE")
    _switch(group, "--pin-border", "hold the image's border in place")
    _reading(group)


def _reading(group: Any) -> None:
    _switch(group, "--swap", "the file has moving and fixed the other way round")
    text = "of the files' coordinates, where they leave that open or have it wrong"
    _flag(group, "--units", text, choices=UNITS)
    text = "how the files' axes lie; needs the images"
    _flag(group, "--frame", text, choices=[frame.replace(" ", "-") for frame in FRAMES])
    text = "for a table with no header, such as x,y; or the titles of the coordinates"
    _flag(group, "--columns", text, metavar="NAMES")
    _flag(group, "--specimen", "of a .tps or .mrk.json file: a position from 0, or a name")
    _flag(group, "--image-height", "turns the upward y of a .tps file into rows", type=float)
    _flag(group, "--encoding", "of a file that is not Unicode (default: Windows-1252)")


def _registration(sub: argparse.ArgumentParser) -> None:
    _landmarks(sub, chains=True)
    group = sub.add_argument_group("method")
    _flag(group, "--method", "default: the file's own, or else tps", choices=METHODS)
    text = "the side that the fitted map starts from (default: fixed)"
    _flag(group, "--fit-from", text, choices=SIDES)
    _flag(group, "--mask", "bend only where this, on the fixed image, is not zero", metavar="IMAGE")
    text = "over which the bending fades beyond the mask"
    _flag(group, "--mask-falloff", text, type=float, metavar="LENGTH")
    for name, (spec, methods) in method_specs().items():
        flag, text = f"--{name.replace('_', '-')}", f"{spec.help} [{', '.join(methods)}]"
        if spec.kind is bool:
            _flag(group, flag, text, action=argparse.BooleanOptionalAction)
        else:
            _flag(group, flag, text, type=spec.kind, choices=spec.choices or None)
