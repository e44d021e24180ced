import pytest


@pytest.fixture(autouse=True)
def sampling_engine(request, monkeypatch):
    """Left alone, images as small as these would never reach the compiled loops."""
    if getattr(request, "param", "compiled") == "compiled":
        monkeypatch.setattr("napari_landmark_reg.resampling.warped_array._MOST_PLAIN_PIXELS", 0)
