"""The two panes, worked with a real mouse."""

import io
import shutil

import numpy as np
import pytest
import tifffile
from driver import KEY, MODIFIER, PLUGIN, Driver
from PIL import Image
from qtpy.QtCore import QBuffer
from scenes import SAMPLE, SPOTS, TRUTH, answer_dialogs, bare, likeness, with_sample

import napari_landmark_reg as lr
from napari_landmark_reg import samples
from napari_landmark_reg.plugin.layers.landmark_layers import project_of

SIDES = ("moving", "fixed")


def click_pairs(driver, moving=SPOTS, fixed=TRUTH):
    count = len(driver.editor.table)
    for spot, truth in zip(moving, fixed, strict=True):
        driver.click("moving", spot)
        driver.click("fixed", truth)
    table = driver.editor.table
    np.testing.assert_allclose(
        [table.moving[count:], table.fixed[count:]], [moving, fixed], atol=0.01
    )


def shown(driver, side):
    """What the pane has drawn."""
    buffer = QBuffer()
    driver.canvas(side).surface.parent().grab().save(buffer, "BMP")
    return np.asarray(Image.open(io.BytesIO(buffer.data().data())).convert("RGB"))


def test_pairs_belong_to_their_images(viewer):
    driver = bare(viewer).start()
    click_pairs(driver, SPOTS[:3], TRUTH[:3])
    first_job, offer = driver.editor.table, driver.widget.offer
    viewer.add_image(SAMPLE.moving[::-1], name="another stain")
    driver.choose(driver.widget.layers.image_boxes["moving"].native, "another stain")
    assert (len(driver.editor.table), driver.editor.can_undo) == (0, False)
    assert offer.text.text() == "Set aside: 3 pairs of 'second' and 'first'"
    assert driver.canvas("moving").viewer.layers[0].name == "another stain"
    viewer.layers["second"].name = "renamed"
    driver.press(offer.restore)
    assert (driver.editor.table, driver.canvas("moving").channels[0].name) == (first_job, "renamed")
    driver.choose(driver.widget.layers.image_boxes["moving"].native, "another stain")
    driver.press(offer.keep)
    assert driver.editor.table == first_job
    assert not offer.isVisible()

    viewer.layers.clear()
    viewer.add_image(SAMPLE.fixed[:300], name="third")
    viewer.add_image(SAMPLE.moving[:300], name="fourth")
    driver.settle()
    assert (len(driver.editor.table), offer.isVisible()) == (0, True)
    click_pairs(driver, SPOTS[:1], TRUTH[:1])
    for name in ("fifth", "sixth"):
        viewer.add_image(SAMPLE.fixed, name=name)
    driver.press(driver.widget.new)
    assert not len(driver.editor.table)
    assert [driver.canvas(side).channels[0].name for side in SIDES] == ["sixth", "fifth"]
    assert len(driver.bench.autosaver.set_aside) == 2


def test_clicks_work_whatever_happens_in_the_users_viewer(viewer, tmp_path):
    driver = bare(viewer, scale=(700, 700), translate=(9000, -300), units="nm").start()
    lr.write_landmarks(tmp_path / "a.csv", lr.Landmarks(SPOTS[:1], TRUTH[:1]), "bigwarp")
    moving = viewer.layers["second"]
    accidents = (
        lambda: driver.load(tmp_path / "a.csv"),
        lambda: viewer.layers.append(moving.create(*moving.as_layer_data_tuple())),
        lambda: setattr(viewer.dims, "ndisplay", 3),
        lambda: setattr(viewer.canvas.grid, "enabled", True),
        lambda: setattr(moving, "visible", False),
    )
    for spot, truth, accident in zip(SPOTS[1:], TRUTH[1:], accidents, strict=True):
        accident()
        driver.settle()
        driver.press(driver.space.panes["moving"].fit)
        driver.space.linked.setChecked(False)
        click_pairs(driver, [700 * spot + (9000, -300)], [truth])
    assert shown(driver, "moving").mean() > 50
    for layer in (moving, viewer.layers[-1]):
        np.testing.assert_array_equal(layer.affine.affine_matrix, np.eye(3))


