import functools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from sklearn_shape import (
    BayesianLogisticClassifier,
    KnowledgeGradientPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    PricingPolicy,
)
from sklearn_shape.simulation import (
    LogisticMarket,
    PolicyHistory,
    _runner,
    run_policy,
)

ALTERNATIVES = [[1.0], [2.0], [3.0], [5.0]]
SHOP = {"prices": np.arange(300.0, 501, 10), "cost": 300}


def hill(X):
    return -((X[:, 0] - 3) ** 2)


def noisy_hill(x, rng):
    return rng.normal(hill(x[None])[0])


def failing(simulator, n_runs, failure):
    """Wrap a simulator so that `failure` stands in for it after `n_runs` runs."""
    calls = iter(range(n_runs))
    return lambda x, rng: failure() if next(calls, None) is None else simulator(x, rng)


def raiser(error):
    def fail(*args):
        raise error

    return fail


@pytest.fixture(
    params=[KnowledgeGradientPolicy, OCBAPolicy, PLUCKPolicy, PricingPolicy, "thompson"]
)
def problem(request):
    if request.param == "thompson":
        policy = PricingPolicy(strategy="thompson", random_state=0, **SHOP)
        return policy, LogisticMarket()
    if request.param is PricingPolicy:
        return PricingPolicy(**SHOP), LogisticMarket()
    return request.param(alternatives=ALTERNATIVES), noisy_hill


def test_the_loop_runs_what_the_policy_suggests_and_teaches_it(problem):
    policy, simulator = problem
    twin = clone(policy)
    history = run_policy(policy, simulator, budget=20, random_state=0)
    assert history.X.shape == (20, 1)
    for x, y in zip(history.X, history.y, strict=True):
        assert twin.suggest().item() == x.item()
        twin.partial_fit([x], [y])
    assert_array_equal(twin.predict(history.X), policy.predict(history.X))


@pytest.mark.parametrize(
    ("failure", "error"),
    [
        (raiser(RuntimeError("licence expired")), RuntimeError),
        (raiser(KeyboardInterrupt()), KeyboardInterrupt),
        (lambda: np.nan, ValueError),
        (lambda: 1e200, ValueError),  # which the policy refuses
    ],
)
def test_a_stopped_loop_goes_on_as_if_it_had_not_stopped(problem, failure, error):
    policy, simulator = problem
    options = {"budget": 20, "random_state": 0}
    whole = run_policy(clone(policy), simulator, **options)
    with pytest.raises(error) as caught:
        run_policy(policy, failing(simulator, 14, failure), **options)
    assert "after 14 of 20 runs" in caught.value.__notes__[-1]
    history = pickle.loads(pickle.dumps(caught.value.history))
    assert len(history) == 14
    assert run_policy(policy, simulator, history=history, **options) is history
    for name in ("X", "y", "recommended"):
        assert_array_equal(getattr(history, name), getattr(whole, name))


@pytest.mark.parametrize("has_learned", [False, True])
def test_an_interrupt_while_learning_neither_loses_nor_repeats_the_run(has_learned):
    class Interrupted(PricingPolicy):
        def partial_fit(self, X, y):
            if not interrupts:
                return super().partial_fit(X, y)
            if has_learned:
                super().partial_fit(X, y)
            raise interrupts.pop()

    interrupts, policy, history = (
        [KeyboardInterrupt()],
        Interrupted(**SHOP),
        PolicyHistory(),
    )
    with pytest.raises(KeyboardInterrupt):
        run_policy(policy, LogisticMarket(), budget=5, history=history)
    assert len(history) == policy.n_samples_seen_ == 1


@pytest.mark.parametrize("maximize", [True, False])
def test_regret_of_a_selection_is_the_gap_to_the_best(maximize):
    policy = OCBAPolicy(alternatives=ALTERNATIVES, maximize=maximize)
    history = run_policy(policy, noisy_hill, budget=30, random_state=0)
    assert_array_equal(history.recommended[-1:], policy.recommend())
    best = 0 if maximize else -4
    assert_allclose(history.regret(hill), np.abs(hill(history.recommended) - best))
    assert history.regret(hill)[-1] == 0


