import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_shape import PricingPolicy
from sklearn_shape.simulation import FailedRunWarning, LogisticMarket, run_policy

CUSTOMERS = pd.DataFrame({"size": np.random.default_rng(0).normal(size=22)})


def market(x, rng):
    return rng.logistic() < 16 + x[0] - 0.04 * x[1]


def thompson():
    prices = range(300, 501, 5)
    return PricingPolicy(prices=prices, cost=300, strategy="thompson", random_state=0)


def quote(policy, simulator=market, budget=22, **options):
    options |= {"contexts": CUSTOMERS, "random_state": 0, "progress": False}
    return run_policy(policy, simulator, budget=budget, **options)


def test_a_batch_is_quoted_from_one_belief_with_a_draw_for_each_customer():
    history, by_hand = quote(thompson(), batch_size=8), thompson()
    assert_array_equal(history.X[:, 0], CUSTOMERS["size"])
    for batch in (slice(0, 8), slice(8, 16), slice(16, 22)):
        X, y = history.X[batch], history.y[batch]
        assert_array_equal([by_hand.suggest([row[:1]])[0] for row in X], X[:, 1])
        for row, won in zip(X, y, strict=True):
            by_hand.partial_fit([row], [won])
    assert len(set(history.X[:8, 1])) > 3


def test_a_batch_of_one_is_the_plain_loop():
    assert_array_equal(quote(thompson(), batch_size=1).X, quote(thompson()).X)


@pytest.mark.parametrize("batch_size", [None, 4])
def test_a_checkpoint_goes_on_as_if_unbroken(batch_size, tmp_path):
    def breaking(x, rng):
        if is_down and x[0] == CUSTOMERS["size"][13]:
            raise ConnectionError
        return market(x, rng)

    options = {"batch_size": batch_size, "checkpoint": tmp_path / "quotes.sqlite"}
    is_down = True
    with pytest.raises(ConnectionError):
        quote(thompson(), breaking, **options)
    is_down = False
    resumed, whole = thompson(), thompson()
    expected = quote(whole, batch_size=batch_size)
    assert_array_equal(quote(resumed, breaking, **options).X, expected.X)
    assert_array_equal(resumed.coef_, whole.coef_)


def test_a_larger_budget_finishes_the_batch_that_the_smaller_one_cut():
    def go(policy, budget, history=None):
        options = {"batch_size": 6, "random_state": 0, "progress": False}
        return run_policy(
            policy, LogisticMarket(), budget=budget, history=history, **options
        )

    policy = thompson()
    assert_array_equal(go(policy, 18, go(policy, 8)).X, go(thompson(), 18).X)


def test_a_failed_quote_skips_its_customer():
    def picky(x, rng):
        return np.nan if x[0] > 1 else market(x, rng)

    policy = thompson()
    with pytest.warns(FailedRunWarning):
        history = quote(policy, picky, batch_size=4, skip_failed=True)
    served = CUSTOMERS["size"][CUSTOMERS["size"] <= 1]
    assert_array_equal(history.X[:, 0], served)
    assert policy.n_samples_seen_ == len(served) < len(CUSTOMERS)
