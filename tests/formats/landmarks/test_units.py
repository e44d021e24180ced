"""A dot lands on its pixel, or a warning names the assumption."""

import contextlib
import io
import json
import warnings
from functools import partial

import numpy as np
import pytest
import tifffile
import unit_cases
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from unit_cases import CALIBRATIONS, FIXED, FORMATS, MOVING, assert_lands_or_says

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main

SIDES = ("moving", "fixed")
KINDS = st.sampled_from(sorted(CALIBRATIONS))


def command(*arguments):
    with contextlib.redirect_stderr(io.StringIO()) as said:
        status = main([str(argument) for argument in arguments] + ["-q", "--overwrite"])
    return status, said.getvalue()


def landmark_flags(files):
    if len(files) == 1:
        return ["--landmarks", files[0]]
    return ["--moving-landmarks", files[0], "--fixed-landmarks", files[1]]


def by_command(images, files, *more):
    output = images[0].with_name("out.ome.tif")
    status, said = command(
        "warp",
        "--moving",
        images[0],
        "--fixed",
        images[1],
        *landmark_flags(files),
        "-o",
        output,
        *more,
    )
    assert status == 0, said
    return tifffile.imread(output), said


def by_script(images, files, with_geometry):
    moving, fixed = map(lr.read_image, images)
    grids = {"moving_geometry": moving.geometry, "fixed_geometry": fixed.geometry}
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", lr.RegistrationWarning)
        pairs = lr.read_landmarks(*files)
        assume(with_geometry or pairs.ndim == 2)  # only an image tells that Slicer's z is idle
        result = lr.register(pairs, **(grids if with_geometry else {})).warp(moving, onto=fixed)
    assert result.geometry == fixed.geometry
    return result.data, " ".join(str(note.message) for note in said)


ENTRIES = {
    "command": by_command,
    "script": partial(by_script, with_geometry=True),
    "script without geometry": partial(by_script, with_geometry=False),
}


def case(folder, name, *kinds):
    known = [CALIBRATIONS[kind] for kind in kinds]
    images = [unit_cases.write_image(folder, *side) for side in zip(SIDES, known, strict=True)]
    return images, unit_cases.write_landmarks(folder, name, *known)


@settings(max_examples=400)
@given(
    name=st.sampled_from(FORMATS), moving=KINDS, fixed=KINDS, entry=st.sampled_from(sorted(ENTRIES))
)
def test_a_dot_lands_on_its_pixel(tmp_path_factory, name, moving, fixed, entry):
    images, written = case(tmp_path_factory.mktemp("units"), name, moving, fixed)
    assume(written)
    assert_lands_or_says(*ENTRIES[entry](images, written[0]), written[1])


@settings(max_examples=100)
@given(
    suffix=st.sampled_from([".csv", ".bigwarp.csv", ".mrk.json", ".txt", ".lmreg.json"]),
    moving=KINDS,
    fixed=KINDS,
    saved=st.booleans(),
)
def test_what_we_write_reads_back_to_the_same_map(tmp_path_factory, suffix, moving, fixed, saved):
    folder = tmp_path_factory.mktemp("units")
    images, _ = case(folder, "napari", moving, fixed)
    grids = [lr.read_image(image).geometry for image in images]
    points = [grid.to_world(pixels) for grid, pixels in zip(grids, (MOVING, FIXED), strict=True)]
    reg = lr.register(*points, moving_geometry=grids[0], fixed_geometry=grids[1])
    if saved:
        reg.save(folder / "saved.lmreg.json")
        reg = lr.load(folder / "saved.lmreg.json")
    assert_lands_or_says(*by_command(images, lr.write_landmarks(folder / f"a{suffix}", reg)), True)


def test_units_settle_a_guess_or_are_refused(tmp_path):
    images, (files, _) = case(tmp_path, "x, y in pixel", "0.65 µm", "2.5 µm")
    assert by_command(images, files)[1].count("warning") == 1
    assert_lands_or_says(
        *by_command(
            images, files, "--units", "pixel", "--save-registration", tmp_path / "r.lmreg.json"
        ),
        True,
    )
    plain = unit_cases.write_image(tmp_path, "plain", CALIBRATIONS["plain"])
    for flags, message in (
        (["--fixed", plain, *landmark_flags(files)], "--units um cannot apply"),
        (["--landmarks", tmp_path / "r.lmreg.json"], "knows its units"),
    ):
        status, said = command(
            "warp", "--moving", images[0], *flags, "--units", "um", "-o", tmp_path / "o.tif"
        )
        assert (status, message in said) == (1, True)


def test_a_conversion_without_images_keeps_the_unit(tmp_path):
    images, (files, _) = case(tmp_path, "Slicer in um", "4 nm", "0.65 µm")
    for suffix in (".mrk.json", ".csv", ".lmreg.json"):
        assert command("convert", *files, "-o", tmp_path / f"a{suffix}") == (0, "")
        assert_lands_or_says(*by_command(images, [tmp_path / f"a{suffix}"]), True)
    first = json.loads((tmp_path / "a.mrk.json").read_text())["markups"][0]
    assert first["controlPoints"][0]["position"] == pytest.approx([12 * 4e-6, 10 * 4e-6, 0])


def test_imagejs_slice_is_an_index_whatever_the_unit(tmp_path):
    (tmp_path / "a.csv").write_text("X,Y,Slice\n5,5,6\n35,6,7\n6,35,8\n33,34,18\n")
    grid = lr.Geometry((20, 80, 80), scale=(3, 0.5, 0.5), unit="um")
    pairs = lr.read_landmarks(tmp_path / "a.csv", tmp_path / "a.csv", units="um")
    placed = lr.register(pairs, moving_geometry=grid, fixed_geometry=grid).landmarks
    np.testing.assert_allclose(placed.fixed[0], [15, 5, 5])


@pytest.mark.parametrize(
    ("scale", "cause"),
    [(1, "in pixels"), (500, "in nm"), (-0.5, "RAS"), (5, "times as large"), (0.0005, "in mm")],
)
def test_points_that_do_not_suit_the_image_get_a_likely_cause(tmp_path, scale, cause):
    grid, points = lr.Geometry((200, 300), scale=0.5, unit="um"), [[30, 20], [250, 180], [290, 100]]
    np.savetxt(
        tmp_path / "a.csv", np.multiply(points, scale), delimiter=",", header="x (um),y (um)"
    )
    with pytest.warns(lr.RegistrationWarning, match=cause):
        lr.register(lr.read_landmarks(tmp_path / "a.csv", tmp_path / "a.csv"), fixed_geometry=grid)
