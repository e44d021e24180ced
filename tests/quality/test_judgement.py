"""Suspects, folds, expected error and the choice of method."""

import itertools

import numpy as np
import pytest
from support import each, twisted_ring, wavy

import napari_landmark_reg as lr


@pytest.fixture(scope="module")
def section_pairs(shared_data):
    pairs = []
    for tissue in sorted((shared_data / "histology").iterdir()):
        sections = [lr.read_landmarks(file).points for file in sorted(tissue.glob("*.csv"))]
        pairs += [(a[: len(b)], b[: len(a)]) for a, b in itertools.combinations(sections, 2)]
    return pairs


def mean_miss(reg, fixed, moving):
    return np.linalg.norm(reg.to_moving(fixed) - moving, axis=1).mean()


@pytest.mark.parametrize("ndim", [2, 3])
def test_neighbouring_wrong_pairs_do_not_hide_each_other(ndim):
    fixed, moving = wavy(60, ndim)
    wrong = np.argsort(np.linalg.norm(fixed - 50, axis=1))[:3]
    assert not lr.register(moving, fixed).suspects().any()
    moving[wrong] += 14
    assert set(np.flatnonzero(lr.register(moving, fixed).suspects())) == set(wrong)


def test_swapped_pairs_are_found_even_among_thousands():
    fixed, moving = wavy(1500, size=5000)
    moving[[3, 700]] = moving[[700, 3]]
    assert np.flatnonzero(lr.register(moving, fixed, "shepard").suspects()).tolist() == [3, 700]


def test_an_exact_affine_has_no_suspects():
    fixed = wavy(30)[0]
    assert not lr.register(fixed * 2 + 1, fixed).suspects().any()


def test_suspects_on_real_sections(section_pairs):
    random, flags = np.random.default_rng(0), []
    for (fixed, moving), _ in itertools.product(section_pairs, range(3)):
        rows, angles = random.permutation(len(fixed))[:40], random.uniform(0, 2 * np.pi, 2)
        clicked = moving[rows]
        clicked[:2] += (
            0.1 * np.ptp(moving, axis=0).mean() * np.column_stack([np.cos(angles), np.sin(angles)])
        )
        flags.append(lr.register(clicked, fixed[rows]).suspects())
    assert np.mean(flags, axis=0)[:2].mean() >= 0.9
    assert np.mean(flags, axis=0)[2:].mean() <= 0.05


def test_expected_error_is_calibrated_on_real_sections(section_pairs):
    random, expected, actual = np.random.default_rng(0), [], []
    for fixed, moving in section_pairs:
        rows = random.permutation(len(fixed))
        reg = lr.register(moving[rows[:30]], fixed[rows[:30]])
        expected.append(reg.expected_error(fixed[rows[30:]]))
        actual.append(np.linalg.norm(reg.to_moving(fixed[rows[30:]]) - moving[rows[30:]], axis=1))
    assert np.median(
        [a.mean() / e.mean() for a, e in zip(actual, expected, strict=True)]
    ) == pytest.approx(1, abs=0.15)
    assert (
        np.median([np.corrcoef(a, e)[0, 1] for a, e in zip(actual, expected, strict=True)]) > 0.25
    )


def test_the_next_landmark_goes_where_there_are_none():
    fixed, moving = wavy(60)
    kept = (fixed < 55).any(axis=1)
    reg = lr.register(moving[kept], fixed[kept], fixed_geometry=lr.Geometry((100, 100)))
    assert (reg.next_landmark() > 65).all()
    assert reg.expected_error([90, 90]) > 2 * reg.expected_error([25, 25])


@pytest.mark.parametrize("fit_from", ["fixed", "moving"])
def test_a_fold_is_reported_where_it_is(fit_from):
    fixed, moving = wavy(40)
    assert len(lr.register(moving, fixed, fit_from=fit_from).folds()) == 0
    reg = lr.register(
        np.vstack([moving, [[30, 73], [30, 69]]]),
        np.vstack([fixed, [[30, 69], [30, 73]]]),
        fit_from=fit_from,
    )
    with pytest.warns(
        lr.RegistrationWarning, match=r"folds over itself at \(.*near pairs? .*4[12]"
    ):
        places = reg.folds()
    assert np.linalg.norm(places[0] - (30, 71)) < 4
    assert fit_from == "moving" or reg.jacobian_determinant(places[0]) < 0


def test_neither_a_mirror_image_nor_an_untangled_ring_is_a_fold():
    fixed, moving = wavy(20)
    with pytest.warns(lr.RegistrationWarning, match="mirrored"):
        mirrored = lr.register(moving * (1, -1), fixed)
    assert len(mirrored.folds()) == len(lr.register(*twisted_ring(), fold_free=True).folds()) == 0


@pytest.mark.parametrize("ndim", [2, 3])
def test_auto_beats_the_exact_spline_on_noisy_clicks_and_says_how(ndim):
    fixed, truth = wavy(300, ndim, noise=0)
    clicked = wavy(300, ndim, noise=0.01)[1][:70]
    clicked[5] += 25
    auto, exact = (lr.register(clicked, fixed[:70], method) for method in ("auto", "tps"))
    assert mean_miss(auto, fixed[70:], truth[70:]) < 0.85 * mean_miss(exact, fixed[70:], truth[70:])
    again = lr.register(clicked, fixed[:70], auto.method, **auto.parameters)
    np.testing.assert_array_equal(again.to_moving(fixed), auto.to_moving(fixed))


@pytest.mark.parametrize("count", [5, 9, 450, 5100])
def test_auto_keeps_an_affine_map_exact(count):
    fixed = wavy(count + 20)[0]
    moving = fixed @ [[1.5, 0.4], [0.1, 0.6]] + 7
    assert mean_miss(lr.register(moving[20:], fixed[20:], "auto"), fixed[:20], moving[:20]) < 1e-3


@each(
    [
        ("tps", {"kernel": "r"}),
        ("wendland", {"radius": 5}),
        ("gaussian", {"radius": 4}),
        ("lobachevsky", {"radius": 5}),
        ("multiquadric", {"radius": 40}),
        ("shepard", {}),
    ]
)
def test_tuning_improves_a_poor_setting(method, parameters):
    fixed, truth = wavy(300, noise=0)
    poor = lr.register(wavy(300, noise=0.008)[1][:90], fixed[:90], method, **parameters)
    tuned = poor.tuned()
    assert tuned.method == method
    assert mean_miss(tuned, fixed[90:], truth[90:]) < 0.9 * mean_miss(poor, fixed[90:], truth[90:])
