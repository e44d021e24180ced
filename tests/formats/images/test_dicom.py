"""DICOM of each kind: made by the standard's modules, and pydicom's own real files."""

import warnings
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK
from pydicom import Dataset, uid
from support import itk_values_at

import napari_landmark_reg as lr

FRAMES = np.random.default_rng(0).integers(0, 900, (6, 8, 10), np.uint16)
AXIAL = [1, 0, 0, 0, 1, 0]
REAL = Path(pydicom.__file__).parent / "data" / "test_files"


def item(**elements):
    made = Dataset()
    made.update(elements)
    return made


def save(path, pixels, kind=uid.MRImageStorage, bits=16, **elements):
    file = item(SOPClassUID=kind, SeriesInstanceUID="1.2.3")
    file.set_pixel_data(pixels, "MONOCHROME2", bits)
    file.update(elements)
    file.save_as(path, enforce_file_format=True)
    return path


def slices(folder, heights, **varying):
    for at, height in enumerate(heights):
        place = {"ImageOrientationPatient": AXIAL, "ImagePositionPatient": [0, 0, height]}
        own = {keyword: values[at] for keyword, values in varying.items()}
        save(folder / f"{9 - at}.dcm", FRAMES[at], PixelSpacing=[1, 1], **place | own)
    return folder


def enhanced(path, heights, pixels=FRAMES, groups=lambda at: {}, **elements):
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.25], SliceThickness=2)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=AXIAL)],
    )
    each = [
        item(PlanePositionSequence=[item(ImagePositionPatient=[3, 4, height])], **groups(at))
        for at, height in enumerate(heights)
    ]
    elements |= {"SharedFunctionalGroupsSequence": [shared]}
    kind = elements.pop("kind", uid.EnhancedMRImageStorage)
    return save(path, pixels, kind, PerFrameFunctionalGroupsSequence=each, **elements)


def test_each_slice_has_its_own_rescale(tmp_path):
    slopes, intercepts = np.array([1, 2.5, 0.125]), np.array([0, -1000, 7])
    slices(tmp_path, [0, 2, 4], RescaleSlope=slopes.tolist(), RescaleIntercept=intercepts.tolist())
    expected = FRAMES[:3] * slopes[:, None, None] + intercepts[:, None, None]
    np.testing.assert_array_equal(lr.read_image(tmp_path).data, expected)


def test_echoes_are_channels(tmp_path):
    image = lr.read_image(slices(tmp_path, [0, 0, 2, 2, 4, 4], EchoTime=[80, 10] * 3))
    assert (image.axes, image.channel_names) == ("CZYX", ("echo 10 ms", "echo 80 ms"))
    np.testing.assert_array_equal(image.data, [FRAMES[1::2], FRAMES[::2]])


def test_small_steps_off_the_grid_add_up(tmp_path):
    with pytest.raises(lr.LandmarkError, match="no grid holds them"):
        lr.read_image(slices(tmp_path, np.cumsum([0, 1.7, 1.7, 1.7, 2.4, 2.4])))


def test_a_localizer_is_a_series_of_its_own(tmp_path):
    slices(tmp_path, [0, 2, 4, 0], ImageOrientationPatient=[AXIAL] * 3 + [[0, 1, 0, 0, 0, -1]])
    with pytest.warns(lr.RegistrationWarning, match="2 series"):
        np.testing.assert_array_equal(lr.read_image(tmp_path).data, FRAMES[:3])


def test_the_frames_of_one_file_are_sorted_and_checked(tmp_path):
    heights = [4, 0, 10, 2, 8, 6]
    image = lr.read_image(enhanced(tmp_path / "a", heights))
    np.testing.assert_array_equal(image.data, FRAMES[np.argsort(heights)])
    np.testing.assert_allclose(image.geometry.to_world([5, 2, 4]), [10, 5, 4])
    with pytest.raises(lr.LandmarkError, match="no grid holds them"):
        lr.read_image(enhanced(tmp_path / "b", [0, 2, 4, 6, 8, 30]))


@pytest.mark.parametrize(("clock", "step"), [(True, 3.0), (False, None)])
def test_time_is_time_and_its_step_is_never_made_up(tmp_path, clock, step):
    def groups(at):
        when = {"FrameAcquisitionDateTime": f"2020010112000{3 * (at % 3)}"} if clock else {}
        return {"FrameContentSequence": [item(TemporalPositionIndex=at % 3 + 1, **when)]}

    image = lr.read_image(enhanced(tmp_path / "a", [0, 0, 0, 2, 2, 2], groups=groups))
    assert (image.axes, image.time_step) == ("TZYX", step)
    np.testing.assert_array_equal(image.data, FRAMES.reshape(2, 3, 8, 10).swapaxes(0, 1))


