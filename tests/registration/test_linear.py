"""The linear models, their matrices, and their exports for ITK."""

import json

import nibabel
import numpy as np
import pytest
import SimpleITK
import tifffile
from scipy import ndimage
from skimage.transform import estimate_transform
from support import LINEAR, each, turn, wavy

import napari_landmark_reg as lr

FIXED, MOVING = wavy(12, noise=0.02)


def through(matrix, points):
    return points @ matrix[:-1, :-1].T + matrix[:-1, -1]


@each(LINEAR)
@pytest.mark.parametrize("fit_from", ["fixed", "moving"])
def test_the_matrix_of_a_linear_method_is_its_map(method, parameters, fit_from):
    grids = {
        "moving_geometry": lr.Geometry((9, 9), unit="nm"),
        "fixed_geometry": lr.Geometry((9, 9), unit="um"),
    }
    reg = lr.register(1000 * MOVING, FIXED, method, fit_from=fit_from, **grids, **parameters)
    np.testing.assert_allclose(through(reg.affine(), MOVING), reg.to_fixed(MOVING))
    np.testing.assert_allclose(reg.swapped().affine() @ reg.affine(), np.eye(3), atol=1e-9)


def test_any_other_gives_the_best_fit_to_its_real_pairs():
    best = np.linalg.lstsq(np.column_stack([MOVING, np.ones(12)]), FIXED, rcond=None)[0]
    np.testing.assert_allclose(
        lr.register(MOVING, FIXED, pin_border=(200, 200)).affine()[:2], best.T
    )


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("method", ["rigid", "similarity"])
def test_mirroring_on_request(method, ndim):
    fixed = wavy(8, ndim)[0]
    moving = through(turn(40, ndim), fixed * [1, 1, -1][-ndim:])
    for count in (ndim, 8):
        reg = lr.register(moving[:count], fixed[:count], method, mirror=True)
        np.testing.assert_allclose(reg.to_moving(fixed), moving, atol=1e-9)
    np.testing.assert_allclose(reg.leave_one_out(), 0, atol=1e-9)
    np.testing.assert_allclose(
        lr.register(fixed + 3, fixed, method, mirror=True).to_moving(fixed), fixed + 3
    )
    with pytest.warns(lr.RegistrationWarning, match="mirror=True"):
        plain = lr.register(moving, fixed, method)
    assert not len(plain.folds())


def project(path, model, **more):
    points = {"movingPoints": MOVING[:, ::-1].tolist(), "fixedPoints": FIXED[:, ::-1].tolist()}
    table = {"numDimensions": 2, "active": [True] * 12, "names": list("abcdefghijkl"), **points}
    path.write_text(json.dumps({"Transform": {"type": model, "landmarks": table, **more}}))
    return path


def test_bigwarps_linear_models_are_fitted_from_moving_to_fixed(tmp_path):
    design = np.column_stack([MOVING, np.ones(12)])
    expected = {
        "Translation": MOVING + (FIXED - MOVING).mean(axis=0),
        "Similarity": estimate_transform("similarity", MOVING, FIXED)(MOVING),
        "Affine": design @ np.linalg.lstsq(design, FIXED, rcond=None)[0],
    }
    for model, landed in expected.items():
        np.testing.assert_allclose(
            lr.load(project(tmp_path / "p.json", model)).to_fixed(MOVING), landed
        )


@pytest.mark.parametrize("model", ["Thin Plate Spline", "Affine"])
def test_a_bigwarp_mask_blends_into_no_motion(tmp_path, model):
    ball = {
        "fallOffShape": "COSINE",
        "center": [40, 60, 0],
        "squaredRadius": 400,
        "squaredSigma": 900,
    }
    mask = {"parameters": ball, "range": {"min": 0, "max": 1}, "interpolationType": "LINEAR"}
    plain = lr.load(project(tmp_path / "p.json", model))
    lr.load(project(tmp_path / "p.json", model, mask=mask)).save(tmp_path / "a.lmreg.json")
    probes, weights = (
        np.array([[60, 55.0], [60, 70], [60, 75], [60, 91]]),
        [[1], [0.75], [0.5], [0]],
    )
    expected = probes + weights * (plain.to_moving(probes) - probes)
    np.testing.assert_allclose(lr.load(tmp_path / "a.lmreg.json").to_moving(probes), expected)


@pytest.mark.parametrize("name", ["a.tfm", "a.nrrd", "a.mha", "a.nii.gz"])
@pytest.mark.parametrize("per_cm", [20_000, 2_500_000])
def test_itk_resamples_a_calibrated_tiff_as_we_do(tmp_path, name, per_cm):
    data = ndimage.gaussian_filter(np.random.default_rng(0).random((100, 90), np.float32), 2)
    tifffile.imwrite(
        tmp_path / "a.tif", data, resolution=(per_cm, per_cm), resolutionunit="CENTIMETER"
    )
    grid = lr.read_image(tmp_path / "a.tif").geometry
    points = grid.to_world(through(turn(5), MOVING)), grid.to_world(FIXED)
    reg = lr.register(
        *points, "affine" if name == "a.tfm" else "tps", moving_geometry=grid, fixed_geometry=grid
    )
    if name == "a.tfm":
        reg.export_affine(tmp_path / name)
        transform = SimpleITK.ReadTransform(tmp_path / name)
    else:
        reg.export_field(tmp_path / name)
        transform = SimpleITK.DisplacementFieldTransform(SimpleITK.ReadImage(tmp_path / name))
    theirs = SimpleITK.Resample(SimpleITK.ReadImage(tmp_path / "a.tif"), transform)
    np.testing.assert_allclose(
        SimpleITK.GetArrayFromImage(theirs), reg.warp(data, tolerance=0), atol=1e-4
    )


def test_a_field_in_the_images_own_unit_or_in_pixels(tmp_path):
    grid = lr.Geometry((20, 20), scale=0.5, unit="um")
    reg = lr.register([[0, 2]], [[0, 0]], "translation", moving_geometry=grid, fixed_geometry=grid)
    for unit, spacing, shift in (("image", 0.5, 2), ("pixel", 1, 4), ("mm", 0.0005, 0.002)):
        reg.export_field(tmp_path / "a.nrrd", unit=unit)
        field = SimpleITK.ReadImage(tmp_path / "a.nrrd")
        assert (field.GetSpacing()[0], *field[3, 3]) == pytest.approx((spacing, shift, 0))


def test_a_nifti_field_is_laid_out_as_ants_does(tmp_path):
    lr.register([[1, 2, 3]], [[0, 0, 0]], "translation").export_field(tmp_path / "a.nii", (4, 5, 6))
    field = nibabel.load(tmp_path / "a.nii")
    assert (field.shape, int(field.header["intent_code"])) == ((6, 5, 4, 1, 3), 1007)
    assert field.get_fdata()[0, 0, 0, 0].tolist() == [3, 2, 1]


def test_a_matrix_as_text_and_in_3d(tmp_path):
    fixed, moving = wavy(9, 3)
    reg = lr.register(moving, fixed, "affine")
    for name, mark in (("a.txt", None), ("a.csv", ",")):
        reg.export_affine(tmp_path / name)
        np.testing.assert_array_equal(np.loadtxt(tmp_path / name, delimiter=mark), reg.affine())
    reg.export_affine(tmp_path / "a.tfm")
    theirs = SimpleITK.ReadTransform(tmp_path / "a.tfm").TransformPoint((3, 2, 1))
    np.testing.assert_allclose(theirs[::-1], reg.to_moving([1, 2, 3]))
