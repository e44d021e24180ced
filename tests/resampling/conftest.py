import pytest

from napari_landmark_reg.support import engine


@pytest.fixture(autouse=True, params=["compiled", "plain"], scope="module")
def _both_engines(request):
    """Left alone, images as small as these would never reach the compiled loops."""
    if request.param == "plain":
        yield
        return
    with engine.using(True):
        yield
