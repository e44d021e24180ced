"""The compiled loops agree with their NumPy references, and nobody waits for a compiler."""

import os
import shutil
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.registration import precompile
from napari_landmark_reg.resampling import lattice
from napari_landmark_reg.support import engine, loop_cache
from napari_landmark_reg.support.parallel import serially
from napari_landmark_reg.transforms import kernels
from napari_landmark_reg.transforms.loops import reference

METHODS = [
    {"method": "tps", "kernel": "r"},
    {"method": "tps", "kernel": "r2logr"},
    {"method": "gaussian"},
    *({"method": "multiquadric", "exponent": exponent} for exponent in (-3, -1, 1, 3)),
    *(
        {"method": "wendland", "smoothness": s, "product": p}
        for s in (0, 2, 6)
        for p in (False, True)
    ),
    *({"method": "lobachevsky", "order": order} for order in (2, 4, 8)),
    {"method": "shepard"},
    {"method": "shepard", "weights": "paper", "n_weights": 5, "box": 40},
    {"method": "shepard", "background": "tps", "n_weights": 3},
    {"method": "shepard", "n_local": 7, "n_weights": 3},
    {"method": "shepard", "nodal": "gaussian", "trend": "identity"},
]


def by_both(work):
    results = []
    for is_compiled in (True, False):
        with engine.using(is_compiled):
            results.append(work())
    return results


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("settings", METHODS, ids=str)
def test_values_and_jacobians(settings, ndim):
    source, target = wavy(25, ndim=ndim)
    f = lr.fit(source, target, **settings)
    points = np.vstack([source, source[::-1] * 0.7 + source * 0.4, np.full(ndim, np.nan)])
    np.testing.assert_allclose(*by_both(lambda: f(points)), atol=1e-8)
    np.testing.assert_allclose(*by_both(lambda: f.jacobian(points[:-1])), atol=1e-8)


@pytest.mark.parametrize(
    "kernel", [kernels.thin_plate(), kernels.wendland(4, True), kernels.gaussian()]
)
def test_large_matrices(kernel):
    offsets = np.random.default_rng(0).normal(0, 0.5, (5000, 3))
    values = kernel.between(offsets, np.zeros((1, 3)), repeats=10**4)[0]
    np.testing.assert_allclose(
        values, reference.kernel_values(kernel.compiled, offsets.T), atol=1e-13
    )


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("weights", ["smooth", "paper"])
def test_shepard_leaves_out_only_what_is_not_felt(ndim, weights):
    f = lr.fit(*wavy(300, ndim=ndim), "shepard", weights=weights)
    points = np.random.default_rng(0).uniform(-20, 120, (3000, ndim))
    np.testing.assert_allclose(*by_both(lambda: f(points)), atol=1e-8)


@pytest.fixture
def in_doubles(monkeypatch):
    """Only the compiled sampler can round places to single precision, which has its own test."""
    monkeypatch.setattr(lattice, "_ROUNDING_ALLOWANCE", 0.0)


@pytest.mark.parametrize("offset", [0, 3_000_000])
@pytest.mark.parametrize("channels", [1, 2])
def test_single_precision_moves_no_voxel_by_a_hundredth_of_the_tolerance(offset, channels):
    fixed, moving = wavy(12, ndim=3, size=40)
    registration = lr.register(moving + np.array([0, 0, offset]), fixed, "wendland")
    ramp = np.zeros((offset + 64, channels), np.float32)
    ramp[offset:] = np.arange(64)[:, None]
    image = np.broadcast_to(ramp, (45, 45, *ramp.shape))
    compiled, plain = by_both(lambda: registration.warp(image, (37, 50, 41), channel_axes=[-1]))
    assert np.ptp(plain) > 30
    assert 0 < np.abs(compiled - plain).max() < 0.01 * 0.05


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_single_precision_copies_a_shifted_volume_exactly(dtype):
    image = np.random.default_rng(0).uniform(0, 65535, (70, 66, 90)).astype(dtype)
    with engine.using(True):
        warped = lr.register([[3, 1, 2]], [[0, 0, 0]], "translation").warp(image)
    np.testing.assert_array_equal(warped[:-4, :-2, :-3], image[3:-1, 1:-1, 2:-1])


def test_spare_lanes_read_only_within_the_image():
    """Rows that are no multiple of a vector, in cells that start ever nearer the image's end."""
    fixed, moving = wavy(30, ndim=3, size=150)
    image = np.random.default_rng(0).random((150, 150, 150), np.float32)
    compiled, plain = by_both(lambda: lr.register(moving, fixed).warp(image))
    assert np.quantile(np.abs(compiled - plain), 0.999) < 0.01


@pytest.mark.parametrize("shape", [(257, 513), (70, 65, 81)])
def test_the_bits_do_not_depend_on_the_number_of_cores(shape):
    registration = lr.register(*wavy(30, ndim=len(shape), size=max(shape)))
    image = np.random.default_rng(0).random(shape)
    with engine.using(False):
        together = registration.warp(image)
        with serially():
            np.testing.assert_array_equal(registration.warp(image), together)


def test_a_tile_of_a_huge_lazy_image_does_not_wait_for_the_compiler(monkeypatch):
    monkeypatch.setattr(engine, "_are_loaded", False)
    monkeypatch.setattr(loop_cache, "is_ready", lambda: False)
    monkeypatch.setattr(loop_cache, "fill_soon", lambda: None)
    monkeypatch.setattr(engine, "pinned", engine._choice.get)
    monkeypatch.setattr("napari_landmark_reg.resampling.samplers.sample_cells", None)
    image = da.ones((60_000, 60_000), dtype="u1", chunks=2048)
    warped = lr.register(*wavy(100, size=60_000)).warp(image)
    assert np.asarray(warped[30_000:30_100, 30_000:30_100]).all()


