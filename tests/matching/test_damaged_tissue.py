"""A piece that slid is found again; one that has no partner is reported."""

import numpy as np
import pytest
from skimage import data
from specimens import RANDOM, TISSUE, in_piece, slid, with_slid_piece

import napari_landmark_reg as lr
from napari_landmark_reg.registration.assessment import error_summary

POINTS = RANDOM(0).uniform(30, 450, (2000, 2))
ON_PIECE, OFF_PIECE = POINTS[in_piece(POINTS, 20)], POINTS[~in_piece(POINTS, -30)]


def misses(fit, points):
    return np.linalg.norm(fit.to_moving(points) - slid(points), axis=1)


@pytest.fixture(scope="module")
def with_stranger():
    """The piece shows something that the moving image does not."""
    fixed = with_slid_piece()
    fixed[81:260, 241:420] = data.gravel()[:179, :179, None]
    with pytest.warns(lr.RegistrationWarning, match=r"1\d% of the specimen was not matched, round"):
        return lr.register(lr.find_landmarks(TISSUE, fixed), method="auto")


def test_both_sides_of_a_jump_are_followed():
    fit = lr.register(lr.find_landmarks(TISSUE, with_slid_piece()), method="auto")
    for points in (ON_PIECE, OFF_PIECE):
        assert np.quantile(misses(fit, points), 0.95) < 1
    assert np.quantile(fit.expected_error(POINTS[misses(fit, POINTS) < 0.3]), 0.8) < 1.5


def test_an_unmatched_part_has_no_pairs_and_a_high_error(with_stranger):
    assert not in_piece(with_stranger.landmarks.fixed, 10).any()
    assert np.quantile(with_stranger.expected_error(ON_PIECE), 0.05) > 20
    assert np.quantile(with_stranger.expected_error(OFF_PIECE), 0.9) < 1.5
    assert in_piece(with_stranger.next_landmark())
    summary = error_summary(with_stranger.project, with_stranger.leave_one_out(), np.empty(0))
    assert "unknown where nothing matched" in summary[0]


def test_an_unmatched_part_is_saved_and_follows_a_swap(with_stranger, tmp_path):
    with_stranger.save(tmp_path / "a.lmreg.json")
    np.testing.assert_allclose(
        lr.load(tmp_path / "a.lmreg.json").expected_error(POINTS),
        with_stranger.expected_error(POINTS),
    )
    swapped = lr.register(with_stranger.landmarks.swapped(), method="auto")
    assert np.median(swapped.expected_error(ON_PIECE + (6, -9))) > 20
    with pytest.warns(lr.RegistrationWarning, match="which parts of the specimen"):
        lr.write_landmarks(tmp_path / "a.csv", with_stranger)


def test_clicks_in_an_unmatched_part_are_followed(with_stranger):
    clicks = np.array([[100.0, 260], [100, 400], [240, 260], [240, 400], [170, 330]])
    fit = lr.register(with_stranger.landmarks.with_pairs(slid(clicks), clicks), method="auto")
    assert np.median(misses(fit, ON_PIECE)) < 2
    assert not fit.suspects().any()
    assert np.median(fit.expected_error(ON_PIECE) / with_stranger.expected_error(ON_PIECE)) < 0.5


def test_pale_tissue_counts_beside_bright_spots():
    images = [0.3 * image.mean(axis=2) for image in (TISSUE, with_slid_piece())]
    for spot in np.array([[60, 60], [420, 70], [430, 430], [330, 250]]):
        for image, (y, x) in zip(images, (spot + (6, -9), spot), strict=True):
            image[y - 12 : y + 12, x - 12 : x + 12] += 200
    fit = lr.register(lr.find_landmarks(*images), method="auto")
    assert np.quantile(misses(fit, ON_PIECE), 0.9) < 1


def test_nothing_is_promised_far_outside_a_search_mask():
    mask = np.indices((480, 480))[1] < 200
    fit = lr.register(lr.find_landmarks(TISSUE, with_slid_piece(), mask=mask), method="auto")
    assert np.median(fit.expected_error(ON_PIECE)) > 10
