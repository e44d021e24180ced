import csv
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import LINEAR, NONRIGID, each, turn, twisted_ring, vtk_spline, wavy

import napari_landmark_reg as lr
from napari_landmark_reg.formats.landmarks import lmreg
from napari_landmark_reg.support.atomic import replacing

NAMES = (
    st.text("=+-@'\",;#xy 1é\n", max_size=6)
    .map(str.strip)
    .filter(lambda name: "\n" not in name or name.replace("\n", "").isalpha())
)


@st.composite
def tables(draw):
    ndim, count = draw(st.sampled_from([2, 3])), draw(st.integers(1, 6))
    point = st.lists(st.floats(-1e12, 1e12), min_size=ndim, max_size=ndim) | st.just(
        [np.nan] * ndim
    )
    moving, fixed, names, active = (
        draw(st.lists(kind, min_size=count, max_size=count))
        for kind in (point, point, NAMES, st.booleans())
    )
    return lr.Landmarks(
        moving, fixed, names, np.array(active) & lr.Landmarks(moving, fixed).complete
    )


@settings(max_examples=150)
@given(table=tables(), suffix=st.sampled_from([".bigwarp.csv", ".csv", ".lmreg.json", ".mrk.json"]))
def test_round_trips(tmp_path_factory, table, suffix):
    (path,) = lr.write_landmarks(tmp_path_factory.getbasetemp() / f"trip{suffix}", table)
    if suffix == ".mrk.json" and table.ndim == 2:
        sides = [np.column_stack([0 * side[:, 0], side]) for side in (table.moving, table.fixed)]
        table = lr.Landmarks(*sides, table.names, table.active)
    assert lr.read_landmarks(path) == table


def test_a_name_may_hold_empty_lines(tmp_path):
    table = lr.Landmarks(*wavy(2), ["x\n\nx", "y"])
    assert lr.read_landmarks(*lr.write_landmarks(tmp_path / "a.bigwarp.csv", table)) == table


def test_elastix_gets_a_file_a_side_of_the_usable_pairs(tmp_path):
    table = lr.Landmarks(
        [[1, 2], [3, 4.5], [5, 6]], [[7, 8], [9, 10], [0, 0]], active=[True, True, False]
    )
    with pytest.warns(lr.RegistrationWarning, match="1 left out"):
        moving, fixed = lr.write_landmarks(tmp_path / "points.txt", table)
    assert moving.read_text() == "point\n2\n2.0 1.0\n4.5 3.0\n"
    np.testing.assert_array_equal(lr.read_landmarks(moving, fixed).fixed, table.fixed[:2])


@pytest.mark.parametrize("format", ["bigwarp", "csv"])
def test_names_stay_text_in_a_spreadsheet(tmp_path, format):
    names = ["=1+1", "+a", "-b", "@c", "\t=d"]
    lr.write_landmarks(tmp_path / "out.csv", lr.Landmarks(*wavy(5), names), format)
    cells = [row[0] for row in csv.reader((tmp_path / "out.csv").read_text().splitlines())]
    assert cells[-5:] == [f"'{name}" for name in names]


def test_the_table_holds_the_errors(tmp_path):
    reg = lr.register(*wavy(8))
    lr.write_landmarks(tmp_path / "out.csv", reg)
    assert [
        float(row["error"])
        for row in csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    ] == reg.leave_one_out().tolist()


@pytest.mark.parametrize("name", ["landmarksslice13worm1red.csv", "lm-em-landmarks.csv"])
def test_real_bigwarp_files_keep_every_row_and_give_bigwarps_map(shared_data, tmp_path, name):
    original = shared_data / "formats" / "bigwarp_csv" / name
    table = lr.read_landmarks(original)
    lr.write_landmarks(tmp_path / name, table, "bigwarp")
    before, after = (
        [[*row[:2], *map(float, row[2:])] for row in csv.reader(path.read_text().splitlines())]
        for path in (original, tmp_path / name)
    )
    assert after == before
    fixed, moving = table.fixed[table.active], table.moving[table.active]
    probes = (fixed + np.roll(fixed, 1, axis=0)) / 2
    # VTK's solver loses digits on nanometres; the spline does not depend on the unit.
    expected = vtk_spline(fixed / fixed.max(), moving, probes / fixed.max(), "r2logr")
    np.testing.assert_allclose(
        lr.register(table, kernel="r2logr").to_moving(probes), expected, atol=1e-3
    )


@each(
    [
        *LINEAR,
        *NONRIGID[::3],
        ("auto", {}),
        ("tps", {"fit_from": "moving", "smoothing": np.linspace(0, 1, 20)}),
    ]
)
def test_a_saved_registration_gives_the_same_map_exactly(tmp_path, method, parameters):
    table = lr.Landmarks(*wavy(20), [f"π{n}" for n in range(20)], np.arange(20) != 3)
    grids = {
        "moving_geometry": lr.Geometry((90, 80), affine=turn(10), unit="mm"),
        "fixed_geometry": lr.Geometry((50, 60), scale=2, unit="mm"),
    }
    reg = lr.register(table, method=method, **grids, **parameters)
    reg.save(tmp_path / "a.lmreg.json")
    again, probes = lr.load(tmp_path / "a.lmreg.json"), wavy(seed=9)[0]
    for name in ("landmarks", "method", "parameters", "fit_from", *grids):
        assert getattr(again, name) == getattr(reg, name)
    np.testing.assert_array_equal(again.to_moving(probes), reg.to_moving(probes))


def test_a_fold_free_map_saves_like_any_other(tmp_path):
    reg = lr.register(*twisted_ring(), fold_free=True)
    reg.save(tmp_path / "a.lmreg.json")
    np.testing.assert_array_equal(
        lr.load(tmp_path / "a.lmreg.json").to_fixed([[90, 60]]), reg.to_fixed([[90, 60]])
    )


def test_a_newer_file_says_so(tmp_path):
    (tmp_path / "a.lmreg.json").write_text('{"format": "napari-landmark-reg", "version": 99}')
    with pytest.raises(lr.LandmarkError, match=r"version 99 by a newer.*Upgrade"):
        lr.load(tmp_path / "a.lmreg.json")


def test_any_damaged_entry_gives_a_landmark_error(tmp_path):
    path = tmp_path / "a.lmreg.json"
    lr.register(*wavy(4), "wendland", fixed_geometry=lr.Geometry((9, 9))).save(path)
    document, refused = json.loads(path.read_text()), []

    def places(node):
        for key in (
            list(node)
            if isinstance(node, dict)
            else range(len(node))
            if isinstance(node, list)
            else ()
        ):
            yield node, key
            yield from places(node[key])

    for node, key in list(places(document)):
        kept = node[key]
        for node[key] in (None, "x", -1, 1e308, 10**400, [], [[]], {}):
            path.write_text(json.dumps(document))
            try:
                lmreg.load(path)
            except lr.LandmarkError as error:
                refused.append(str(error))
        node[key] = kept
    assert len(refused) > 400
    assert all(message.startswith(path.name) for message in refused)


@pytest.mark.parametrize("is_folder", [False, True])
def test_a_failed_write_leaves_the_old_one(tmp_path, is_folder):
    def write(text, fail):
        with replacing(tmp_path / "out") as draft:
            if is_folder:
                draft.mkdir()
            (draft / "part" if is_folder else draft).write_text(text)
            if fail:
                raise OSError(28, "No space left on device")

    write("first", False)
    write("second", False)
    with pytest.raises(lr.LandmarkError, match="No space left"):
        write("third", True)
    assert (tmp_path / "out/part" if is_folder else tmp_path / "out").read_text() == "second"
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
