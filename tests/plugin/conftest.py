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
    gc.freeze()
    # napari collects all garbage for each layer that is removed, which took a tenth of the time.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gc, "collect", lambda generation=2: 0)
        window = napari.Viewer()
        window.window.set_geometry(0, 0, 1440, 860)
        qtbot.wait(100)
        yield window
        window.close()
        qtbot.wait(20)
    gc.collect()  # on this thread: Qt objects must not be freed by a worker
