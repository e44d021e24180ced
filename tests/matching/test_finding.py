"""Pairs are found between scikit-image's samples and copies that are bent in known ways."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage import data
from specimens import RANDOM, TISSUE, bent, misses, nuclei

import napari_landmark_reg as lr
from napari_landmark_reg.registration.assessment import checking_errors

STACK = ndimage.gaussian_filter(RANDOM(0).normal(size=(32, 56, 56)), 2)


def restained(image):
    """Like fluorescence: one channel, inverted, not linear, and noisy."""
    glow = (1 - image[..., 2] / 255) ** 2
    return (4000 * glow + RANDOM(0).normal(100, 40, glow.shape)).clip(0).astype(np.uint16)


@pytest.fixture(scope="module")
def found():
    moving, truth = bent(TISSUE)
    return moving, truth, lr.find_landmarks(moving, TISSUE)


@pytest.mark.parametrize(
    "pose",
    [
        {"angle": 137, "mirror": -1, "zoom": 0.52, "shape": (330, 330), "fill": 255},
        {"angle": 251, "zoom": 1.95, "shape": (600, 560)},
        {"angle": 80, "shift": (120, -110)},
    ],
)
def test_any_pose_and_another_contrast(pose):
    moving, truth = bent(TISSUE, **pose)
    pairs = lr.find_landmarks(restained(moving), TISSUE)
    assert len(pairs) > 200
    assert np.median(misses(pairs, truth)) < 0.7
    assert np.quantile(misses(pairs, truth), 0.95) < 2.5


def test_the_result_registers_repeats_and_knows_its_error(found, tmp_path):
    moving, truth, pairs = found
    assert lr.find_landmarks(moving, TISSUE) == pairs
    registration = lr.register(pairs, method="auto")
    assert registration.warp(moving).shape == TISSUE.shape
    points = RANDOM(0).uniform(100, 400, (200, 2))
    real = np.linalg.norm(registration.to_moving(truth(points)) - points, axis=1).mean()
    assert real < 0.3
    assert real < np.mean(registration.leave_one_out()) < 1
    for name in ("a.lmreg.json", "a.csv"):
        lr.write_landmarks(tmp_path / name, registration)
        assert lr.read_landmarks(tmp_path / name) == pairs


@pytest.mark.parametrize(
    "stranger",
    [
        data.camera(),
        RANDOM(1).random((400, 400)),
        ndimage.gaussian_filter(RANDOM(2).random((500, 500)), 3),
    ],
)
def test_unrelated_images_are_refused(stranger):
    with pytest.raises(lr.LandmarkError, match="two or three rough pairs"):
        lr.find_landmarks(stranger, TISSUE)


def test_a_close_up_with_no_pixel_size():
    moving, truth = bent(TISSUE, angle=200, zoom=3.2, shape=(640, 640), shift=(60, -80))
    assert np.median(misses(lr.find_landmarks(moving, TISSUE), truth)) < 0.5


def test_rough_clicks_rescue_a_start_and_stay_as_they_are():
    moving, truth = bent(TISSUE, angle=200, zoom=3.2, shape=(640, 640), shift=(60, -80))
    clicks = np.array([[100.0, 120], [520, 540]])
    guide = lr.Landmarks(clicks, truth(clicks) + np.array([[5, -4], [-3, 5]]), ["a", "b"])
    pairs = lr.find_landmarks(moving, TISSUE, guide)
    assert pairs.names[:2] == ("a", "b")
    np.testing.assert_array_equal([pairs.moving[:2], pairs.fixed[:2]], [guide.moving, guide.fixed])
    assert np.median(misses(pairs, truth)) < 0.5
    fit = lr.register(pairs, method="auto")
    assert np.abs(fit.to_fixed(clicks) - truth(clicks)).max() < 1.5
    assert not fit.suspects().any()


def test_pairs_that_did_not_guide_are_a_check(found):
    _, truth, pairs = found
    own = np.array([[203.0, 207], [301, 153]])
    table = lr.Landmarks(
        [*pairs.moving, *(own + np.array([3, 4]))],
        [*pairs.fixed, *truth(own)],
        confidence=[*pairs.confidence, np.nan, np.nan],
    )
    np.testing.assert_allclose(
        checking_errors(lr.register(table, method="auto").project), 5, atol=0.5
    )


def test_confidence_weights_a_smoothed_fit():
    fixed = np.indices((5, 5)).reshape(2, -1).T * 20.0
    moving = fixed + np.where(np.arange(25) == 12, 5, 0)[:, None]
    pulls = [
        lr.register(
            lr.Landmarks(moving, fixed, confidence=np.where(np.arange(25) == 12, trust, 1)),
            smoothing=0.3,
        ).to_moving([40, 40])[0]
        - 40
        for trust in (1, 0.05)
    ]
    assert pulls[0] > 4 * pulls[1] > 0


def test_calibration_channels_and_a_mask():
    moving, truth = bent(TISSUE, zoom=0.3, shape=(150, 160))
    channels = np.stack([RANDOM(0).integers(0, 255, moving.shape[:2]), moving[..., 1]])[:, None]
    coarse = lr.Geometry((1, 150, 160), scale=(1, 1700, 1700), translate=(0, 5e4, 0), unit="nm")
    image = lr.Image(channels, "CZYX", coarse, channel_names=["noise", "DAPI"])
    fixed = lr.Image(TISSUE, "YXS", lr.Geometry((512, 512), scale=0.5, unit="um"))
    mask = np.zeros((512, 512), bool)
    mask[:, :330] = True
    pairs = lr.find_landmarks(image, fixed, mask=mask, moving_channel="DAPI")
    assert pairs.fixed[:, 1].max() < 165
    true = 0.5 * truth((pairs.moving - (5e4, 0)) / 1700)
    assert np.median(np.linalg.norm(true - pairs.fixed, axis=1)) < 0.6
    with pytest.raises(lr.LandmarkError, match="only 'noise' and 'DAPI'"):
        lr.find_landmarks(image, fixed, moving_channel="CD3")


def test_a_turned_and_shifted_volume_with_thick_slices():
    fixed = ndimage.gaussian_filter(RANDOM(0).normal(size=(80, 90, 90)), 2.2)
    turn = Rotation.from_rotvec([15, -20, 14], degrees=True).as_matrix()
    grid = lr.Geometry((36, 80, 80), scale=(2, 1, 1), translate=(900, -400, 50))

    def truth(points):
        placed = (points - grid.to_world([18, 40, 40])) @ turn.T + (48, 38, 50)
        return placed + 1.5 * np.sin(placed[..., ::-1] / 15)

    where = truth(grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1)))
    moving = -ndimage.map_coordinates(fixed, np.moveaxis(where, -1, 0), order=1, cval=np.nan)
    pairs = lr.find_landmarks(lr.Image(moving, "ZYX", grid), fixed)
    assert np.median(misses(pairs, truth)) < 0.4


def test_a_pyramid_is_matched_finer_than_its_overview_from_windows():
    rough = ndimage.zoom(ndimage.gaussian_filter(RANDOM(0).normal(size=(300, 300)), 1), 15, order=1)
    whole = (rough + 0.3 * RANDOM(1).random(rough.shape, np.float32)).astype(np.float32)

    def pyramid(image):
        sizes = [(step, 4400 // step) for step in (1, 4)]
        return [da.from_array(image.reshape(n, s, n, s).mean(axis=(1, 3)), 128) for s, n in sizes]

    pairs = lr.find_landmarks(pyramid(whole[37:4437, 22:4422]), pyramid(whole[:4400, :4400]))
    assert np.median(misses(pairs, lambda points: points + (37, 22))) < 0.15


@pytest.mark.parametrize(
    ("moving", "cause"),
    [
        (np.zeros((200, 200)), "blank"),
        (np.full((200, 200), np.nan), "blank"),
        (RANDOM(0).random((20, 20)), "Too little"),
        (np.ones((30, 30, 30)), "blank"),
        (np.ones(30), "does not say what is space"),
        (np.ones((99, 99), complex), "real numbers"),
    ],
)
def test_bad_images(moving, cause):
    with pytest.raises(lr.LandmarkError, match=cause):
        lr.find_landmarks(moving, TISSUE)


def test_a_symmetric_specimen_is_taken_unmirrored_unless_told():
    fixed = np.hstack([TISSUE[:, :256], TISSUE[:, 255::-1]])
    moving, truth = bent(fixed)
    with pytest.warns(lr.RegistrationWarning, match="taken as not mirrored"):
        assert np.median(misses(lr.find_landmarks(moving, fixed), truth)) < 0.5
    pairs = lr.find_landmarks(moving, fixed, mirror=True)
    assert np.median(misses(pairs, lambda points: (0, 511) + truth(points) * (1, -1))) < 0.5
    clicks = np.array([[100.0, 150], [380, 130], [250, 400]])
    pairs = lr.find_landmarks(moving, fixed, lr.Landmarks(clicks, truth(clicks) + 4))
    assert np.median(misses(pairs, truth)) < 0.5


def test_a_wrong_mirror_setting_is_named_as_the_cause(found):
    with pytest.raises(lr.LandmarkError, match="only if one is not mirrored"):
        lr.find_landmarks(found[0], TISSUE, mirror=True)
    with pytest.raises(lr.LandmarkError, match="True, False or None"):
        lr.find_landmarks(found[0], TISSUE, mirror="no")


@pytest.mark.parametrize(
    "image", [TISSUE, nuclei(0, 900, side=1500)[1], STACK], ids=["whole", "windows", "volume"]
)
def test_an_image_and_itself_do_not_move(image):
    pairs = lr.find_landmarks(image, image)
    assert np.abs(pairs.moving - pairs.fixed).max() < 0.01


def hot(image):
    return np.where(RANDOM(5).random(image.shape) < 0.002, 60_000, image)


def holed(image):
    return np.where(RANDOM(int(image[0, 0])).random(image.shape) < 0.02, np.nan, image)


@pytest.mark.parametrize(
    ("count", "sigma", "spoil"),
    [(25, 4, np.asarray), (30, 1.3, np.asarray), (100, 4, hot), (100, 4, holed)],
    ids=["sparse nuclei", "beads", "hot pixels", "NaN"],
)
def test_few_objects_and_bad_pixels(count, sigma, spoil):
    moving, fixed, there, here = nuclei(1, count, sigma)
    fit = lr.register(lr.find_landmarks(spoil(moving), spoil(fixed)), method="auto")
    assert np.quantile(np.linalg.norm(fit.to_moving(here) - there, axis=1), 0.9) < 1


@pytest.mark.parametrize("spoil", [np.asarray, hot])
def test_two_fields_of_one_dish_are_refused(spoil):
    with pytest.raises(lr.LandmarkError, match="No match"):
        lr.find_landmarks(*(spoil(nuclei(seed, 150, side=400)[1]) for seed in (2, 3)))


def test_a_stack_that_is_turned_and_flipped():
    pairs = lr.find_landmarks(np.rot90(STACK, axes=(1, 2))[::-1], STACK)
    assert np.median(misses(pairs, lambda p: (31, 0, 55) + p[:, [0, 2, 1]] * (-1, 1, -1))) < 0.2
