import json
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from examples import EXAMPLES, OTHER, XY, assert_holds
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_landmark_reg as lr

TABLES = [
    "imagej.csv",
    "stack.csv",
    "napari.csv",
    "ants.csv",
    "rowcol.csv",
    "own.csv",
    "bigwarp.csv",
    "lps.fcsv",
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="file.dat", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return lr.read_landmarks(folder / name, **options)

    return read


def european(text):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))


AS_SAVED = {
    "clean": lambda text: text,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "no last line end": str.rstrip,
}
AS_EDITED = {
    "semicolons": european,
    "tabs": lambda text: text.replace(",", "\t"),
    "sep line": lambda text: "sep=;\n" + european(text),
    "upper case": lambda text: text.upper().replace("Μ", "µ"),
    "title": lambda text: "Landmarks of section 12,,\n,,\n" + text,
    "padding": lambda text: text.replace("\n", ",,\n") + ",,,\n",
    "spaces": lambda text: text.replace(",", ", "),
}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.parametrize("form", AS_SAVED)
def test_every_format_is_known_by_content_however_it_was_saved(read, name, form):
    text, *points = EXAMPLES[name]
    assert_holds(read(AS_SAVED[form](text)), *points)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("form", AS_EDITED)
def test_tables_survive_a_spreadsheet(read, name, form):
    text, *points = EXAMPLES[name]
    assert_holds(read(AS_EDITED[form](text)), *points)


def test_real_files(shared_data):
    expected = json.loads((shared_data / "formats" / "expected.json").read_text())
    del expected["itk_displacement/deform2x2x2_ras.nrrd"]
    for name, facts in expected.items():
        table = lr.read_landmarks(shared_data / "formats" / name)
        sides = (
            {"_moving": table.moving[table.usable], "_fixed": table.fixed[table.usable]}
            if facts["paired"]
            else {"": table.points}
        )
        assert len(table) == facts.get("rows", facts["n"]), name
        for side, points in sides.items():
            assert len(points) == facts["n"], name
            flip = (
                (-1, -1, 1)
                if facts.get("coordinate_system") == "RAS" or name.endswith(".tag")
                else 1
            )
            if len(points):
                ends = points[[0, -1], ::-1][:, : facts["ndim"]] * flip
                np.testing.assert_allclose(
                    ends, [facts[f"first{side}"], facts[f"last{side}"]], err_msg=name
                )


def test_a_legacy_code_page_keeps_the_points_and_warns_of_the_names(read):
    text = EXAMPLES["rowcol.csv"][0]
    with pytest.warns(lr.RegistrationWarning, match="Windows-1252"):
        assert_holds(read(text.encode("cp850")), XY, None)
    assert read(text.encode("cp850"), encoding="cp850").names[0] == "Zoë 1"


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet()
    for row in (
        ["My pairs"],
        [],
        [None, "moving_x", "moving_y", "fixed_x", "fixed_y"],
        *([None, *a, *b] for a, b in zip(XY, OTHER, strict=True)),
    ):
        sheet.append(row)
    book.save(tmp_path / "pairs.xlsx")
    assert_holds(lr.read_landmarks(tmp_path / "pairs.xlsx"), XY, OTHER)


def test_bigwarp_flags_and_a_header_with_an_unclosed_quote(read):
    text = '"name,on,a,b,c,d\n"p","TRUE",1,2,3,4\n"q","false",5,6,7,8\n'
    text += '"r","true",1,1,Infinity,Infinity\ns,1,2,3,4,5\n'
    with pytest.warns(lr.RegistrationWarning, match="line 5.*inactive"):
        table = read(text)
    assert table.names == ("p", "q", "r", "s")
    assert table.active.tolist() == [True, False, False, False]


def test_tps_specimens_and_the_flip(read):
    text = EXAMPLES["wings.tps"][0]
    assert read(text, specimen="right") == read(text, specimen=1)
    assert_holds(read(text, specimen=1, image_height=100), [[x, 100 - y] for x, y in OTHER], None)
    with pytest.raises(lr.LandmarkError, match="no specimen 2"):
        read(text, specimen=2)


