import pytest


@pytest.fixture(autouse=True, params=["compiled", "plain"], scope="module")
def _both_engines(request):
    """Left alone, images as small as these would never reach the compiled loops."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "compiled":
            patch.setattr("napari_landmark_reg.resampling.warped_array._MOST_PLAIN_PIXELS", 0)
        yield
