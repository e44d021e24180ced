"""Files made by other libraries, read as they are meant."""

import sys

import imagecodecs
import ngff_zarr
import numpy as np
import PIL.Image
import pytest
import tifffile
import zarr
from support import ome_zarr, space

import napari_landmark_reg as lr

RANDOM = np.random.default_rng(0)
GREY = RANDOM.integers(0, 255, (40, 50), np.uint8)
RGB = RANDOM.integers(0, 255, (40, 50, 3), np.uint8)


def tiff(tmp_path, data, name="a.tif", **options):
    tifffile.imwrite(tmp_path / name, data, **options)
    return tmp_path / name


@pytest.fixture(params=["in memory", "on demand"])
def _either_way(request, monkeypatch):
    if request.param == "on demand":
        monkeypatch.setattr("napari_landmark_reg.formats.images.tiff.reader.LARGEST_EAGER", 0)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("mode", ["P", "CMYK", "YCbCr", "RGBA", "1", "white is zero", "planar"])
def test_a_tiff_has_the_colours_that_pillow_shows(tmp_path, mode):
    path = tmp_path / "a.tif"
    if mode == "white is zero":
        tifffile.imwrite(path, GREY, photometric="miniswhite")
    elif mode == "planar":
        tifffile.imwrite(path, np.moveaxis(RGB, 2, 0), photometric="rgb", planarconfig="separate")
    else:
        PIL.Image.fromarray(RGB).convert(mode).save(path, compression="tiff_lzw")
    image = lr.read_image(path)
    shown = {"1": "1", "white is zero": "L", "RGBA": "RGBA"}.get(mode, "RGB")
    with PIL.Image.open(path) as picture:
        expected = np.asarray(picture.convert(shown)).astype(int)
    assert image.axes == "YXS"[: expected.ndim]
    np.testing.assert_allclose(np.asarray(image.data), expected, atol=1)
    np.testing.assert_array_equal(image.data[3, 5:9], np.asarray(image.data)[3, 5:9])


@pytest.mark.parametrize("suffix", [".tif", ".png"])
def test_labels_with_a_palette_keep_their_numbers(tmp_path, suffix):
    picture = PIL.Image.fromarray(GREY % 3).convert("P")
    picture.putpalette([0, 0, 0, 255, 0, 0, 0, 0, 255])
    picture.save(tmp_path / f"a{suffix}")
    image = lr.read_image(tmp_path / f"a{suffix}", labels=True)
    np.testing.assert_array_equal(image.data, GREY % 3)
    assert image.label_table["colors"][1] == {"label-value": 2, "rgba": [0, 0, 255, 255]}


def test_a_green_lookup_table_is_a_channels_colour(tmp_path):
    table = np.outer([0, 257, 0], np.arange(256)).astype(np.uint16)
    image = lr.read_image(tiff(tmp_path, GREY, colormap=table))
    assert (image.axes, image.channel_colors) == ("YX", ("#00ff00",))


def test_extra_grey_samples_are_channels(tmp_path):
    data = np.zeros((8, 9, 4), np.uint16)
    path = tiff(tmp_path, data, photometric="minisblack", planarconfig="contig")
    assert lr.read_image(path).axes == "YXC"


def test_an_unknown_colour_model_is_refused(tmp_path):
    with pytest.raises(lr.LandmarkError, match="CIELAB"):
        lr.read_image(tiff(tmp_path, RGB, photometric="cielab"))


@pytest.mark.parametrize(
    ("stated", "unit", "spacing", "origin"),
    [
        ({"unit": "Micron"}, "µm", [3, 0.5, 0.25], [0, 0, 0]),
        ({"unit": "\\u00B5m"}, "µm", [3, 0.5, 0.25], [0, 0, 0]),
        ({"unit": "microns", "zunit": "nm"}, "µm", [0.003, 0.5, 0.25], [0, 0, 0]),
        ({"unit": "nm", "yunit": "um"}, "nm", [3, 500, 0.25], [0, 0, 0]),
        ({"unit": "mm", "xorigin": 8, "zorigin": -1}, "mm", [3, 0.5, 0.25], [3, 0, -2]),
        ({"unit": ""}, "pixel", [3, 0.5, 0.25], [0, 0, 0]),
        ({"unit": "pixels"}, "pixel", [1, 1, 1], [0, 0, 0]),
    ],
)
def test_imagejs_calibration(tmp_path, stated, unit, spacing, origin):
    metadata = {"axes": "ZYX", "spacing": 3, **stated}
    path = tiff(tmp_path, np.stack([GREY] * 5), imagej=True, resolution=(4, 2), metadata=metadata)
    grid = lr.read_image(path).geometry
    assert grid.unit == unit
    np.testing.assert_allclose([grid.spacing, grid.to_world([0, 0, 0])], [spacing, origin])


