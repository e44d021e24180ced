"""What is read agrees with the file's header, or there is an error or a warning."""

import json
import uuid
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import PIL.Image
import pydicom
import pytest
import SimpleITK
import tifffile
import zarr
from support import ome_zarr, space, wavy

import napari_landmark_reg as lr

VALUES = np.random.default_rng(0).integers(1, 250, (4, 20, 30), np.uint8)
RAS = np.array([[0, -2.0, 0, 10], [1.5, 0, 0, -20], [0, 0, 3, 30], [0, 0, 0, 1]])
NIBABEL_FILES = Path(nibabel.__file__).parent / "tests" / "data"


def assert_as_in_nibabel(image, stored):
    voxels = np.random.default_rng(0).integers(0, stored.shape[:3], (30, 3))
    lps = nibabel.affines.apply_affine(stored.affine, voxels) * (-1, -1, 1)
    np.testing.assert_allclose(image.geometry.to_world(voxels[:, ::-1]), lps[:, ::-1], atol=1e-4)
    np.testing.assert_allclose(image.data, stored.get_fdata().T, rtol=1e-6)


def unmoved(image):
    points = image.geometry.to_world(wavy(9, image.geometry.ndim, size=4)[0])
    return lr.register(points, points, fixed_geometry=image.geometry)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
def test_nifti_keeps_nan_and_its_space(tmp_path, kind):
    made = kind(np.where(VALUES > 200, np.nan, VALUES).astype(np.float32).T, RAS)
    made.set_sform(RAS, "mni")
    nibabel.save(made, tmp_path / "a.nii.gz")
    image = lr.read_image(tmp_path / "a.nii.gz")
    assert_as_in_nibabel(image, made)
    unmoved(image).save(tmp_path / "r.lmreg.json")
    lr.load(tmp_path / "r.lmreg.json").export_image(tmp_path / "b.nii", image, order=0)
    written = nibabel.load(tmp_path / "b.nii")
    assert written.header["sform_code"] == 4
    assert_as_in_nibabel(image, written)


def test_the_sform_wins_with_a_note_on_itk(tmp_path):
    made = nibabel.Nifti1Image(VALUES.T, RAS)
    made.set_qform(np.diag([1.5, 2, 3, 1]), "scanner")
    made.set_sform(RAS, "mni")
    nibabel.save(made, tmp_path / "a.nii")
    with pytest.warns(lr.RegistrationWarning, match="ITK, ANTs and Slicer place it otherwise"):
        assert_as_in_nibabel(lr.read_image(tmp_path / "a.nii"), made)


@pytest.mark.filterwarnings("ignore:.*place it otherwise")
@pytest.mark.parametrize(
    "name", ["anatomical.nii", "example4d.nii.gz", "functional.nii", "example_nifti2.nii.gz"]
)
def test_real_nifti_files(name):
    assert_as_in_nibabel(lr.read_image(NIBABEL_FILES / name), nibabel.load(NIBABEL_FILES / name))


def test_a_tiny_nifti_that_states_terabytes(tmp_path):
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    (tmp_path / "a.nii").write_bytes(header.binaryblock + bytes(100))
    with pytest.raises(lr.LandmarkError, match="cut short"):
        lr.read_image(tmp_path / "a.nii")


def test_a_real_colour_czi(shared_data):
    from aicspylibczi import CziFile

    path = shared_data / "images" / "RGB-multichannel.czi"
    image, (stored, _) = lr.read_image(path), CziFile(path).read_image()
    assert image.axes == "CYXS"
    np.testing.assert_array_equal(image.data[:], np.squeeze(stored)[..., ::-1])


def test_a_czis_channels_have_their_colours(tmp_path):
    from pylibCZIrw import czi

    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for channel in range(2):
            file.write(VALUES[channel][..., None], plane={"C": channel})
        shown = {
            at: czi.ChannelDisplaySettingsDataClass(
                True, czi.TintingMode.Color, czi.Rgb8Color(*rgb), 0.0, 1.0
            )
            for at, rgb in enumerate([(0, 0, 255), (255, 128, 0)])
        }
        file.write_metadata("a", {0: "DAPI", 1: "CD8"}, 2e-7, 2e-7, display_settings=shown)
    image = lr.read_image(tmp_path / "a.czi")
    assert (image.channel_names, image.channel_colors) == (("DAPI", "CD8"), ("#0000ff", "#ff8000"))
    np.testing.assert_allclose(image.geometry.spacing, 0.2)
    np.testing.assert_array_equal(image.data[:], VALUES[:2])


def ome_set(folder):
    """One channel in each of two files."""
    ids = [f"urn:uuid:{uuid.UUID(int=at + 1)}" for at in range(2)]
    planes = "".join(
        f'<TiffData FirstC="{at}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{at}.ome.tif">{ids[at]}</UUID></TiffData>'
        for at in range(2)
    )
    for at in range(2):
        text = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="{ids[at]}"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
            'Type="uint8" SizeX="30" SizeY="20" SizeC="2" SizeZ="1" SizeT="1">'
            f'<Channel ID="Channel:0:0"/><Channel ID="Channel:0:1"/>{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(folder / f"{at}.ome.tif", VALUES[at], description=text, metadata=None)
    return folder / "0.ome.tif", folder / "1.ome.tif"


