import numpy as np
import pytest
from scipy.linalg import lapack

from napari_landmark_reg.transforms.solvers.triangular import diagonal_of_inverse


@pytest.mark.parametrize("size", [1, 7, 300])
def test_the_diagonal_is_that_of_numpys_inverse(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    found = diagonal_of_inverse(*lapack.dgetrf(matrix)[:2])
    np.testing.assert_allclose(found, np.diagonal(np.linalg.inv(matrix)), atol=1e-9)


def test_a_singular_matrix_has_none():
    assert np.isnan(diagonal_of_inverse(*lapack.dgetrf(np.ones((3, 3)))[:2])).all()
