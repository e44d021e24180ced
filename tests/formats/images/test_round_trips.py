"""Random images through each writer, and back through someone else's reader and our own."""

import warnings

import dask.array as da
import imagecodecs
import ngff_zarr
import nibabel
import nrrd
import numpy as np
import ome_types
import PIL.Image
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support import ome_zarr, space, wavy

import napari_landmark_reg as lr

IN_MM = {"nm": 1e-6, "um": 1e-3, "mm": 1.0}
SECONDS = {"ms": 1e-3, "s": 1, "min": 60}
NAMES = st.text("aB <>&\"'=,µ", min_size=1, max_size=5).map(lambda name: f"x{name}x")


@st.composite
def images(draw, oblique=False, colour_with_channels=False):
    letters = draw(st.sets(st.sampled_from("TCZS")))
    if not colour_with_channels and "C" in letters:
        letters.discard("S")
    axes = "".join(draw(st.permutations(sorted(letters | set("YX")))))
    sizes = {axis: 3 if axis == "S" else draw(st.integers(2, 6)) for axis in axes}
    random = np.random.default_rng(draw(st.integers(0, 99)))
    dtype = draw(st.sampled_from(["u1", "u2", "i2", "i4", "f4", "f8", ">u2"]))
    data = random.uniform(0, 200, [sizes[axis] for axis in axes]).astype(dtype)
    shape = [sizes[axis] for axis in "ZYX" if axis in axes]
    turn = np.eye(len(shape) + 1)
    if oblique and len(shape) == 3:
        turn[:3, :3] = Rotation.random(random_state=random).as_matrix() * random.choice([-1, 1])
    grid = lr.Geometry(
        shape,
        scale=random.uniform(0.2, 5, len(shape)),
        translate=random.uniform(-9, 9, len(shape)),
        affine=turn,
        unit=draw(st.sampled_from(sorted(IN_MM))),
    )
    count = sizes.get("C", 0)
    return lr.Image(
        data,
        axes,
        grid,
        channel_names=draw(st.lists(NAMES, min_size=count, max_size=count)),
        channel_colors=[f"#{random.integers(2**24):06x}" for _ in range(count)],
        time_step=random.uniform(1, 90) if "T" in axes else None,
        time_unit=draw(st.sampled_from(sorted(SECONDS))),
        labels=draw(st.booleans()) and dtype[-2] != "f" and "S" not in axes,
    )


def export(path, image, **options):
    points = image.geometry.to_world(wavy(6, image.geometry.ndim, 1)[0] * image.geometry.shape)
    grids = dict.fromkeys(("moving_geometry", "fixed_geometry"), image.geometry)
    lr.register(points, points, "affine", **grids).export_image(path, image, order=0, **options)
    return path


def arranged(image, order):
    """With an axis for each letter."""
    data = np.asarray(image.data).transpose(
        [image.axes.index(axis) for axis in order if axis in image.axes]
    )
    return np.expand_dims(data, [at for at, axis in enumerate(order) if axis not in image.axes])


def assert_read_back(path, image):
    back = lr.read_image(path)
    np.testing.assert_array_equal(arranged(back, "TCZYXS"), arranged(image, "TCZYXS"))
    assert (back.channel_names, back.channel_colors, back.labels) == (
        image.channel_names,
        image.channel_colors,
        image.labels,
    )
    if image.time_step:
        assert back.time_step * SECONDS[back.time_unit] == pytest.approx(
            image.time_step * SECONDS[image.time_unit]
        )
    ndim, unit = (
        image.geometry.ndim,
        {"µm": "um", "micrometer": "um", "nanometer": "nm", "millimeter": "mm"},
    )
    np.testing.assert_allclose(
        back.geometry.matrix[-ndim - 1 : -1, -ndim - 1 :]
        * IN_MM[unit.get(back.geometry.unit, back.geometry.unit)],
        image.geometry.matrix[:-1] * IN_MM[image.geometry.unit],
        rtol=1e-6,
    )