def test_an_ome_tiff_in_several_files(tmp_path):
    first, second = ome_set(tmp_path)
    image = lr.read_image(second)
    np.testing.assert_array_equal(image.data[:], VALUES[:2])
    with pytest.raises(lr.LandmarkError, match="would replace an input"):
        unmoved(image).export_image(first, image)
    first.unlink()
    with pytest.raises(lr.LandmarkError, match=r"0\.ome\.tif is missing"):
        lr.read_image(second)


def test_early_ome_zarr_with_chunks_in_folders(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    nested = {"name": "v2", "separator": "/"}
    stored = VALUES[None, None]
    group.create_array("0", data=stored, chunks=(1, 1, 2, 8, 8), chunk_key_encoding=nested)
    group.attrs["multiscales"] = [{"version": "0.2", "datasets": [{"path": "0"}]}]
    header = tmp_path / "a.zarr" / "0" / ".zarray"
    stated = json.loads(header.read_text())
    del stated["dimension_separator"]  # which came with a later version of Zarr
    header.write_text(json.dumps(stated))
    np.testing.assert_array_equal(np.squeeze(lr.read_image(tmp_path / "a.zarr").data[:]), VALUES)


def test_a_failure_in_a_lazy_read_names_the_file(tmp_path):
    ome_zarr(tmp_path / "a.zarr", VALUES, space("zyx"), [1, 1, 1])
    image = lr.read_image(tmp_path / "a.zarr")
    (tmp_path / "a.zarr/0/c/0/0/0").write_bytes(b"damaged")
    with pytest.raises(lr.LandmarkError, match=r"Cannot read a\.zarr"):
        image.data[:]


@pytest.mark.parametrize(("unit", "density"), [(1, 72), (2, 28), (2, 118), (2, 38), (2, 1)])
def test_a_jpegs_print_density_is_no_pixel_size(tmp_path, unit, density):
    path = tmp_path / "a.jpg"
    PIL.Image.fromarray(VALUES[0]).save(path)
    content = path.read_bytes()
    path.write_bytes(content[:13] + bytes([unit]) + 2 * density.to_bytes(2) + content[18:])
    assert lr.read_image(path).geometry.unit == "pixel"


def test_a_registration_saved_on_a_print_density_keeps_its_pixels(tmp_path):
    PIL.Image.fromarray(VALUES[0]).save(tmp_path / "a.png", dpi=(71.12, 71.12))
    old, (fixed, moving) = lr.Geometry((20, 30), scale=357.1, unit="µm"), wavy(9, size=20)
    saved = lr.register(357.1 * moving, 357.1 * fixed, moving_geometry=old, fixed_geometry=old)
    warped = saved.warp(lr.read_image(tmp_path / "a.png"))
    np.testing.assert_allclose(warped.data, lr.register(moving, fixed).warp(VALUES[0]), atol=1)


def write_for_itk(path):
    """Files whose size or place ITK takes otherwise than it is meant."""
    from scipy.ndimage import gaussian_filter

    values = gaussian_filter(np.random.default_rng(0).random((40, 50)), 3)
    values = (255 * (values - values.min()) / np.ptp(values)).astype(np.uint8)
    microns = {"axes": "YX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.25}
    if path.name == "dpi.tif":
        tifffile.imwrite(path, values, resolution=(72, 72))
    elif path.name == "imagej.tif":
        tifffile.imwrite(path, values, imagej=True, resolution=(2, 4), metadata={"unit": "um"})
    elif path.name == "a.ome.tif":
        tifffile.imwrite(path, values, metadata=microns)
    elif path.suffix == ".nrrd":
        header = {"space dimension": 2, "space directions": np.diag([0.5, 0.25])}
        header |= {"space origin": [7, 9], "space units": ["microns"] * 2}
        nrrd.write(str(path), values.T, header)
    elif path.suffix == ".nii":
        made = nibabel.Nifti1Image(values.T, np.diag([0.5, 0.25, 1, 1]))
        made.header.set_xyzt_units("micron")
        nibabel.save(made, path)
    else:
        PIL.Image.fromarray(values).save(
            path, dpi=(5080, 5080) if "fine" in path.name else (96, 96)
        )
    return path


@pytest.mark.parametrize("export", ["field.nrrd", "field.nii.gz", "matrix.tfm"])
@pytest.mark.parametrize(
    "names",
    [
        ("dpi.tif", "a.nrrd"),
        ("a.nrrd", "imagej.tif"),
        ("a.ome.tif", "a.nii"),
        ("a.jpg", "fine.png"),
    ],
)
def test_itk_resamples_the_files_as_we_do(tmp_path, names, export):
    paths = [write_for_itk(tmp_path / name) for name in names]
    moving, fixed = map(lr.read_image, paths)
    here, there = wavy(9, size=40)
    registration = lr.register(
        moving.geometry.to_world(there + 1.5),
        fixed.geometry.to_world(here),
        method="affine",
        moving_geometry=moving.geometry,
        fixed_geometry=fixed.geometry,
    )
    if export == "matrix.tfm":
        registration.export_affine(tmp_path / export)
        transform = SimpleITK.ReadTransform(tmp_path / export)
    else:
        registration.export_field(tmp_path / export)
        transform = SimpleITK.DisplacementFieldTransform(SimpleITK.ReadImage(tmp_path / export))
    theirs = SimpleITK.Resample(*(SimpleITK.ReadImage(path) for path in paths), transform)
    ours = np.asarray(registration.warp(moving, onto=fixed).data, float)
    assert np.abs(SimpleITK.GetArrayFromImage(theirs) - ours)[4:-6, 4:-6].max() <= 2


@pytest.mark.parametrize("name", ["a.nii.gz", "a.mha", "a.nrrd"])
def test_a_changed_byte_fails_the_checksum(tmp_path, name):
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VALUES % 16), tmp_path / name, True)
    good = (tmp_path / name).read_bytes()
    for at in range(-900, -100, 100):
        (tmp_path / name).write_bytes(good[:at] + bytes([good[at] ^ 255]) + good[at + 1 :])
        with pytest.raises(lr.LandmarkError):
            lr.read_image(tmp_path / name)