def test_a_mirrored_section_is_turned_to_match_and_stays_in_view(viewer):
    viewer.add_image(SAMPLE.fixed, name="first")
    viewer.add_image(SAMPLE.moving.swapaxes(0, 1)[::2, ::2], name="second")
    driver, spots = Driver(viewer).start(), SPOTS[:, ::-1] / 2
    before = driver.canvas("fixed").view
    click_pairs(driver, spots[:1], TRUTH[:1])
    driver.editor.move("fixed", 1, (480, 480))
    driver.click("moving", spots[3])  # a shift alone predicts this far outside
    assert driver.canvas("fixed").view is before
    driver.editor.delete([1, 2])
    click_pairs(driver, spots[:5], TRUTH[:5])
    assert driver.canvas("moving").view.is_flipped
    driver.wheel("fixed", TRUTH[4], 3)
    driver.drag("fixed", TRUTH[4] + 40, TRUTH[4] + 20)
    assert driver.canvas("fixed").view.zoom > 1.2 * before.zoom
    for spot, truth in zip(spots[4:], TRUTH[4:], strict=True):
        assert (driver.pixel("moving", spot) - driver.pixel("fixed", truth)).manhattanLength() < 45
    assert likeness(shown(driver, "moving")[:, :500], shown(driver, "fixed")[:, :500]) > 0.3

    driver.key(KEY.Key_L)
    fixed_view = driver.canvas("fixed").view
    driver.press(driver.space.panes["moving"].flip)
    driver.space.panes["moving"].angle.setValue(33)
    click_pairs(driver, spots[5:], TRUTH[5:])
    assert driver.canvas("fixed").view is fixed_view


def test_a_sagittal_volume_pairs_with_an_axial_one(viewer):
    sample = samples.volume()
    viewer.add_image(sample.fixed, name="axial", scale=(2, 1, 1))
    viewer.add_image(sample.fixed.transpose(2, 0, 1), name="sagittal", scale=(1, 2, 1))
    driver = Driver(viewer).start()
    fixed = np.array([[10.0, 20, 30], [60, 100, 24], [20, 90, 100], [70, 30, 110], [40, 64, 60]])
    for point in fixed:
        driver.click("moving", point[[2, 0, 1]])
        assert len(driver.space.panes["moving"].overlay.markers()[0])
        driver.click("fixed", point)
        assert len(driver.editor.table) - 1 in driver.space.panes["moving"].overlay.markers()[0]
    np.testing.assert_allclose(driver.editor.table.moving, fixed[:, [2, 0, 1]], atol=0.01)
    driver.key(KEY.Key_Right)
    assert (driver.canvas("moving").view.across, driver.canvas("moving").view.slice_index) == (
        1,
        21,
    )
    viewer.dims.roll()
    driver.settle()
    assert driver.canvas("fixed").position[0] == 21
    driver.choose(driver.space.panes["fixed"].axis, "Along y")
    assert driver.canvas("moving").view.across == 2
    assert likeness(shown(driver, "moving")[:, :500], shown(driver, "fixed")[:, :500]) > 0.9


