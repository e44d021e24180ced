"""Tables and outlines come through `points` with all else as it was."""

import csv
import gzip
import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main

FIXED, MOVING = wavy(20, size=200)
GRID = lr.Geometry((200, 200), scale=0.5, unit="um")
REG = lr.register(MOVING / 2, FIXED / 2, moving_geometry=GRID, fixed_geometry=GRID)


@pytest.fixture
def points(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    REG.save("r.lmreg.json")

    def run(content, flags="", output="out.csv", status=0):
        Path("in").write_bytes(content if isinstance(content, bytes) else content.encode())
        assert (
            main(f"points in --registration r.lmreg.json -o {output} --overwrite {flags}".split())
            == status
        )
        return (None if status else Path(output).read_bytes()), capsys.readouterr().err

    return run


def in_pixels(x, y):
    return (2 * REG.to_fixed([y / 2, x / 2]))[::-1].tolist()


@pytest.fixture(params=[2**21, 7])
def _any_batch(request, monkeypatch):
    monkeypatch.setattr(
        "napari_landmark_reg.formats.annotations.tables.blocks._BLOCK", request.param
    )


@pytest.mark.usefixtures("_any_batch")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_other_cells_stay_as_they_were_typed(points, encoding):
    head = 'My cells\nid,"note",x (px),y (px),area\n'
    rows = [
        '007,"a, ""b""",{},{},1.50',
        '=1+1,"two\nlines",{},{},',
        '5" disc, Zoë ,{},{},1e3',
        '08,"",,,9',
    ]
    written, said = points(
        (head + "".join(row.format(70, 60) + "\n" for row in rows)).encode(encoding)
    )
    cells = next(csv.reader(written.decode(encoding).splitlines()[2:]))[2:4]
    assert list(map(float, cells)) == pytest.approx(in_pixels(70, 60))
    assert (written.decode(encoding), said) == (
        head + "".join(row.format(*cells) + "\n" for row in rows),
        "",
    )


def test_a_rows_result_does_not_depend_on_the_others(points):
    (alone, said), (among, _) = (points(f"x,y\n70,60\n{more}") for more in ("", "190,190\n"))
    assert alone.splitlines()[:2] == among.splitlines()[:2]
    assert "taken to be in pixels and not µm. Say which with --units" in said
    row = next(csv.DictReader(alone.decode().splitlines()))
    assert [2 * float(row[axis]) for axis in "xy"] == pytest.approx(in_pixels(70, 60))


@pytest.mark.parametrize(
    "text", ["x,y\n35,30\n", "id,x,y,unit,area\na,35,30,12,1\n", "x;y;area\n35,0;30;1,5\n"]
)
def test_the_result_says_its_unit_and_comes_back(points, text):
    back, said = points(points(text, "--units um")[0], "--to moving")
    Path("back.csv").write_bytes(back)
    np.testing.assert_allclose(lr.read_landmarks("back.csv").points, [[30, 35]])
    assert said == ""


def test_visium_stays_in_pixels_and_xenium_in_microns(points):
    header = "barcode,in_tissue,array_row,array_col,pxl_row_in_fullres,pxl_col_in_fullres"
    written, said = points(f"{header}\nAA-1,1,0,3,60,70\n")
    first, row = (line.split(",") for line in written.decode().splitlines())
    assert (",".join(first), row[:4], said) == (header, ["AA-1", "1", "0", "3"], "")
    assert [float(row[5]), float(row[4])] == pytest.approx(in_pixels(70, 60))
    text = (
        '"cell_id","x_location","y_location","z_location","qv"\n"a",35,30,1.25,40\n"b",35,30,7,2\n'
    )
    written, said = points(gzip.compress(text.encode()), output="out.csv.gz")
    row = gzip.decompress(written).decode().splitlines()[1].split(",")
    assert [2 * float(cell) for cell in row[1:3]] == pytest.approx(in_pixels(70, 60))
    assert (row[3:], said) == (["1.25", "40"], "")


def test_the_user_names_the_columns_of_a_workbook(points, tmp_path):
    book = openpyxl.Workbook()
    for row in (["name", "down", "across"], ["a, b", 60, 70]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    flags = "--coordinates across,down --units pixel --output-units pixel"
    row = next(
        csv.DictReader(points((tmp_path / "a.xlsx").read_bytes(), flags)[0].decode().splitlines())
    )
    assert (row["name"], row["unit"]) == ("a, b", "px")
    assert [float(row[axis]) for axis in "xy"] == pytest.approx(in_pixels(70, 60))


@pytest.mark.usefixtures("_any_batch")
@pytest.mark.parametrize(
    ("row", "message"), [("1,oops,3", "line 5: 'oops'"), ('1,2,"open', "line 5: a quote")]
)
def test_a_bad_row_is_named_and_nothing_is_written(points, row, message):
    assert message in points("x,y,a\n" + "1,2,3\n" * 3 + f"{row}\n1,2,3\n", status=1)[1]
    assert not Path("out.csv").exists()


def feature(kind, coordinates, **more):
    geometry = {"type": kind, "coordinates": coordinates, "plane": {"z": 2}}
    return {
        "type": "Feature",
        "id": kind,
        "geometry": geometry,
        "properties": {"name": "é"},
        **more,
    }


SQUARE = [[20, 20], [180, 20], [180, 180], [20, 180], [20, 20]]
HOLE = [[60, 60], [60, 90], [90, 60], [60, 60]]


def test_geojson_keeps_its_structure_and_comes_back(points):
    nucleus = {"type": "Polygon", "coordinates": [HOLE], "isEllipse": True}
    features = [
        feature("Point", [70.5, 60.5, 4]),
        feature("MultiPoint", HOLE),
        feature("MultiLineString", [HOLE[:2], SQUARE[:2]]),
        feature("MultiPolygon", [[SQUARE, HOLE]], nucleusGeometry=nucleus, bbox=[20, 20, 180, 180]),
        {"type": "Feature", "geometry": None, "properties": None},
    ]
    written, said = points(json.dumps(features), output="out.geojson")
    mapped = json.loads(written)
    assert (mapped, said) == (REG.warp_geojson(features), "")
    assert mapped[0]["geometry"]["coordinates"] == pytest.approx(
        [*np.add(in_pixels(70, 60), 0.5), 4]
    )
    assert [(entry.get("id"), entry["properties"]) for entry in mapped] == [
        (entry.get("id"), entry["properties"]) for entry in features
    ]
    outer, hole = mapped[3]["geometry"]["coordinates"][0]
    assert (outer[0], hole, len(mapped[1]["geometry"]["coordinates"])) == (
        outer[-1],
        mapped[3]["nucleusGeometry"]["coordinates"][0],
        4,
    )
    assert mapped[3]["bbox"][2:] == np.max(outer, axis=0).tolist()
    assert "isEllipse" not in mapped[3]["nucleusGeometry"]
    back = json.loads(points(written, "--to moving", "back.geojson")[0])
    np.testing.assert_allclose(back[1]["geometry"]["coordinates"], HOLE, atol=1e-6)


@pytest.mark.parametrize(
    "settings", [{}, {"method": "wendland", "radius": 6}, {"method": "affine"}]
)
@pytest.mark.parametrize("to", ["fixed", "moving"])
def test_a_long_edge_follows_the_map(settings, to):
    reg = lr.register(FIXED + 0.15 * (MOVING - FIXED), FIXED, **settings)
    ends = 3 * FIXED[[0, 1]] - 2 * FIXED[[1, 0]]  # through two landmarks
    line = {"type": "LineString", "coordinates": (ends[:, ::-1] + 0.5).tolist()}
    path = np.array(reg.warp_geojson(line, to, tolerance=0.02)["coordinates"])[:, ::-1] - 0.5
    exact = getattr(reg, f"to_{to}")(np.linspace(*ends, 5000))[:, None]
    edges = np.diff(path, axis=0)
    along = np.clip(np.sum((exact - path[:-1]) * edges, axis=2) / np.sum(edges**2, axis=1), 0, 1)
    assert (
        np.linalg.norm(exact - path[:-1] - along[..., None] * edges, axis=2).min(axis=1).max()
        <= 0.02
    )
    assert len(path) == 2 if settings.get("method") == "affine" else 2 < len(path) < 300


def test_real_geojson(shared_data):
    content = json.loads((shared_data / "formats/geojson/polygons.geojson").read_text())
    shifted = lr.register([[0, 0]], [[3, 5]], "translation").warp_geojson(content)
    for before, after in zip(content, shifted, strict=True):
        np.testing.assert_allclose(
            after["geometry"]["coordinates"], np.add(before["geometry"]["coordinates"], (5, 3))
        )
