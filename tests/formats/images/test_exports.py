"""Fields and images, read back by other people's libraries."""

import ngff_zarr
import numpy as np
import pytest
import SimpleITK
import tifffile
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import turn, wavy

import napari_landmark_reg as lr
from napari_landmark_reg.formats.images.registry import read_image
from napari_landmark_reg.formats.images.tiff import reader as tiff_reader

RANDOM = np.random.default_rng(0)


def as_itk(array, grid):
    image = SimpleITK.GetImageFromArray(array)
    image.SetSpacing(grid.spacing[::-1].tolist())
    image.SetOrigin(grid.matrix[:-1, -1][::-1].tolist())
    image.SetDirection((grid.matrix[:-1, :-1] / grid.spacing)[::-1, ::-1].ravel().tolist())
    return image


def oblique(ndim):
    tilt = turn(-14, ndim)
    if ndim == 3:
        tilt[:3, :3] = Rotation.from_rotvec([0.2, -0.1, 0.15]).as_matrix()
    moving = lr.Geometry(
        (25, 60, 40)[-ndim:],
        scale=(2.5, 0.9, 1.4)[-ndim:],
        translate=(-3, 2, -4)[-ndim:],
        affine=turn(9, ndim),
        unit="mm",
    )
    fixed = lr.Geometry(
        (20, 33, 50)[-ndim:],
        scale=(2, 1.5, 0.8)[-ndim:],
        translate=(4, -1, 6)[-ndim:],
        affine=tilt,
        unit="mm",
    )
    points, moved = wavy(25, ndim, 50)
    return lr.register(moved, points, moving_geometry=moving, fixed_geometry=fixed)


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize("suffix", [".nrrd", ".mha"])
@pytest.mark.parametrize("direction", ["fixed_to_moving", "moving_to_fixed"])
def test_simpleitk_resamples_with_the_field_as_we_do(tmp_path, ndim, suffix, direction):
    reg = oblique(ndim)
    reg.export_field(tmp_path / f"field{suffix}", direction=direction)
    reg = reg if direction == "fixed_to_moving" else reg.swapped()
    image = ndimage.gaussian_filter(RANDOM.random(reg.moving_geometry.shape), 1)
    field = SimpleITK.DisplacementFieldTransform(SimpleITK.ReadImage(tmp_path / f"field{suffix}"))
    theirs = SimpleITK.Resample(
        as_itk(image, reg.moving_geometry),
        as_itk(np.zeros(reg.fixed_geometry.shape), reg.fixed_geometry),
        field,
    )
    ours = reg.warp(image, tolerance=0)
    assert (ours > 0).mean() > 0.3
    np.testing.assert_allclose(SimpleITK.GetArrayFromImage(theirs), ours, atol=1e-7)


def test_a_coarse_field_covers_the_image(tmp_path):
    reg = lr.register(*wavy())
    reg.export_field(tmp_path / "field.mha", (100, 100), step=4)
    field = SimpleITK.DisplacementFieldTransform(SimpleITK.ReadImage(tmp_path / "field.mha"))
    np.testing.assert_allclose(
        field.TransformPoint((99, 98))[::-1], reg.to_moving([98, 99]), atol=0.05
    )


def calibrated(spatial):
    ndim = len(spatial)
    grid = lr.Geometry(
        spatial, scale=(2, 0.5, 0.25)[-ndim:], translate=(1, 2, 3)[-ndim:], unit="um"
    )
    points, moved = wavy(20, ndim, 1)
    return lr.register(
        grid.to_world(moved * spatial),
        grid.to_world(points * spatial),
        moving_geometry=grid,
        fixed_geometry=grid,
    )


SHAPES = [
    ((700, 1100), (700, 1100)),
    ((90, 600, 3), (90, 600)),
    ((2, 3, 50, 60), (50, 60)),
    ((9, 140, 150), (9, 140, 150)),
]


@pytest.mark.parametrize(("shape", "spatial"), SHAPES)
def test_ome_tiff(tmp_path, shape, spatial):
    reg, image, path = (
        calibrated(spatial),
        RANDOM.integers(0, 255, shape, np.uint8),
        tmp_path / "out.ome.tif",
    )
    reg.export_image(path, image, tolerance=0)
    expected = reg.warp(image, tolerance=0)
    with Image.open(path) as pages:  # libtiff, which shares nothing with the writer
        np.testing.assert_array_equal(
            np.asarray(pages), expected if shape[-1] == 3 else expected.reshape(-1, *shape[-2:])[0]
        )
    np.testing.assert_array_equal(tifffile.imread(path), expected)
    pixels = tifffile.xml2dict(tifffile.tiffcomment(path))["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeY"], pixels["PhysicalSizeX"], pixels["PhysicalSizeXUnit"]) == (
        0.5,
        0.25,
        "µm",
    )
    np.testing.assert_array_equal(read_image(path).geometry.matrix, reg.fixed_geometry.matrix)


