"""Found pairs beside a person's own, in a real window."""

import numpy as np
from driver import Driver
from skimage import data
from specimens import TISSUE, in_piece, with_slid_piece

from napari_landmark_reg.plugin.dock.pair_table import ERROR


def test_an_unmatched_part_is_said_and_a_slip_can_be_taken_back(viewer):
    fixed = with_slid_piece()
    fixed[81:260, 241:420] = data.gravel()[:179, :179, None]
    viewer.add_image(fixed, name="fixed")
    viewer.add_image(TISSUE, name="moving", translate=(0, 600))
    driver = Driver(viewer).start()
    mirror = driver.widget.find_form.mirror.native
    driver.choose(mirror, "yes")
    driver.press(driver.widget.find_pairs)
    assert "only if one is not mirrored" in driver.status
    driver.choose(mirror, "no")
    driver.press(driver.widget.find_pairs)
    assert "of the specimen was not matched" in driver.status
    assert "unknown where nothing matched" in driver.status
    assert not in_piece(driver.editor.table.fixed, 10).any()
    assert driver.widget.status.verdict.text() == "Partly matched"
    assert not len(viewer.layers["fixed landmarks"].data)
    for is_visible, x in ((True, 930), (False, 330)):  # on whichever image is in sight
        viewer.layers["moving"].visible = is_visible
        driver.settle()
        region = viewer.layers["not matched"]
        assert [region.get_value(at, world=True) for at in ((170, x), (380, x - 200))] == [1, 0]
    driver.press(driver.widget.status.boxes["warnings"].control)
    assert "of the specimen was not matched" not in driver.status
    whole = driver.canvas("fixed").view
    driver.press(driver.widget.status.worst)
    view = driver.canvas("fixed").view
    assert in_piece(view.centre, 40)
    assert view.zoom > 2 * whole.zoom
    driver.press(driver.space.panes["fixed"].fit)
    driver.widget.find_form.shows_found.value = True
    assert len(viewer.layers["found pairs"].data) == len(driver.editor.table)

    found = driver.editor.table
    row = np.linalg.norm(found.fixed - (380, 120), axis=1).argmin()
    driver.click("moving", found.moving[row])  # right on a found pair
    driver.click("fixed", found.fixed[row] - (20, 15))
    assert len(driver.editor.table) == len(found) + 1
    table, model = driver.editor.table, driver.widget.table.pairs
    assert "gave way to pair" in driver.status
    assert driver.widget.drop_suspects.isVisible()
    assert model.ids[0] == driver.editor.state.ids[-1]  # one's own come first
    assert model.index(int(table.overruled.argmax()) + 1, ERROR).data() == "gave way"
    driver.press(driver.widget.drop_suspects)
    assert not driver.editor.table.overruled.any()
    assert "unknown where nothing matched" in driver.status
