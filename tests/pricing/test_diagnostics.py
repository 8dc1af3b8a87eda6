import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_shape import BayesianLogisticClassifier, FarInputWarning, PricingPolicy
from sklearn_shape.simulation import LogisticMarket, run_policy

# Those who would pay a fee for a natural park, of those asked (Nunes, 2000).
PARK = {6: (50, 76), 12: (43, 77), 24: (42, 82), 48: (36, 77)}


def park():
    bids = np.repeat(list(PARK), [asked for _, asked in PARK.values()])
    return bids[:, None], np.concatenate([np.arange(n) < k for k, n in PARK.values()])


def sales(n_rows=300):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {"size": rng.uniform(1, 3, n_rows), "price": rng.uniform(90, 110, n_rows)}
    )
    return X, rng.logistic(size=n_rows) < 8 + X @ [1, -0.1]


@pytest.mark.parametrize("highest", [120, 500, 2000])
def test_the_demand_of_a_record_does_not_follow_the_list_of_prices(highest):
    policy = PricingPolicy(prices=range(1, highest + 1)).fit(*park())
    assert_allclose(policy.coef_, BayesianLogisticClassifier().fit(*park()).coef_)
    with pytest.warns(UserWarning, match="far beyond the prices in the data, 6 to 48"):
        assert policy.suggest() == 103


@pytest.mark.parametrize("update", ["ep", "adf"])
@pytest.mark.parametrize("prices", [range(1, 201), range(80, 5000), range(10, 120)])
def test_nor_does_it_beside_customers_who_differ(prices, update):
    policy = PricingPolicy(prices=prices, update=update).fit(*sales())
    expected = BayesianLogisticClassifier(update=update).fit(*sales())
    assert_allclose(policy.coef_, expected.coef_)


def test_a_long_record_is_believed_where_the_price_did_not_matter():
    bids, _ = park()
    policy = PricingPolicy(prices=range(1, 121)).fit(bids, np.arange(len(bids)) % 2)
    assert abs(policy.coef_[0, 0]) < 0.001


def test_a_record_that_shows_no_slope_keeps_the_hint():
    policy = PricingPolicy(prices=range(300, 501, 10), cost=300)
    policy.fit([[399], [401]] * 20, [0, 0, 1, 1] * 10)
    assert policy.coef_[0, 0] == pytest.approx(-0.04, abs=0.005)
    assert 350 < policy.suggest() < 450


def test_a_record_that_comes_row_by_row_is_warned_of():
    policy = PricingPolicy(prices=range(1, 2001, 10))
    for bid, won in list(zip(*park(), strict=True))[::5]:
        policy.partial_fit([bid], [won])
    with pytest.warns(UserWarning, match="far beyond"):
        policy.suggest()


def test_a_list_of_prices_far_above_the_market_is_warned_of():
    policy, market = (
        PricingPolicy(prices=range(1, 2000, 20)),
        LogisticMarket(intercept=5, coef=-0.1),
    )
    with pytest.warns(UserWarning, match="None of the 30 quotes has won"):
        run_policy(policy, market, budget=31, random_state=0, progress=False)


@pytest.mark.parametrize("strategy", ["bayes_greedy", "thompson"])
def test_an_ordinary_loop_gets_no_warning(strategy):
    policy = PricingPolicy(
        prices=range(300, 501, 10), cost=300, strategy=strategy, random_state=0
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run_policy(policy, LogisticMarket(), budget=60, random_state=0, progress=False)
    assert caught == []


@pytest.mark.parametrize("factor", [1e3, 1e6])
@pytest.mark.parametrize("column", ["size", "price"])
@pytest.mark.parametrize(
    "model", [BayesianLogisticClassifier(), PricingPolicy(prices=range(90, 111))]
)
def test_a_mistyped_cell_is_named_in_a_table_and_on_its_own(model, column, factor):
    X, won = sales()
    X.loc[299, column] *= factor
    with pytest.warns(FarInputWarning, match=f"Row 299 .* column '{column}'"):
        model.fit(X, won)
    model.fit(X[:299], won[:299])
    with pytest.warns(FarInputWarning, match=f"Row 0 .*{column}"):
        model.partial_fit(X[299:], won[299:])
