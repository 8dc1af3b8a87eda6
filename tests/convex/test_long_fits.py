"""Refusals come before the work, and an interrupted fit loses nothing."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_shape import ConvexRegressor
from sklearn_shape.convex import _least_norm_loops, _regressor, _scanner
from sklearn_shape.numerics import pieces
from tests.convex._reference import bowl


class Untouchable:
    """Stands for an argument that would take long to validate."""

    def __array__(self, dtype=None, copy=None):
        raise AssertionError("The argument was read.")


@pytest.mark.parametrize("d", [1, 2])
def test_too_large_a_covariance_is_refused_unread(d):
    with pytest.raises(ValueError, match="5,001 distinct rows.*limit is 5,000"):
        ConvexRegressor().fit(*bowl(5001, d), noise_covariance=Untouchable())


@pytest.mark.parametrize("coordinatewise", [False, True])
def test_the_size_is_checked_before_the_gradients(coordinatewise, monkeypatch):
    monkeypatch.delattr(_regressor, "drop_contradicted_gradients")
    X, y = bowl(600, 200)
    with pytest.raises(ValueError, match="the limit is 500|on a grid"):
        ConvexRegressor(coordinatewise=coordinatewise).fit(X, y, gradients=2 * X)


def test_scanning_in_batches_changes_nothing(monkeypatch):
    X, y = bowl(50, 2)
    expected = ConvexRegressor().fit(X, y).predict_gradient(X)
    monkeypatch.setattr(_scanner, "pieces", partial(pieces, limit=200))
    assert_array_equal(ConvexRegressor().fit(X, y).predict_gradient(X), expected)


def test_an_interrupted_fit_leaves_the_earlier_model(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    X, y = bowl(30, 2)
    model = ConvexRegressor().fit(X, y)
    expected = model.predict(X)
    monkeypatch.setattr(_least_norm_loops, "shorten", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.fit(np.hstack([X, X**2]), -y)
    assert_array_equal(model.predict(X), expected)