def test_a_segmentation_is_labels_with_its_empty_slices(tmp_path):
    masks = (FRAMES[:3] > 450).astype(np.uint8)
    names = [item(SegmentNumber=1, SegmentLabel="liver"), item(SegmentNumber=2, SegmentLabel="fat")]
    path = enhanced(
        tmp_path / "a",
        [0, 6, 0],
        masks,
        lambda at: {"SegmentIdentificationSequence": [item(ReferencedSegmentNumber=at // 2 + 1)]},
        kind=uid.SegmentationStorage,
        bits=8,
        SegmentationType="BINARY",
        SegmentSequence=names,
    )
    image, expected = lr.read_image(path), np.zeros((2, 4, 8, 10))
    expected[[0, 0, 1], [0, 3, 0]] = masks
    assert (image.labels, image.channel_names) == (True, ("liver", "fat"))
    np.testing.assert_array_equal(image.data, expected)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_slides_tiles_are_one_image(tmp_path, is_compressed):
    shared = [item(PixelMeasuresSequence=[item(PixelSpacing=[0.0005, 0.00025])])]
    size = {"TotalPixelMatrixRows": 15, "TotalPixelMatrixColumns": 27}
    kind = uid.VLWholeSlideMicroscopyImageStorage
    path = save(tmp_path / "a", FRAMES, kind, SharedFunctionalGroupsSequence=shared, **size)
    if is_compressed:
        file = pydicom.dcmread(path)
        file.compress(uid.RLELossless)
        file.save_as(path)
    image, whole = lr.read_image(path), np.block([list(FRAMES[:3]), list(FRAMES[3:])])[:15, :27]
    assert (image.axes, image.geometry.unit) == ("YX", "µm")
    np.testing.assert_allclose(image.geometry.spacing, [0.5, 0.25])
    np.testing.assert_array_equal(image.data[:], whole)
    np.testing.assert_array_equal(image.data[6:9, 8:22], whole[6:9, 8:22])


def region(unit, delta):
    units = {"PhysicalUnitsXDirection": unit, "PhysicalUnitsYDirection": unit}
    return item(PhysicalDeltaX=delta, PhysicalDeltaY=2 * delta, **units)


@pytest.mark.parametrize(
    ("elements", "spacing", "unit"),
    [
        ({"ImagerPixelSpacing": [0.2, 0.1]}, [0.2, 0.1], "mm"),
        ({"ImagerPixelSpacing": [0.2, 0.2], "PixelSpacing": [0.15, 0.15]}, [0.15, 0.15], "mm"),
        ({"SequenceOfUltrasoundRegions": [region(4, 9), region(3, 0.03)]}, [0.6, 0.3], "mm"),
        ({}, [1, 1], "pixel"),
    ],
)
def test_a_projection_has_its_own_pixel_size(tmp_path, elements, spacing, unit):
    grid = lr.read_image(save(tmp_path / "a", FRAMES[0], **elements)).geometry
    np.testing.assert_allclose(grid.spacing, spacing)
    assert grid.unit == unit


def test_a_cine_loop_is_time(tmp_path):
    image = lr.read_image(save(tmp_path / "a", FRAMES, FrameTime=40))
    assert (image.axes, image.time_step) == ("TYX", 0.04)


@pytest.mark.parametrize(
    ("elements", "cause"),
    [
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"]}, "Siemens mosaic"),
        ({"NumberOfFrames": 10**8}, "100,000,000 frames"),
        ({"Rows": 60_000, "Columns": 60_000}, "cut short"),
        ({"Rows": 9}, "damaged"),
    ],
)
def test_what_cannot_be_read_right_is_refused(tmp_path, elements, cause):
    with pytest.raises(lr.LandmarkError, match=cause):
        lr.read_image(save(tmp_path / "a", FRAMES[0], **elements))


def test_a_file_that_ends_before_its_pixels(tmp_path):
    path = save(tmp_path / "a", FRAMES[0])
    path.write_bytes(path.read_bytes()[: -FRAMES[0].nbytes - 12])
    with pytest.raises(lr.LandmarkError, match="cut short"):
        lr.read_image(path)


@pytest.mark.parametrize(
    "name",
    [
        "CT_small.dcm",
        "MR_small_bigendian.dcm",
        "MR_small_RLE.dcm",
        "MR_small_jp2klossless.dcm",
        "MR_small_jpeg_ls_lossless.dcm",
        "dicomdirtests/98892001/CT5N",
    ],
)
def test_real_scans_agree_with_gdcm(name):
    image, path = lr.read_image(REAL / name), REAL / name
    files = SimpleITK.ImageSeriesReader.GetGDCMSeriesFileNames(str(path)) if path.is_dir() else path
    pixels = np.random.default_rng(0).integers(0, image.geometry.shape, (50, 3))
    expected = itk_values_at(SimpleITK.ReadImage(files), image.geometry, pixels)
    np.testing.assert_array_equal(image.data[tuple(pixels.T)], expected)


@pytest.mark.parametrize(
    "name", ["SC_rgb_rle.dcm", "SC_rgb_jpeg_gdcm.dcm", "SC_rgb_small_odd.dcm", "image_dfl.dcm"]
)
def test_real_pictures_agree_with_gdcm(name):
    with warnings.catch_warnings(action="ignore"):
        image = lr.read_image(REAL / name)
    expected = SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(REAL / name))
    np.testing.assert_array_equal(np.squeeze(image.data), expected[0])


@pytest.mark.parametrize(
    ("vector", "axes"), [({"TimeSliceVector": [1, 2]}, "TYX"), ({"DetectorVector": [1, 2]}, "CYX")]
)
def test_a_gamma_cameras_projections_are_no_slices(tmp_path, vector, axes):
    place = [item(ImagePositionPatient=[0, 0, 0], ImageOrientationPatient=AXIAL)]
    elements = {"DetectorVector": [1, 1], "PixelSpacing": [4, 4], "SliceThickness": 4} | vector
    path = save(tmp_path / "a", FRAMES[:2], DetectorInformationSequence=place, **elements)
    assert lr.read_image(path).axes == axes