def test_regret_of_pricing_adds_up_each_customers_lost_profit():
    market = LogisticMarket(intercept=16, coef=[-0.04, 2])
    contexts = np.random.default_rng(0).normal(size=(15, 1))
    policy = PricingPolicy(price_column=0, **SHOP)
    history = run_policy(policy, market, budget=12, contexts=contexts, random_state=0)
    assert_array_equal(history.X[:, 1:], contexts[:12])

    def profit(price, size):
        return (price - 300) * market.true_mean([[price, size]]).item()

    lost = [
        max(profit(p, s) for p in SHOP["prices"]) - profit(q, s) for q, s in history.X
    ]
    assert_allclose(history.regret(market.true_mean), np.cumsum(lost), atol=1e-12)
    with pytest.raises(ValueError, match="true_mean must be a function"):
        history.regret([0.5])


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    ("price_column", "names"),
    [(-1, ["a", "b", "price"]), (1, ["a", "price", "b"]), ("bid", ["a", "b", "bid"])],
)
def test_named_contexts_name_the_columns_and_are_matched(table, price_column, names):
    a, b = np.arange(6.0), -np.arange(6.0)
    policy = PricingPolicy(price_column=price_column, **SHOP)
    run = functools.partial(run_policy, policy, lambda x, rng: rng.random() < 0.5)
    history = run(budget=3, contexts=table({"a": a, "b": b}))
    assert policy.feature_names_in_.tolist() == names
    run(budget=6, contexts=table({"b": b, "a": a}), history=history)
    assert_array_equal(history.X[:, [names.index("a"), names.index("b")]], np.c_[a, b])


def test_the_simulator_may_change_its_input_and_return_a_gradient():
    def simulator(x, rng):
        x[:] = 0
        return rng.normal(), np.ones(1)

    history = run_policy(OCBAPolicy(alternatives=ALTERNATIVES), simulator, budget=4)
    assert_array_equal(history.X, ALTERNATIVES)


@pytest.mark.parametrize("output", [None, np.inf, [1, 2], "sold"])
def test_a_bad_output_names_the_input(output):
    with pytest.raises(ValueError, match=r"output at x = \[400.0\]"):
        run_policy(PricingPolicy(**SHOP), lambda x, rng: output, budget=1)


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        (PricingPolicy(**SHOP), {"budget": -1}, "budget must be"),
        (PricingPolicy(**SHOP), {"contexts": [[1], [2]]}, "contexts has 2 rows"),
        (
            PricingPolicy(**SHOP),
            {"contexts": pd.DataFrame({"price": [1] * 3})},
            "not hold",
        ),
        (PricingPolicy(**SHOP), {"history": []}, "history must be a PolicyHistory"),
        (PricingPolicy(price_column="bid", **SHOP), {}, "Give the price's position"),
        (PricingPolicy(price_column=2, **SHOP), {}, "price_column must be"),
        (PricingPolicy(update="exact", **SHOP), {}, "update must be"),
        (
            OCBAPolicy(alternatives=ALTERNATIVES),
            {"contexts": [[1]] * 3},
            "contexts are for",
        ),
        (BayesianLogisticClassifier(), {}, "policy must choose"),
    ],
)
def test_mistakes_are_refused_before_any_run(policy, arguments, message):
    with pytest.raises(ValueError, match=message):
        run_policy(policy, raiser(AssertionError()), **{"budget": 3, **arguments})


def test_a_history_cannot_go_on_with_a_policy_that_never_saw_it(problem):
    policy, simulator = problem
    history = run_policy(policy, simulator, budget=3)
    with pytest.raises(ValueError, match="3 runs that this policy has not learned"):
        run_policy(clone(policy), simulator, budget=5, history=history)


def test_one_seed_gives_the_policy_and_the_simulator_unrelated_draws():
    policy = PricingPolicy(strategy="thompson", random_state=0, **SHOP)
    draws = []
    run_policy(
        policy, lambda x, rng: draws.append(rng.random()) or 0, budget=3, random_state=0
    )
    twin = clone(policy)
    assert len({*draws, *(twin._next_generator().random() for _ in range(3))}) == 6


def test_a_budget_of_zero_runs_nothing():
    history = run_policy(PricingPolicy(**SHOP), raiser(AssertionError()), budget=0)
    assert len(history) == len(history.X) == len(history.regret(hill)) == 0


@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar_counts_the_runs(progress, monkeypatch, capsys):
    monkeypatch.setattr(_runner, "_BAR_DELAY", 0)
    run_policy(PricingPolicy(**SHOP), LogisticMarket(), budget=3, progress=progress)
    assert ("3/3" in capsys.readouterr().err) == progress
