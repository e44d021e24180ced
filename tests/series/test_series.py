"""Series whose true maps are known."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image as Picture
from scipy import ndimage

import napari_landmark_reg as lr
from napari_landmark_reg import samples
from napari_landmark_reg.cli import main
from napari_landmark_reg.series import links
from napari_landmark_reg.series.files import check_order, files_at, warn_of_gaps

SIDE = 96
PIXELS = np.moveaxis(np.indices((SIDE, SIDE), float), 0, -1)
PLACES = np.random.default_rng(0).uniform(28, 68, (40, 2))
RELEASED = Path(__file__).parents[1] / "formats" / "released"


def mounting(seed, degrees=12, bend=1.0):
    """From a member's pixels to the specimen's."""
    random = np.random.default_rng(seed)
    angle, shift, phase = (
        np.radians(random.uniform(-degrees, degrees)),
        random.uniform(-3, 3, 2),
        random.uniform(0, 7, 2),
    )
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return lambda at: (at - 48) @ turn + 48 + shift + bend * np.sin(at[..., ::-1] / 20 + phase)


def cut(to_specimen, depth=0.0):
    flat = (to_specimen(PIXELS) - 48) / 46
    return np.rint(250 * samples.organ(np.insert(flat, 0, depth, axis=-1))).astype("u1")


def noise(seed):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(SIDE, SIDE)), 2)
    return np.clip(128 + 500 * values, 0, 255).astype("u1")


def apart(series, truths, first, second):
    """How far apart in the specimen two members' points are that meet in the frame."""
    places = series[first].to_fixed(PLACES)
    ends = [truths[at](series[at].to_moving(places)) for at in (first, second)]
    return np.linalg.norm(ends[0] - ends[1], axis=1).mean()


