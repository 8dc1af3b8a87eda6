"""Tables whose largest rows dwarf the others."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape import ConvexRegressor
from sklearn_shape.data import FarInputWarning
from tests.convex._reference import bowl


def firms(seed, n=90):
    """Return the outputs and the costs of firms whose sizes span three decades."""
    rng = np.random.default_rng(seed)
    X = np.exp(1.4 * rng.normal(size=(n, 1)) + 0.4 * rng.normal(size=(n, 3)))
    return X, (np.sqrt(X**2 @ [1, 2, 1]) + 0.05) * rng.lognormal(0, 0.15, n)


@pytest.mark.filterwarnings("ignore:Row .* far from the other rows")
def test_the_automatic_penalty_does_not_give_up_the_small_firms():
    errors = np.zeros(3)
    for X, y in map(firms, range(3)):
        for k, penalty in enumerate([0.0, "auto", 0.1]):
            model = ConvexRegressor(increasing=True, slope_penalty=penalty).fit(X, y)
            errors[k] += np.abs(model.predict(X) / y - 1).mean()
    assert errors[1] < 2.5 * errors[0]
    assert errors[2] > 3 * errors[0]


@pytest.mark.parametrize(("n", "d"), [(1000, 3), (150, 3), (150, 1)])
def test_a_true_point_far_away_leaves_the_others_their_fit(n, d):
    X, y = bowl(n, d)
    expected = ConvexRegressor().fit(X, y).predict(X)
    far = 1e7 * np.eye(1, d)
    with pytest.warns(FarInputWarning, match=f"Row {n} of X"):
        model = ConvexRegressor(tol=1e-6).fit(np.vstack([X, far]), np.append(y, 1e14))
    assert np.std(model.predict(X) - expected) < 0.05


@pytest.mark.parametrize("d", [1, 3])
def test_values_of_thirteen_decades_leave_the_small_ones_their_fit(d):
    X, y = bowl(150, d)
    wall, truth = np.exp(30 * X[:, 0]), np.square(X).sum(axis=1)
    misses = ConvexRegressor().fit(X, y + wall).predict(X) - wall - truth
    assert np.sqrt(np.mean(misses[X[:, 0] < 0] ** 2)) < 0.3


@pytest.mark.parametrize("d", [1, 2])
def test_a_fit_that_rounding_spoils_does_not_claim_to_have_converged(d):
    X, y = bowl(60, d)
    X[0, 0], y[0] = 1e11, 1e22
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = ConvexRegressor().fit(X, y)
    said = [str(w.message) for w in caught if w.category is ConvergenceWarning]
    if model.kkt_residual_ <= model.tol:
        assert np.std(model.predict(X[1:]) - y[1:]) < 0.35
    else:
        assert "so far from the others" in said[0]


@pytest.mark.parametrize("d", [1, 2])
def test_zeros_and_their_rounding_are_not_taken_for_small_values(d):
    X = bowl(80, d)[0]
    y = np.maximum(X.sum(axis=1) - 0.3, 0) + 1e-17 * X[:, 0] ** 2
    assert_allclose(ConvexRegressor().fit(X, y).predict(X), y, atol=1e-6)
