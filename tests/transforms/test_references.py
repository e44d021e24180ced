"""Every kernel against an implementation that shares no code with ours."""

import numpy as np
import pytest
from scipy.interpolate import BSpline, RBFInterpolator
from scipy.spatial.distance import cdist
from skimage import transform
from support import vtk_spline, wavy

import napari_landmark_reg as lr

SIZE, ORIGIN = 400_000.0, 250_000.0
pytestmark = pytest.mark.parametrize("ndim", [2, 3])


def slide(ndim, count=40):
    source, target = wavy(count, ndim, SIZE)
    probes = np.random.default_rng(1).uniform(-0.1, 1.1, (300, ndim)) * SIZE
    return source + ORIGIN, target + ORIGIN, probes + ORIGIN


def dense_solve(kernel, source, target, probes, trend):
    def terms(points):
        full = np.column_stack([np.ones(len(points)), (points - ORIGIN) / SIZE])
        return full if trend == "affine" else full[:, :0]

    basis, values = terms(source), target - source * (trend == "identity")
    matrix = np.block(
        [[kernel(source[:, None] - source), basis], [basis.T, np.zeros((basis.shape[1],) * 2)]]
    )
    unknowns = np.linalg.solve(matrix, np.pad(values, ((0, basis.shape[1]), (0, 0))))
    return np.hstack([kernel(probes[:, None] - source), terms(probes)]) @ unknowns + probes * (
        trend == "identity"
    )


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("method", "parameters", "kernel"),
    [
        ("tps", {"kernel": "r2logr"}, "thin_plate_spline"),
        ("tps", {"kernel": "r"}, "linear"),
        ("gaussian", {"radius": 7e4}, "gaussian"),
        ("multiquadric", {"radius": 7e4}, "multiquadric"),
        ("multiquadric", {"radius": 7e4, "exponent": -1}, "inverse_multiquadric"),
        ("multiquadric", {"radius": 7e4, "exponent": -2}, "inverse_quadratic"),
    ],
)
@pytest.mark.parametrize("smoothing", [0, 0.05])
def test_global_kernels_match_scipy(ndim, method, parameters, kernel, smoothing):
    source, target, probes = slide(ndim)
    unit = parameters.get("radius", np.sqrt(source.var(axis=0).sum()))
    reference = RBFInterpolator(
        source, target, kernel=kernel, epsilon=1 / unit, degree=1, smoothing=smoothing
    )
    close(
        lr.fit(source, target, method, smoothing=smoothing, **parameters)(probes), reference(probes)
    )


@pytest.mark.parametrize("kernel", ["r", "r2logr"])
def test_thin_plate_matches_vtk(ndim, kernel):
    source, target = wavy(20, ndim)
    probes = wavy(50, ndim, seed=3)[0]
    close(lr.fit(source, target, kernel=kernel)(probes), vtk_spline(source, target, probes, kernel))


WENDLAND = {
    (0, False): lambda r: (1 - r) ** 2,
    (2, False): lambda r: (1 - r) ** 4 * (4 * r + 1),
    (4, False): lambda r: (1 - r) ** 6 * (35 * r**2 + 18 * r + 3),
    (6, False): lambda r: (1 - r) ** 8 * (32 * r**3 + 25 * r**2 + 8 * r + 1),
    (0, True): lambda r: 1 - r,
    (2, True): lambda r: (1 - r) ** 3 * (3 * r + 1),
    (4, True): lambda r: (1 - r) ** 5 * (8 * r**2 + 5 * r + 1),
    (6, True): lambda r: (1 - r) ** 7 * (21 * r**3 + 19 * r**2 + 7 * r + 1),
}


def wendland(smoothness, product, radius):
    def kernel(offsets):
        lengths = np.abs(offsets) if product else np.linalg.norm(offsets, axis=-1, keepdims=True)
        return WENDLAND[smoothness, product](np.minimum(lengths / radius, 1)).prod(axis=-1)

    return kernel


@pytest.mark.parametrize(("smoothness", "product"), WENDLAND)
@pytest.mark.parametrize("trend", ["affine", "identity", "none"])
def test_wendland_matches_a_dense_solve(ndim, smoothness, product, trend):
    source, target, probes = slide(ndim)
    fitted = lr.fit(
        source, target, "wendland", radius=2e5, smoothness=smoothness, product=product, trend=trend
    )
    close(
        fitted(probes),
        dense_solve(wendland(smoothness, product, 2e5), source, target, probes, trend),
    )


@pytest.mark.parametrize("order", [2, 4, 6, 10, 40])
def test_lobachevsky_matches_scipy_b_splines(ndim, order):
    source, target, probes = slide(ndim)
    radius = 7e4 * np.sqrt(order)
    spline = BSpline.basis_element(np.linspace(-radius, radius, order + 1), extrapolate=False)
    expected = dense_solve(
        lambda d: np.nan_to_num(spline(d)).prod(axis=-1), source, target, probes, "affine"
    )
    close(lr.fit(source, target, "lobachevsky", radius=radius, order=order)(probes), expected)


@pytest.mark.parametrize(("product", "trend"), [(False, "affine"), (True, "identity")])
def test_the_sparse_solver_matches_a_dense_solve(ndim, product, trend):
    source, target, probes = slide(ndim, 1600)
    radius = SIZE * (0.08 if ndim == 2 else 0.17)
    fitted = lr.fit(source, target, "wendland", radius=radius, product=product, trend=trend)
    assert np.isnan(fitted._map.condition), "the dense solver was used"
    close(fitted(probes), dense_solve(wendland(2, product, radius), source, target, probes, trend))


@pytest.mark.parametrize("weights", ["paper", "smooth"])
@pytest.mark.parametrize("nodal", ["tps", "gaussian"])
def test_shepard_matches_a_blend_of_scipy_splines(ndim, nodal, weights):
    source, target, _ = slide(ndim, 60)
    probes = 0.7 * source + 0.3 * source[cdist(source, source).argsort(axis=1)[:, 1]]
    kernel = "gaussian" if nodal == "gaussian" else "thin_plate_spline" if ndim == 2 else "linear"
    local = [
        RBFInterpolator(source[near], target[near], kernel=kernel, epsilon=1 / 6e4, degree=1)(
            probes
        )
        for near in cdist(source, source).argsort(axis=1)[:, :12]
    ]
    distances = cdist(source, probes)
    if weights == "paper":
        shares = (distances <= np.sort(distances, axis=0)[8]) / distances**2
    else:
        supports = np.sort(cdist(source, source), axis=1)[:, [9]]
        shares = (np.maximum(supports - distances, 0) / distances) ** 2
    expected = np.einsum("np,npd->pd", shares / shares.sum(axis=0), local)
    fitted = lr.fit(
        source, target, "shepard", nodal=nodal, radius=6e4, n_local=12, n_weights=9, weights=weights
    )
    close(fitted(probes), expected)


@pytest.mark.parametrize(("method", "name"), [("rigid", "euclidean"), ("similarity", "similarity")])
def test_rigid_and_similarity_match_scikit_image(ndim, method, name):
    source, target, probes = slide(ndim)
    target = 1.3 * np.roll(target, 1, axis=1) * ([1, -1] if ndim == 2 else 1)
    close(
        lr.fit(source, target, method)(probes),
        transform.estimate_transform(name, source, target)(probes),
    )


def test_affine_is_least_squares(ndim):
    source, target, probes = slide(ndim)
    matrix = np.linalg.lstsq(np.column_stack([source, np.ones(len(source))]), target, rcond=None)[0]
    close(lr.fit(source, target, "affine")(probes), probes @ matrix[:-1] + matrix[-1])
