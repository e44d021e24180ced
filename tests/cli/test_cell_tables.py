"""The makers' cell tables: the coordinates move, and nothing else does."""

import gzip
import struct
from pathlib import Path

import numpy as np
import pandas
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main

FIXED, MOVING = wavy(20, size=100)
GRID = lr.Geometry((200, 200), scale=0.5, unit="um")
REG = lr.register(MOVING, FIXED, moving_geometry=GRID, fixed_geometry=GRID)
XY = np.array([[10.5, 20.25], [60, 40], [33.125, 80]])


@pytest.fixture
def carry(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    REG.save("r.lmreg.json")

    def run(source, output, *flags, status=0):
        line = ["points", source, "--registration", "r.lmreg.json", "-o", output, *flags]
        assert main(line) == status
        return capsys.readouterr().err

    return run


def landed(xy):
    return REG.to_fixed(np.asarray(xy)[:, ::-1])[:, ::-1]


def read(name, texts=()):
    if name.endswith(".parquet"):
        return pq.read_table(name)
    return pyarrow.csv.read_csv(
        name,
        parse_options=pyarrow.csv.ParseOptions(delimiter="\t" if ".tsv" in name else ","),
        convert_options=pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(texts, pa.string())),
    )


def write(name, table):
    (pq.write_table if name.endswith(".parquet") else pyarrow.csv.write_csv)(table, name)


@pytest.mark.parametrize("output", ["o.csv", "o.tsv.gz", "o.parquet"])
@pytest.mark.parametrize("source", ["in.csv", "in.parquet"])
@pytest.mark.parametrize(
    "titles", [("x_centroid", "y_centroid"), ("vertex_x", "vertex_y"), ("x_location", "y_location")]
)
def test_xenium(carry, titles, source, output):
    others = {"cell_id": ["007", "aaab-1", "1e5"], "transcript_id": [2**55 + 1, 5, 5]}
    others |= {"qv": [40, 9, 0], "transcript_counts": [1, 2, 3]}
    write(source, pa.table(others | dict(zip(titles, XY.T, strict=True))))
    carry(source, output)
    table = read(output, ["cell_id"])
    assert table.drop_columns(list(titles)).to_pydict() == others
    np.testing.assert_allclose(np.transpose([table[title] for title in titles]), landed(XY))


def test_parquet_keeps_its_types_and_metadata(carry):
    columns = {"kind": pa.array(["T", None, "T"]).dictionary_encode(), "genes": [[1], [], [2, 3]]}
    columns |= {"transcript_counts": pa.array([1, 2, 3], pa.uint16())}
    columns |= {
        "x_centroid": pa.array([9, None, 7], pa.float32()),
        "y_centroid": pa.array([20.25, None, 80]),
    }
    given = pa.table(columns, metadata={"run": "seven"})
    pq.write_table(given, "in.parquet")
    carry("in.parquet", "o.parquet")
    table = read("o.parquet")
    assert table.schema.equals(read("in.parquet").schema, check_metadata=True)
    assert table.select([0, 1]).to_pydict() == given.select([0, 1]).to_pydict()
    assert table["y_centroid"].is_null().to_pylist() == [False, True, False]


def test_visium_without_a_header(carry):
    Path("in.csv").write_text("ACGCCTGACACGCGCT-1,1,0,7,40,21\nTACCGATCCAACACTT-1,0,1,1,80,120\n")
    carry("in.csv", "o.csv")
    rows = [line.split(",") for line in Path("o.csv").read_text().splitlines()]
    assert rows[0][:4] == ["ACGCCTGACACGCGCT-1", "1", "0", "7"]
    expected = 2 * REG.to_fixed([[20, 10.5], [40, 60]])
    np.testing.assert_allclose(np.array([row[4:] for row in rows], float), expected)


def merscope_matrix():
    """The mosaic's first pixel is at x = -100, y = 50 on the stage."""
    Path("images").mkdir()
    Path("images/micron_to_mosaic_pixel_transform.csv").write_text("2 0 200\n0 2 -100\n0 0 1\n")
    return np.array([-100, 50])