def test_all_channels_are_shown_warped_and_exported(viewer, tmp_path, monkeypatch):
    driver = Driver(viewer)
    names = ["DAPI", "CD3", "CK"]
    channels = viewer.add_image(255 - SAMPLE.moving, channel_axis=2, name=names)
    driver.settle()
    viewer.add_image(SAMPLE.fixed, name="reference")
    driver.settle()
    click_pairs(driver.start())
    twins = driver.canvas("moving").viewer.layers
    assert all(twin.data is layer.data for twin, layer in zip(twins, channels, strict=True))
    channels[1].contrast_limits, channels[1].colormap, channels[2].visible = (5, 200), "red", False
    assert (twins[1].contrast_limits, twins[1].colormap.name) == ([5, 200], "red")
    assert not twins[2].visible
    driver.key(KEY.Key_P)
    magenta, green = np.moveaxis(driver.frame.pixels[70:-70, 70:-70, :2].astype(float), -1, 0)
    assert abs(magenta.mean() - green.mean()) < 25
    assert np.corrcoef(magenta.ravel(), green.ravel())[0, 1] > 0.6

    driver.press(driver.widget.apply)
    assert driver.widget.status.outcome.text().startswith("Wrote 'DAPI warped'")
    assert not driver.widget.status.notes.isVisible()
    viewer.layers.remove("deformation grid")
    driver.press(driver.widget.apply)
    assert "deformation grid" not in viewer.layers
    answer_dialogs(monkeypatch, tmp_path / "all.ome.tif")
    next(a for a in driver.widget.files.export.menu().actions() if "Warped" in a.text()).trigger()
    driver.settle()
    warped = [viewer.layers[f"{name} warped"].data for name in names]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "all.ome.tif"), warped)


def test_selecting_everything_and_deleting_it(viewer, tmp_path):
    driver = with_sample(viewer).start()
    driver.drag("fixed", [2, 2], [509, 509], modifiers=MODIFIER.ShiftModifier)
    driver.key(KEY.Key_Delete)
    assert (len(driver.editor.table), driver.editor.table.complete.sum()) == (25, 0)
    driver.key(KEY.Key_Z, MODIFIER.ControlModifier)
    viewer.layers.select_all()
    viewer.layers.remove_selected()
    driver.settle()
    assert driver.editor.table == SAMPLE.project.landmarks
    Image.fromarray(SAMPLE.fixed).save(tmp_path / "a.png")
    for _ in range(2):
        viewer.layers.clear()
        viewer.open([tmp_path / "a.png"] * 2)
        driver.settle()
    click_pairs(driver, SPOTS[:1], TRUTH[:1])


@pytest.mark.parametrize("size", [(1440, 860), (1366, 700)])
def test_the_panes_are_large_and_crowded_markers_leave_the_tissue_visible(viewer, size):
    viewer.window.set_geometry(0, 0, *size)
    viewer.theme = "light" if size[0] < 1440 else "dark"
    driver = bare(viewer).start()
    for side in SIDES:
        surface = driver.canvas(side).surface
        assert surface.width() * surface.height() >= 250_000
        assert driver.canvas(side).viewer.theme == viewer.theme
    for part in (driver.widget.table, driver.widget.status, driver.widget.apply):
        assert part.visibleRegion().boundingRect().height() >= min(100, part.height())
        assert not driver.space.geometry().contains(part.mapToGlobal(part.rect().topLeft()))
    plain, overlay = shown(driver, "fixed"), driver.space.panes["fixed"].overlay
    points = np.random.default_rng(0).uniform(0, 511, (2000, 2))
    for count, hidden, labels in ((70, 0.08, range(10, 60)), (2000, 0.35, [0])):
        driver.editor.set_method(lr.register(SPOTS, TRUTH, "affine").project.method)
        driver.editor.load(lr.Landmarks(points[:count], points[:count]))
        driver.settle()
        assert 0 < (np.abs(shown(driver, "fixed") - plain.astype(int)) > 40).any(-1).mean() < hidden
        assert len(overlay.labelled()[0]) in labels
    place = driver.pixel("moving", (200.0, 300))
    for kind in ("press", "release"):
        driver.mouse("moving", kind, place, MODIFIER.ControlModifier)
    driver.settle()  # so large a layer follows a moment later
    layer = viewer.layers["moving landmarks"]
    np.testing.assert_allclose(layer.data[2000], (200, 300), atol=0.01)
    assert (layer.border_color[2000] != layer.border_color[0]).any()


