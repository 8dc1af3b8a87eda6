"""Each structured operation of `Noise`, against the dense matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from sklearn_shape.noise import Noise

N_POINTS = 7


def random_noise(width, n_factors, stated, seed):
    """Return a noise with unobserved slopes and wild units, and its dense matrix."""
    rng = np.random.default_rng(seed)
    observed = rng.random((N_POINTS, width)) > 0.25
    observed[:, 0] = True
    scale = (observed * np.geomspace(1e-6, 1e6, width))[:, :, None]
    roots = scale * (
        2 * np.eye(width) + 0.4 * rng.normal(size=(N_POINTS, width, width))
    )
    factors = scale * rng.normal(size=(N_POINTS, width, n_factors))
    blocks, flat = roots @ roots.swapaxes(1, 2), factors.reshape(observed.size, -1)
    matrix, between = block_diag(*blocks) + flat @ flat.T, None
    if stated:
        between = 1e-13 * (1 - np.eye(N_POINTS))
        matrix += np.kron(between, np.eye(width, 1) * np.eye(1, width))
    return Noise(observed, blocks, factors, between), matrix


@pytest.mark.parametrize("width", [1, 3])
@pytest.mark.parametrize(("n_factors", "stated"), [(0, 0), (2, 0), (40, 0), (0, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_operations_agree_with_the_dense_matrix(width, n_factors, stated, seed):
    noise, matrix = random_noise(width, n_factors, stated, seed)
    assert_allclose(noise.dense(), matrix, rtol=1e-12)
    assert_allclose(noise.variances.ravel(), matrix.diagonal())
    assert_allclose(noise.within_points[-1], matrix[-width:, -width:])
    assert_allclose(noise.of_values().dense(), matrix[::width, ::width])
    assert_allclose(noise.take(np.arange(2)).dense(), matrix[: 2 * width, : 2 * width])

    seen = noise.observed.ravel()
    units = np.tile(np.geomspace(1e-6, 1e6, width), N_POINTS)
    standard = matrix / np.outer(units, units)
    assert_allclose(noise.in_units(units[:width]).dense(), standard, atol=1e-12)
    columns = np.random.default_rng(seed).normal(size=(len(seen), 4))

    def apply(operation, flat):
        return operation(flat.reshape(N_POINTS, width, -1)).reshape(flat.shape)

    product = apply(noise.multiply, columns / units[:, None])
    assert_allclose(product / units[:, None], standard @ columns, atol=1e-10)
    expected = np.zeros_like(columns)
    expected[seen] = np.linalg.solve(standard[seen][:, seen], columns[seen])
    given = np.where(seen[:, None], columns * units[:, None], np.nan)
    assert_allclose(apply(noise.solve, given) * units[:, None], expected, atol=1e-9)
    white = apply(noise.whiten, given)
    assert_allclose(white.T @ white, columns.T @ expected, atol=1e-9)

    inverse = np.zeros_like(matrix)
    inverse[np.ix_(seen, seen)] = np.linalg.inv(standard[seen][:, seen])
    found = noise.inverse_diagonal().ravel() * units**2
    assert_allclose(found, inverse.diagonal(), rtol=1e-8)
    expected = np.linalg.slogdet(matrix[seen][:, seen])[1]
    assert noise.log_determinant() == pytest.approx(expected)
    if not stated:
        blocks, loads = noise.precision()
        loads = loads.reshape(len(seen), -1)
        found = (block_diag(*blocks) - loads @ loads.T) * np.outer(units, units)
        assert_allclose(found, inverse, atol=1e-9)
    added = noise.plus_diagonal(noise.variances + 1).dense() - matrix
    assert_allclose(added.diagonal(), (matrix.diagonal() + 1) * seen)


@pytest.mark.parametrize(("n_factors", "stated"), [(0, 0), (5, 0), (0, 1)])
@pytest.mark.parametrize("amount", [0.0, 0.3, 1.0])
def test_shrinkage_scales_only_the_covariances_between_points(
    n_factors, stated, amount
):
    noise, matrix = random_noise(3, n_factors, stated, seed=0)
    target, shrunk = block_diag(*noise.within_points), noise.shrunk(amount)
    assert_allclose(shrunk.dense(), amount * target + (1 - amount) * matrix)
    assert shrunk.is_shared == (noise.is_shared and amount < 1)


def test_shrinkage_keeps_the_largest_factors_in_any_units():
    noise, _ = random_noise(3, 5, False, seed=0)
    shrunk = noise.shrunk(0.0, max_factors=2)
    assert_allclose(shrunk.within_points, noise.within_points)

    def sizes(each):
        deviations = np.sqrt(noise.variances[noise.observed])[:, None]
        return np.linalg.svd(each.factors[noise.observed] / deviations)[1]

    assert_allclose(sizes(shrunk), sizes(noise)[:2])


def test_an_exact_value_outweighs_all_others():
    noise = Noise.independent(np.ones((3, 1), bool), np.array([[[0.0]], [[1]], [[4]]]))
    weights = noise.solve(np.ones((3, 1, 1))).ravel()
    assert weights[0] > 1e9 * weights[1]
    assert_allclose(weights[1:], [1, 0.25])
