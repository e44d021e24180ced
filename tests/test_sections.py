"""A 2D section in a volume, against SciPy and known truths."""

import csv
import json
import warnings
from pathlib import Path

import dask.array
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tifffile
from scipy import ndimage
from scipy.interpolate import RBFInterpolator

import napari_landmark_reg as lr
from napari_landmark_reg import samples
from napari_landmark_reg.cli import main
from napari_landmark_reg.methods import METHODS

FLAT = np.random.default_rng(0).uniform(20, 220, (30, 2))
DEEP = samples.section_truth(FLAT)
PROBES = np.random.default_rng(1).uniform(70, 170, (50, 2))
SHAPE = (240, 240)


@pytest.fixture(scope="module")
def sample():
    return samples.section_in_volume()


@pytest.fixture(scope="module")
def reg():
    return lr.register(
        FLAT, DEEP, moving_geometry=lr.Geometry(SHAPE), fixed_geometry=lr.Geometry((96,) * 3)
    )


def voxels_of(reg):
    return np.moveaxis(reg.to_fixed(np.moveaxis(np.indices(SHAPE), 0, -1)), -1, 0)


def test_the_map_and_its_errors_are_scipys(reg):
    np.testing.assert_allclose(reg.to_fixed(PROBES), RBFInterpolator(FLAT, DEEP)(PROBES), atol=1e-8)
    misses = [
        RBFInterpolator(np.delete(FLAT, at, 0), np.delete(DEEP, at, 0))(FLAT[[at]]) - DEEP[at]
        for at in range(len(FLAT))
    ]
    errors = np.linalg.norm(misses, axis=2)[:, 0]
    np.testing.assert_allclose(lr.register(DEEP, FLAT).leave_one_out(), errors, atol=1e-8)
    np.testing.assert_allclose(reg.leave_one_out(), 2.5 * errors, rtol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_a_plane_from_three_pairs_and_bends_with_more(method):
    flat = lr.register(FLAT[:3], DEEP[:3], method)
    off = (flat.to_fixed(PROBES) - DEEP[0]) @ np.cross(*(DEEP[1:3] - DEEP[0]))
    np.testing.assert_allclose(off, 0, atol=1e-6)
    if "fold_free" in METHODS[method].specs():
        misses = lr.register(FLAT, DEEP, method).to_fixed(PROBES) - samples.section_truth(PROBES)
        assert np.linalg.norm(misses, axis=1).mean() < 0.25


def test_a_point_off_the_section_goes_to_the_nearest_one(reg):
    steps = [reg.to_fixed(PROBES + step) - reg.to_fixed(PROBES - step) for step in 1e-3 * np.eye(2)]
    normals = np.cross(*steps)
    above = reg.to_fixed(PROBES) + 4 * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    np.testing.assert_allclose(reg.to_moving(above), PROBES, atol=1e-4)


@pytest.mark.parametrize("slip", [(9, 0, 0), (0, 9, 0)])
def test_a_slip_in_or_out_of_the_plane_is_suspect(slip):
    slipped = DEEP + np.outer(np.arange(len(DEEP)) == 7, slip)
    assert np.flatnonzero(lr.register(FLAT, slipped).suspects()).tolist() == [7]


def test_the_volume_is_cut_as_scipy_cuts_it(reg, sample):
    scan = sample[1].astype("f4")
    expected = ndimage.map_coordinates(scan, voxels_of(reg), order=1)
    cut = reg.swapped().warp(scan, tolerance=0)
    np.testing.assert_allclose(cut[30:-30, 30:-30], expected[30:-30, 30:-30], atol=1e-2)
    image = reg.swapped().warp(lr.Image(np.stack([scan, scan]), "CZYX", channel_names=["a", "b"]))
    assert (image.axes, image.channel_names) == ("CYX", ("a", "b"))
    assert np.abs(image.data[1] - cut).mean() < 0.1


def test_labels_stay_exact_and_only_crossed_chunks_are_read(reg):
    labels = (2**32 - 1 - np.arange(96**3)).astype("u4").reshape((96,) * 3)
    read = set()

    def block(values, block_id=None):
        read.add(block_id)
        return values

    lazy = dask.array.from_array(labels, 16).map_blocks(block, meta=labels[:0])
    cut = np.asarray(reg.swapped().warp(lazy, labels=True, tolerance=0))
    expected = ndimage.map_coordinates(labels, voxels_of(reg), order=0)
    np.testing.assert_array_equal(cut[30:-30, 30:-30], expected[30:-30, 30:-30])
    assert len(read) < 90  # of 216
    points = np.rint(PROBES).astype(int)
    for given in (labels, lazy):
        np.testing.assert_array_equal(reg.labels_at(points, given), expected[tuple(points.T)])


def test_a_whole_slide_is_cut_lazily(sample):
    slide = lr.Geometry((48_000, 48_000), scale=0.005)
    cut = lr.register(DEEP, FLAT, fixed_geometry=slide).warp(lr.Image(sample[1], "ZYX"))
    assert cut.data.shape == slide.shape
    assert len(cut.levels) > 4
    place = lr.register(DEEP, FLAT).to_moving([[120, 120]])
    expected = ndimage.map_coordinates(sample[1].astype(float), place.T, order=1)
    assert abs(int(cut.data[24_000, 24_000]) - expected[0]) < 2


def test_what_has_no_meaning_is_refused(reg, tmp_path):
    for attempt in (
        lambda: reg.export_field(tmp_path / "f.nrrd"),
        lambda: reg.export_affine(tmp_path / "a.tfm"),
        lambda: reg.warp_geojson({"type": "Point", "coordinates": [1, 2]}),
        lambda: reg.then(reg.swapped()),
        lambda: reg.warp(np.zeros(SHAPE)),
        lambda: lr.compare(reg),
        lambda: lr.register(FLAT, DEEP, pin_border=(96, 96, 96)),
        lambda: lr.register(FLAT, DEEP, mask=np.ones((9, 9, 9))),
        lambda: lr.write_landmarks(tmp_path / "p.bigwarp.csv", reg),
        lambda: lr.register(FLAT[:2], DEEP[:2]),
    ):
        with pytest.raises(lr.LandmarkError, match="section"):
            attempt()
    assert not list(tmp_path.iterdir())


def test_it_is_saved_whole_and_as_a_table(reg, tmp_path):
    reg.save(tmp_path / "s.lmreg.json")
    assert json.loads((tmp_path / "s.lmreg.json").read_text())["ndim"] == [2, 3]
    np.testing.assert_array_equal(
        lr.load(tmp_path / "s.lmreg.json").to_fixed(PROBES), reg.to_fixed(PROBES)
    )
    lr.write_landmarks(tmp_path / "s.csv", reg)
    assert lr.read_landmarks(tmp_path / "s.csv") == reg.landmarks


def test_a_bigwarp_file_with_a_flat_side_places_a_section(tmp_path):
    rows = np.column_stack([FLAT[:, ::-1], np.zeros(len(FLAT)), DEEP[:, ::-1] + 20]).tolist()
    lines = (
        f'"p{at}","true",' + ",".join(f'"{value}"' for value in row) for at, row in enumerate(rows)
    )
    (tmp_path / "b.csv").write_text("\n".join(lines))
    grids = {"moving_geometry": lr.Geometry(SHAPE), "fixed_geometry": lr.Geometry((136,) * 3)}
    loaded = lr.register(lr.read_landmarks(tmp_path / "b.csv"), **grids)
    np.testing.assert_allclose(loaded.to_fixed(FLAT), DEEP + 20, atol=1e-8)


def test_a_volume_of_one_slice_is_a_section(reg):
    one = lr.Geometry((1, *SHAPE), scale=(4, 1, 1))
    for points in (FLAT, np.pad(FLAT, ((0, 0), (1, 0)))):
        np.testing.assert_allclose(
            lr.register(points, DEEP, moving_geometry=one).to_fixed(PROBES), reg.to_fixed(PROBES)
        )


def test_the_commands_cut_labels_and_give_cells_a_depth_and_a_label(
    reg, sample, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    reg.save("r.lmreg.json")
    labels = sample[2].astype("u4") * 1_400_000_001
    tifffile.imwrite("labels.ome.tif", labels, metadata={"axes": "ZYX"})
    common = ["--registration", "r.lmreg.json", "--quiet"]
    assert not main(
        ["warp", *common, "--swap", "--moving", "labels.ome.tif", "--labels", "-o", "cut.ome.tif"]
    )
    np.testing.assert_array_equal(
        tifffile.imread("cut.ome.tif"), reg.swapped().warp(labels, labels=True)
    )

    cells = {"area": np.arange(len(PROBES)), "centroid_x": PROBES[:, 1], "centroid_y": PROBES[:, 0]}
    pq.write_table(pa.table(cells), "cells.parquet")
    Path("cells.csv").write_text(
        "area,centroid_x,centroid_y\n" + "".join(f"7,{x},{y}\n" for y, x in PROBES.tolist())
    )
    for name in ("cells.csv", "cells.parquet"):
        assert not main(
            ["points", name, *common, "--label-volume", "labels.ome.tif", "-o", f"out-{name}"]
        )
    with Path("out-cells.csv").open() as stream:
        text = list(csv.DictReader(stream))
    for rows in (text, pq.read_table("out-cells.parquet").to_pylist()):
        places = [[float(row[f"centroid_{axis}"]) for axis in "zyx"] for row in rows]
        np.testing.assert_allclose(places, reg.to_fixed(PROBES))
        expected = labels[tuple(np.rint(places).astype(int).T)]
        assert [int(row["label"]) for row in rows] == expected.tolist()


def test_a_tables_own_z_is_kept_beside_the_volumes(reg, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reg.save("r.lmreg.json")
    Path("in.csv").write_text("area,x,y,z\n5,100,80,2.5\n")
    common = ["--registration", "r.lmreg.json", "--quiet"]
    assert not main(["points", "in.csv", *common, "-o", "out.csv"])
    (row,) = csv.DictReader(Path("out.csv").read_text().splitlines())
    np.testing.assert_allclose([float(row[axis]) for axis in "zyx"], reg.to_fixed([80, 100]))
    assert row["section_z"] == "2.5"
    with pytest.raises(lr.LandmarkError, match="whole numbers"):
        reg.labels_at(PROBES, np.full((96,) * 3, 0.5))


def test_a_section_of_a_block_is_found():
    block = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(70, 80, 90)), 2.5) + 1
    pixels = np.moveaxis(np.indices(SHAPE), 0, -1).reshape(-1, 2)
    places = samples.section_truth(pixels) - 10
    section = ndimage.map_coordinates(block, places.T, order=1, cval=0.9).reshape(SHAPE)
    found = lr.register(lr.find_landmarks(section, block, axis="z"), method="auto")
    assert np.abs(found.to_fixed(PROBES) + 10 - samples.section_truth(PROBES)).max() < 0.5


def test_a_stained_section_is_found_turned_over_and_across_another_axis(sample):
    pairs = lr.find_landmarks(sample[0][:, ::-1], sample[1].transpose(1, 0, 2))
    found = lr.register(pairs, method="auto")
    misses = (
        found.to_fixed(PROBES * (1, -1) + (0, 239)) - samples.section_truth(PROBES)[:, [1, 0, 2]]
    )
    assert np.median(np.linalg.norm(misses, axis=1)) < 0.3
    assert 0.05 < np.median(found.expected_error(pairs.fixed)) < 3


def test_an_unrelated_image_is_refused(sample):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=SHAPE), 3)
    with pytest.raises(lr.LandmarkError, match="No place"):
        lr.find_landmarks(noise * (sample[0][..., 1] < 230), sample[1], axis="z")


def test_left_and_right_are_open_until_a_click_tells(sample):
    half = sample[1][..., :48]
    volume = np.concatenate([half, half[..., ::-1]], axis=2)
    pixels = np.moveaxis(np.indices(SHAPE), 0, -1).reshape(-1, 2)
    section = ndimage.map_coordinates(volume, samples.section_truth(pixels).T, order=1).reshape(
        SHAPE
    )
    with pytest.warns(lr.RegistrationWarning, match="Left and right"):
        lr.find_landmarks(volume, section, axis=0)
    point = np.array([[120.0, 40]])
    guide = lr.Landmarks(samples.section_truth(point) + 2, point)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = lr.register(lr.find_landmarks(volume, section, guide, axis=0), method="auto")
    assert np.abs(found.to_moving(PROBES) - samples.section_truth(PROBES)).max() < 1
