"""The same value at the same physical point as SimpleITK."""

import nibabel
import nrrd
import numpy as np
import pydicom
import pytest
import SimpleITK
from scipy.spatial.transform import Rotation
from support import itk_values_at, wavy

import napari_landmark_reg as lr

RANDOM = np.random.default_rng(0)
VALUES = RANDOM.integers(-900, 900, (7, 9, 11), np.int16)
DIRECTIONS = {
    "oblique": Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix(),
    "flipped": np.diag([-1.0, 1, 1]),
    "sagittal": np.array([[0.0, 0, -1], [1, 0, 0], [0, -1, 0]]),
}


def assert_agrees(image, volume, data=None):
    pixels = RANDOM.integers(0, image.geometry.shape, (60, 3))
    ours = np.asarray(image.data if data is None else data)[tuple(pixels.T)]
    np.testing.assert_array_equal(ours, itk_values_at(volume, image.geometry, pixels))
    assert image.geometry.unit == "mm"


def itk_volume(direction):
    volume = SimpleITK.GetImageFromArray(VALUES)
    volume.SetSpacing((0.7, 1.1, 2.5))
    volume.SetOrigin((-20, 31, 5))
    volume.SetDirection(DIRECTIONS[direction].ravel())
    return volume


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("direction", DIRECTIONS)
@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd"])
def test_each_format(tmp_path, monkeypatch, suffix, direction, lazy):
    if lazy:
        for module in ("nifti", "nrrd_and_meta"):
            monkeypatch.setattr(f"napari_landmark_reg.formats.images.{module}.LARGEST_EAGER", 0)
    SimpleITK.WriteImage(itk_volume(direction), tmp_path / f"a{suffix}")
    image = lr.read_image(tmp_path / f"a{suffix}")
    assert_agrees(image, itk_volume(direction))
    np.testing.assert_array_equal(image.data[2:4, 5, 1:], VALUES[2:4, 5, 1:])


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz", ".nrrd", ".mha"])
def test_the_suffix_does_not_matter(tmp_path, suffix):
    SimpleITK.WriteImage(itk_volume("oblique"), tmp_path / f"a{suffix}")
    assert_agrees(
        lr.read_image((tmp_path / f"a{suffix}").rename(tmp_path / "scan.dat")),
        itk_volume("oblique"),
    )


def test_niftis_ras_becomes_lps_and_its_time_step_seconds(tmp_path):
    ras = np.array([[2.0, 0, 0, 10], [0, 3, 0, 20], [0, 0, 4, 30], [0, 0, 0, 1]])
    made = nibabel.Nifti1Image(np.zeros((5, 6, 7, 2), np.int16), ras)
    made.header.set_zooms((2, 3, 4, 500))
    made.header.set_xyzt_units("mm", "msec")
    nibabel.save(made, tmp_path / "a.nii")
    image = lr.read_image(tmp_path / "a.nii")
    assert (image.axes, image.data.shape, image.time_step) == ("TZYX", (2, 7, 6, 5), 0.5)
    np.testing.assert_allclose(image.geometry.to_world([1, 1, 1]), [34, -23, -12])


def test_an_nrrds_own_unit_and_slicers_segments(tmp_path):
    header = {"space": "LPS", "space directions": np.eye(3), "space units": ["microns"] * 3}
    header |= {"Segment0_LabelValue": "1", "Segment0_Name": "liver", "Segment0_Color": "1 0 0"}
    nrrd.write(str(tmp_path / "a.seg.nrrd"), np.ones((3, 4, 5), np.uint8), header)
    image = lr.read_image(tmp_path / "a.seg.nrrd")
    assert (image.geometry.unit, image.labels) == ("µm", True)
    assert image.label_table["properties"] == [{"label-value": 1, "name": "liver"}]


def write_series(folder, direction="oblique", step=None, skip=(), number=1):
    axes = DIRECTIONS[direction]
    step = 2.5 * axes[:, 2] if step is None else step
    for index in set(range(len(VALUES))) - set(skip):
        file = pydicom.Dataset()
        file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.CTImageStorage, f"1.2.{number}"
        file.set_pixel_data(VALUES[index], "MONOCHROME2", 16)
        file.ImageOrientationPatient = axes[:, :2].T.ravel().round(8).tolist()
        file.ImagePositionPatient = np.add((-20, 31, 5), index * step).round(6).tolist()
        file.PixelSpacing = [1.1, 0.7]
        file.save_as(folder / f"{number}-{index * 5 % 7}", enforce_file_format=True)


@pytest.mark.parametrize("direction", ["oblique", "sagittal"])
def test_a_dicom_series_is_sorted_by_position(tmp_path, direction):
    write_series(tmp_path, direction)
    assert_agrees(lr.read_image(tmp_path), itk_volume(direction))


def test_dicom_that_no_plain_grid_holds(tmp_path):
    write_series(tmp_path, skip=[3])
    write_series(tmp_path, "flipped", step=np.array([0, 0.5, -2]), number=2)
    with pytest.raises(lr.LandmarkError, match=r"from 2\.5 to 5 mm apart"):
        lr.read_image(tmp_path, 0)
    with pytest.warns(lr.RegistrationWarning, match="tilted gantry"):
        grid = lr.read_image(tmp_path, 1).geometry
    np.testing.assert_allclose(grid.to_world([4, 0, 0]), [5 - 8, 31 + 2, -20])


@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd", ".mha"])
def test_an_export_lies_on_the_fixed_images_oblique_grid(tmp_path, suffix):
    for name in ("oblique", "sagittal"):
        volume = itk_volume(name)
        volume.SetOrigin(
            np.subtract(volume.GetOrigin(), volume.TransformIndexToPhysicalPoint((5, 4, 3)))
        )
        SimpleITK.WriteImage(
            SimpleITK.Cast(volume, SimpleITK.sitkFloat32), tmp_path / f"{name}.nrrd"
        )
    moving, fixed = (lr.read_image(tmp_path / f"{name}.nrrd") for name in ("sagittal", "oblique"))
    points = [side - 3.5 for side in wavy(12, 3, 7)]
    reg = lr.register(*points, moving_geometry=moving.geometry, fixed_geometry=fixed.geometry)
    reg.export_image(tmp_path / f"out{suffix}", moving, tolerance=0)
    reg.export_field(tmp_path / "field.nrrd")
    field = SimpleITK.DisplacementFieldTransform(SimpleITK.ReadImage(tmp_path / "field.nrrd"))
    theirs = SimpleITK.Resample(
        *(SimpleITK.ReadImage(tmp_path / f"{name}.nrrd") for name in ("sagittal", "oblique")), field
    )
    difference = SimpleITK.ReadImage(tmp_path / f"out{suffix}") - theirs  # ITK refuses another grid
    assert np.count_nonzero(SimpleITK.GetArrayFromImage(theirs)) > 200
    assert np.abs(SimpleITK.GetArrayFromImage(difference)).max() < 0.01


@pytest.mark.parametrize(
    "name",
    [
        "CT_pitch.nii.gz",
        "OrientScalarVolumeTestSagittal.nrrd",
        "sag_asc_35sl_22.nii",
        "dicom-series",
    ],
)
def test_real_files(shared_data, name):
    path = shared_data / "images" / name
    image = lr.read_image(path)
    volume = SimpleITK.ReadImage(
        SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path.is_dir() else path
    )
    if "T" in image.axes:
        assert_agrees(image, volume[:, :, :, 1], image.data[1])
    else:
        assert_agrees(image, volume)