def test_imagejs_channels_and_time(tmp_path):
    tables = [
        np.outer(colour, np.arange(256)).astype(np.uint8) for colour in ([0, 0, 1], [1, 1, 0])
    ]
    metadata = {
        "axes": "TCYX",
        "finterval": 2.5,
        "tunit": "min",
        "LUTs": tables,
        "Labels": ["a", "b"] * 3,
    }
    image = lr.read_image(
        tiff(tmp_path, np.zeros((3, 2, 8, 9), "u1"), imagej=True, metadata=metadata)
    )
    assert (image.channel_names, image.channel_colors) == (("a", "b"), ("#0000ff", "#ffff00"))
    assert (image.time_step, image.time_unit) == (2.5, "min")


def test_an_unknown_unit_is_named(tmp_path):
    path = tiff(tmp_path, GREY, imagej=True, metadata={"unit": "furlongish"})
    with pytest.warns(lr.RegistrationWarning, match="furlongish"):
        assert lr.read_image(path).geometry.unit == "pixel"


def test_each_series_has_its_own_calibration_and_must_be_chosen(tmp_path):
    path = tmp_path / "a.anything"
    with tifffile.TiffWriter(path, ome=True) as writer:
        for name, size, data in (("overview", 8, GREY[:5]), ("scan", 0.5, GREY)):
            writer.write(
                data, metadata={"Name": name, "PhysicalSizeX": size, "PhysicalSizeY": size}
            )
    with pytest.warns(lr.RegistrationWarning, match=r"2 series: 0 \(overview 5×50\) and 1 \(scan"):
        lr.read_image(path)
    assert [lr.read_image(path, series=at).geometry.spacing[0] for at in (0, 1)] == [8, 0.5]
    with pytest.raises(lr.LandmarkError, match="no series 2"):
        lr.read_image(path, 2)


def test_stage_positions_are_series_and_not_slices(tmp_path):
    data = RANDOM.integers(0, 9, (5, 8, 9), np.uint8)
    image = lr.read_image(tiff(tmp_path, data, metadata={"axes": "RYX"}), 3)
    assert image.axes == "YX"
    np.testing.assert_array_equal(image.data, data[3])


def test_a_slice_step_that_is_not_given_is_never_used_silently(tmp_path):
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    image = lr.read_image(tiff(tmp_path, np.stack([GREY] * 5), "a.ome.tif", metadata=metadata))
    points = RANDOM.uniform(0, 2, (6, 3))
    with pytest.warns(lr.RegistrationWarning, match="slice step"):
        lr.register(points, points).warp(image)
    lr.register(points[:, 1:], points[:, 1:]).export_image(tmp_path / "b.ome.tif", image)
    assert "PhysicalSizeZ" not in tifffile.tiffcomment(tmp_path / "b.ome.tif")


def test_an_svs_slide_is_lazy_with_its_levels(tmp_path):
    slide = RANDOM.integers(0, 255, (514, 1027, 3), np.uint8)
    with tifffile.TiffWriter(tmp_path / "a.svs") as writer:
        for data, tile in ((slide, (64, 64)), (RGB, None), (slide[:512:4, :1024:4], (64, 64))):
            text = "Aperio Image Library v1\n1027x514|AppMag = 20|MPP = 0.499"
            writer.write(data, tile=tile, description=text, metadata=None, compression="zlib")
    image = lr.read_image(tmp_path / "a.svs")
    assert [level.shape for level in image.levels] == [(514, 1027, 3), (128, 256, 3)]
    assert not isinstance(image.data, np.ndarray)
    assert (image.geometry.spacing.tolist(), image.geometry.unit) == ([0.499] * 2, "µm")
    np.testing.assert_array_equal(image.data[100:200, 900:], slide[100:200, 900:])
    np.testing.assert_array_equal(image.level_grids[1].to_world([10, 200]), [41.5, 801.5])