@pytest.mark.parametrize("flags", [(), ("--point-units", "um")])
def test_merscope_cells_with_their_boxes(carry, flags):
    x, y = (XY + merscope_matrix()).T
    ids = ["1" + "0" * 36 + digit for digit in "123"]
    columns = {"EntityID": ids, "fov": [1] * 3, "volume": [9] * 3, "center_x": x, "center_y": y}
    box = {"min_x": x - 1, "min_y": y - 1, "max_x": x + 1, "max_y": y + 1}
    write("in.csv", pa.table(columns | box))
    carry("in.csv", "o.csv", *flags)
    table = read("o.csv", ["EntityID"])
    assert table["EntityID"].to_pylist() == ids
    for prefix, shift in (("center", 0), ("min", -1), ("max", 1)):
        found = np.transpose([table[f"{prefix}_x"], table[f"{prefix}_y"]])
        np.testing.assert_allclose(found, landed(XY) + shift, atol=0.2 if shift else 1e-9)


def test_merscope_outlines(carry):
    head, ring = struct.pack("<BIIBIII", 1, 6, 1, 1, 3, 1, 4), XY[[0, 1, 2, 0]]
    outline = head + (ring + merscope_matrix()).tobytes()
    columns = {"EntityID": [7, 8], "ZIndex": [0, 0], "Geometry": [outline, None]}
    described = {"geo": '{"columns": {"Geometry": {"encoding": "WKB"}}}'}
    write("in.parquet", pa.table(columns, metadata=described))
    carry("in.parquet", "o.parquet")
    moved, missing = read("o.parquet")["Geometry"].to_pylist()
    assert (moved[: len(head)], missing) == (head, None)
    np.testing.assert_allclose(np.frombuffer(moved[len(head) :]).reshape(4, 2), landed(ring))
    assert "write it as .parquet" in carry("in.parquet", "o.csv", status=1)


@pytest.mark.parametrize("head", ['"x (um)","y (um)"', ",x (um),y (um)", "index,axis-0,axis-1"])
def test_ids_without_a_proper_title_stay(carry, head):
    Path("in.csv").write_text(f'{head}\n"5031",10,20\n"17",30,40\n')
    carry("in.csv", "o.csv")
    lines = Path("o.csv").read_text().splitlines()
    assert [lines[0], *(line.split(",")[0] for line in lines[1:])] == [head, '"5031"', '"17"']


def test_an_unknown_suffix_and_a_cut_file_are_refused(carry):
    packed = gzip.compress(b"cell_id,x_centroid,y_centroid\n" + b"a,1,2\n" * 999)
    Path("in.csv.gz").write_bytes(packed)
    assert "cannot be written as o.xlsx" in carry("in.csv.gz", "o.xlsx", status=1)
    Path("in.csv.gz").write_bytes(packed[:-12])
    assert "cut short" in carry("in.csv.gz", "o.csv", status=1)
    assert not list(Path().glob("o.*"))


def test_ids_that_look_like_numbers_stay_text_in_parquet(carry):
    Path("in.csv").write_text("id,x (um),y (um),area\n1.1,NA,NA,2.5\n1.10,30,40,NA\n")
    carry("in.csv", "o.parquet")
    table = read("o.parquet").to_pydict()
    assert (table["id"], table["area"], table["x (um)"][0]) == (["1.1", "1.10"], [2.5, None], None)


def test_pandas_keeps_its_index_and_can_read_the_result(carry):
    ids = pandas.RangeIndex(10, 12, name="cell")
    pandas.DataFrame({"x (um)": [9, 8], "y (um)": [7, 6]}, ids, dtype="Int64").to_parquet("in")
    for output in ("o.csv", "o.parquet"):
        carry("in", output)
    assert read("o.csv")["cell"].to_pylist() == [10, 11]
    np.testing.assert_allclose(pandas.read_parquet("o.parquet"), landed([[9, 7], [8, 6]]))


def test_stray_quotes_and_long_cells_reach_another_delimiter(carry):
    notes = ['"big', "a, b", '5" disc', '"big" one', "k" * 200_000]
    Path("in.tsv").write_text("x (um)\ty (um)\tnote\n" + "".join(f"9\t7\t{n}\n" for n in notes))
    carry("in.tsv", "o.csv")
    table = read("o.csv")
    assert table["note"].to_pylist() == notes
    np.testing.assert_allclose(table["x (um)"], landed([[9, 7]])[0, 0])
