"""Files become calibrated layers, and layers become whole files."""

import npe2
import numpy as np
import pytest
import SimpleITK
import tifffile
from driver import PLUGIN, Driver
from napari.layers import Image, Labels, Points
from qtpy.QtWidgets import QFileDialog
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support import wavy

import napari_landmark_reg as lr

RANDOM = np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _discovered():
    npe2.PluginManager.instance().discover()


def volume(path, turn, spacing=(0.8, 1, 2)):
    """Smooth, and centred on the patient's (10, 20, 30)."""
    values = ndimage.gaussian_filter(RANDOM.random((20, 30, 40), np.float32), 1.5)
    made = SimpleITK.GetImageFromArray(values)
    made.SetSpacing(spacing)
    made.SetDirection(np.ravel(turn).astype(float))
    made.SetOrigin(np.subtract((10, 20, 30), made.TransformIndexToPhysicalPoint((20, 15, 10))))
    SimpleITK.WriteImage(made, path)
    return made


def fcsv(path, points):
    rows = [f"{at},{-x},{-y},{z},0,0,0,1,1,1,0,p{at},," for at, (x, y, z) in enumerate(points)]
    path.write_text(
        "\n".join(["# Markups fiducial file version = 4.11", "# CoordinateSystem = RAS", *rows])
    )
    return path


TURNS = {
    "flipped": np.diag([-1, -1, 1]),
    "sagittal": [[0, 0, -1], [1, 0, 0], [0, -1, 0]],
    "oblique": Rotation.from_rotvec([0.3, -0.2, 0.4]).as_matrix(),
}


@pytest.mark.parametrize("turn", TURNS)
def test_slicers_points_land_on_their_voxels(viewer, tmp_path, turn):
    made = volume(tmp_path / "a.nii.gz", TURNS[turn])
    (layer,) = viewer.open(tmp_path / "a.nii.gz", plugin=PLUGIN)
    path = fcsv(tmp_path / "a.fcsv", [made.TransformIndexToPhysicalPoint((7, 8, 9))])
    (points,) = viewer.open(path, plugin=PLUGIN)
    on_screen = points.data_to_world(points.data[0])
    np.testing.assert_allclose(layer.world_to_data(on_screen), (9, 8, 7), atol=1e-3)
    viewer.dims.point = on_screen
    assert layer.get_value(on_screen, world=True) == made[7, 8, 9]
    assert (layer.name, str(layer.units[0]), layer.axis_labels) == (
        "a",
        "millimeter",
        ("z", "y", "x"),
    )
    np.testing.assert_allclose(
        lr.image_from_layers(layer).geometry.matrix,
        lr.read_image(tmp_path / "a.nii.gz").geometry.matrix,
        atol=1e-9,
    )


def test_oblique_layers_are_registered_in_the_patient_and_shown_together(model, tmp_path):
    names = {"moving": "sagittal", "fixed": "oblique"}
    for name in names.values():
        volume(tmp_path / f"{name}.nrrd", TURNS[name])
    moving, fixed = (lr.read_image(tmp_path / f"{name}.nrrd") for name in names.values())
    layers = [model.open(tmp_path / f"{name}.nrrd", plugin=PLUGIN)[0] for name in names.values()]
    sides = [side + (22, 12, 2) for side in wavy(10, 3, 16)]
    clicked = [
        Points(image.geometry.to_pixels(side) * layer.scale, units="mm")
        for image, side, layer in zip((moving, fixed), sides, layers, strict=True)
    ]
    result = lr.register_layers(*layers, *clicked, "rigid", viewer=model, resolution=0.5)
    np.testing.assert_allclose(result.registration.landmarks.moving, sides[0], atol=1e-9)
    expected = lr.register(*sides, "rigid").warp(moving, onto=fixed, resolution=0.5)
    np.testing.assert_allclose(result.warped.data, expected.data, atol=1e-5)
    np.testing.assert_allclose(
        lr.image_from_layers(result.warped).geometry.matrix, expected.geometry.matrix, atol=1e-9
    )
    np.testing.assert_allclose(
        result.warped.data_to_world([-0.5] * 3), layers[1].data_to_world([-0.5] * 3)
    )
    np.testing.assert_array_equal(result.grid.affine.affine_matrix, np.eye(4))


