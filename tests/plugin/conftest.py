import gc
import os
import sys

import pytest
from napari.components import ViewerModel


@pytest.fixture
def model():
    """A viewer with no window."""
    return ViewerModel()


@pytest.fixture
def viewer(qtbot):
    """A real window of a laptop's size. pytest-qt fails the test on any exception in a slot."""
    import napari

    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("there is no display; scripts/check.py runs these under Xvfb")
    gc.freeze()  # napari collects garbage for each layer that is removed, slowly in a full heap
    window = napari.Viewer()
    window.window.set_geometry(0, 0, 1440, 860)
    qtbot.wait(100)
    yield window
    window.close()
    qtbot.wait(20)
    gc.collect()  # on this thread: Qt objects must not be freed by a worker