@pytest.mark.parametrize("name", ["a.nii", "a.mha", "a.nrrd", "a.dcm"])
def test_more_pixels_than_the_header_states(tmp_path, name):
    path = tmp_path / name
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(VALUES[0]), path)
    if name == "a.dcm":
        file = pydicom.dcmread(path)
        file.PixelData *= 2
        file.save_as(path)
    else:
        path.write_bytes(path.read_bytes() + VALUES[1].tobytes())
    with pytest.warns(lr.RegistrationWarning, match="holds 1,200 bytes of pixels"):
        lr.read_image(path)


def test_an_ome_tiffs_companion_file(tmp_path):
    files = ome_set(tmp_path)
    text = tifffile.tiffcomment(files[0])
    (tmp_path / "a.companion.ome").write_text(text)
    for file in files:
        head = tifffile.tiffcomment(file).partition("<Image")[0]
        tifffile.tiffcomment(file, f'{head}<BinaryOnly MetadataFile="a.companion.ome"/></OME>')
    image = lr.read_image(files[1])
    np.testing.assert_array_equal(image.data[:], VALUES[:2])
    assert len(image.provenance.files) == 3
    tifffile.tiffcomment(files[0], text.replace('SizeZ="1" SizeT="1"', 'SizeZ="9999" SizeT="9999"'))
    with pytest.raises(lr.LandmarkError, match="199,960,002 planes"):
        lr.read_image(files[0])


def test_uneven_times_give_no_step(tmp_path):
    stated = {"axes": "TYX", "Plane": {"DeltaT": [0, 1, 2, 60]}}
    tifffile.imwrite(tmp_path / "a.ome.tif", VALUES, photometric="minisblack", metadata=stated)
    with pytest.warns(lr.RegistrationWarning, match="from 1 to 58 s apart"):
        assert lr.read_image(tmp_path / "a.ome.tif").time_step is None


def test_an_nrrds_time_axis_and_missing_step(tmp_path):
    movie = {"kinds": ["domain", "domain", "time"], "units": ["um", "um", "s"]}
    nrrd.write(str(tmp_path / "a.nrrd"), VALUES.T, movie | {"spacings": [0.5, 0.5, 2.5]})
    image = lr.read_image(tmp_path / "a.nrrd")
    assert (image.axes, image.time_step, *image.geometry.spacing) == ("TYX", 2.5, 0.5, 0.5)
    nrrd.write(str(tmp_path / "a.nrrd"), VALUES.T, {"spacings": [0.5, 0.5, np.nan]})
    image = lr.read_image(tmp_path / "a.nrrd")
    assert (image.provenance.z_step_assumed, *image.geometry.spacing) == (True, 0.5, 0.5, 0.5)


def test_a_registration_without_itks_view_asks_its_files(tmp_path):
    grid, points = lr.Geometry((40, 50)), wavy(9, size=40)[0]
    shift = lr.register(
        points + (2, 3), points, "affine", moving_geometry=grid, fixed_geometry=grid
    )
    shift.save(tmp_path / "r.lmreg.json")
    saved, path = json.loads((tmp_path / "r.lmreg.json").read_text()), tmp_path / "dpi.tif"
    for side in ("moving", "fixed"):
        saved[side]["files"] = [{"path": str(write_for_itk(path)), "relative": None, "series": 0}]
    (tmp_path / "r.lmreg.json").write_text(json.dumps(saved))
    lr.load(tmp_path / "r.lmreg.json").export_affine(tmp_path / "a.tfm")
    moved = SimpleITK.ReadTransform(tmp_path / "a.tfm").TransformPoint((0.0, 0.0))
    pixels = SimpleITK.ReadImage(path).TransformPhysicalPointToContinuousIndex(moved)
    np.testing.assert_allclose(pixels, (3, 2), atol=1e-5)
