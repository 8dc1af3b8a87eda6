import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.exceptions import NotFittedError

from sklearn_shape import PricingPolicy
from sklearn_shape.pricing import _strategies
from sklearn_shape.simulation import LogisticMarket, run_policy
from tests.pricing._reference import tilted_moments

PRICES = np.arange(300.0, 501, 10)
SHOP = {"prices": PRICES, "cost": 300}
PUBLISHED = {**SHOP, "prior_mean": [500, -1], "prior_covariance": [100, 0.01]}
MARKETS = [(40, -0.115, 340), (32.5, -0.08, 380), (55, -0.125, 420)]
every_strategy = pytest.mark.parametrize("strategy", _strategies.STRATEGIES)


def sales(n_rows=400):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "size": rng.normal(size=n_rows),
            "price": rng.choice(PRICES, n_rows),
            "loyal": rng.integers(2, size=n_rows),
        }
    )
    return X, rng.random(n_rows) < expit(16 + X @ [1.5, -0.04, 0.5])


@pytest.mark.parametrize(
    ("strategy", "price"), [("greedy", 490), ("bayes_greedy", 450)]
)
def test_first_price_under_the_published_prior(strategy, price):
    assert PricingPolicy(strategy=strategy, **PUBLISHED).suggest().tolist() == [price]


@every_strategy
@pytest.mark.parametrize(("intercept", "slope", "best"), MARKETS)
def test_a_known_market_gets_its_best_price(strategy, intercept, slope, best):
    known = {"prior_mean": [intercept, slope], "prior_covariance": 1e-14}
    assert PricingPolicy(strategy=strategy, **known, **SHOP).suggest() == best


@pytest.mark.parametrize(("intercept", "slope"), [market[:2] for market in MARKETS])
def test_default_policy_recovers_from_the_published_prior(intercept, slope):
    chances = dict(zip(PRICES, expit(intercept + slope * PRICES), strict=True))
    best = max((price - 300) * chance for price, chance in chances.items())
    rng = np.random.default_rng(0)

    def regret(policy, n_runs, n_quotes):
        """Total over runs that split between win and loss in the true proportion."""
        price = policy.suggest().item()
        total = n_runs * (best - (price - 300) * chances[price])
        n_wins = int(n_runs * chances[price] + rng.random())
        for won, count in enumerate([n_runs - n_wins, n_wins]):
            if count and n_quotes > 1:
                branch = copy.copy(policy).partial_fit([[price]], [won])
                total += regret(branch, count, n_quotes - 1)
        return total

    assert regret(PricingPolicy(**PUBLISHED), 100, 20) / 100 <= 220


def test_every_peak_of_expected_profit_is_searched():
    prices = np.arange(1.0, 201)
    policy = PricingPolicy(
        prices=prices, prior_mean=[5, -1], prior_covariance=[1, 0.25]
    )
    log_chances = [tilted_moments(5 - p, 1 + p**2 / 4)[0] for p in prices[:30]]
    profit = policy.expected_profit()[0]
    assert_allclose(profit[:30], prices[:30] * np.exp(log_chances), rtol=1e-9)
    assert profit[3] > max(profit[2], profit[20])
    assert policy.suggest() == 200


@pytest.mark.parametrize("seed", range(5))
def test_the_probit_price_maximises_its_closed_form(seed):
    X, y = sales(8 + 4 * seed)
    prices = np.arange(301.0, 501)
    policy = PricingPolicy(prices=prices, cost=300, price_column=1, strategy="probit")
    size = np.random.default_rng(seed).normal()
    quoted = policy.fit(X, y).suggest([[size, 1]]).item()
    rows = np.array([[1, size, price, 1] for price in prices])
    logits = rows @ np.r_[policy.intercept_, policy.coef_[0]]
    variances = np.sum(rows @ policy.covariance_ * rows, axis=1)
    chances = expit(logits / np.sqrt(1 + np.pi * variances / 8))
    assert quoted == prices[np.argmax((prices - 300) * chances)]
    exact = policy.expected_profit([[size, 1]])[0] / (prices - 300)
    assert 1e-4 < np.abs(chances - exact).max() < 0.018


