import os
from pathlib import Path

import pytest
from hypothesis import settings

# Test processes run side by side, and BLAS threads that wait by spinning would starve each other.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _one_engine_throughout():
    """Or the loops might be loaded between two warps whose bits a test compares."""
    from napari_landmark_reg.registration import precompile
    from napari_landmark_reg.support import engine

    precompile.exercise()
    engine.load()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real public images and landmarks, which is kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not beside this checkout, in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on loopback."""
    from distributed import LocalCluster

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **settings,
    ) as local:
        yield local


@pytest.fixture(autouse=True)
def _private_data_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NAPARI_LANDMARK_REG_HOME", str(tmp_path / "home"))
