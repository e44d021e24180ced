from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage
from support import pixels, wavy

import napari_landmark_reg as lr

RANDOM = np.random.default_rng(0)
SQUARE = np.array([[0.0, 0], [0, 50], [50, 0], [50, 50]])
DTYPES = [
    "bool",
    "uint8",
    "int8",
    "uint16",
    "int16",
    ">u2",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float16",
    "float32",
    "float64",
]

pytestmark = pytest.mark.parametrize("sampling_engine", ["compiled", "plain"], indirect=True)


def bent(ndim=2, size=40):
    fixed, moving = wavy(20, ndim, size)
    return lr.register(moving, fixed)


def shifted(by):
    return lr.register(SQUARE + by, SQUARE)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("order", [0, 1])
def test_matches_scipy(ndim, order):
    reg, image, shape = bent(ndim), RANDOM.random((35, 41, 38)[-ndim:]), (30, 45, 33)[-ndim:]
    where = reg.to_moving(pixels(shape))
    expected = ndimage.map_coordinates(image, where.T, order=order, mode="nearest")
    expected[((where < -0.5) | (where >= np.subtract(image.shape, 0.5))).any(axis=1)] = -7
    np.testing.assert_allclose(
        reg.warp(image, shape, order=order, tolerance=0, fill=-7).ravel(), expected, atol=1e-10
    )


@pytest.mark.parametrize("ndim", [2, 3])
def test_cubic_reproduces_a_quadratic(ndim):
    reg, shape = bent(ndim), (40,) * ndim

    def quadratic(points):
        return (points**2).sum(axis=1) + points[:, 0] * points[:, -1]

    where = reg.to_moving(pixels(shape))
    inner = ((where > 1) & (where < 38)).all(axis=1)
    warped = reg.warp(quadratic(pixels(shape)).reshape(shape), order=3, tolerance=0).ravel()
    np.testing.assert_allclose(warped[inner], quadratic(where[inner]), atol=1e-8)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", [0, 1, 3])
def test_dtype_is_kept_rounded_and_clipped(dtype, order):
    kind = np.dtype(dtype).kind
    low, high = (
        (0, 1)
        if kind in "bf"
        else (max(np.iinfo(dtype).min, -(2**40)), min(np.iinfo(dtype).max, 2**40))
    )
    image = np.where(RANDOM.random((40, 40)) < 0.5, low, high).astype(dtype)
    warped, expected = (bent().warp(array, order=order) for array in (image, image.astype(float)))
    assert warped.dtype == image.dtype
    if kind != "f":
        expected = np.clip(
            expected,
            *((0, 1) if kind == "b" else (np.iinfo(dtype).min, float(np.iinfo(dtype).max))),
        )
    np.testing.assert_allclose(
        warped.astype(float), expected, atol=2e-3 if kind == "f" else 0.505, rtol=0
    )


def test_labels_are_never_blended_however_large():
    values = np.array([0, 2**63 + 1, 2**64 - 1, 0x7FF0000000000001], np.uint64)
    warped = bent().warp(RANDOM.choice(values, (40, 40)), labels=True, order=3)
    assert set(np.unique(warped).tolist()) == set(values.tolist())


@pytest.mark.parametrize("order", [0, 1, 3])
def test_a_whole_pixel_shift_is_exact_up_to_the_edges(order):
    image = RANDOM.integers(1, 255, (50, 60), np.uint8)
    np.testing.assert_array_equal(
        shifted((3, 0)).warp(image, order=order), np.pad(image[3:], ((0, 3), (0, 0)))
    )


def test_a_half_pixel_tie_falls_the_same_way_everywhere():
    image = np.arange(2500).reshape(50, 50)
    np.testing.assert_array_equal(shifted(0.5).warp(image, order=0)[:-1, :-1], image[1:, 1:])


@pytest.mark.parametrize(
    ("shape", "channel_axes", "riders"),
    [
        ((40, 42, 3), None, (2,)),
        ((40, 42, 4), None, (2,)),
        ((5, 40, 42), None, (0,)),
        ((2, 5, 40, 42, 3), None, (0, 1, 4)),
        ((40, 6, 42), 1, (1,)),
        ((40, 42, 7), -1, (2,)),
    ],
)
@pytest.mark.parametrize("dtype", ["uint8", "int16"])
def test_other_axes_ride_along(shape, channel_axes, riders, dtype):
    image, front = RANDOM.integers(0, 200, shape).astype(dtype), tuple(range(len(riders)))
    warped = np.moveaxis(bent().warp(image, (30, 35), channel_axes=channel_axes), riders, front)
    for index in np.ndindex(warped.shape[:-2]):
        np.testing.assert_array_equal(
            warped[index], bent().warp(np.moveaxis(image, riders, front)[index].copy(), (30, 35))
        )


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a.T,
        lambda a: a[::-1, ::2],
        lambda a: a[5:, 3::2],
        lambda a: np.broadcast_to(a[0], a.shape),
    ],
)
def test_memory_layout_does_not_matter(view):
    image = view(RANDOM.random((60, 80)))
    np.testing.assert_allclose(bent().warp(image), bent().warp(image.copy()), atol=1e-12)


def test_the_fixed_images_whole_shape_may_be_given():
    assert bent().warp(np.zeros((40, 40, 3)), (30, 20, 3)).shape == (30, 20, 3)
    assert bent().warp(np.zeros((40, 40)), (30, 20, 3)).shape == (30, 20)


def test_a_list_of_equal_slices_is_a_stack_and_not_a_pyramid():
    stack = RANDOM.random((5, 40, 40))
    np.testing.assert_array_equal(bent().warp(list(stack)), bent().warp(stack))


def test_many_threads_at_once():
    reg, image = bent(size=600), RANDOM.random((600, 600), np.float32)
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda _: reg.warp(image), range(12)))
    for result in results:
        np.testing.assert_array_equal(result, reg.warp(image))


def test_progress_reaches_one_and_can_cancel():
    image, seen = np.zeros((1500, 1500), np.uint8), []
    bent().warp(image, progress=seen.append)
    assert seen == sorted(seen)
    assert seen[0] < seen[-1] == 1
    with pytest.raises(ZeroDivisionError):
        bent().warp(image, progress=lambda done: 1 / 0)


@pytest.mark.parametrize(
    ("image", "arguments", "message"),
    [
        (np.zeros((9, 9)), {"shape": (10**7, 10**7)}, "dask or zarr"),
        (np.zeros((9, 9)), {"order": 2}, "order must be"),
        (np.zeros((9, 9)), {"tolerance": -1}, "tolerance must be"),
        (np.zeros((9, 9)), {"shape": (9, 0)}, "positive whole numbers"),
        (np.zeros((9, 9)), {"channel_axes": 0}, "must name all but 2 axes"),
        (np.zeros((9, 9), np.uint8), {"fill": np.nan}, "fill must be from 0 to 255"),
        (np.zeros((9, 9), complex), {}, "real numbers"),
        (np.zeros(9), {}, "Mixed dimensions"),
    ],
)
def test_bad_arguments(image, arguments, message):
    with pytest.raises(lr.LandmarkError, match=message):
        bent().warp(image, **arguments)