@every_strategy
def test_prices_are_ranked_when_every_chance_underflows(strategy):
    hopeless = {"prior_mean": [-5000, -0.02], "prior_covariance": 1e-12}
    assert PricingPolicy(strategy=strategy, **hopeless, **SHOP).suggest() == 350


def test_thompson_quotes_each_price_as_often_as_it_is_best():
    X, y = sales(25)
    policy = PricingPolicy(
        strategy="thompson", price_column=1, random_state=0, **SHOP
    ).fit(X, y)
    quoted = policy.suggest(np.tile([0.5, 1], (20_000, 1)))
    draws = np.random.default_rng(1).multivariate_normal(
        np.r_[policy.intercept_, policy.coef_[0]], policy.covariance_, 20_000
    )
    rows = np.array([[1, 0.5, price, 1] for price in PRICES])
    best = PRICES[np.argmax((PRICES - 300) * expit(draws @ rows.T), axis=1)]
    shares = [(prices[:, None] == PRICES).mean(axis=0) for prices in (quoted, best)]
    assert_allclose(*shares, atol=0.015)


def test_thompson_draws_go_on_through_partial_fit_and_restart_at_fit():
    def quotes(policy):
        return [policy.suggest().item() for _ in range(20)]

    early, late = (
        PricingPolicy(strategy="thompson", random_state=3, **SHOP) for _ in "ab"
    )
    quotes(early)
    first = quotes(late.partial_fit([[400]], [1]))
    assert len(set(first)) > 3
    assert quotes(early.partial_fit([[400]], [1])) != first
    assert quotes(early.fit([[400]], [1])) == first


@pytest.mark.parametrize("price_column", ["price", 1, -2])
def test_each_customer_gets_the_price_with_the_most_expected_profit(price_column):
    X, y = sales()
    policy = PricingPolicy(price_column=price_column, **SHOP).fit(X, y)
    context = pd.DataFrame({"size": [-2.0, 0.0, 2.0], "loyal": [0, 1, 1]})
    profit = np.column_stack(
        [
            (p - 300) * policy.predict_proba(context.assign(price=p)[X.columns])[:, 1]
            for p in PRICES
        ]
    )
    assert_allclose(policy.expected_profit(context), profit)
    best = PRICES[profit.argmax(axis=1)]
    assert best[0] < best[1] < best[2]
    reordered = context[["loyal", "size"]]
    for form in (
        context,
        reordered,
        context.to_numpy(),
        pl.DataFrame(reordered.to_dict("list")),
    ):
        assert_array_equal(policy.suggest(form), best)


@every_strategy
def test_many_customers_are_priced_in_pieces(strategy, monkeypatch):
    X, y = sales(50)
    policy = PricingPolicy(strategy=strategy, price_column=1, random_state=0, **SHOP)
    whole = policy.fit(X, y).suggest(X[["size", "loyal"]])
    monkeypatch.setattr(_strategies, "MEMORY_ENTRIES", 200)
    assert_array_equal(policy.fit(X, y).suggest(X[["size", "loyal"]]), whole)


def test_default_prior_reads_the_price_range():
    policy = PricingPolicy(**SHOP)
    profit = policy.expected_profit()[0]
    assert profit[10] == pytest.approx(50)
    assert profit[20] == pytest.approx(
        200 * np.exp(tilted_moments(-4, 2.5**2 + 2**2)[0])
    )
    assert_allclose(policy.expected_profit([[0, 1], [1e6, -3]]), [profit, profit])