def caught(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        return function(*arguments, **keywords), " ".join(str(note.message) for note in notes)


@pytest.fixture(scope="module")
def sections():
    truths = [mounting(seed) for seed in range(6)]
    plain = truths[4]
    truths[4] = lambda at: plain(at * (1, -1) + (0, SIDE - 1))
    images = [cut(truth, 0.008 * index) for index, truth in enumerate(truths)]
    images[2] = np.zeros((SIDE, SIDE), "u1")
    return (*caught(lr.register_series, images, "sections", slice_step=3), images, truths)


@pytest.fixture(scope="module")
def rounds():
    """The second has finer pixels, and the third is a colour picture."""
    truths = [lambda at: at, mounting(1), mounting(2)]
    first = np.stack([cut(truths[0]), noise(0)]).astype("u2") * 100
    fine = ndimage.zoom(
        np.stack([noise(1), cut(truths[1])]), (1, 2, 2), order=1, grid_mode=True, mode="nearest"
    )
    grids = [
        lr.Geometry((SIDE,) * 2, scale=2, unit="um"),
        lr.Geometry((2 * SIDE,) * 2, translate=-0.5, unit="um"),
    ]
    images = [
        lr.Image(
            first,
            "CYX",
            grids[0],
            channel_names=["DAPI", "CD3"],
            channel_colors=["#0000ff", "#ff0000"],
        ),
        lr.Image(fine, "CYX", grids[1], channel_names=["CD3", "DAPI_2"]),
        lr.Image(255 - np.stack([cut(truths[2])] * 3, -1), "YXS"),
    ]
    return lr.register_series(images, "rounds", channel="DAPI"), images, truths


def test_sections_meet_across_a_bad_one_and_a_mirrored_one(sections):
    series, notes, _, truths = sections
    assert [at for at, each in enumerate(series) if each is None] == [2] == list(series.left_out)
    assert "Left out: section 2" in notes
    assert "face down: section 4" in notes
    for first, second in ((0, 1), (1, 3), (3, 4), (4, 5)):
        assert apart(series, truths, first, second) < 0.5
    assert all(0 < link.error < 1 for link in series.links)
    assert 0.05 < np.nanmean(series[3].leave_one_out()) < 1


def test_the_volume_holds_every_section_and_an_empty_place(sections):
    series, _, images, _ = sections
    with pytest.warns(lr.RegistrationWarning, match="empty at section 2"):
        volume = series.warp(images, fill=7)
    assert (volume.axes, volume.geometry.spacing.tolist()) == ("ZYX", [3, 1, 1])
    values = np.asarray(volume.data)
    assert (values[2] == 7).all()
    np.testing.assert_allclose(values[3], series[3].warp(images[3], fill=7), atol=1)
    for registration in filter(None, series):
        corners = registration.to_fixed([[0, 0], [0, 95], [95, 0], [95, 95]])
        assert (corners > -1).all()
        assert (corners < values.shape[1:]).all()


def test_a_reference_section_keeps_its_pixels():
    images = [cut(mounting(seed)) for seed in range(2)]
    series = lr.register_series(images, "sections", reference=1)
    top, left = np.rint(series[1].to_fixed([0, 0])).astype(int)
    kept = series.warp().data[1, top : top + SIDE, left : left + SIDE]
    np.testing.assert_array_equal(kept, images[1])


def test_two_parts_are_told_and_joined_by_clicks_with_nothing_else_found_again(monkeypatch):
    truths = [mounting(seed, bend=0) for seed in range(4)]
    images = [cut(truth) for truth in truths]
    match, calls = links.match_prepared, []

    def matching(moving, fixed, *rest, **settings):
        calls.append({int(image.pyramid.name[-1]) for image in (moving, fixed)})
        if len({at > 1 for at in calls[-1]}) > 1:  # a search that fails takes seconds
            raise lr.LandmarkError("No match.")
        return match(moving, fixed, *rest, **settings)

    monkeypatch.setattr(links, "match_prepared", matching)
    with pytest.warns(lr.RegistrationWarning, match="2 parts, between section 1 and section 2"):
        series = lr.register_series(images, "sections")
    assert list(series.left_out) == [2, 3]
    calls.clear()
    on_fixed = lr.fit(truths[1](PLACES), PLACES, "affine")(truths[2](PLACES[:4]))
    with pytest.warns(lr.RegistrationWarning, match="Only your pairs speak for section 2"):
        mended = series.with_link(2, 1, lr.Landmarks(PLACES[:4], on_fixed))
    assert not mended.left_out
    assert calls
    assert all({1, 2} & ends and min(ends) < 2 <= max(ends) for ends in calls)
    assert apart(mended, truths, 0, 3) < 1


def test_rounds_are_merged_onto_an_untouched_reference(rounds):
    series, images, truths = rounds
    merged = series.warp(images)
    assert merged.channel_names == (
        *("DAPI", "CD3 (round 0)", "CD3 (round 1)", "DAPI_2"),
        *("round 2 red", "round 2 green", "round 2 blue"),
    )
    assert merged.channel_colors[:2] == ("#0000ff", "#ff0000")
    assert merged.geometry == images[0].geometry
    np.testing.assert_array_equal(merged.data[:2], images[0].data)
    assert np.abs(series[1].to_fixed(2 * PLACES) / 2 - truths[1](PLACES)).mean() < 0.2
    assert np.abs(series[2].to_fixed(PLACES) / 2 - truths[2](PLACES)).mean() < 0.2
    fewer = series.warp(drop_repeated=True)
    assert [name for name in fewer.channel_names if "DAPI" in name] == ["DAPI"]
    np.testing.assert_array_equal(fewer.data, np.delete(np.asarray(merged.data), 3, axis=0))


def test_a_round_goes_through_another_and_a_blank_first_one_gives_way():
    wide = np.hstack([noise(1), noise(2), noise(3)])
    images = [np.zeros((SIDE, 130), "u1"), *(wide[:, at : at + 130] for at in (0, 140, 70))]
    series, notes = caught(lr.register_series, images, "rounds", method="translation")
    assert (series.reference, list(series.left_out)) == (1, [0])
    assert "round 1 is the reference" in notes
    np.testing.assert_allclose(series[2].to_fixed([0, 0]), [0, 140], atol=0.2)


@pytest.mark.parametrize("ndim", [2, 3])
def test_a_time_lapse_is_held_still_in_all_its_channels(ndim):
    shape = (96, 96) if ndim == 2 else (24, 40, 40)
    scene = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=np.add(shape, 8)), 1.5)
    frames = [scene[tuple(slice(at, at + size) for size in shape)] for at in (0, 1, 3)]
    data = np.stack([frames, np.square(frames)], axis=1)
    movie = lr.Image(data, "TC" + "ZYX"[-ndim:], time_step=5, time_unit="min")
    still = lr.register_series(movie, "time", channel=0, method="rigid").warp()
    assert (still.axes, still.time_step, still.time_unit) == (movie.axes, 5, "min")
    inner = (slice(None), *[slice(4, -1)] * ndim)
    assert np.abs(np.asarray(still.data[2]) - data[0])[inner].mean() < 0.05 * scene.std()


