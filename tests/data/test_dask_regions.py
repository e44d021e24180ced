import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_landmark_reg.data.lazy_arrays import read_part

VALUES = np.random.default_rng(0).integers(0, 999, (2, 15, 13))
EXPRESSION = (da.from_array(VALUES, chunks=(1, 4, 3))[1, 3:] + 1).T


@pytest.fixture(autouse=True, scope="module")
def _every_array_has_many_chunks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari_landmark_reg.data.dask_regions._MANY_CHUNKS", 0)
        yield


@given(st.slices(13), st.slices(12))
def test_a_region_of_an_expression(rows, columns):
    for box in ((rows, columns), tuple(slice(part.start, part.stop) for part in (rows, columns))):
        np.testing.assert_array_equal(read_part(EXPRESSION, box), (VALUES[1, 3:] + 1).T[box])


@pytest.mark.parametrize(
    "operation",
    [
        lambda a: da.concatenate([a[1], a[0]]),
        lambda a: a.max(axis=0),
        lambda a: a[0].map_overlap(lambda block: block, 1, boundary="none"),
        lambda a: a[0].rechunk((1, 2)),
    ],
)
def test_other_kinds_of_graph(operation):
    array, box = operation(da.from_array(VALUES, chunks=(1, 2, 2))), (slice(4, 15), slice(3, 9))
    np.testing.assert_array_equal(read_part(array, box), array[box].compute())


def test_only_the_chunks_of_the_region_are_computed():
    seen = []

    def chunk(block_id):
        seen.append(block_id)
        return np.full((4, 4), block_id[0] - block_id[1])

    array = da.map_blocks(chunk, chunks=((4,) * 100,) * 2, meta=np.empty((0, 0), int))
    assert read_part(array, (slice(7, 9), slice(4, 8))).tolist() == [[0] * 4, [1] * 4]
    assert sorted(seen) == [(1, 1), (2, 1)]
