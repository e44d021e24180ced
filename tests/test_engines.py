"""The compiled loops agree with their NumPy references, and small work compiles nothing."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.support import engine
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
    np.testing.assert_allclose(
        kernel.at(offsets), reference.kernel_values(kernel.compiled, offsets.T), atol=1e-13
    )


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
for registration in (
    lr.register(sample.project.landmarks),
    lr.register(sample.project.landmarks, method="shepard"),
    lr.register(lr.find_landmarks(sample.moving, sample.fixed), method="auto"),
):
    registration.warp(sample.moving), registration.leave_one_out(), registration.folds()
assert "numba" not in sys.modules
"""
LARGE = """
import numpy as np, napari_landmark_reg as lr
from napari_landmark_reg.transforms import kernels
assert np.allclose(kernels.distance().at(np.tile([3.0, 4.0], (5000, 1))), -5)
"""


def started(code, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen([sys.executable, "-B", "-c", code], env=environment)


def test_a_newcomers_first_calls_compile_nothing(tmp_path):
    assert started(FIRST_CALLS, tmp_path).wait() == 0
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.skipif(sys.platform == "win32", reason="it needs resource limits")
def test_the_cache_may_be_full_shared_or_damaged(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, -1))\n"
    jobs = [
        started(full + LARGE, tmp_path / "full"),
        *(started(LARGE, tmp_path / "shared") for _ in "ab"),
    ]
    assert [job.wait() for job in jobs] == [0, 0, 0]
    entries = list(tmp_path.glob("shared/**/*.nb[ic]"))
    assert entries
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:40])
    assert started(LARGE, tmp_path / "shared").wait() == 0
