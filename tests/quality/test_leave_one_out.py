import numpy as np
import pytest
from support import LINEAR, NONRIGID, each, pixels, twisted_ring, wavy

import napari_landmark_reg as lr

SMOOTHED = [(method, {"smoothing": 0.07}) for method in ("tps", "wendland", "shepard")]


def brute_force(reg, rows=None):
    table, errors = reg.landmarks, []
    for row in range(len(table)) if rows is None else rows:
        parameters = dict(reg.parameters)
        if np.ndim(parameters.get("smoothing", 0)):
            parameters["smoothing"] = np.delete(parameters["smoothing"], row)
        rest = lr.register(
            np.delete(table.moving, row, 0),
            np.delete(table.fixed, row, 0),
            reg.method,
            fit_from=reg.fit_from,
            **parameters,
        )
        errors.append(np.linalg.norm(rest.to_moving(table.fixed[row]) - table.moving[row]))
    return errors


@each(
    [
        *LINEAR,
        *NONRIGID,
        *SMOOTHED,
        ("auto", {}),
        ("tps", {"fit_from": "moving"}),
        ("shepard", {"n_weights": 3, "box": 40.0}),
    ]
)
@pytest.mark.parametrize("ndim", [2, 3])
def test_it_equals_refitting(method, parameters, ndim):
    fixed, moving = wavy(36, ndim, noise=0.01)
    reg = lr.register(moving, fixed, method, **parameters)
    np.testing.assert_allclose(reg.leave_one_out(), brute_force(reg), rtol=1e-5)


def test_it_equals_refitting_for_a_fold_free_map():
    moving, fixed = (points[::3] for points in twisted_ring(130))
    reg = lr.register(moving, fixed, fold_free=True)
    np.testing.assert_allclose(reg.leave_one_out()[[0, 7]], brute_force(reg, [0, 7]))


def test_the_local_estimate_for_very_many_pairs_is_close():
    fixed, moving = wavy(6100, size=5000, noise=0.0005)
    reg = lr.register(moving, fixed, "wendland", radius=200)
    np.testing.assert_allclose(
        reg.leave_one_out()[[5, 900, 4000]], brute_force(reg, [5, 900, 4000]), rtol=0.01
    )


def test_unused_pairs_and_pins_have_no_error_and_repeats_share_one():
    fixed, moving = wavy(10)
    rows = [*range(10), 0]
    table = lr.Landmarks(moving[rows], fixed[rows], active=np.arange(11) != 4)
    errors = lr.register(table, pin_border=(101, 101)).leave_one_out()
    assert np.flatnonzero(np.isfinite(errors)).tolist() == [0, 1, 2, 3, 5, 6, 7, 8, 9, 10]
    assert len(errors) > 11
    assert errors[0] == errors[10]


@pytest.mark.parametrize("method", ["affine", "tps", "wendland", "shepard"])
def test_a_pair_that_cannot_be_spared_has_no_error(method):
    fixed = np.array([[0, 0], [0, 10], [0, 20], [0, 35], [30, 10.0]])
    moving = fixed + pixels((5, 1))[:, ::-1] ** 2 / 10
    assert np.isnan(lr.register(moving, fixed, method).leave_one_out()).tolist() == [False] * 4 + [
        True
    ]
    assert np.isnan(lr.register(moving[2:], fixed[2:], method).leave_one_out()).all()


@pytest.mark.parametrize("ndim", [2, 3])
def test_shepard_equals_refitting_among_clusters_and_lines(ndim):
    fixed, moving = wavy(120, ndim, noise=0.01)
    fixed[:40], fixed[40:80, 1:] = fixed[:40] / 50, 70
    smoothing = np.random.default_rng(0).choice([0, 0.01, 3], len(fixed))
    reg = lr.register(fixed + moving / 20, fixed, "shepard", smoothing=smoothing)
    np.testing.assert_allclose(reg.leave_one_out(), brute_force(reg), rtol=1e-5)


def test_very_many_found_pairs_give_a_local_map_that_still_bends_across_a_gap():
    random = np.random.default_rng(0)
    fixed = 20.0 * np.indices((50, 50)).reshape(2, -1).T + random.uniform(-4, 4, (2500, 2))
    fixed = fixed[np.linalg.norm(fixed - 500, axis=1) > 130]

    def true(points):
        return points + 40 * np.sin(points[:, ::-1] / 300)

    table = lr.Landmarks(true(fixed), fixed, confidence=np.ones(len(fixed)))
    reg, probes = lr.register(table, method="auto"), random.uniform(-30, 1010, (4000, 2))
    assert reg.method == "shepard"
    assert np.linalg.norm(reg.to_moving(probes) - true(probes), axis=1).max() < 2
    np.testing.assert_allclose(reg.to_fixed(reg.to_moving(probes)), probes, atol=1e-4)
    assert not len(reg.folds())
