import csv

import numpy as np
import pytest
from support import pixels, wavy

import napari_landmark_reg as lr
from napari_landmark_reg import samples
from napari_landmark_reg.paper.cases import CASES
from napari_landmark_reg.paper.comparison import run_schemes
from napari_landmark_reg.paper.measures import measure
from napari_landmark_reg.paper.printed import PRINTED
from napari_landmark_reg.paper.schemes import SCHEMES
from napari_landmark_reg.project import Project

REPRODUCIBLE = [
    row for row in PRINTED if row.case != "cervical" and row.scheme not in ("G", "Shep-G")
]
GRID = pixels((40, 40)) / 39


def test_there_are_forty():
    assert len(REPRODUCIBLE) == 40


@pytest.mark.parametrize("printed", REPRODUCIBLE, ids=lambda row: f"{row.case}-{row.scheme}")
def test_printed_rmse(printed):
    case, scheme = CASES[printed.case].landmarks, SCHEMES[printed.scheme]
    f = lr.fit(
        case.moving, case.fixed, scheme.method, **scheme.literal(printed.shape) | printed.settings
    )
    rmse = np.sqrt(np.mean(np.sum((f(GRID) - GRID) ** 2, axis=1)))
    assert rmse == pytest.approx(printed.rmse, rel=5e-3 if printed.scheme == "Shep-TPS" else 1e-3)


def test_the_literal_preset_finds_table_1_on_the_drawn_sample():
    rows = {
        row.scheme: row for row in run_schemes(samples.paper_case("case2").project, "paper").rows
    }
    for printed in (row for row in REPRODUCIBLE if row.case == "case2"):
        assert rows[printed.scheme].rmse == pytest.approx(printed.rmse, rel=1e-3)
        assert printed.shape is None or rows[printed.scheme].setting.endswith(
            f"= {printed.shape:g}"
        )


@pytest.mark.parametrize("ndim", [2, 3])
def test_each_rows_arguments_give_its_error(ndim):
    fixed, moving = wavy(18, ndim)
    rows = lr.compare(lr.register(moving, fixed))
    assert [row["scheme"] for row in rows] == list(SCHEMES)
    for row in rows:
        again = lr.register(moving, fixed, **row["arguments"])
        assert again.leave_one_out().mean() == pytest.approx(row["leave_one_out"])


def test_a_scheme_that_fails_becomes_a_row_that_says_why(tmp_path):
    line = np.linspace([0, 0], [50, 90], 5)
    comparison = run_schemes(Project(lr.Landmarks(line, line + 2)), "paper")
    comparison.write_csv(tmp_path / "table.csv")
    rows = {
        row["scheme"]: row
        for row in csv.DictReader((tmp_path / "table.csv").read_text("utf-8").splitlines())
    }
    assert "collinear" in rows["TPS"]["note"]
    assert rows["TPS"]["rmse"] == ""
    assert float(rows["W2-2D"]["rmse"]) > 0


def test_bending_of_a_known_parabola():
    fixed = pixels((9, 9)) * 12.5
    moving = fixed + np.column_stack([0.001 * fixed[:, 1] ** 2, np.zeros(81)])
    exact = lr.fit(fixed, moving, "multiquadric", exponent=5)._map
    assert measure(exact, lr.Geometry((101, 101))).bending == pytest.approx((2 * 0.001 * 100) ** 2)
