import numpy as np
import pytest
from support import pixels, wavy

import napari_landmark_reg as lr


@pytest.mark.parametrize("fit_from", ["fixed", "moving"])
def test_the_two_directions_are_one_map(fit_from):
    fixed, moving = wavy(noise=0.01)
    reg, points = lr.register(moving, fixed, fit_from=fit_from), wavy(seed=4)[0]
    np.testing.assert_allclose(reg.to_fixed(reg.to_moving(points)), points, atol=1e-7)
    np.testing.assert_array_equal(reg.swapped().to_fixed(points), reg.to_moving(points))
    direct = lr.fit(fixed, moving) if fit_from == "fixed" else lr.fit(moving, fixed)
    np.testing.assert_array_equal(
        (reg.to_moving if fit_from == "fixed" else reg.to_fixed)(points), direct(points)
    )


@pytest.mark.parametrize(
    "settings",
    [{"method": "rigid"}, {"method": "wendland", "trend": "identity", "fit_from": "moving"}],
)
def test_each_side_keeps_its_own_unit(settings):
    fixed, moving = wavy()
    image = np.random.default_rng(0).random((100, 100))
    grids = {
        "moving_geometry": lr.Geometry((100, 100), scale=1000, unit="nm"),
        "fixed_geometry": lr.Geometry((100, 100), unit="um"),
    }
    mixed, plain = (
        lr.register(1000 * moving, fixed, **grids, **settings),
        lr.register(moving, fixed, **settings),
    )
    np.testing.assert_allclose(mixed.leave_one_out(), 1000 * plain.leave_one_out(), rtol=1e-6)
    np.testing.assert_allclose(
        mixed.warp(image, tolerance=0), plain.warp(image, tolerance=0), atol=1e-6
    )
    np.testing.assert_allclose(
        mixed.warp(image, moving_geometry=lr.Geometry((100, 100), unit="um")),
        mixed.warp(image),
        atol=1e-9,
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_pins_hold_the_border_and_avoid_real_landmarks(ndim):
    corners = pixels((2,) * ndim) * 100
    fixed = np.array([[50.0] * ndim, [0.0] * ndim])
    reg = lr.register(fixed + [[6], [0.5]], fixed, pin_border=(101,) * ndim, smoothing=[0, 0])
    np.testing.assert_allclose(reg.to_moving(corners[1:]), corners[1:], atol=1e-8)
    np.testing.assert_allclose(reg.to_moving(fixed), fixed + [[6], [0.5]])
    assert reg.landmarks.quasi[2:].all()


def test_the_covering_grid_loses_nothing():
    fixed, moving = wavy()
    grid = lr.Geometry((100, 100))
    reg = lr.register(moving, fixed * 1.5 - 20, moving_geometry=grid, fixed_geometry=grid)
    cover = reg.covering_geometry()
    landed = cover.to_pixels(reg.to_fixed(pixels(grid.shape)))
    assert (np.abs(landed.min(axis=0) - 0.25) < 0.8).all()
    assert (np.abs(landed.max(axis=0) + 1.25 - cover.shape) < 0.8).all()


def test_half_placed_and_inactive_pairs_stay_out_of_the_fit():
    fixed, moving = wavy(8)
    broken = moving.copy()
    broken[0], broken[1] = np.nan, 999
    table = lr.Landmarks(broken, fixed, active=np.arange(8) != 1)
    np.testing.assert_array_equal(
        lr.register(table).to_moving([5, 5]), lr.register(moving[2:], fixed[2:]).to_moving([5, 5])
    )
