"""What every map must do."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LINEAR, NONRIGID, each, pixels, twisted_ring, wavy

import napari_landmark_reg as lr
from napari_landmark_reg.paper.cases import CASES

both_dimensions = pytest.mark.parametrize("ndim", [2, 3])


@each(NONRIGID)
@both_dimensions
def test_landmarks_are_met(method, parameters, ndim):
    source, target = wavy(30, ndim)
    np.testing.assert_allclose(
        lr.fit(source, target, method, **parameters)(source), target, atol=1e-6
    )


@each([*LINEAR, *NONRIGID, ("tps", {"smoothing": 0.1, "local_share": 0.6})])
@both_dimensions
def test_jacobian_matches_finite_differences(method, parameters, ndim):
    f = lr.fit(*wavy(30, ndim), method, **parameters)
    points = np.random.default_rng(2).uniform(-30, 130, (60, ndim))
    columns = [(f(points + step) - f(points - step)) / 2e-4 for step in 1e-4 * np.eye(ndim)]
    np.testing.assert_allclose(f.jacobian(points), np.stack(columns, axis=2), atol=2e-5)


@each([setting for setting in LINEAR + NONRIGID if "weights" not in setting[1]])
@both_dimensions
def test_inverse_undoes_the_map(method, parameters, ndim):
    source, target = wavy(30, ndim)
    f = lr.fit(source, target, method, **parameters)
    points = np.vstack([source, np.random.default_rng(2).uniform(0, 100, (200, ndim))])
    np.testing.assert_allclose(f.inverse(f(points)), points, atol=1e-6)


@given(
    setting=st.sampled_from(
        [
            *LINEAR,
            *NONRIGID,
            ("auto", {}),
            ("tps", {"smoothing": 0.1}),
            ("shepard", {"smoothing": 0.1}),
        ]
    ),
    ndim=st.sampled_from([2, 3]),
    exponent=st.integers(-6, 7),
    shift=st.floats(-1e4, 1e4),
    seed=st.integers(0, 99),
)
def test_units_origin_and_order_do_not_matter(setting, ndim, exponent, shift, seed):
    (method, parameters), scale = setting, 10.0**exponent
    source, target = wavy(25, ndim, seed=seed)
    points = wavy(20, ndim, seed=seed + 100)[0]
    order = np.arange(25) if method == "auto" else np.random.default_rng(seed).permutation(25)
    other = lr.fit(
        (source[order] + shift) * scale, (target[order] + shift) * scale, method, **parameters
    )
    expected = lr.fit(source, target, method, **parameters)(points)
    np.testing.assert_allclose(other((points + shift) * scale) / scale - shift, expected, atol=1e-5)


@each([setting for setting in NONRIGID if "trend" not in setting[1]])
def test_default_radii_follow_a_smooth_deformation(method, parameters):
    source, target = wavy(160, noise=0)
    error, baseline = (
        np.linalg.norm(f(source[60:]) - target[60:], axis=1).mean()
        for f in (
            lr.fit(source[:60], target[:60], method, **parameters),
            lr.fit(source[:60], target[:60], "affine"),
        )
    )
    assert error < 0.3 * baseline


@each(
    [
        ("wendland", {"radius": 20}),
        ("lobachevsky", {"radius": 20}),
        ("shepard", {"nodal": "gaussian", "radius": 5}),
    ]
)
def test_identity_trend_needs_one_pair_and_moves_nothing_far_away(method, parameters):
    f = lr.fit([[50, 50]], [[52, 51]], method, trend="identity", **parameters)
    far = np.array([[0.1, 0.7], [71.3, 50], [1e6, -3.3]])
    np.testing.assert_allclose(f([50, 50]), [52, 51])
    np.testing.assert_array_equal(f(far), far)


@pytest.mark.parametrize("method", ["wendland", "lobachevsky"])
def test_the_default_radius_stays_local_among_many_landmarks(method):
    source, target = wavy(21_000, noise=0)
    f = lr.fit(source, target, method)
    assert np.pi * f.parameters["radius"] ** 2 * len(source) / 100**2 < 120
    np.testing.assert_allclose(f(source), target, atol=1e-6)


def test_smoothing_may_be_given_per_pair():
    source, target = wavy(20, noise=0.02)
    smoothing = np.r_[10.0, np.zeros(19)]
    misses = np.linalg.norm(lr.fit(source, target, smoothing=smoothing)(source) - target, axis=1)
    assert misses[0] > 0.1
    assert misses[1:].max() < 1e-8


def test_a_local_share_makes_up_the_miss_near_the_pairs_only():
    source, target = wavy(20, noise=0.02)
    smooth, shared = (lr.fit(source, target, smoothing=1, local_share=share) for share in (0, 0.6))
    before, after = (np.linalg.norm(f(source) - target, axis=1).mean() for f in (smooth, shared))
    assert 0.3 < after / before < 0.6
    np.testing.assert_array_equal(shared([[200, 50]]), smooth([[200, 50]]))


def test_smooth_shepard_is_continuous_where_the_papers_tears():
    source, target = wavy(40, noise=0.02)
    line = np.linspace([-300, -250], [400, 380], 200_000)
    jumps = {
        weights: np.linalg.norm(
            np.diff(
                lr.fit(source, target, "shepard", n_local=6, n_weights=5, weights=weights)(line),
                axis=0,
            ),
            axis=1,
        ).max()
        for weights in ("smooth", "paper")
    }
    assert jumps["smooth"] < 0.03 < jumps["paper"]


def test_a_collinear_shepard_neighbourhood_grows():
    along = np.linspace(0, 100, 60)
    source = np.vstack([np.column_stack([along, np.zeros(60)]), [[50, 80]]])
    f = lr.fit(source, 2 * source + 1, "shepard", n_local=4)
    np.testing.assert_allclose(f([[20, 3], [70, -4]]), [[41, 7], [141, -7]], atol=1e-6)


def test_shepards_box_limits_a_landmarks_weight():
    source, target = wavy(30, noise=0.02)
    outside = np.array([[140.0, 50.0]])
    for weights in ("paper", "smooth"):
        boxed = lr.fit(source, target, "shepard", weights=weights, box=30)
        np.testing.assert_allclose(boxed(source), target, atol=1e-8)
        np.testing.assert_allclose(boxed(outside), lr.fit(source, target, "affine")(outside))


def test_a_flat_gaussian_is_stable_and_reports_its_miss():
    case, grid = CASES["case1"].landmarks, pixels((20, 20)) / 19
    results = []
    for seed in range(3):
        order = np.random.default_rng(seed).permutation(len(case))
        with pytest.warns(lr.RegistrationWarning, match="ill-conditioned") as caught:
            f = lr.fit(case.moving[order], case.fixed[order], "gaussian", radius=5, trend="none")
        stated = float(re.search(r"up to (\S+) ", str(caught[0].message))[1])
        assert stated == pytest.approx(
            np.linalg.norm(f(case.moving) - case.fixed, axis=1).max(), rel=0.01
        )
        results.append(f(grid))
    assert np.ptp(results, axis=0).max() < 1e-4


def test_the_inverse_gives_nan_and_one_warning_where_it_fails():
    source, target = wavy(10, size=1)
    f = lr.fit(source, target, "wendland", radius=3, trend="none")
    with pytest.warns(lr.RegistrationWarning, match="failed for 2 of 3 points") as caught:
        back = f.inverse([target[0], [50, 50], [-70, 9]])
    assert len(caught) == 1
    np.testing.assert_allclose(back[0], source[0])
    assert np.isnan(back[1:]).all()


def test_points_keep_their_shape():
    f = lr.fit(*wavy())
    assert f(np.zeros((3, 4, 2))).shape == (3, 4, 2)
    assert f.jacobian([1, 2]).shape == (2, 2)
    assert f(np.empty((0, 2))).shape == f.inverse([]).shape == (0, 2)
    assert np.isnan(f([[np.nan, 1], [1, 1]])).tolist() == [[True, True], [False, False]]


@each(
    [
        ("tps", {}),
        ("wendland", {}),
        ("wendland", {"trend": "identity", "radius": 60}),
        ("gaussian", {}),
        ("lobachevsky", {}),
        ("multiquadric", {}),
        ("shepard", {}),
    ]
)
def test_fold_free_untangles_a_twisted_ring(method, parameters):
    source, target = twisted_ring()
    grid = pixels((150, 150)) * 2 - 50
    assert np.linalg.det(lr.fit(source, target, method, **parameters).jacobian(grid)).min() < 0
    f = lr.fit(source, target, method, fold_free=True, **parameters)
    np.testing.assert_allclose(f(source), target, atol=0.01)
    assert np.linalg.det(f.jacobian(grid)).min() > 0
    np.testing.assert_allclose(f.inverse(f(grid[::37])), grid[::37], atol=1e-5)


@both_dimensions
def test_fold_free_takes_swapped_neighbours_round_each_other(ndim):
    frame = pixels((2,) * ndim) * 100
    inner = np.full((2, ndim), 50.0)
    inner[:, -1] = 40, 60
    f = lr.fit(np.vstack([frame, inner]), np.vstack([frame, inner[::-1]]), fold_free=True)
    np.testing.assert_allclose(f(inner), inner[::-1], atol=0.01)
    assert np.linalg.det(f.jacobian(pixels((25,) * ndim) * 2 + 25)).min() > 0


def test_fold_free_says_when_it_cannot():
    source, target = wavy()
    with (
        pytest.warns(lr.RegistrationWarning, match="mirrored"),
        pytest.raises(lr.LandmarkError, match="Could not find a fold-free"),
    ):
        lr.fit(source, target[:, ::-1], fold_free=True)
