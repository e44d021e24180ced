import pytest


@pytest.fixture(autouse=True)
def sampling_engine(request, monkeypatch):
    is_compiled = getattr(request, "param", "compiled") == "compiled"
    monkeypatch.setenv("NAPARI_LANDMARK_REG_ENGINE", "compiled" if is_compiled else "numpy")
