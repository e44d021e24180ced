"""A mask confines the bending, and all that holds for other maps holds with it."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage
from support import pixels, wavy

import napari_landmark_reg as lr

FIXED, MOVING = wavy(30, size=120)
REGION = np.zeros((120, 120), bool)
REGION[30:70, 25:60] = REGION[60:65, 60:90] = True


@pytest.mark.parametrize("fit_from", ["fixed", "moving"])
def test_it_bends_within_and_is_linear_outside(tmp_path, fit_from):
    lr.register(MOVING, FIXED, mask=REGION, mask_falloff=15, fit_from=fit_from).save(
        tmp_path / "a.lmreg.json"
    )
    reg, points = lr.load(tmp_path / "a.lmreg.json"), pixels(REGION.shape)
    inside, far = (
        points[REGION.ravel()],
        points[ndimage.distance_transform_edt(~REGION).ravel() > 18],
    )
    np.testing.assert_allclose(
        reg.to_moving(inside), lr.register(MOVING, FIXED, fit_from=fit_from).to_moving(inside)
    )
    np.testing.assert_allclose(
        reg.to_moving(far), lr.register(MOVING, FIXED, "affine").to_moving(far)
    )
    np.testing.assert_allclose(reg.to_fixed(reg.to_moving(points[::7])), points[::7], atol=1e-6)
    np.testing.assert_array_equal(reg.swapped().to_fixed(points[::7]), reg.to_moving(points[::7]))
    assert not len(reg.folds())


@pytest.mark.parametrize("fit_from", ["fixed", "moving"])
def test_the_error_is_that_of_the_masked_map(fit_from):
    fit = partial(lr.register, mask=REGION, fit_from=fit_from)
    rest = [
        fit(np.delete(MOVING, at, 0), np.delete(FIXED, at, 0)).to_moving(FIXED[at])
        for at in range(30)
    ]
    np.testing.assert_allclose(
        fit(MOVING, FIXED).leave_one_out(), np.linalg.norm(rest - MOVING, axis=1), atol=1e-6
    )


@settings(max_examples=30)
@given(
    ndim=st.sampled_from([2, 2, 3]),
    seed=st.integers(0, 999),
    falloff=st.floats(8, 60),
    backward=st.booleans(),
)
def test_the_tolerance_holds(ndim, seed, falloff, backward):
    side, random = (300, 48)[ndim - 2], np.random.default_rng(seed)
    fixed, moving = wavy(25, ndim, side, seed)
    region = np.zeros((side,) * ndim, bool)
    for start in random.integers(0, side - 1, (2, ndim)):
        region[tuple(slice(at, at + random.integers(1, side // 3)) for at in start)] = True
    reg = lr.register(moving, fixed, mask=region, mask_falloff=falloff)
    reg = reg.swapped() if backward and ndim == 2 else reg
    exact = reg.to_moving(pixels(region.shape))
    warped = reg.warp(np.indices(region.shape, float), channel_axes=0).reshape(ndim, -1).T
    inside = ((exact > 1) & (exact < side - 2)).all(axis=1)
    assert np.linalg.norm(warped - exact, axis=1)[inside].max() <= 0.05


def test_a_falloff_that_is_too_narrow_is_found_to_fold():
    moving = FIXED + 4 * (MOVING - FIXED)
    assert not len(lr.register(moving, FIXED).folds())
    with pytest.warns(lr.RegistrationWarning, match="folds"):
        places = lr.register(moving, FIXED, mask=REGION, mask_falloff=1.5).folds()
    assert ndimage.distance_transform_edt(~REGION)[tuple(np.rint(places).astype(int).T)].max() < 4
    with pytest.raises(lr.LandmarkError, match="falloff wider"):
        lr.register(moving, FIXED, mask=REGION, mask_falloff=1.5, fold_free=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": REGION * 0}, "empty"),
        ({"mask": REGION, "mask_falloff": -1}, "mask_falloff must"),
        ({"mask": np.ones((3, 3, 3))}, "Mixed dimensions"),
        ({"mask": REGION, "fixed_geometry": lr.Geometry((9, 9))}, "shape"),
        ({"mask_falloff": 3}, "needs a mask"),
    ],
)
def test_bad_masks(options, message):
    with pytest.raises(lr.LandmarkError, match=message):
        lr.register(MOVING, FIXED, **options)
