"""An Image goes in and comes out whole, at the resolution that is asked for."""

import dask.array as da
import numpy as np
import pytest
import tensorstore
import xarray
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from scipy import ndimage
from support import wavy

import napari_landmark_reg as lr

FIXED = wavy(12, size=100)[0]
MOVING = FIXED + [-4, -8]


def dot(shape, at):
    return np.exp(-np.sum((np.indices(shape).T - at).T ** 2, axis=0) / 8).astype(np.float32)


def in_pixels():
    grid = lr.Geometry((120, 120))
    return lr.register(MOVING, FIXED, moving_geometry=grid, fixed_geometry=grid)


def microns(data, size, axes="YX", **more):
    shape = [length for length, axis in zip(data.shape, axes, strict=True) if axis in "ZYX"]
    return lr.Image(data, axes, lr.Geometry(shape, scale=size, unit="um"), **more)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.zeros((4, 5)), "YY"), "distinct letters"),
        ((np.zeros((4, 5)), "ZYX"), "do not fit"),
        ((np.zeros((4, 5, 6)), "YXS"), "3 or 4 samples"),
        ((np.zeros((4, 5)), "YX", lr.Geometry((5, 4))), r"shape \(4, 5\)"),
    ],
)
def test_a_bad_image_is_refused(arguments, message):
    with pytest.raises(lr.LandmarkError, match=message):
        lr.Image(*arguments)


def test_a_stack_keeps_its_meaning_and_its_slice_step():
    data = np.broadcast_to(dot((120, 120), (60, 70)), (3, 5, 2, 120, 120))
    image = microns(data, (3, 0.65, 0.65), "TZCYX", channel_names=["a", "b"], time_step=30)
    result = in_pixels().warp(image, onto=microns(np.zeros((120, 120)), 0.25))
    assert (result.axes, result.channel_names, result.time_step) == ("TZCYX", ("a", "b"), 30)
    assert result.geometry == lr.Geometry((5, 120, 120), scale=(3, 0.25, 0.25), unit="um")
    assert ndimage.center_of_mass(result.data[2, 4, 1]) == pytest.approx((64, 78), abs=0.01)


def test_without_the_fixed_image_its_pixel_size_follows_from_the_moving_one():
    image, grid = microns(np.zeros((120, 120)), 0.65), lr.Geometry((120, 120))
    np.testing.assert_allclose(in_pixels().warp(image).geometry.spacing, 0.65)
    halved = lr.register(MOVING, FIXED / 2, moving_geometry=grid, fixed_geometry=grid)
    with pytest.warns(lr.RegistrationWarning, match="estimated .* 1.3 µm"):
        np.testing.assert_allclose(halved.warp(image).geometry.spacing, 1.3)


@pytest.mark.parametrize("size", [0.25, 4])
def test_pixels_on_a_calibrated_image_are_not_taken_for_lengths_silently(size):
    image = microns(np.zeros((120, 120)), size)
    lr.register(FIXED * size, FIXED * size).warp(image)
    with pytest.warns(lr.RegistrationWarning, match="look like pixels"):
        lr.register(FIXED, FIXED).warp(image)


@pytest.mark.parametrize(
    ("resolution", "size", "side"), [("fixed", 2, 60), ("moving", 0.5, 240), (0.8, 0.8, 150)]
)
@pytest.mark.parametrize("clicked_in", ["pixels", "µm"])
def test_the_resolution_changes_the_grid_and_not_the_place(resolution, size, side, clicked_in):
    moving, fixed = microns(dot((240, 240), (120, 140)), 0.5), microns(np.zeros((60, 60)), 2)
    reg = lr.register(MOVING, FIXED, moving_geometry=moving.geometry, fixed_geometry=fixed.geometry)
    if clicked_in == "pixels":
        reg = lr.register(
            MOVING * 2,
            FIXED / 2,
            moving_geometry=lr.Geometry((240, 240)),
            fixed_geometry=lr.Geometry((60, 60)),
        )
    result = reg.warp(moving, onto=fixed, resolution=resolution, antialias=True)
    assert (result.data.shape, result.geometry.spacing.tolist()) == (
        (side, side),
        pytest.approx([size] * 2),
    )
    np.testing.assert_allclose(result.geometry.to_world([-0.5, -0.5]), -1)
    np.testing.assert_allclose(
        result.geometry.to_world(ndimage.center_of_mass(result.data)), (64, 78), atol=0.1
    )