@pytest.mark.parametrize(("shape", "spatial"), SHAPES)
def test_ome_zarr(tmp_path, shape, spatial):
    reg, image, path = (
        calibrated(spatial),
        RANDOM.integers(0, 255, shape, np.uint8),
        tmp_path / "out.ome.zarr",
    )
    reg.export_image(path, image)
    expected = np.moveaxis(reg.warp(image), -1, 0) if shape[-1] == 3 else reg.warp(image)
    finest, second, *_ = ngff_zarr.from_ngff_zarr(path, validate=True).images
    np.testing.assert_array_equal(finest.data, expected)
    assert (finest.scale["x"], finest.translation["x"], finest.axes_units["x"]) == (
        0.25,
        3,
        "micrometer",
    )
    assert (second.scale["x"], second.scale["y"], second.translation["x"]) == (0.5, 0.5, 3.125)
    np.testing.assert_allclose(
        second.data, (expected[..., ::2] + 1.0 * expected[..., 1::2]) / 2, atol=0.5
    )
    np.testing.assert_array_equal(read_image(path).geometry.matrix, reg.fixed_geometry.matrix)


def test_a_label_pyramid_is_not_blended(tmp_path):
    calibrated((300, 600)).export_image(
        tmp_path / "out.zarr", RANDOM.choice([0, 10, 200], (300, 600)), labels=True
    )
    assert set(
        np.unique(np.asarray(ngff_zarr.from_ngff_zarr(tmp_path / "out.zarr").images[-1].data))
    ) == {0, 10, 200}


@pytest.mark.parametrize("name", ["out.ome.tif", "out.ome.zarr", "out.nrrd"])
def test_cancelling_keeps_the_earlier_file(tmp_path, name):
    def export(reg, **progress):
        if name.endswith("nrrd"):
            reg.export_field(tmp_path / name, **progress)
        else:
            reg.export_image(
                tmp_path / name, np.ones(reg.moving_geometry.shape, np.uint8), **progress
            )

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    export(calibrated((40, 50)))
    before = contents()
    with pytest.raises(ZeroDivisionError):
        export(calibrated((400, 500)), progress=lambda done: done and 1 / 0)
    assert contents() == before


def test_a_folder_of_other_things_is_not_replaced(tmp_path):
    (tmp_path / "out.zarr").mkdir()
    (tmp_path / "out.zarr" / "thesis.txt").write_text("years")
    with pytest.raises(lr.LandmarkError, match="not replaced"):
        calibrated((40, 50)).export_image(tmp_path / "out.zarr", np.ones((40, 50)))


@pytest.mark.parametrize(
    ("options", "spacing", "unit"),
    [
        (
            {
                "imagej": True,
                "resolution": (4, 2),
                "metadata": {"unit": "micron", "spacing": 3, "axes": "ZYX"},
            },
            [3, 0.5, 0.25],
            "micron",
        ),
        ({"resolution": (20000, 20000), "resolutionunit": "CENTIMETER"}, [0.5] * 3, "µm"),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, [1] * 3, "pixel"),
    ],
)
def test_a_tiffs_pixel_size_is_honoured_but_not_a_nominal_dpi(tmp_path, options, spacing, unit):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((5, 20, 30), np.uint8), **options)
    grid = read_image(tmp_path / "a.tif").geometry
    assert (grid.spacing.tolist(), grid.unit) == (pytest.approx(spacing), unit)


def test_a_large_tiff_is_read_on_demand(tmp_path, monkeypatch):
    monkeypatch.setattr(tiff_reader, "LARGEST_EAGER", 100)
    image, reg = RANDOM.integers(0, 255, (300, 200), np.uint8), calibrated((300, 200))
    tifffile.imwrite(tmp_path / "a.tif", image, tile=(64, 64))
    np.testing.assert_array_equal(
        reg.warp(read_image(tmp_path / "a.tif").data).compute(), reg.warp(image)
    )
