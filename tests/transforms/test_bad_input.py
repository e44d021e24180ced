import numpy as np
import pytest
from support import wavy

import napari_landmark_reg as lr

SOURCE, TARGET = wavy(8)


def changed(points, row, value):
    points = points.copy()
    points[row] = value
    return points


@pytest.mark.parametrize(
    ("method", "parameters", "fewest"),
    [
        ("rigid", {}, (2, 3)),
        ("similarity", {}, (2, 3)),
        *(
            (name, {}, (3, 4))
            for name in (
                "affine",
                "tps",
                "gaussian",
                "multiquadric",
                "wendland",
                "lobachevsky",
                "shepard",
                "auto",
            )
        ),
        ("wendland", {"trend": "similarity"}, (2, 3)),
        ("multiquadric", {"exponent": 5}, (6, 10)),
        *(
            (name, {"trend": trend}, (1, 1))
            for name in ("gaussian", "multiquadric", "wendland", "lobachevsky")
            for trend in ("identity", "none")
        ),
        ("shepard", {"nodal": "gaussian", "trend": "identity"}, (1, 1)),
    ],
)
@pytest.mark.parametrize("ndim", [2, 3])
def test_each_method_at_its_minimum_and_one_below(method, parameters, fewest, ndim):
    source = np.random.default_rng(1).uniform(0, 100, (fewest[ndim - 2], ndim))
    np.testing.assert_allclose(
        lr.fit(source, source + 3, method, **parameters)(source), source + 3, atol=1e-7
    )
    with pytest.raises(lr.LandmarkError, match=f"Too few pairs.*at least {len(source)} "):
        lr.fit(source[1:], source[1:] + 3, method, **parameters)


@pytest.mark.parametrize(
    ("source", "target", "message"),
    [
        (SOURCE, TARGET[:6], "Unequal counts: 8 .* but 6 .* pair 7"),
        (changed(SOURCE, 2, np.nan), TARGET, "NaN or infinite in pair 3"),
        (SOURCE, changed(TARGET, [1, 4], np.inf), "pairs 2 and 5"),
        (changed(SOURCE, 5, SOURCE[0]), TARGET, "two partners, in pairs 1 and 6"),
        (SOURCE, changed(TARGET, 5, TARGET[1] + 1e-12), "two partners, in pairs 2 and 6"),
        (SOURCE[:, [0, 0]] * (1, 0.3), TARGET, "collinear"),
        (SOURCE, TARGET[:, [0, 0]], "collinear"),
        (SOURCE[:, [0, 1, 1]], TARGET[:, [0, 1, 1]], "coplanar"),
        ([[1, 2], [3]], TARGET, "rows of real numbers"),
        ("points", TARGET, "rows of real numbers"),
        (SOURCE[:, 0], TARGET[:, 0], r"shape \(n, 2\)"),
    ],
)
@pytest.mark.parametrize("function", [lr.fit, lr.register])
def test_bad_points_are_named(function, source, target, message):
    with pytest.raises(lr.LandmarkError, match=message):
        function(source, target)


def test_only_a_registration_takes_a_section():
    with pytest.raises(lr.LandmarkError, match=r"Mixed dimensions.*use register"):
        lr.fit(SOURCE, np.pad(TARGET, ((0, 0), (0, 1))))


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("wendlnd", {}, "Did you mean 'wendland'"),
        ("tps", {"radius": 3}, "Unknown parameter 'radius' for tps"),
        ("affine", {"smoothing": 1}, "It takes none"),
        ("gaussian", {"radius": 0}, "radius must be a finite length above zero"),
        ("gaussian", {"radius": np.nan}, "radius must be"),
        ("gaussian", {"radius": "5"}, "radius must be"),
        ("gaussian", {"trend": "cubic"}, "trend must be 'affine'"),
        ("wendland", {"smoothness": 3}, "0, 2, 4 or 6"),
        ("wendland", {"product": "yes"}, "True or False"),
        ("lobachevsky", {"order": 5}, "must be even"),
        ("lobachevsky", {"order": 4.5}, "whole number"),
        ("multiquadric", {"exponent": 2}, "polynomial"),
        ("shepard", {"n_local": 2}, "n_local must be at least 3"),
        ("shepard", {"weights": "paper", "fold_free": True}, "tear"),
        ("tps", {"smoothing": -1}, "smoothing must be"),
        ("tps", {"smoothing": [1, 2]}, "2 values for 8 pairs"),
    ],
)
def test_bad_parameters_are_named(method, parameters, message):
    with pytest.raises(lr.LandmarkError, match=message):
        lr.fit(SOURCE, TARGET, method, **parameters)


def test_a_repeated_pair_is_merged_and_the_input_is_untouched():
    source, target = np.vstack([SOURCE, SOURCE[:2]]), np.vstack([TARGET, TARGET[:2]])
    before = source.copy()
    np.testing.assert_array_equal(
        lr.fit(source, target)([[5, 6]]), lr.fit(SOURCE, TARGET)([[5, 6]])
    )
    np.testing.assert_array_equal(source, before)
    assert source.flags.writeable


def test_a_mirrored_pairing_warns_at_the_callers_line():
    with pytest.warns(lr.RegistrationWarning, match="mirrored") as caught:
        lr.fit(SOURCE, TARGET * (1, -1))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("method", "parameters", "message"),
    [
        ("tps", {}, "wendland, lobachevsky or shepard"),
        ("wendland", {"radius": 500}, "radius is too large"),
    ],
)
def test_too_many_coupled_pairs_are_refused(method, parameters, message):
    with pytest.raises(lr.LandmarkError, match=message):
        lr.fit(*wavy(20_001), method, **parameters)
