import pytest

from napari_landmark_reg.support import engine


@pytest.fixture(autouse=True)
def sampling_engine(request):
    with engine.using(getattr(request, "param", "compiled") == "compiled"):
        yield
