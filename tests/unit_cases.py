"""The same five pairs in every format and unit, on images that are calibrated in every way.

Each file is made from its program's own rule, with no help from the package.
"""

import json
from dataclasses import dataclass, field

import numpy as np
import PIL.Image
import roifile
import scipy.io
import tifffile
from scipy import ndimage

SHAPE = (100, 120)
MOVING = np.array([[10.0, 12], [12, 70], [60, 14], [57, 66], [30, 41]])  # pixels, as (y, x)
FIXED = MOVING * 1.1 + [3.25, 6.5]
DOT, LANDING = (30, 40), (36.25, 50.5)
PER_MM = {"mm": 1, "um": 1e3, "nm": 1e6}


@dataclass(frozen=True)
class Calibration:
    suffix: str
    mm: float | None = None  # a pixel's size
    unit: str = "um"  # of the image's world
    in_imagej: float = 1.0  # a pixel's size as ImageJ has it
    origin: float = 0.0  # ImageJ's
    tiff: dict = field(default_factory=dict, hash=False)


def _imagej(size, unit, origin=0.0):
    stated = {"unit": unit, "xorigin": origin, "yorigin": origin}
    options = {"imagej": True, "resolution": (1 / size,) * 2, "metadata": stated}
    return Calibration(".tif", size / PER_MM[unit], unit, size, origin, options)


CALIBRATIONS = {
    "plain": Calibration(".png"),
    "1200 dpi PNG": Calibration(".png", 25.4 / 1200),
    "300 dpi TIFF": Calibration(
        ".tif", in_imagej=1 / 300, tiff={"resolution": (300, 300), "resolutionunit": "INCH"}
    ),
    "0.65 µm": _imagej(0.65, "um"),
    "2.5 µm": _imagej(2.5, "um"),
    "4 nm": _imagej(4, "nm"),
    "with an origin": _imagej(0.5, "um", 7),
    "OME, mm": Calibration(
        ".ome.tif",
        0.8,
        "mm",
        0.8,
        tiff={
            "metadata": {
                f"PhysicalSize{axis}{part}": value
                for axis in "XY"
                for part, value in (("", 0.8), ("Unit", "mm"))
            }
        },
    ),
}


def write_image(folder, name, calibration):
    data = np.zeros(SHAPE, np.uint8)
    data[DOT[0] - 2 : DOT[0] + 3, DOT[1] - 2 : DOT[1] + 3] = 200
    path = folder / f"{name}{calibration.suffix}"
    if calibration.suffix == ".png":
        PIL.Image.fromarray(data).save(path, **({"dpi": (1200, 1200)} if calibration.mm else {}))
    else:
        tifffile.imwrite(path, data, **calibration.tiff)
    return path


def _xy(pixels, calibration, unit):
    """In a length, in pixels, or in the image's world. None where the image has no pixel size."""
    if unit == "pixel" or (unit == "world" and calibration.mm is None):
        return pixels[:, ::-1]
    if calibration.mm is None:
        return None
    factor = PER_MM[calibration.unit if unit == "world" else unit]
    return (pixels[:, ::-1] - calibration.origin) * calibration.mm * factor


def _rows(points, template="{},{}"):
    return "".join(template.format(*row) + "\n" for row in points.tolist())


def _roi(path, xy):
    roi = roifile.ImagejRoi.frompoints(xy)
    roi.roitype = roifile.ROI_TYPE.POINT
    roi.tofile(path)


def _markups(xy, unit):
    entry = {"controlPoints": [{"position": [x, y, 0]} for x, y in xy.tolist()]}
    return json.dumps({"markups": [entry | ({"coordinateUnits": unit} if unit else {})]})


def _qupath(xy):
    return json.dumps({"type": "MultiPoint", "coordinates": (xy + 0.5).tolist()})


# name: (unit, the text of one side's file, whether the file or its format settles the unit)
SINGLE = {
    **{
        f"x, y in {unit}": (unit, lambda xy: "x,y\n" + _rows(xy), False)
        for unit in ("pixel", "world")
    },
    "no header": ("pixel", _rows, False),
    **{
        f"titled {unit}": (unit, lambda xy, unit=unit: f"X ({unit}),Y ({unit})\n" + _rows(xy), True)
        for unit in ("pixel", "um", "nm")
    },
    "napari": ("pixel", lambda xy: "axis-0,axis-1\n" + _rows(xy, "{1},{0}"), True),
    "elastix index": ("pixel", lambda xy: "index\n5\n" + _rows(xy, "{} {}"), True),
    "elastix point": ("mm", lambda xy: "point\n5\n" + _rows(xy, "{} {}"), True),
    "Slicer": ("mm", lambda xy: _markups(xy, None), True),
    "Slicer in um": ("um", lambda xy: _markups(xy, "um"), True),
    "Slicer RAS": (
        "mm",
        lambda xy: "# CoordinateSystem = RAS\n" + _rows(-xy, "a,{},{},0,0,0,0,1,1,1,0,,,"),
        True,
    ),
    "QuPath": ("pixel", _qupath, True),
    "tpsDig": ("pixel", lambda xy: "LM=5\n" + _rows(xy * (1, -1) + (0, SHAPE[0]), "{} {}"), True),
}
FORMATS = (*SINGLE, "ImageJ ROI", "BigWarp", "Xenium", "MATLAB")


def write_landmarks(folder, name, moving, fixed):
    """The files, and whether they settle their unit. None if the format needs a pixel size."""
    paths = [folder / f"{side}.dat" for side in ("moving", "fixed")]
    sides = ((MOVING, moving), (FIXED, fixed))
    if name in SINGLE:
        unit, text, settled = SINGLE[name]
        numbers = [_xy(pixels, calibration, unit) for pixels, calibration in sides]
        if any(xy is None for xy in numbers):
            return None
        for path, xy in zip(paths, numbers, strict=True):
            path.write_text(text(xy))
        return paths, settled
    if name == "ImageJ ROI":
        for path, (pixels, _) in zip(paths, sides, strict=True):
            _roi(path, pixels[:, ::-1])
        return paths, True
    if name == "MATLAB":
        scipy.io.savemat(
            paths[0],
            {"movingPoints": MOVING[:, ::-1] + 1, "fixedPoints": FIXED[:, ::-1] + 1},
            appendmat=False,
        )
    elif name == "Xenium":
        table = np.hstack([FIXED[:, ::-1], MOVING[:, ::-1]]) + 0.5
        paths[0].write_text("fixedX,fixedY,alignmentX,alignmentY\n" + _rows(table, "{},{},{},{}"))
    else:
        table = np.hstack(
            [pixels[:, ::-1] * known.in_imagej + known.origin for pixels, known in sides]
        )
        paths[0].write_text(_rows(table, '"Pt","true","{}","{}","{}","{}"'))
    return paths[:1], True


def assert_lands_or_says(data, said, settled):
    """A settled case is right and says nothing. Any other is right, or names what it assumed."""
    data = np.asarray(data, float)
    lands = data.any() and np.allclose(ndimage.center_of_mass(data), LANDING, atol=0.08)
    if settled:
        assert (lands, said) == (True, "")
    else:
        assert lands or ("taken to be in" in said and "--units" in said)