def test_each_image_is_prepared_once(monkeypatch):
    prepared, names = links.PreparedImage, []

    def preparing(pyramid, *rest):
        names.append(pyramid.name)
        return prepared(pyramid, *rest)

    def matching(*_, **__):
        raise lr.LandmarkError("No match.")

    monkeypatch.setattr(links, "PreparedImage", preparing)
    monkeypatch.setattr(links, "match_prepared", matching)
    for kind in ("sections", "time"):
        names.clear()
        with pytest.raises(lr.LandmarkError, match="No two members match"):
            caught(lr.register_series, [noise(0)] * 30, kind)
        assert len(names) == len(set(names)) == 30


def test_a_saved_series_gives_the_same_maps_and_links(sections, tmp_path):
    series, _, images, _ = sections
    series.save(tmp_path / "a.lmseries.json")
    loaded = lr.load_series(tmp_path / "a.lmseries.json")
    assert (loaded.names, loaded.left_out) == (series.names, series.left_out)
    assert [(link.landmarks, link.error) for link in loaded.links] == [
        (link.landmarks, link.error) for link in series.links
    ]
    np.testing.assert_array_equal(loaded[4].to_fixed(PLACES), series[4].to_fixed(PLACES))
    with pytest.raises(lr.LandmarkError, match="give its images"):
        loaded.warp()
    with pytest.raises(lr.LandmarkError, match="6 members, and these are 5"):
        loaded.warp(images[1:])


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("version", 2, "newer"),
        ("links", [{}], "damaged"),
        ("kind", "x", "damaged"),
        ("members", [], "damaged"),
    ],
)
def test_a_damaged_file_is_refused(key, value, cause, tmp_path):
    document = json.loads((RELEASED / "v1-rounds.lmseries.json").read_text()) | {key: value}
    (tmp_path / "a.json").write_text(json.dumps(document))
    with pytest.raises(lr.LandmarkError, match=cause):
        lr.load_series(tmp_path / "a.json")


def test_a_file_of_version_1_opens():
    series = lr.load_series(RELEASED / "v1-rounds.lmseries.json")
    assert (series.kind, series.reference, list(series.left_out)) == ("rounds", 0, [2])
    np.testing.assert_allclose(series[1].to_fixed([[10, 20]]), [[13, 16]], atol=1e-9)
    assert [(link.is_mended, len(link.landmarks)) for link in series.links] == [(True, 4)]


