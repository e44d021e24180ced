"""The series widget in a real window."""

import numpy as np
from driver import PLUGIN, Driver

import napari_landmark_reg as lr
from napari_landmark_reg import samples


class SeriesDriver(Driver):
    def __init__(self, viewer):
        self.viewer = viewer
        self.dock, proxy = viewer.window.add_plugin_dock_widget(PLUGIN, "Register series")
        self.widget, self.window = getattr(proxy, "__wrapped__", proxy), self.dock.window()

    @property
    def bench(self):
        return self.widget.link_editor.workbench

    @property
    def space(self):
        return self.widget.link_editor.workspace

    @property
    def busy(self):
        is_mending = self.widget.link_editor and (self.bench.busy or self.space.busy)
        return self.widget.job.worker.busy or bool(is_mending)

    def rows(self):
        tree = self.widget.list
        return [tree.topLevelItem(at).text(1) for at in range(tree.topLevelItemCount())]

    def choose_layers(self, text):
        menu = self.widget.layers.menu()
        menu.aboutToShow.emit()
        (action,) = (action for action in menu.actions() if action.text().startswith(text))
        action.trigger()
        self.settle()


def test_a_stack_is_registered_mended_by_clicks_saved_and_loaded(viewer, tmp_path):
    stack = samples.sections(4, 96)
    stack[2] = 0
    source = viewer.add_image(stack.copy(), name="cuts", scale=(8, 2, 2), units="um")
    user = SeriesDriver(viewer)
    widget, job = user.widget, user.widget.job
    user.choose_layers("The stack cuts")
    user.press(widget.register)
    assert "3 of 4 sections placed" in user.status
    assert user.rows()[2] == "left out"
    assert user.rows()[3].endswith("µm")
    result = viewer.layers["stacked sections"]
    assert result.scale.tolist() == [8, 2, 2]
    assert not isinstance(result.data, np.ndarray)

    widget.list.setCurrentItem(widget.list.topLevelItem(1))
    user.press(widget.mend)
    before = job.series
    user.press(widget.link_editor.clear)
    user.press(widget.link_editor.use)
    assert "Too few pairs" in widget.link_editor.status.text()
    points = np.array([[60.0, 60], [60, 130], [130, 96]])
    for point, partner in zip(points, before[0].to_moving(before[1].to_fixed(points)), strict=True):
        user.click("moving", point)
        user.click("fixed", partner + 2)
    user.press(widget.link_editor.use)
    assert widget.link_editor is None
    assert "mended" in user.rows()[1]
    assert job.series.links[0].landmarks.found.sum() > 20
    assert [layer.name for layer in viewer.layers] == ["cuts", "stacked sections"]
    np.testing.assert_array_equal(source.data, stack)

    for command, name in ((job.save, "s.lmseries.json"), (job.export, "v.ome.tif")):
        command(str(tmp_path / name))
        user.settle()
    np.testing.assert_allclose(lr.read_image(tmp_path / "v.ome.tif").data, result.data, atol=1)
    rows = user.rows()
    user.choose_layers("The stack cuts")
    assert user.rows() == [""] * 4
    job.load(str(tmp_path / "s.lmseries.json"))
    user.settle()
    assert user.rows() == rows
