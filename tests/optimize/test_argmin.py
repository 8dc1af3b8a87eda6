import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import LinearConstraint, minimize

from sklearn_shape.data import SearchSpace
from sklearn_shape.optimize._argmin import find_minimum
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._merit import Merit


class Exact:
    """A surrogate without error."""

    def __init__(self, mean, std=0.0):
        self.mean, self.std = mean, std

    def predict(self, X):
        return self.mean(X), np.full((len(X), len(X)), self.std**2)


def convex(seed, n_features):
    """Return a surface that is smooth and convex, but no quadratic."""
    rng = np.random.default_rng(seed)
    root = np.eye(n_features) + 0.2 * rng.normal(size=(n_features, n_features))
    centre = rng.uniform(-1, 7, n_features)
    return Exact(lambda X: np.cosh((X - centre) @ root / 4).sum(axis=1))


def solve(surrogate, space, **limited):
    """Find the least point at which each of `limited` is at most 0, at 95%."""
    start, surrogates = space.feasible(space.middle[None]), {"y": surrogate, **limited}
    criteria = Criteria.of("y", dict.fromkeys(limited, (None, 0)), 0.95, False)
    scales = dict.fromkeys(surrogates, 1.0)
    merit = Merit(criteria, surrogates, scales, start[0], safety=criteria.safety)
    return find_minimum(merit, space, start, np.random.default_rng(0))


def test_limits_hold_together_with_the_confidence():
    found = solve(
        Exact(lambda X: X.sum(axis=1)),
        SearchSpace.of([(0.1, 3)] * 2),
        a=Exact(lambda X: 0.5 / X[:, 0] - 0.25, 0.02),
        b=Exact(lambda X: 0.5 / X[:, 1] - 0.25, 0.02),
    )
    assert_allclose(found, 0.5 / (0.25 - 0.02 * stats.norm.ppf(0.95**0.5)), atol=0.01)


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