def test_an_array_keeps_its_detail_at_the_moving_resolution():
    reg = lr.register(FIXED * 4, FIXED, fixed_geometry=lr.Geometry((100, 110)))
    assert reg.warp(np.zeros((400, 440)), resolution="moving").shape == (400, 440)
    for wrong in ("best", 0, (1, 2, 3)):
        with pytest.raises(lr.LandmarkError, match="resolution must"):
            reg.warp(np.zeros((400, 440)), resolution=wrong)


@pytest.mark.parametrize("shrink", [2.3, 5.7, 13])
@pytest.mark.parametrize("lazy", [False, True])
def test_antialiasing_removes_only_what_the_grid_cannot_hold(shrink, lazy):
    x = np.arange(int(100 * shrink)) * np.ones((int(100 * shrink), 1))
    image = 40 * np.sin(x / shrink / 6) + 50 * np.sin(2 * np.pi * 0.93 * x / shrink)
    reg, expected = lr.register(FIXED * shrink, FIXED), 40 * np.sin(np.arange(100) / 6)
    source = da.from_array(image, chunks=300) if lazy else image
    smooth, plain = (reg.warp(source, (100, 100), antialias=choice) for choice in (True, False))
    assert isinstance(smooth, np.ndarray) != lazy
    assert np.std((np.asarray(plain) - expected)[5:-5, 5:-5]) > 20
    assert np.std((np.asarray(smooth) - expected)[5:-5, 5:-5]) < 2
    labels = (x % 2 * 9).astype(int)
    assert set(np.unique(reg.warp(labels, (100, 100), labels=True, antialias=True))) <= {0, 9}


def test_a_registration_of_thumbnails_fits_the_full_size_pair():
    grid = lr.Geometry((120, 120))
    reg = lr.register(MOVING, FIXED, "rigid", moving_geometry=grid, fixed_geometry=grid)
    moving = dot((360, 360), (181, 211))
    result = reg.warp(microns(moving, 0.1), onto=microns(np.zeros((240, 240)), 0.15), rescale=True)
    assert ndimage.center_of_mass(result.data) == pytest.approx((128.5, 156.5), abs=0.02)
    assert result.geometry == lr.Geometry((240, 240), scale=0.15, unit="um")
    np.testing.assert_array_equal(reg.warp(moving, (240, 240), rescale=True), result.data)
    with pytest.warns(lr.RegistrationWarning, match="other proportions"):
        reg.warp(moving[:300], rescale=True)


def test_a_pyramid_registered_in_2d_keeps_every_slice():
    volume = np.broadcast_to(np.arange(32, dtype="u1")[:, None, None], (32, 400, 400))
    levels = [volume, volume[::2, ::2, ::2], volume[::4, ::4, ::4]]
    for level in lr.register(FIXED * 4, FIXED).warp(levels, (100, 100)):
        np.testing.assert_array_equal(level[:, 10, 10], np.arange(32))


def test_tensorstore_and_xarray_on_disk_stay_lazy(tmp_path):
    data = dot((120, 120), (60, 70))
    xarray.DataArray(data, dims=("y", "x"), name="v").to_zarr(tmp_path, consolidated=False)
    stored = tensorstore.open({"driver": "zarr3", "kvstore": f"file://{tmp_path}/v"}).result()
    labelled = xarray.open_zarr(tmp_path, chunks=None, consolidated=False)["v"]
    for source in (stored, stored.translate_to[7], labelled):
        result = in_pixels().warp(source)
        assert isinstance(result, da.Array)
        np.testing.assert_array_equal(result, in_pixels().warp(data))
    assert isinstance(in_pixels().warp(labelled.load()), np.ndarray)


@given(st.data())
def test_a_lazy_array_is_indexed_like_numpys(data):
    values = np.arange(60).reshape(3, 4, 5)
    lazy = lr.Image(da.from_array(values.T), "XYZ").data
    key = data.draw(basic_indices(values.shape, allow_newaxis=False))
    np.testing.assert_array_equal(lazy[key], values[key], strict=True)