@every_strategy
def test_default_policy_is_the_same_in_any_currency(strategy):
    def quotes(rate):
        policy = PricingPolicy(
            prices=PRICES * rate, cost=300 * rate, strategy=strategy, random_state=0
        )
        market = LogisticMarket(coef=-0.08 / rate)
        return run_policy(policy, market, budget=30, random_state=0).X / rate

    assert_allclose(quotes(1e-7), quotes(1))
    assert_allclose(quotes(1e7), quotes(1))


def test_without_prices_the_range_seen_is_searched():
    policy = PricingPolicy()
    with pytest.raises(NotFittedError, match="Give it prices"):
        policy.suggest()
    assert policy.fit([[20]], [1]).suggest() == 20
    policy.partial_fit([[10], [30]], [1, 0])
    assert_allclose(policy.prices_, np.linspace(10, 30, 101))
    assert_allclose(policy.fit([[1], [2]], [1, 0]).prices_, np.linspace(1, 2, 101))


def test_cost_and_prices_can_change_without_forgetting():
    policy = PricingPolicy(**SHOP).fit([[350], [400], [450]], [1, 1, 0])
    slope, price = policy.coef_, policy.suggest()
    assert policy.set_params(cost=420).suggest() > max(price, 420)
    assert policy.set_params(prices=[410, 425]).suggest() == 425
    assert_array_equal(policy.coef_, slope)


def test_a_bare_row_may_follow_named_columns():
    policy = PricingPolicy(price_column="price", **SHOP).fit(*sales(20))
    assert policy.partial_fit([[0.0, 400, 1]], [True]).n_samples_seen_ == 21
    assert policy.feature_names_in_.tolist() == ["size", "price", "loyal"]


def test_text_labels_are_not_guessed_at():
    policy = PricingPolicy(**SHOP).fit([[350], [450]], ["accepted", "refused"])
    with pytest.raises(ValueError, match="do not say which is the win"):
        policy.suggest()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"strategy": "ucb"}, "strategy must be one of"),
        ({"cost": np.nan}, "cost must be a finite number"),
        ({"prices": []}, "prices must list"),
        ({"prices": [[1, 2]]}, "prices must list"),
        ({"prices": [1, np.inf]}, "prices contains infinity"),
        ({"price_column": 1}, "price_column must be"),
        ({"price_column": 0.0}, "price_column must be"),
        ({"strategy": "thompson", "random_state": -1}, "random_state must be"),
    ],
)
def test_bad_parameters_are_named_by_fit_and_suggest(parameters, message):
    policy = PricingPolicy(**{**SHOP, **parameters})
    with pytest.raises(ValueError, match=message):
        policy.suggest()
    with pytest.raises(ValueError, match=message):
        policy.fit([[400]], [1])


def test_no_price_above_cost_is_refused():
    with pytest.raises(ValueError, match="No price makes a profit"):
        PricingPolicy(prices=PRICES, cost=500).suggest()


def test_a_named_price_column_must_be_found():
    with pytest.raises(ValueError, match="'quote', but X has the columns"):
        PricingPolicy(price_column="quote").fit(*sales(10))
    with pytest.raises(ValueError, match="X has no column names"):
        PricingPolicy(price_column="price").fit([[400]], [1])
    with pytest.raises(ValueError, match="Give its position"):
        PricingPolicy(price_column="price", prior_mean=[0, 1, -1], **SHOP).suggest(
            [[1]]
        )


@pytest.mark.parametrize(
    ("context", "message"),
    [
        (None, "context must have 2 column"),
        ([[1, 2, 3]], "context must have 2 column"),
        ([1, 2], "context must be a 2D array"),
        ([[1, np.nan]], "context contains NaN"),
        (pd.DataFrame({"size": [1], "price": [2]}), "context must have the columns"),
    ],
)
def test_a_context_that_does_not_fit_is_refused(context, message):
    with pytest.raises(ValueError, match=message):
        PricingPolicy(price_column="price", **SHOP).fit(*sales(10)).suggest(context)