@given(image=images(colour_with_channels=True))
def test_ome_tiff(tmp_path_factory, image):
    path = export(tmp_path_factory.mktemp("trip") / "a.ome.tif", image)
    pixels = ome_types.from_tiff(path).images[0].pixels
    np.testing.assert_array_equal(tifffile.imread(path), arranged(image, "TCZYXS").squeeze())
    sizes = [getattr(pixels, f"physical_size_{axis}") for axis in "zyx"[-image.geometry.ndim :]]
    assert sizes == pytest.approx(image.geometry.spacing)
    assert pixels.physical_size_x_unit.value == image.geometry.unit.replace("u", "µ")
    assert tuple(channel.name for channel in pixels.channels if channel.name) == image.channel_names
    for channel, colour in zip(pixels.channels, image.channel_colors, strict=False):
        assert bytes(channel.color.as_rgb_tuple()[:3]).hex() == colour[1:]
    assert (pixels.time_increment, pixels.time_increment_unit.value) == (
        image.time_step,
        image.time_unit or "s",
    )
    assert_read_back(path, image)


@settings(max_examples=25)
@given(image=images())
def test_ome_zarr(tmp_path_factory, image):
    path = export(tmp_path_factory.mktemp("trip") / "a.ome.zarr", image)
    pyramid = ngff_zarr.from_ngff_zarr(path, validate=True)
    theirs, spatial = pyramid.images[0], "zyx"[-image.geometry.ndim :]
    np.testing.assert_array_equal(theirs.data, arranged(image, "TCSZYX").squeeze())
    assert [theirs.scale[axis] for axis in spatial] == pytest.approx(image.geometry.spacing)
    assert [theirs.translation[axis] for axis in spatial] == pytest.approx(
        image.geometry.matrix[:-1, -1]
    )
    assert theirs.scale.get("t") == image.time_step
    if image.channel_names:
        channels = [
            (channel.label, f"#{channel.color.lower()}")
            for channel in pyramid.metadata.omero.channels
        ]
        assert channels == list(zip(image.channel_names, image.channel_colors, strict=True))
    assert_read_back(path, image)


@given(image=images(oblique=True), suffix=st.sampled_from([".nrrd", ".mha"]))
def test_nrrd_and_metaimage(tmp_path_factory, image, suffix):
    path = export(tmp_path_factory.mktemp("trip") / f"a{suffix}", image)
    assert_read_back(path, image)
    if suffix == ".nrrd":
        data, header = nrrd.read(str(path), index_order="C")
        np.testing.assert_array_equal(data.squeeze(), arranged(image, "TZYXCS").squeeze())
        origin = image.geometry.matrix[:-1, -1][::-1] * IN_MM[image.geometry.unit]
        np.testing.assert_allclose(header["space origin"][: len(origin)], origin)


@given(image=images(oblique=True))
def test_nifti(tmp_path_factory, image):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", lr.RegistrationWarning)
        path = export(tmp_path_factory.mktemp("trip") / "a.nii.gz", image)
    assert any("channel names" in str(note.message) for note in said) == bool(image.channel_names)
    theirs = nibabel.load(path)
    np.testing.assert_array_equal(theirs.get_fdata().squeeze(), arranged(image, "XYZTCS").squeeze())
    ndim = image.geometry.ndim
    ras = theirs.affine @ [1, 2, ndim - 2, 1]
    lps = image.geometry.to_world([1, 2, 1][-ndim:]) * IN_MM[image.geometry.unit]
    np.testing.assert_allclose(
        (ras[:3] * [-1, -1, 1])[:ndim][::-1], lps, atol=1e-4 * np.abs(lps).max()
    )
    if image.time_step:
        assert theirs.header.get_zooms()[3] == pytest.approx(
            image.time_step * SECONDS[image.time_unit]
        )


