import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape.numerics import (
    _cholesky,
    cholesky_inverse,
    covariance_roots,
    jittered_cholesky,
    lower_inverse,
    pivoted_cholesky,
    try_cholesky,
)


@pytest.mark.parametrize("size", [1, 5, 64, 150])
def test_the_inverse_from_a_factor_is_whole_and_symmetric(size):
    root = np.random.default_rng(0).normal(size=(size, size + 20))
    inverse = cholesky_inverse(jittered_cholesky(root @ root.T))
    assert_allclose(inverse, np.linalg.inv(root @ root.T), atol=1e-12)
    assert np.array_equal(inverse, inverse.T)


def test_a_singular_matrix_is_raised_in_proportion_to_each_rows_units():
    units = np.array([1e-8, 1, 1e8])
    factor = jittered_cholesky(np.outer(units, units))
    assert_allclose(factor @ factor.T, np.outer(units, units), rtol=1e-9)


def test_an_indefinite_matrix_is_refused():
    with pytest.raises(np.linalg.LinAlgError, match="not positive semidefinite"):
        jittered_cholesky(np.array([[1.0, 2], [2, 1]]))


def random_covariance(size, rank):
    root = np.random.default_rng(0).normal(size=(size, rank))
    return root @ root.T


@pytest.mark.parametrize("size", [8, 9, 24, 30])
def test_tiles_factor_and_invert_as_one_call_does(size, monkeypatch):
    monkeypatch.setattr(_cholesky, "_TILE", 8)
    monkeypatch.setattr(_cholesky, "_MAX_UNTILED_ROWS", 8)
    covariance = random_covariance(size, 2 * size)
    factor, inverse = try_cholesky(np.tril(covariance)), np.linalg.inv(covariance)
    assert_allclose(factor, np.linalg.cholesky(covariance), atol=1e-12)
    assert_allclose(lower_inverse(factor), np.tril(inverse), atol=1e-12)
    assert_allclose(cholesky_inverse(factor), inverse, atol=1e-12)
    covariance[-1, -1] = 0
    assert try_cholesky(covariance) is None


def test_roots_of_singular_covariances_keep_their_zero_rows():
    scale = np.array([1e-9, 0, 1, 1e9])
    stack = np.stack([random_covariance(4, rank) for rank in (1, 4)]) * np.outer(
        scale, scale
    )
    roots = covariance_roots(stack)
    assert not roots[:, 1].any()
    assert_allclose(roots @ roots.swapaxes(1, 2), stack, rtol=1e-9)


@pytest.mark.parametrize("max_rank", [2, 10])
def test_a_pivoted_factor_stops_at_the_rank_and_leaves_a_covariance(max_rank):
    matrix = random_covariance(12, 4)
    factor = pivoted_cholesky(matrix.diagonal(), matrix.__getitem__, max_rank)
    assert factor.shape == (12, min(max_rank, 4))
    left = np.linalg.eigvalsh(matrix - factor @ factor.T)
    assert left.min() > -1e-9
    assert np.count_nonzero(left > 1e-9) == 4 - factor.shape[1]
