"""The comparisons of ways to choose a setting, an alternative or a price."""

from collections.abc import Mapping

import numpy as np
from scipy.stats import norm, poisson

from sklearn_shape import (
    KnowledgeGradientPolicy,
    PricingPolicy,
    minimize_simulation,
    select_best,
)
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.demo._comparison import Comparison, Scores
from sklearn_shape.simulation import (
    Integer,
    LogisticMarket,
    run_policy,
)


def _search(rng: np.random.Generator) -> dict[str, float]:
    demands, box, budget = np.array([20.0, 45.0, 30.0]), (0, 100), 120

    def cost(stock: FloatArray, rng: np.random.Generator) -> float:
        left = stock - rng.normal(demands, 6)
        return np.maximum(left, -3 * left).sum()

    def mean_cost(stock: FloatArray) -> float:
        scores = (stock - demands) / 6
        return (
            6 * (4 * (norm.pdf(scores) + scores * norm.cdf(scores)) - 3 * scores).sum()
        )

    result = minimize_simulation(
        cost, [box] * 3, budget=budget, random_state=rng, progress=False
    )
    tries = rng.uniform(*box, (budget // 2, 3))
    luckiest = min(tries, key=lambda stock: cost(stock, rng) + cost(stock, rng))
    least = mean_cost(demands + 6 * norm.ppf(0.75))
    return {
        "random search": mean_cost(luckiest) - least,
        "minimize_simulation": mean_cost(result.x) - least,
    }


def _service_limit(rng: np.random.Generator) -> dict[str, Scores]:
    demands, prices, limit, budget = np.array([20, 45]), np.array([3, 1]), 2.0, 200

    def day(stock: Mapping[str, int], rng: np.random.Generator) -> dict[str, float]:
        units = np.array([stock["a"], stock["b"]])
        lost = np.maximum(rng.poisson(demands) - units, 0).sum()
        return {"cost": prices @ units, "lost": lost}

    def mean_lost(units: IntArray) -> FloatArray:
        beyond = poisson.sf(units - 1, demands), poisson.sf(units, demands)
        return (demands * beyond[0] - units * beyond[1]).sum(axis=-1)

    stocks = np.indices((81, 81)).reshape(2, -1).T
    least = (stocks @ prices)[mean_lost(stocks) <= limit].min()

    def scores(stock: Mapping[str, int]) -> Scores:
        units = np.array([stock["a"], stock["b"]])
        return 100 * (prices @ units / least - 1), float(mean_lost(units) <= limit)

    result = minimize_simulation(
        day,
        {"a": Integer(0, 80), "b": Integer(0, 80)},
        objective="cost",
        outcome_constraints={"lost": (None, limit)},
        budget=budget,
        random_state=rng,
        progress=False,
    )
    tries = [{"a": a, "b": b} for a, b in rng.integers(81, size=(budget // 5, 2))]
    passed = [
        stock
        for stock in tries
        if np.mean([day(stock, rng)["lost"] for _ in range(5)]) <= limit
    ]
    cheapest = min(passed or tries, key=lambda stock: day(stock, rng)["cost"])
    return {
        "random search": scores(cheapest),
        "minimize_simulation": scores(result.params),
    }


def _selection(rng: np.random.Generator) -> dict[str, float]:
    means, n_each = rng.normal(size=15), 8
    policy = KnowledgeGradientPolicy(alternatives=np.arange(len(means)))
    run_policy(
        policy,
        lambda x, rng: rng.normal(means[int(x[0])], 2),
        budget=n_each * len(means),
        random_state=rng,
        progress=False,
    )
    evenly = rng.normal(means, 2, (n_each, len(means))).mean(axis=0).argmax()
    return {
        "equal runs for all": means.max() - means[evenly],
        "KnowledgeGradientPolicy": means.max() - means[int(policy.recommend()[0, 0])],
    }


def _stated_confidence(rng: np.random.Generator) -> dict[str, Scores]:
    means, deviation, delta = rng.normal(size=15), 2.0, 0.5
    result = select_best(
        lambda design, rng: rng.normal(means[design], deviation),
        range(len(means)),
        delta=delta,
        maximize=True,
        common_random_numbers=False,  # which would make every difference exact here
        random_state=rng,
        progress=False,
    )
    # The same promise from one stage, by Bonferroni's inequality and the true variance.
    n_each = np.ceil(2 * (norm.isf(0.05 / (len(means) - 1)) * deviation / delta) ** 2)
    evenly = rng.normal(means, deviation / np.sqrt(n_each)).argmax()
    is_good = means > means.max() - delta
    return {
        "equal runs for all": (n_each * len(means), is_good[evenly]),
        "select_best": (result.nfev, is_good[result.best]),
    }


def _pricing(rng: np.random.Generator) -> dict[str, float]:
    prices, cost, n_each, budget = np.arange(300.0, 501, 20), 280, 3, 60
    market = LogisticMarket(intercept=0.06 * rng.uniform(340, 460), coef=(-0.06,))
    policy = PricingPolicy(prices=prices, cost=cost)
    history = run_policy(
        policy, market, budget=budget, random_state=rng, progress=False
    )

    chances = market.true_mean(prices[:, None])
    losses = ((prices - cost) * chances).max() - (prices - cost) * chances
    winner = np.argmax((prices - cost) * rng.binomial(n_each, chances))
    plain = n_each * losses.sum() + (budget - n_each * len(prices)) * losses[winner]
    return {
        "try each price, then keep the best": plain / budget,
        "PricingPolicy": history.regret(market.true_mean)[-1] / budget,
    }


COMPARISONS = [
    Comparison(
        "Find the cheapest stock of three products in 120 runs",
        "Excess cost of the choice",
        _search,
        3,
    ),
    Comparison(
        "Find the cheapest stock that loses at most 2 sales a day, in 200 runs",
        "Excess cost in percent and share of choices that truly meet the limit",
        _service_limit,
        3,
    ),
    Comparison(
        "Choose the best of 15 noisy alternatives in 120 runs",
        "Shortfall of the choice",
        _selection,
        60,
    ),
    Comparison(
        "Come within 0.5 of the best of 15 alternatives, with 95% confidence",
        "Runs needed and share of choices that keep the promise",
        _stated_confidence,
        10,
    ),
    Comparison(
        "Learn a price from 60 quotes",
        "Profit lost per quote",
        _pricing,
        20,
    ),
]
