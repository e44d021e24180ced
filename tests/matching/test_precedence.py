"""A person's pairs win over found ones."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from specimens import RANDOM, TISSUE, in_piece, slid, with_slid_piece

import napari_landmark_reg as lr
from napari_landmark_reg.data.landmarks import altered
from napari_landmark_reg.registration.assessment import precedence_note

GRID = np.indices((24, 24)).reshape(2, -1).T * 20.0 + 7
# As if the search had taken the piece to be in place.
FOUND = lr.Landmarks(
    GRID + (6, -9), GRID, confidence=np.full(len(GRID), 0.9), uncertainty=np.full(len(GRID), 0.3)
)
CLICKS = np.array([[100.0, 260], [100, 400], [240, 260], [240, 400], [170, 330]])
CORRECTED = FOUND.with_pairs(slid(CLICKS), CLICKS)
ON_PIECE = RANDOM(0).uniform(CLICKS[0], CLICKS[3], (300, 2))


def miss_on_piece(fit):
    return np.median(np.linalg.norm(fit.to_moving(ON_PIECE) - slid(ON_PIECE), axis=1))


def test_five_clicks_bring_a_slid_piece_home_and_are_no_suspects():
    fit = lr.register(CORRECTED, method="auto")
    assert miss_on_piece(fit) < 2
    assert not fit.suspects().any()
    assert "found pairs gave way to pairs 577" in precedence_note(fit.landmarks)
    far = np.array([[430.0, 60]])
    np.testing.assert_allclose(fit.to_moving(far), slid(far), atol=0.1)


def test_found_pairs_count_again_when_the_clicks_are_unticked():
    assert CORRECTED.overruled[: len(GRID)][in_piece(GRID, 20)].all()
    assert not altered(CORRECTED, active=CORRECTED.found).overruled.any()


@given(st.floats(60, 420), st.floats(60, 420), st.floats(0, 60), st.floats(0, 6.3))
def test_a_click_is_followed_wherever_it_is(y, x, length, angle):
    point = np.array([[y, x]])
    partner = point + (6, -9) + length * np.array([np.cos(angle), np.sin(angle)])
    fit = lr.register(FOUND.with_pairs(partner, point), method="auto")
    assert np.linalg.norm(fit.to_moving(point) - partner) < 0.5
    if length > 15:
        assert fit.suspects().tolist() == [False] * len(GRID) + [True]
    if length < 2:
        assert not fit.suspects().any()


@pytest.mark.parametrize("name", ["a.lmreg.json", "a.csv"])
def test_what_gave_way_is_the_same_after_saving(name, tmp_path):
    lr.write_landmarks(tmp_path / name, lr.register(CORRECTED, method="auto"))
    table = lr.read_landmarks(tmp_path / name)
    assert table.active.all()
    assert table.overruled.tolist() == CORRECTED.overruled.tolist()


def test_in_a_version_2_file_nothing_gives_way_until_it_is_edited(tmp_path):
    path = tmp_path / "a.lmreg.json"
    lr.register(CORRECTED).save(path)
    document = json.loads(path.read_text()) | {"version": 2}
    for pair in document["pairs"]:
        del pair["overruled"]
    path.write_text(json.dumps(document))
    assert lr.load(path).landmarks.usable.all()


def test_true_clicks_as_the_guide_are_no_suspects_and_a_wrong_one_is_said():
    fixed = with_slid_piece()
    pairs = lr.find_landmarks(TISSUE, fixed, lr.Landmarks(slid(CLICKS), CLICKS))
    fit = lr.register(pairs, method="auto")
    assert miss_on_piece(fit) < 1
    assert not fit.suspects().any()
    spots = np.array([[380.0, 80], [400, 400], [60, 90], [330, 240]])
    partners = slid(spots) + np.array([[0, 0], [0, 0], [0, 0], [45, 30]])
    with pytest.warns(lr.RegistrationWarning, match="gave way to pair 4"):
        pairs = lr.find_landmarks(TISSUE, fixed, lr.Landmarks(partners, spots))
    assert np.flatnonzero(lr.register(pairs, method="auto").suspects()).tolist() == [3]


def test_two_like_slips_do_not_vouch_for_each_other():
    spots = np.array([[100.0, 100], [300, 300]])
    assert (
        lr.register(FOUND.with_pairs(spots + (26, 6), spots), method="auto").suspects().sum() == 2
    )


def test_exact_guides_on_a_small_piece_are_not_taken_for_rough():
    fixed = TISSUE.copy()
    fixed[270:330, 170:230] = TISSUE[284:344, 158:218]
    spots = np.array([[285.0, 185], [285, 215], [315, 185], [315, 215], [300, 200]])
    pairs = lr.find_landmarks(TISSUE, fixed, lr.Landmarks(spots + (14, -12), spots))
    assert np.abs(lr.register(pairs, method="auto").to_moving(spots) - spots - (14, -12)).max() < 1