def test_unnamed_sides_are_a_stated_guess(read):
    with pytest.warns(lr.RegistrationWarning, match="'lm' was taken as moving"):
        assert_holds(read("lm_x,lm_y,em_x,em_y\n1,2,3,4\n"), [[1, 2]], [[3, 4]])


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("x;y\n1.234,5;515,667\n", [[1234.5, 515.667]]),
        ("x;y\n12,345;515,667\n", [[12.345, 515.667]]),
        ('x,y\n"1,234.5",−3\n', [[1234.5, -3]]),
        ("x\ty\n4081\t515,667\n", [[4081, 515.667]]),
        ('"x" "y"\n"1" 5 6\n"2" 7 8\n', [[5, 6], [7, 8]]),
        ("X,Y, \n5,6,1\n7,8,2\n", [[5, 6], [7, 8]]),
        ("# x y\n1e2 2.\n", [[100, 2]]),
        ("name,x,y\n#1,1,2\n# a remark\nb,,\n", [[1, 2], [np.nan, np.nan]]),
    ],
)
def test_ways_of_writing_numbers(read, text, points):
    assert_holds(read(text), points, None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("1,2,3,4\n3,4,5,6\n", "line 1: .*no header"),
        (" ,Mean,X,Y\n1,8.5,20.5,\n", "line 2: the column 'Y' is empty"),
        ("x,y,unit\n1,2,um\n1,2,mm\n", "line 3: the unit is 'mm' here"),
        ("x (um),y (mm)\n1,2\n", "different units"),
        (b"\x80\x04\x95\0\0\0cos\nsystem\n", "not a text file"),
        ("x,y\n1,2\n3,oops\n", "line 3: 'oops' is not a number"),
        ("x,y\n1,2\n1_0,2\n", "line 3: '1_0' is not a number"),
        ("x,y\n1,2\n\n3\n", "line 4: a point has only some"),
        ("x,y\n1,5,2,5\n", "line 2: .*Decimal commas"),
        ("x\ty\n1,234\t20\n", "line 2: .*decimals or thousands"),
        ("x;y\n1,5;2\n3.25;4\n", "line 3: .*another decimal mark"),
        ("xSource,ySource,xTarget\n1,2,3\n", "line 1: the target points lack"),
        ("x,y,x,y\n1,2,3,4\n", "line 1: two columns"),
        ("index,shape-type,vertex-index,axis-0,axis-1\n0,path,0,1,2\n", "Shapes"),
        ("a,true,1,2,3,4\nb,true,1,2,3\n", "line 2: .*5 fields"),
        ("a,true,1,2,3\nb,true,1,2,3,4\n", "line 1: .*5 fields"),
        ("point\n3\n1 2\n3 4\n", "line 2: 3 points"),
        ("point\n2\n1 2 3\n4\n", "line 4"),
        ("point\n3\n1 2 3\n4 5 6\n", "3 points"),
        ("LM=3\n1 2\n3 4\nID=1\n", "line 1: LM=3 is followed by 2"),
        ("MNI Tag Point File\nVolumes = 1;\nPoints =\n1 2 3\n", "cut short"),
        ("MNI Tag Point File\nVolumes = 2;\nPoints =\n1 2 3;\n", "line 4: .*6 coordinates"),
        (
            "# Markups fiducial file version = 5\n# CoordinateSystem = IJK\n",
            "line 2: .*neither RAS nor LPS",
        ),
        ('{"markups": [\n{]}', "line 2: the JSON is damaged"),
        ('{"other": 1}', "holds no BigWarp"),
        ("[" * 100_000, "nested deeper"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_broken_files_name_the_file_line_and_cause(read, text, message):
    with pytest.raises(lr.LandmarkError, match=f"(?s)^file.dat.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (" ,Label,X,Y\n1,,1,2\n2,Mean,1,2\n3,SD,0,0\n4,Min,1,2\n5,Max,1,2\n", "line 3: Mean, SD"),
        ("x,y\nmm,mm\n1,2\n", "line 2: the row of units"),
    ],
)
def test_rows_that_are_not_points_are_skipped_aloud(read, text, warning):
    with pytest.warns(lr.RegistrationWarning, match=warning):
        assert_holds(read(text), [[1, 2]], None)


def test_columns_names_those_of_a_bare_table(read):
    assert_holds(read("1,2\n3,4\n", columns=["y", "x"]), [[2, 1], [4, 3]], None)


def test_oversized_files_are_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(2**30 + 1)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 100_000)
    monkeypatch.setattr("napari_landmark_reg.formats.text.cells.LARGEST_FILE", 50_000)
    for name in ("huge.csv", "bomb.xlsx"):
        with pytest.raises(lr.LandmarkError, match="limit"):
            lr.read_landmarks(tmp_path / name)


@pytest.mark.parametrize(
    ("moving", "fixed", "partners", "warning"),
    [
        ("abc", "cab", [2, 3, 1], None),
        ("abc", "xyz", [1, 2, 3], None),
        ("012", "123", [1, 2, 3], None),
        ("aab", "baa", [1, 2, 3], None),
        ("abc", "ac", [1, np.nan, 2], "by name"),
        ("abc", "xy", [1, 2, np.nan], "by row"),
    ],
)
def test_two_single_sets_pair_by_name_or_else_by_row(tmp_path, moving, fixed, partners, warning):
    for file, names in (("m.csv", moving), ("f.csv", fixed)):
        (tmp_path / file).write_text(
            "name,x,y\n" + "".join(f"{name},{x},0\n" for x, name in enumerate(names, 1))
        )
    with (
        pytest.warns(lr.RegistrationWarning, match=warning)
        if warning
        else warnings.catch_warnings()
    ):
        table = lr.read_landmarks(tmp_path / "m.csv", tmp_path / "f.csv")
    np.testing.assert_array_equal(table.fixed[:, 1], partners)


