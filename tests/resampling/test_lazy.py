import dask.array as da
import numpy as np
import pytest
import zarr
from support import wavy

import napari_landmark_reg as lr

RANDOM = np.random.default_rng(0)


class Recorder:
    """A huge image that notes what is read from it."""

    dtype, chunks = np.dtype("uint8"), (512, 512)

    def __init__(self, side):
        self.shape, self.reads = (side, side), []

    def __getitem__(self, key):
        shape = [part.stop - part.start for part in key]
        self.reads.append(shape)
        return np.full(shape, 9, self.dtype)


def registration(size, ndim=2, method="tps"):
    fixed, moving = wavy(30, ndim, size)
    return lr.register(moving, fixed, method)


@pytest.mark.parametrize("order", [0, 1, 3])
@pytest.mark.parametrize("shape", [(1300, 1200), (2, 1100, 300, 3), (140, 150, 40)])
def test_tiles_equal_the_whole_without_seams(shape, order):
    image = RANDOM.integers(0, 60000, shape, np.uint16)
    reg = registration(150, 3) if len(shape) == 3 else registration(1200)
    lazy = reg.warp(da.from_array(image, chunks=200), order=order)
    assert isinstance(lazy, da.Array)
    assert lazy.npartitions > 1
    assert np.abs(lazy.compute().astype(int) - reg.warp(image, order=order)).max() <= (order > 0)


def test_a_tile_reads_only_what_it_needs():
    source = Recorder(100_000)
    lazy = registration(100_000).warp(source)
    assert not source.reads
    assert (lazy[51_200:52_224, 30_720:31_744].compute() == 9).all()
    assert np.prod(source.reads, axis=1).sum() < 1.8 * 1024**2


def test_a_tile_outside_the_source_reads_nothing():
    source = Recorder(2000)
    tile = (
        registration(2000, method="affine")
        .warp(source, (9000, 9000), fill=3)[-100:, -100:]
        .compute()
    )
    assert (tile == 3).all()
    assert not source.reads


def test_heavy_shrinking_reads_in_bounded_pieces():
    source = Recorder(20_000)
    small = lr.Geometry((100, 100), scale=150, translate=2000)
    assert (registration(20_000).warp(source, fixed_geometry=small).compute() == 9).all()
    assert np.prod(source.reads, axis=1).max() <= 2**25


def test_a_pyramid_gives_a_pyramid_whose_levels_agree():
    wave = np.sin(np.arange(2400) / 90).astype(np.float32)
    image = np.add.outer(wave, wave)
    levels = [image.reshape(2400 // step, step, -1, step).mean(axis=(1, 3)) for step in (1, 2, 4)]
    warped = registration(2400).warp([zarr.array(level) for level in levels])
    assert [level.shape[0] for level in warped] == [2400, 1200, 600]
    shrunk = warped[0].compute().reshape(600, 4, 600, 4).mean(axis=(1, 3))
    np.testing.assert_allclose(
        warped[2].compute()[30:-30, 30:-30], shrunk[30:-30, 30:-30], atol=3e-3
    )


def test_the_same_graph_runs_on_worker_processes(cluster, tmp_path):
    from distributed import Client

    image, reg = RANDOM.random((1100, 1100), np.float32), registration(1100, method="shepard")
    stored = zarr.array(image, store=tmp_path / "in.zarr", chunks=(256, 256))
    with Client(cluster) as client:
        for source in (stored, da.from_zarr(stored) * 1, client.persist(da.from_zarr(stored))):
            np.testing.assert_allclose(
                client.compute(reg.warp(source)).result(), reg.warp(image), atol=1e-6
            )


def test_tiles_equal_the_whole_in_a_small_corner_too():
    registration = lr.register(*wavy(30, size=1100))
    image = np.random.default_rng(0).random((1100, 1100), np.float32)
    np.testing.assert_array_equal(registration.warp(da.from_array(image)), registration.warp(image))