def test_files_are_ordered_by_number(tmp_path):
    for name in (
        "a/s10.png",
        "a/S2.png",
        "a/s1.ome.tif",
        "a/notes.txt",
        "b/r10/x.png",
        "b/r9/x.png",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    assert [path.name for path in files_at(tmp_path / "a")] == ["s1.ome.tif", "S2.png", "s10.png"]
    for source in (tmp_path / "b", tmp_path / "b" / "*" / "x.png"):
        assert [path.parent.name for path in files_at(source)] == ["r9", "r10"]


def test_the_command_stacks_a_folder_and_resumes(tmp_path, capsys, monkeypatch):
    import zarr

    from napari_landmark_reg.formats.images.ome_zarr import writer

    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for number in (1, 2, 10):
        Picture.fromarray(cut(mounting(number))).save(f"in/s{number}.png")
    Path("in/s3.png").write_bytes(b"cut short")
    command = ["series", "in", "--kind", "sections", "--slice-step", "4", "--resume"]
    command += ["-o", "v.ome.zarr", "--save-series", "v.lmseries.json"]

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(writer, "_shrink", interrupt)
        assert main(command) == 130
    monkeypatch.setattr(links, "match_prepared", None)
    monkeypatch.setattr(writer, "_copy", lambda *_: pytest.fail("a tile was made twice"))
    capsys.readouterr()
    assert main(command) == 0
    said = capsys.readouterr()
    assert said.out.index("s2.png") < said.out.index("s3.png  ") < said.out.index("s10.png")
    assert "Left out: s3.png" in said.err
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "in",
        "v.lmseries.json",
        "v.ome.zarr",
    ]
    again = ["series", "--load-series", "v.lmseries.json", "-o", "v.ome.tif"]
    assert main([*again, "--save-registration", "maps/{name}.lmreg.json"]) == 0
    stored = zarr.open("v.ome.zarr")["0"]
    np.testing.assert_allclose(tifffile.imread("v.ome.tif"), stored[:], atol=1)
    assert stored.chunks[0] == 1
    assert stored[3].any()
    assert not stored[2].any()
    assert lr.load("maps/s10.lmreg.json").fixed_geometry.shape == stored.shape[1:]
    assert main([*again[:3], "-o", "in/s1.png", "--overwrite"]) == 1


def named(seed, names, **grid):
    planes = {"DAPI": cut(mounting(seed, 3)), "GFP": noise(seed), "Ki67": noise(seed + 9)}
    geometry = lr.Geometry((SIDE, SIDE), **grid)
    return lr.Image(
        np.stack([planes[name] for name in names]), "CYX", geometry, channel_names=names
    )


def test_sections_are_joined_by_channel_name_and_in_the_first_unit():
    images = [
        named(0, ["DAPI", "GFP"], scale=2, unit="um"),
        named(1, ["GFP", "DAPI"], scale=0.0021, unit="mm"),
        named(2, ["DAPI", "GFP", "Ki67"], scale=2.2, unit="um"),
    ]
    series = caught(lr.register_series, images, "sections", channel="DAPI", slice_step=20)[0]
    volume, notes = caught(series.warp)
    assert (volume.geometry.unit, volume.geometry.spacing[0]) == ("um", 20)
    dapi = np.asarray(volume.data)[volume.channel_names.index("DAPI")]
    assert np.corrcoef(dapi[0].ravel(), dapi[1].ravel())[0, 1] > 0.9
    assert not dapi[2].any()
    assert "empty at section 2" in notes


def test_a_channel_with_another_name_is_never_dropped():
    first, second = named(0, ["DAPI", "GFP"]), named(1, ["DAPI", "GFP"])
    other = lr.Image(second.data, "CYX", channel_names=["Ki67", "CD3"])
    series = caught(lr.register_series, [first, other], "rounds", channel=0)[0]
    merged, notes = caught(series.warp, drop_repeated=True)
    assert merged.channel_names == ("DAPI", "GFP", "Ki67", "CD3")
    assert "Kept" in notes


def test_decimal_points_in_names_are_told(tmp_path):
    for name in ("b_1.5", "b_1", "b_0.25", "b_0.5"):
        (tmp_path / f"{name}.png").touch()
    files, notes = caught(files_at, tmp_path)
    assert [file.stem for file in files] == ["b_0.5", "b_0.25", "b_1", "b_1.5"]
    assert "decimal point" in notes


def test_gaps_and_other_numbers_in_names_are_told():
    files = [Path(f"s{number}.tif") for number in (1, 2, 4)]
    assert "after s2.tif" in caught(warn_of_gaps, files)[1]
    assert not caught(warn_of_gaps, files[:2])[1]
    saved = ["s1.tif", "s2.tif"]
    assert not caught(check_order, ["mask_01.png", "mask_02.png"], saved)[1]
    assert (
        "m3.png was given the map of s2.tif" in caught(check_order, ["m1.png", "m3.png"], saved)[1]
    )
    with pytest.raises(lr.LandmarkError, match="another order"):
        check_order(["s2.tif", "s3.tif"], saved)
