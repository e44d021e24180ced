"""Files that releases saved still open whole, and still give their maps.

Release 554c99c saved the ``v2-*`` files and recorded ``maps-v2.json``. Never edit a file in
``released``. What is expected is read with `json` alone, so that a reader and a writer that change
together cannot hide a loss.
"""

import base64
import json
import zlib
from pathlib import Path

import numpy as np
import pytest

import napari_landmark_reg as lr

RELEASED = Path(__file__).parent / "released"
SIDES = ("moving", "fixed")
NAMES = sorted(file.relative_to(RELEASED).as_posix() for file in RELEASED.rglob("*.lmreg.json"))
MAPS = {
    name: entry
    for file in RELEASED.glob("maps*.json")
    for name, entry in json.loads(file.read_text("utf-8")).items()
}
version_2 = pytest.mark.parametrize("name", [name for name in NAMES if name.startswith("v2-")])


def stored(name):
    return json.loads((RELEASED / name).read_text("utf-8"))


def plain(value):
    """With lists for arrays and tuples, as JSON has them."""
    return json.loads(json.dumps(value, default=np.ndarray.tolist))


def assert_fields(actual, entry, but=()):
    expected = {key: value for key, value in entry.items() if key not in but}
    assert {key: plain(getattr(actual, key)) for key in expected} == expected


def assert_method(name, parameters, entry):
    assert name == entry["name"]
    assert {key: plain(parameters[key]) for key in entry["parameters"]} == entry["parameters"]


def assert_geometry(grid, entry):
    assert (grid is None) == (entry is None)
    if entry is not None:
        assert_fields(grid, entry, but=["elsewhere"])
        others = entry.get("elsewhere", {})
        assert set(grid.elsewhere) == set(others)
        for program, other in others.items():
            assert_geometry(grid.elsewhere[program], other)


def test_each_file_has_a_map_and_each_map_a_file():
    assert NAMES
    assert sorted(MAPS) == NAMES


@pytest.mark.parametrize("name", NAMES)
def test_a_file_still_gives_its_map(name):
    probes, expected = MAPS[name]
    np.testing.assert_allclose(lr.load(RELEASED / name).to_moving(probes), expected, atol=1e-6)


@version_2
def test_a_file_keeps_its_pairs(name):
    document = stored(name)
    defaults = {"predicted": False, "confidence": None, "uncertainty": None}
    pairs = [defaults | pair for pair in document["pairs"]]
    for table in (lr.load(RELEASED / name).landmarks, lr.read_landmarks(RELEASED / name)):
        assert table.ndim == document["ndim"]
        assert list(table.names) == [pair["name"] for pair in pairs]
        for key in pairs[0].keys() - {"name"}:
            blank = [np.nan] * table.ndim if key in SIDES else np.nan
            column = [blank if pair[key] is None else pair[key] for pair in pairs]
            np.testing.assert_array_equal(getattr(table, key), column, err_msg=key)
        assert table.found.tolist() == [pair["confidence"] is not None for pair in pairs]


@version_2
def test_a_file_keeps_its_method(name):
    document, reg = stored(name), lr.load(RELEASED / name)
    assert reg.fit_from == document["fit_from"]
    assert_method(reg.project.method.name, reg.project.method.parameters, document["method"])
    assert_method(reg.method, reg.parameters, document["chosen"] or document["method"])


@version_2
def test_a_file_keeps_its_images(name):
    document, reg = stored(name), lr.load(RELEASED / name)
    for side in SIDES:
        image, entry = getattr(reg.project, side), document[side]
        assert_fields(image, entry, but=["geometry", "convention", "files"])
        assert_geometry(getattr(reg, f"{side}_geometry"), entry["geometry"])
        assert (image.convention is None) == (entry["convention"] is None)
        assert_fields(image.convention, entry["convention"] or {})
        for file, saved in zip(image.files, entry["files"], strict=True):
            assert_fields(file, saved, but=["relative"])  # the dock's test follows that one


@version_2
def test_a_file_keeps_its_mask(name):
    mask, entry = lr.load(RELEASED / name).project.mask, stored(name)["mask"]
    assert (mask is None) == (entry is None)
    assert_fields(mask, entry or {}, but=["shape", "cells"])
    if entry and "cells" in entry:
        packed = np.frombuffer(zlib.decompress(base64.b64decode(entry["cells"])), np.uint8)
        cells = np.unpackbits(packed, count=np.prod(entry["shape"])).reshape(entry["shape"])
        np.testing.assert_array_equal(mask.cells, cells)