@pytest.mark.parametrize(
    ("dtype", "axes"), [("u1", "YXS"), ("u2", "YXS"), ("u2", "YX"), ("?", "YX")]
)
def test_png(tmp_path, dtype, axes):
    data = (np.random.default_rng(0).integers(0, 2, (7, 8, 3)[: len(axes)]) * 60007).astype(dtype)
    path = export(
        tmp_path / "a.png", lr.Image(data, axes, lr.Geometry((7, 8), scale=(2, 4), unit="um"))
    )
    np.testing.assert_array_equal(imagecodecs.imread(path), data * 255 if dtype == "?" else data)
    with PIL.Image.open(path) as picture:
        assert picture.info["dpi"] == pytest.approx((6350, 12700))
    np.testing.assert_array_equal(lr.read_image(path).data, data)


def test_an_ome_tiffs_levels_are_means(tmp_path):
    data = np.random.default_rng(0).random((2, 1300, 2101), np.float32)
    path = export(tmp_path / "a.ome.tif", lr.Image(data, "CYX"))
    with tifffile.TiffFile(path) as file:
        levels = [level.asarray() for level in file.series[0].levels]
    assert [level.shape[1:] for level in levels] == [
        (1300, 2101),
        (650, 1051),
        (325, 526),
        (163, 263),
    ]
    means = data[..., :2100].reshape(2, 325, 4, 525, 4).mean(axis=(2, 4))
    np.testing.assert_allclose(levels[2][..., :525], means, atol=1e-6)


@pytest.mark.parametrize("suffix", [".ome.tif", ".ome.zarr"])
def test_each_level_of_labels_says_where_it_was_picked(tmp_path, suffix):
    columns = np.broadcast_to(np.arange(2500, dtype="u2"), (16, 2500))
    table = {"colors": [{"label-value": 3, "rgba": [1, 2, 3, 255]}]}
    ome_zarr(tmp_path / "in.zarr", columns, space("yx"), [1, 1], {"image-label": table})
    back = lr.read_image(export(tmp_path / f"a{suffix}", lr.read_image(tmp_path / "in.zarr")))
    assert (back.labels, back.label_table) == (True, table)
    assert back.levels[-1][0, 10] == back.level_grids[-1].to_world([0, 10])[1] > 50
    if suffix == ".ome.zarr":
        coarsest = ngff_zarr.from_ngff_zarr(tmp_path / "a.ome.zarr").images[-1]
        assert int(coarsest.data[0, 10]) == 10 * coarsest.scale["x"] + coarsest.translation["x"]


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "other", ["notes.txt", "0/notes.txt", "0/c/0/thesis.pdf", "labels/zarr.json", "A/1/zarr.json"]
)
def test_a_store_that_holds_anything_else_is_not_replaced(tmp_path, other):
    image = lr.Image(np.ones((9, 9), "u1"), "YX")
    for _ in range(2):  # one image alone is
        path = export(tmp_path / "a.zarr", image)
    (path / other).parent.mkdir(parents=True, exist_ok=True)
    (path / other).write_text("{}")
    before = files_in(tmp_path)
    with pytest.raises(lr.LandmarkError, match="not replaced"):
        export(path, image)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("opener", ["Image", "zarr", "dask", "pyramid", "tensorstore"])
def test_a_store_is_not_replaced_by_its_own_warp(tmp_path, opener):
    import tensorstore

    path = export(tmp_path / "a.zarr", lr.Image(np.ones((9, 9), "u1"), "YX"))
    source = {
        "Image": lambda: lr.read_image(path),
        "zarr": lambda: zarr.open(path / "0"),
        "dask": lambda: da.from_zarr(path / "0") + 1,
        "pyramid": lambda: [zarr.open(path)[level] for level in "01"],
        "tensorstore": lambda: tensorstore.open(
            {"driver": "zarr3", "kvstore": f"file://{path}/0"}
        ).result(),
    }[opener]()
    with pytest.raises(lr.LandmarkError, match="replace an input"):
        lr.register(*wavy(5, size=8)).export_image(path, source)