def test_a_qptiff_names_its_channels(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.qptiff") as writer:
        for name, colour in (("DAPI", "0,0,255"), ("CD8", "255,255,0")):
            text = (
                '<?xml version="1.0" encoding="utf-16"?><PerkinElmer-QPI-ImageDescription>'
                f"<Name>{name}</Name><Color>{colour}</Color></PerkinElmer-QPI-ImageDescription>"
            )
            scale = {"resolution": (20000, 20000), "resolutionunit": "CENTIMETER"}
            writer.write(GREY, description=text, software="PerkinElmer-QPI", metadata=None, **scale)
    image = lr.read_image(tmp_path / "a.qptiff")
    assert (image.axes, image.channel_names) == ("CYX", ("DAPI", "CD8"))
    assert (image.channel_colors[1], image.geometry.spacing[0]) == ("#ffff00", 0.5)


def test_a_deep_png_keeps_its_bits(tmp_path):
    data = RANDOM.integers(0, 65535, (8, 9, 3), np.uint16)
    (tmp_path / "a.dat").write_bytes(imagecodecs.png_encode(data))
    np.testing.assert_array_equal(lr.read_image(tmp_path / "a.dat").data, data)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif"])
def test_exif_orientation_is_named(tmp_path, suffix):
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.fromarray(GREY).save(tmp_path / f"a{suffix}", exif=exif)
    with pytest.warns(lr.RegistrationWarning, match="EXIF orientation 6"):
        assert lr.read_image(tmp_path / f"a{suffix}").data.shape == GREY.shape


@pytest.mark.parametrize("version", ["0.4", "0.5", "0.6"])
def test_ome_zarr_of_each_version(tmp_path, version):
    data = RANDOM.integers(0, 255, (2, 64, 60), np.uint8)
    places = {"scale": {"y": 0.5, "x": 0.25}, "translation": {"y": 4.0, "x": -3.0}}
    units = dict.fromkeys("yx", "micrometer")
    theirs = ngff_zarr.to_ngff_image(data, dims=("c", "y", "x"), axes_units=units, **places)
    pyramid = ngff_zarr.to_multiscales(theirs, scale_factors=[2])
    ngff_zarr.to_ngff_zarr(str(tmp_path / "a.zarr"), pyramid, version=version)
    image = lr.read_image(tmp_path / "a.zarr")
    assert (image.axes, len(image.levels)) == ("CYX", 2)
    assert image.geometry == lr.Geometry(
        (64, 60), scale=(0.5, 0.25), translate=(4, -3), unit="micrometer"
    )
    np.testing.assert_array_equal(image.data, data)


def test_ome_zarr_goes_by_axis_names(tmp_path):
    data = RANDOM.integers(0, 255, (6, 7, 8, 2), np.uint8)
    ome_zarr(
        tmp_path / "a.zarr", data, [*space("xyz"), {"name": "ch", "type": "channel"}], [1, 2, 4, 1]
    )
    image = lr.read_image(tmp_path / "a.zarr")
    assert (image.axes, image.geometry.spacing.tolist()) == ("ZYXC", [4, 2, 1])
    np.testing.assert_array_equal(image.data, data.transpose(2, 1, 0, 3))


def test_an_axis_of_another_kind_is_not_space(tmp_path):
    axes = [{"name": "lambda", "type": "spectral"}, *space("yx")]
    ome_zarr(tmp_path / "a.zarr", np.stack([GREY] * 5), axes, [1, 1, 1])
    with pytest.warns(lr.RegistrationWarning, match="'lambda' was read as channels"):
        assert lr.read_image(tmp_path / "a.zarr").axes == "CYX"


@pytest.mark.parametrize(
    "root", [{"bioformats2raw.layout": 3}, {"well": {"images": [{"path": "0"}, {"path": "1"}]}}]
)
def test_a_root_holds_series(tmp_path, root):
    zarr.open_group(tmp_path / "a.zarr").attrs["ome"] = root
    for index in (0, 1):
        ome_zarr(tmp_path / f"a.zarr/{index}", GREY + index, space("yx"), [1, 1])
    with pytest.warns(lr.RegistrationWarning, match="2 series"):
        lr.read_image(tmp_path / "a.zarr")
    np.testing.assert_array_equal(lr.read_image(tmp_path / "a.zarr", 1).data, GREY + 1)


def test_labels_inside_a_store_are_known_and_not_dropped_silently(tmp_path):
    ome_zarr(tmp_path / "a.zarr", GREY, space("yx"), [1, 1])
    zarr.open_group(tmp_path / "a.zarr/labels").attrs["ome"] = {"labels": ["cells"]}
    ome_zarr(
        tmp_path / "a.zarr/labels/cells", GREY // 100 * 50, space("yx"), [1, 1], {"image-label": {}}
    )
    corners = np.array([[0, 0], [0, 40], [30, 0]])
    reg = lr.register(corners + 0.4, corners)
    assert set(
        np.unique(reg.warp(lr.read_image(tmp_path / "a.zarr/labels/cells")).data.compute())
    ) == {
        0,
        50,
        100,
    }
    with pytest.warns(lr.RegistrationWarning, match="without its labels cells"):
        reg.warp(lr.read_image(tmp_path / "a.zarr"))


@pytest.mark.parametrize(
    ("name", "module", "line"),
    [
        ("a.nrrd", "SimpleITK", "pip install SimpleITK"),
        ("a.czi", "bioio", "pip install bioio bioio-czi"),
    ],
)
def test_a_missing_library_gives_its_install_line(tmp_path, monkeypatch, name, module, line):
    (tmp_path / name).write_bytes(b"NRRD0004\n" if module == "SimpleITK" else b"ZISRAWFILE")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(lr.LandmarkError, match=line):
        lr.read_image(tmp_path / name)


@pytest.mark.parametrize("suffix", [".ome.tif", ".png", ".nii", ".nii.gz", ".nrrd", ".mha"])
def test_a_file_cut_short_gives_one_line(tmp_path, suffix):
    corners = [[0, 0], [0, 9], [9, 0]]
    path = tmp_path / f"a{suffix}"
    lr.register(corners, corners).export_image(path, GREY)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(lr.LandmarkError, match=r"^Cannot read a\..*\.$"):
        lr.read_image(path)


def test_real_slides(shared_data):
    slide = lr.read_image(shared_data / "images/cmu_small_region.svs")
    assert (slide.axes, slide.data.shape, slide.geometry.spacing[0]) == (
        "YXS",
        (2967, 2220, 3),
        0.499,
    )
    zeiss = lr.read_image(shared_data / "images/RGB-multichannel.czi")
    assert (zeiss.axes, zeiss.channel_names[:2]) == ("CYXS", ("Bright", "Pol_0"))
    assert zeiss.geometry.spacing[0] == pytest.approx(2.9585, abs=1e-4)


def test_an_lsm_stack(tmp_path):
    data = RANDOM.integers(0, 255, (4, 3, 8, 9), np.uint8)
    info = np.zeros((), np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    sizes = zip(("X", "Y", "Z", "Channels", "Time"), (9, 8, 4, 3, 1), strict=True)
    fields = {f"Dimension{axis}": size for axis, size in sizes}
    fields |= {"VoxelSizeX": 2e-7, "VoxelSizeY": 2e-7, "VoxelSizeZ": 1e-6}
    for name, value in (fields | {"MagicNumber": 67127628, "StructureSize": info.nbytes}).items():
        info[name] = value
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    planar = {"photometric": "rgb", "planarconfig": "separate", "metadata": None}
    with tifffile.TiffWriter(tmp_path / "a.lsm") as writer:
        for plane in data:  # each is followed by its thumbnail
            writer.write(plane, extratags=tags, **planar)
            writer.write(plane[:, :4, :4], subfiletype=1, **planar)
    image = lr.read_image(tmp_path / "a.lsm")
    assert (image.axes, image.geometry.spacing.tolist()) == ("ZCYX", pytest.approx([1, 0.2, 0.2]))
    np.testing.assert_array_equal(image.data, data)