def test_channels_open_as_layers_and_come_together_again(model, tmp_path):
    data = RANDOM.integers(0, 999, (3, 2, 600, 40), np.uint16)
    channels = {"Name": ["DAPI", "CD8"], "Color": [65535, 16711935]}
    metadata = {"axes": "TCYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "TimeIncrement": 30}
    with tifffile.TiffWriter(tmp_path / "a.qptiff", ome=True) as writer:
        writer.write(data, subifds=1, tile=(32, 32), metadata=metadata | {"Channel": channels})
        writer.write(data[..., ::2, ::2], tile=(32, 32), subfiletype=1)
    layers = model.open(tmp_path / "a.qptiff", plugin=PLUGIN)
    assert [(layer.name, layer.multiscale) for layer in layers] == [("DAPI", True), ("CD8", True)]
    image = lr.image_from_layers(*layers)
    assert (image.axes, image.channel_names, image.channel_colors) == (
        "CTYX",
        ("DAPI", "CD8"),
        ("#0000ff", "#00ff00"),
    )
    assert (image.time_step, image.time_unit, len(image.levels)) == (30, "s", 2)
    np.testing.assert_array_equal(image.data, data.swapaxes(0, 1))


def test_an_axis_with_no_label_is_not_guessed_silently():
    with pytest.warns(lr.RegistrationWarning, match="taken to be channels"):
        assert lr.image_from_layers(Image(np.zeros((2, 30, 30)))).axes == "CYX"
    with pytest.raises(lr.LandmarkError, match="not channels of one image"):
        lr.image_from_layers(Image(np.zeros((30, 30))), Image(np.zeros((30, 31))))


def test_labels_bring_their_colours_and_features():
    colours, features = {2: "red", None: "blue"}, {"index": [2], "kind": ["cell"]}
    image = lr.image_from_layers(Labels(np.zeros((9, 9), int), colormap=colours, features=features))
    assert image.labels
    assert image.label_table == {
        "colors": [{"label-value": 2, "rgba": [255, 0, 0, 255]}],
        "properties": [{"label-value": 2, "kind": "cell"}],
    }


def exported(driver, monkeypatch, path):
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    (action,) = (
        a for a in driver.widget.files.export.menu().actions() if "Warped image" in a.text()
    )
    action.trigger()
    driver.settle()
    assert f"Wrote {path.name}" in driver.status
    return lr.read_image(path)


def test_export_keeps_a_layers_axes_and_the_typed_suffix(viewer, tmp_path, monkeypatch):
    viewer.add_image(np.ones((64, 64), "u1"), name="fixed", scale=(2, 2), units="um")
    stack = {"scale": (3, 0.5, 0.5), "units": "um", "axis_labels": ("z", "y", "x")}
    viewer.add_image(np.ones((30, 200, 200), "u1"), name="moving", colormap="red", **stack)
    driver = Driver(viewer)
    driver.editor.load(lr.Landmarks(*wavy(6)))
    driver.choose(driver.widget.output.resolution.native, "the moving image's")
    image = exported(driver, monkeypatch, tmp_path / "slide.ome.zarr")
    assert (image.axes, image.data.shape, image.channel_colors) == (
        "ZYX",
        (30, 256, 256),
        ("#ff0000",),
    )
    assert image.geometry.spacing.tolist() == [3, 0.5, 0.5]


def test_export_keeps_the_calibration_that_naparis_reader_ignored(viewer, tmp_path, monkeypatch):
    for name in ("fixed", "moving"):
        path = tmp_path / f"{name}.tif"
        tifffile.imwrite(
            path, np.ones((99, 99), "u1"), imagej=True, resolution=(4, 4), metadata={"unit": "um"}
        )
        viewer.open(path)
    driver = Driver(viewer)
    driver.editor.load(lr.Landmarks(*wavy(6)))
    grid = exported(driver, monkeypatch, tmp_path / "out.ome.tif").geometry
    assert grid == lr.Geometry((99, 99), scale=0.25, unit="µm")


def test_lung_ct_from_its_files_to_nifti(viewer, shared_data, tmp_path, monkeypatch):
    folder = shared_data / "volumes/lung-ct"
    for side in ("fixed", "moving"):
        viewer.open(folder / f"{side}.mha", plugin=PLUGIN)
    driver = Driver(viewer)
    driver.widget.files.open([str(folder / f"{side}.csv") for side in ("moving", "fixed")])
    driver.settle()
    driver.widget.files.dialog.accept()
    driver.widget.output.antialias.value = False
    driver.settle()
    exported(driver, monkeypatch, tmp_path / "out.nii.gz")
    driver.bench.files.export_field(str(tmp_path / "field.nrrd"), "fixed_to_moving")
    driver.settle()
    field = SimpleITK.DisplacementFieldTransform(SimpleITK.ReadImage(tmp_path / "field.nrrd"))
    moving, fixed = (SimpleITK.ReadImage(folder / f"{side}.mha") for side in ("moving", "fixed"))
    theirs = SimpleITK.Resample(moving, fixed, field, outputPixelType=SimpleITK.sitkFloat32)
    ours = SimpleITK.ReadImage(tmp_path / "out.nii.gz", SimpleITK.sitkFloat32)
    assert ours.GetOrigin() + ours.GetSpacing() == pytest.approx(
        fixed.GetOrigin() + fixed.GetSpacing()
    )
    difference = np.abs(SimpleITK.GetArrayFromImage(ours) - SimpleITK.GetArrayFromImage(theirs))
    assert difference.mean() < 0.5  # rounding to whole Hounsfield units gives 0.25
    assert np.quantile(difference, 0.999) < 5