@pytest.mark.parametrize("settings", [{}, {"background": "tps"}], ids=str)
def test_shepard_on_cells(settings):
    registration = lr.register(*wavy(60, ndim=3, size=30), "shepard", **settings)
    image = np.random.default_rng(0).uniform(0, 1, (40, 50, 70))
    np.testing.assert_allclose(*by_both(lambda: registration.warp(image)), atol=1e-6)


@pytest.mark.usefixtures("in_doubles")
@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32", "float64"])
@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("shape", [(150, 131), (37, 50, 41)])
def test_warps(shape, order, dtype):
    registration = lr.register(*wavy(12, ndim=len(shape), size=min(shape)), "wendland")
    image = np.random.default_rng(0).uniform(0, 255, (*shape, 2)).astype(dtype)
    compiled, plain = by_both(
        lambda: registration.warp(image, order=order, fill=3, channel_axes=[-1])
    )
    assert np.mean(np.abs(compiled.astype(float) - plain) > 1e-4) < 1e-4


@pytest.mark.usefixtures("in_doubles")
@given(seed=st.integers(0, 10**6))
def test_warps_of_any_shape_and_layout(seed):
    random = np.random.default_rng(seed)
    ndim, count = random.integers(2, 4), random.integers(1, 5)
    source, target = random.choice([1, 2, 7, 9, 17, 33, 41], (2, ndim))
    order = random.permutation(ndim + 1)
    stored = random.uniform(0, 255, np.take([*source, count], order))
    image = stored.astype(random.choice(["u1", "u2", "f4", "f8"])).transpose(np.argsort(order))
    registration = lr.register(*wavy(8, ndim=ndim, size=30), "gaussian")
    tolerance = random.choice([0, 0.05])
    compiled, plain = by_both(
        lambda: registration.warp(image, target, tolerance=tolerance, fill=3, channel_axes=[-1])
    )
    np.testing.assert_allclose(compiled, plain, atol=1e-4)


FIRST_CALLS = """
import sys, numpy as np, napari_landmark_reg as lr
from napari_landmark_reg import samples
sample = samples.microscopy()
large, grid = np.tile(sample.moving, (3, 3, 1)), lr.Geometry((1536, 1536))
for registration in (
    lr.register(sample.project.landmarks),
    lr.register(sample.project.landmarks, method="shepard"),
    lr.register(lr.find_landmarks(sample.moving, sample.fixed), method="auto"),
):
    registration.warp(large, large.shape[:2], moving_geometry=grid)
    registration.leave_one_out(), registration.folds()
assert "numba" not in sys.modules
"""
LARGE = """
import sys, numpy as np, napari_landmark_reg as lr
from napari_landmark_reg.transforms import kernels
values = kernels.distance().between(np.tile([3.0, 4.0], (5000, 1)), np.zeros((1, 2)), 1e5)
assert np.allclose(values, -5)
print("numba" in sys.modules)
"""


def run(code, **variables):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def fillers(cache):
    every = psutil.process_iter(["cmdline", "environ"])
    found = [each for each in every if "precompile" in " ".join(each.info["cmdline"] or ())]
    return [each for each in found if str(cache) in (each.info["environ"] or {}).values()]


def test_a_newcomer_waits_for_no_compiler_and_leaves_one_that_ends(tmp_path):
    cache = tmp_path / "cache"
    assert run(FIRST_CALLS, NUMBA_CACHE_DIR=str(cache)) == ("", "")
    (filler,) = fillers(cache)
    cache.rename(tmp_path / "gone")
    for _ in range(100):
        if not fillers(cache):
            break
        time.sleep(0.1)
    assert filler not in fillers(cache)


def test_later_processes_load_the_loops_unless_numpy_is_pinned():
    precompile.fill_cache(waits=True)
    assert run(LARGE) == ("True", "")
    assert run(LARGE, NAPARI_LANDMARK_REG_ENGINE="numpy") == ("False", "")


@pytest.mark.skipif(sys.platform == "win32", reason="it needs resource limits")
def test_compiling_in_the_foreground_says_so_and_needs_no_disk(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, -1))\n"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NAPARI_LANDMARK_REG_ENGINE": "compiled"}
    assert "is compiling" in run(full + LARGE, **cache)[1]
    shutil.rmtree(tmp_path / "cache")


def test_a_cache_that_is_damaged_or_out_of_date_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(loop_cache, "listing_path", lambda: tmp_path / "loops.json")
    entry = tmp_path / "a.nbc"
    entry.write_bytes(bytes(100))
    assert not loop_cache.is_whole()
    loop_cache.record([entry])
    assert loop_cache.is_whole()
    with monkeypatch.context() as patch:
        patch.setattr(loop_cache, "_stamp", lambda: "another release")
        assert not loop_cache.is_whole()
    entry.write_bytes(bytes(40))
    assert not loop_cache.is_whole()


def test_an_unknown_engine_is_named(monkeypatch):
    monkeypatch.setenv(engine.VARIABLE, "fast")
    with pytest.raises(lr.LandmarkError, match="numpy, compiled or auto, not 'fast'"):
        lr.register(*wavy(9)).warp(np.zeros((9, 9)))