def test_predictions_are_refined_or_left_unscored(viewer):
    driver = with_sample(viewer).start()
    driver.editor.delete(range(2, 26, 2))
    driver.settle()
    errors = driver.bench.assessment.errors
    driver.click("moving", [330.0, 200])
    driver.key(KEY.Key_Return)
    np.testing.assert_allclose(driver.bench.assessment.errors, [*errors, np.nan])
    assert "1 predicted, not scored" in driver.status
    accepted = driver.editor.table.fixed[-1]
    driver.drag("fixed", accepted, accepted + 8)
    assert np.isfinite(driver.bench.assessment.errors).all()
    driver.editor.undo()
    driver.click("moving", [200.0, 300])
    driver.key(KEY.Key_Return, MODIFIER.ShiftModifier)
    truth = samples.microscopy_truth(np.array([[200.0, 300]]))
    assert np.linalg.norm(driver.editor.table.fixed[-1] - truth) < 0.7


def test_saved_work_reopens_its_images_after_the_folder_has_moved(viewer, tmp_path):
    (tmp_path / "old").mkdir()
    tifffile.imwrite(tmp_path / "old" / "a.tif", SAMPLE.fixed)
    tifffile.imwrite(tmp_path / "old" / "b.tif", SAMPLE.moving)
    viewer.open([tmp_path / "old" / name for name in ("a.tif", "b.tif")])
    viewer.layers["b"].scale = (2, 2)
    driver = Driver(viewer)
    driver.editor.load(lr.Landmarks(2 * SPOTS, TRUTH, predicted=[True] + 5 * [False]))
    driver.bench.files.save(str(tmp_path / "old" / "work.lmreg.json"))
    driver.settle()
    saved = driver.editor.table
    viewer.layers.clear()
    driver.press(driver.widget.new)
    shutil.move(tmp_path / "old", tmp_path / "new")
    viewer.open(tmp_path / "new" / "work.lmreg.json", plugin=PLUGIN)
    driver.settle()
    assert driver.widget.reopen_offer.text.text() == "These pairs belong to b.tif and a.tif."
    driver.press(driver.widget.reopen_offer.reopen)
    np.testing.assert_array_equal(driver.bench.inputs.images["moving"][0].data, SAMPLE.moving)
    assert driver.editor.table == saved
    assert not driver.bench.messages.warnings
    assert not driver.widget.reopen_offer.isVisible()


def test_found_pairs_are_ordinary_pairs(viewer):
    driver = bare(viewer).start()
    click_pairs(driver, SPOTS[:1], TRUTH[:1])
    own = driver.editor.table
    driver.widget.find_pairs.click()
    driver.press(driver.widget.progress.cancel)
    assert driver.editor.table == own
    driver.press(driver.widget.find_pairs)
    found = driver.editor.table
    assert found.found.tolist() == [False] + [True] * (len(found) - 1)
    assert "estimated error" in driver.status
    assert project_of(driver.bench.inputs.points.layers).landmarks == found
    driver.drag("fixed", found.fixed[400], found.fixed[400] + 6)  # which only pans
    assert driver.editor.table == found
    driver.editor.select([])
    for kind in ("press", "release"):
        driver.mouse("fixed", kind, driver.pixel("fixed", found.fixed[400]), MODIFIER.ShiftModifier)
    driver.key(KEY.Key_Delete)
    assert (len(driver.editor.table), driver.editor.table.complete.all()) == (len(found) - 1, True)
    driver.press(driver.widget.undo)
    driver.editor.select([401])
    driver.drag("fixed", found.fixed[400], found.fixed[400] + 6)
    assert np.flatnonzero(~driver.editor.table.found).tolist() == [0, 400]
    for _ in range(2):
        driver.press(driver.widget.undo)
    assert (driver.editor.table, driver.widget.method.choice.value) == (own, "tps")
    driver.press(driver.widget.redo)
    driver.wheel("fixed", TRUTH[4], 9)
    driver.press(driver.space.find_here)
    table = driver.editor.table
    assert len(table) > len(found) + 100
    misses = np.linalg.norm(samples.microscopy_truth(table.moving) - table.fixed, axis=1)
    assert np.median(misses[-100:]) < 0.4
    driver.editor.add("moving", [SPOTS[5]])
    driver.editor.add("fixed", [TRUTH[5] + 3])
    driver.settle()
    assert "at your 1 check pair" in driver.status
