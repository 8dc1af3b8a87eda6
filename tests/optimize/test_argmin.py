import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from sklearn_shape.data import SearchSpace
from sklearn_shape.optimize._argmin import find_minimum
from sklearn_shape.optimize._surrogate import Surrogate


def convex(seed, n_features):
    """Return an exact surface that is smooth and convex, but no quadratic."""
    rng = np.random.default_rng(seed)
    root = np.eye(n_features) + 0.2 * rng.normal(size=(n_features, n_features))
    centre = rng.uniform(-1, 7, n_features)
    model = SimpleNamespace(
        predict=lambda X: np.cosh((X - centre) @ root / 4).sum(axis=1),
        predict_gradient=lambda X: np.sinh((X - centre) @ root / 4) @ root.T / 4,
    )
    return Surrogate(model, None)


def solve(surrogate, space):
    start = space.feasible(space.middle[None])
    return find_minimum(surrogate, space, start, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(5))
def test_the_minimum_is_that_of_a_plain_descent(seed):
    surrogate, bounds = convex(seed, 5), [(0, 6)] * 5
    constraint = LinearConstraint(np.ones(5), ub=12)
    expected = minimize(
        lambda x: surrogate.mean(x[None])[0],
        np.ones(5),
        method="SLSQP",
        bounds=bounds,
        constraints=constraint,
        options={"ftol": 1e-12},
    )
    found = solve(surrogate, SearchSpace.of(bounds, None, constraint))
    assert_allclose(found, expected.x, atol=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_the_whole_minimum_is_that_of_a_count_of_all_points(seed):
    surrogate = convex(seed, 4)
    every = np.array(list(itertools.product(range(7), repeat=4)), dtype=float)
    every = every[every.sum(axis=1) == 11]
    space = SearchSpace.of([(0, 6)] * 4, True, LinearConstraint(np.ones(4), 11, 11))
    assert_allclose(solve(surrogate, space), every[surrogate.mean(every).argmin()])
