"""The tolerance holds at every pixel: warp coordinate ramps, and compare with the exact map."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import LINEAR, NONRIGID, each, pixels, turn, twisted_ring, wavy

import napari_landmark_reg as lr


def worst_error(registration, fixed, tolerance=0.05, moving=None):
    moving = moving or lr.Geometry(fixed.shape)
    ramps = np.indices(moving.shape).astype(float)
    warped = registration.warp(
        ramps,
        moving_geometry=moving,
        fixed_geometry=fixed,
        tolerance=tolerance,
        fill=np.nan,
        channel_axes=0,
    )
    warped = warped.reshape(fixed.ndim, -1).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.RegistrationWarning)
        exact = moving.to_pixels(registration.to_moving(fixed.to_world(pixels(fixed.shape))))
    inside = ((exact >= 0) & (exact <= np.subtract(moving.shape, 1))).all(axis=1)
    assert inside.any()
    return np.linalg.norm(warped[inside] - exact[inside], axis=1).max()


def hard_case(seed, ndim):
    """Clustered landmarks pulled every way, with radii from under a pixel to the whole image."""
    random = np.random.default_rng(seed)
    size = 300 if ndim == 2 else 56
    fixed = random.uniform(0, size, (random.integers(12, 40), ndim))
    twins = random.integers(0, 6)
    fixed[len(fixed) - twins :] = fixed[:twins] + random.normal(
        0, 10 ** random.uniform(-1, 1), (twins, ndim)
    )
    moving = fixed + random.normal(0, 10 ** random.uniform(-1.5, 0.7), fixed.shape)
    method, parameters = NONRIGID[random.integers(len(NONRIGID))]
    if method not in ("tps", "shepard") and random.random() < 0.6:
        parameters = parameters | {"radius": 10 ** random.uniform(-0.3, 2.3)}
    if method == "shepard":
        parameters = parameters | {
            "n_local": int(random.integers(5, 20)),
            "n_weights": int(random.integers(2, 20)),
        }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.RegistrationWarning)
        return lr.register(moving, fixed, method, **parameters), lr.Geometry((size,) * ndim)


@each([*LINEAR, *NONRIGID, ("tps", {"smoothing": 1, "local_share": 0.9})])
@pytest.mark.parametrize("shape", [(300, 411), (37, 70, 53)])
def test_every_method(method, parameters, shape):
    fixed, moving = wavy(30, len(shape), 1.0, noise=0.004)
    assert (
        worst_error(
            lr.register(moving * shape, fixed * shape, method, **parameters), lr.Geometry(shape)
        )
        <= 0.05
    )


@pytest.mark.parametrize("sampling_engine", ["compiled", "plain"], indirect=True)
@given(
    seed=st.integers(0, 10**6),
    ndim=st.sampled_from([2, 3]),
    tolerance=st.sampled_from([0.002, 0.05, 0.5]),
)
def test_random_hard_cases(seed, ndim, tolerance):
    assert worst_error(*hard_case(seed, ndim), tolerance) <= tolerance


@pytest.mark.parametrize(
    ("seed", "inverted"), [(842, False), (1114, False), (4097, False), (2618, True), (770, True)]
)
def test_creases_of_product_kernels_and_folds_smaller_than_a_pixel(seed, inverted):
    reg, grid = hard_case(seed, 2)
    assert worst_error(reg.swapped() if inverted else reg, grid, 0.01) <= 0.01


@each([("wendland", {}), ("wendland", {"smoothness": 0}), ("lobachevsky", {}), ("gaussian", {})])
@pytest.mark.parametrize("radius", [1.5, 6])
def test_a_support_smaller_than_a_cell(method, parameters, radius):
    reg = lr.register(
        [[271.3, 141.9]], [[270.6, 141.2]], method, radius=radius, trend="identity", **parameters
    )
    assert worst_error(reg, lr.Geometry((512, 512))) <= 0.05


@each(NONRIGID)
def test_close_landmarks_that_pull_different_ways(method, parameters):
    fixed = np.vstack([wavy(14, size=400)[0], [[200, 205], [200, 209]]])
    moving = fixed + np.vstack([np.zeros((14, 2)), [[3, 0], [-3, 0]]])
    assert (
        worst_error(lr.register(moving, fixed, method, **parameters), lr.Geometry((400, 400)))
        <= 0.05
    )


@pytest.mark.parametrize(
    "settings",
    [{"fit_from": "moving"}, {"fold_free": True}, {"fold_free": True, "fit_from": "moving"}],
)
def test_inverted_and_composed_maps(settings):
    assert worst_error(lr.register(*twisted_ring(), **settings), lr.Geometry((200, 200))) <= 0.05


@pytest.mark.parametrize("ndim", [2, 3])
def test_it_is_measured_in_moving_pixels_on_any_grids(ndim):
    fixed, moving = wavy(30, ndim, noise=0.01)
    coarse = lr.Geometry((30, 60, 90)[-ndim:], scale=(3, 1.5, 1)[-ndim:], affine=turn(12, ndim))
    fine = lr.Geometry((100, 120, 400)[-ndim:], scale=(1, 0.8, 0.25)[-ndim:], translate=-2)
    assert worst_error(lr.register(moving, fixed), coarse, moving=fine) <= 0.05


@pytest.mark.parametrize(
    "shape", [(1, 90), (90, 1), (1, 1), (1, 70, 70), (70, 1, 70), (70, 70, 1), (2, 3, 70)]
)
def test_thin_outputs(shape):
    fixed, moving = wavy(30, len(shape), noise=0.01)
    grid = lr.Geometry(shape, translate=20)
    assert (
        worst_error(lr.register(moving, fixed), grid, moving=lr.Geometry((120,) * len(shape)))
        <= 0.05
    )


def test_zero_is_exact():
    fixed, moving = wavy()
    assert worst_error(lr.register(moving, fixed), lr.Geometry((90, 110)), tolerance=0) < 1e-10
