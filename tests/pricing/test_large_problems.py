"""Long work can be interrupted, and work that is too large is refused at once."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_shape import BayesianLogisticClassifier, PricingPolicy
from sklearn_shape.numerics import pieces
from sklearn_shape.pricing import _site_loops, _site_updates
from sklearn_shape.simulation import run_policy


def sales(n_rows, n_features):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    return X, rng.logistic(size=n_rows) < X[:, 0]


@pytest.mark.parametrize("update", _site_updates.UPDATES)
def test_the_size_of_the_pieces_changes_no_result(update, monkeypatch):
    X, y = sales(60, 5)
    model = BayesianLogisticClassifier(update=update)
    whole = clone(model).fit(X, y)
    probabilities = whole.predict_proba(X)
    monkeypatch.setattr(pieces, "__defaults__", (100,))
    assert_array_equal(model.fit(X, y).covariance_, whole.covariance_)
    assert_allclose(model.predict_proba(X), probabilities, rtol=1e-12)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_ctrl_c_in_a_large_fit_is_answered_after_one_piece(method, monkeypatch):
    def interrupted(root, shift, rows, *others):
        sweep(root, shift, rows, *others)
        n_rows.append(len(rows))
        raise KeyboardInterrupt

    X, y = sales(30_000, 400)
    model = BayesianLogisticClassifier().fit(X[:5], y[:5])
    before, sweep, n_rows = model.predict_proba(X[:9]), _site_loops.sweep, []
    monkeypatch.setattr(_site_loops, "sweep", interrupted)
    with pytest.raises(KeyboardInterrupt):
        getattr(model, method)(X, y)
    assert n_rows[0] <= 500
    assert_array_equal(model.predict_proba(X[:9]), before)


@pytest.mark.parametrize("prior_covariance", [None, 1.0])
@pytest.mark.parametrize(
    "call",
    [
        lambda policy, X: policy.suggest(X),
        lambda policy, X: policy.expected_profit(X),
        lambda policy, X: policy.fit(X, [1]),
        lambda policy, X: policy.set_params(prior_covariance=1.0).predict_logit(X),
        lambda policy, X: run_policy(policy, pytest.fail, budget=1, contexts=X),
    ],
)
def test_too_many_columns_are_refused_before_memory_is_taken(call, prior_covariance):
    policy = PricingPolicy(prices=[1, 2], prior_covariance=prior_covariance)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="30,00. features.*at most 2,000"):
            call(policy, np.ones((1, 30_000)))
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_an_unfitted_policy_holds_one_customers_prior_at_a_time():
    policy = PricingPolicy(prices=[1, 2], strategy="greedy")
    tracemalloc.start()
    try:
        assert len(policy.suggest(np.ones((100, 200)))) == 100
        assert tracemalloc.get_traced_memory()[1] < 20 * 8 * 200**2
    finally:
        tracemalloc.stop()