DAMAGE = st.sampled_from(
    [
        b"",
        b",",
        b";",
        b"\n",
        b'"',
        b"[",
        b"{}",
        b"null",
        b"-",
        b"9" * 400,
        b"1e999",
        b"\xff",
        b"\0",
        b"=",
        b" ",
        b"#",
        b"true",
        "²".encode(),
    ]
)


@settings(max_examples=600)
@given(
    name=st.sampled_from(sorted(EXAMPLES)),
    edits=st.lists(st.tuples(st.floats(0, 1), st.integers(0, 30), DAMAGE), min_size=1, max_size=3),
)
def test_damage_only_ever_raises_landmark_error(read, name, edits):
    content = EXAMPLES[name][0].encode()
    for where, length, insert in edits:
        at = int(where * len(content))
        content = content[:at] + insert + content[at + length :]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lr.RegistrationWarning)
            outcome = read(content)
    except lr.LandmarkError as error:
        outcome = str(error)
    assert isinstance(outcome, lr.Landmarks | lr.PointSet) or outcome.startswith("file.dat")


@pytest.mark.parametrize("text", ["1.5\t2\n3\t4\n", "1.5 2 7\n3 4 8\n", "# mine\n1,5;2\n3;4\n"])
def test_a_list_with_no_header_is_read_aloud(read, text):
    with pytest.warns(lr.RegistrationWarning, match="no header.* read as x"):
        np.testing.assert_array_equal(read(text).points[:, :-3:-1], [[1.5, 2], [3, 4]])


@pytest.mark.parametrize(
    ("title", "cells"), [("enable", "10"), ("Use", "yn"), ("excluded", "01"), ("skip", ("", "x"))]
)
def test_enable_and_its_synonyms(read, tmp_path, title, cells):
    rows = "".join(f"1,2,3,4,{cell}\n" for cell in cells)
    assert read(f"moving_x,moving_y,fixed_x,fixed_y,{title}\n{rows}").active.tolist() == [
        True,
        False,
    ]
    (tmp_path / "a.csv").write_text(f"x,y,a,b,{title}\n{rows}")
    assert lr.read_landmarks(*[tmp_path / "a.csv"] * 2).active.tolist() == [True, False]


@pytest.mark.parametrize(
    "header", ["mapX,mapY,pixelX,pixelY,enable", "#CRS: \nmapX,mapY,sourceX,sourceY,enable,dX,dY"]
)
def test_qgis_keeps_both_sides(read, header):
    assert_holds(read(f"{header}\n1028,5024,20,-30,1\n"), [[20, 30]], [[1028, 5024]])


def test_coordinates_that_are_not_used_are_named_and_can_be_chosen(read):
    text = "x,y,nucleus_x,nucleus_y\n1,2,3,4\n"
    with pytest.warns(lr.RegistrationWarning, match="not those in nucleus_x and nucleus_y"):
        assert_holds(read(text), [[1, 2]], None)
    assert_holds(read(text, columns="nucleus_x,nucleus_y"), [[3, 4]], None)
    assert_holds(read(text, columns="nucleus_x,nucleus_y,x,y"), [[3, 4]], [[1, 2]])


def test_odd_values_in_markups(read):
    controls = [{"label": None, "position": [1, 2, 3], "positionStatus": "Defined "}]
    assert read(json.dumps({"markups": [{"controlPoints": controls}]})) == lr.PointSet(
        [[3, 2, 1]], [""]
    )


def test_a_roi_set(tmp_path):
    import roifile

    rois = [
        roifile.ImagejRoi.frompoints(points, name=name, position=at)
        for at, (name, points) in enumerate({"tip": [[1, 2]], "base": [[3, 4]], "cell": XY}.items())
    ]
    rois[0].roitype = rois[1].roitype = roifile.ROI_TYPE.POINT
    roifile.roiwrite(tmp_path / "RoiSet.zip", rois)
    with pytest.warns(lr.RegistrationWarning, match="1 other selection"):
        assert lr.read_landmarks(tmp_path / "RoiSet.zip") == lr.PointSet(
            [[0, 2, 1], [1, 4, 3]], ["tip", "base"]
        )


def test_real_files_of_imagej_and_matlab(shared_data):
    points = lr.read_landmarks(shared_data / "formats/imagej_roi/multipoint.roi").points
    np.testing.assert_allclose(points[[0, 13], ::-1], [[149.67, 36], [114, 151.33]], atol=0.01)
    pairs = lr.read_landmarks(shared_data / "formats/matlab_cpselect/control_points.mat")
    assert pairs.usable.sum() == 35
    np.testing.assert_allclose(
        [pairs.moving[0], pairs.fixed[0]], [[655.375, 520.375], [618.324, 399.157]], atol=0.001
    )
