import numpy as np
import pytest
from scipy import stats

from sklearn_shape import TrustRegionPolicy
from sklearn_shape.simulation import Real
from tests.optimize._searches import search

SQUARE = [(0, 1)] * 2


def bowl(x):
    return 10 * np.sum((x - [0.6, 0.45]) ** 2)


@pytest.mark.parametrize(("seed", "penalty"), [(0, 20), (1, 1e3), (2, 1e6)])
def test_a_penalty_region_does_not_mislead(seed, penalty):
    def cost(x, rng):
        return penalty if x.sum() > 1.2 else rng.normal(bowl(x), 0.1)

    result = search(cost, SQUARE, 150, random_state=seed)
    assert cost(result.x, np.random.default_rng(0)) < penalty
    assert bowl(result.x) < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_spikes_that_strike_anywhere_do_not_mislead(seed):
    own = np.random.default_rng(seed)

    def cost(x, rng):
        return rng.normal(bowl(x), 0.1) + 100 * (own.random() < 0.04)

    assert bowl(search(cost, SQUARE, 150, random_state=seed).x) < 0.2


def test_a_rare_fine_counts_and_the_interval_allows_for_it():
    def cost(x, rng):
        return x[0] + 2000 * (rng.normal(100, 20) > x[0])

    for seed in range(2):
        result = search(cost, [(50, 250)], 400, random_state=seed)
        truth = result.x[0] + 2000 * stats.norm.sf(result.x[0], 100, 20)
        assert (
            truth < 250
        )  # The least is 160, and the median of all runs is lowest at 100.
        assert abs(result.fun - truth) < 1.96 * result.fun_std < 400


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_rare_disaster_counts_if_its_size_depends_on_x(is_shared):
    x, labels = np.tile(np.linspace(0, 0.5, 6), 24), np.arange(6 * 24)
    is_struck = labels // 6 % 12 == 0  # The premium is x, and covers that share.
    y = np.random.default_rng(0).normal(x, 0.05) + is_struck * 100 * (1 - x)
    policy = TrustRegionPolicy(maximize=False)
    policy.fit(x[:, None], y, replication=labels // 6 if is_shared else None)
    assert policy.recommend() > 0.4


def test_an_exact_simulator_is_seldom_repeated_and_its_best_run_wins():
    def beale(x, rng):
        return np.sum(([1.5, 2.25, 2.625] - x[0] + x[0] * x[1] ** np.arange(1, 4)) ** 2)

    result = search(beale, [(-4.5, 4.5)] * 2, 80, x0=[3, 0.5])
    assert (result.x.tolist(), result.fun, result.fun_std) == ([3, 0.5], 0, 0)
    assert len(np.unique(result.runs.X, axis=0)) > 0.6 * 80


def test_a_range_of_many_decades_is_resolved_or_warned_of():
    def cost(x, rng):
        lot = x["lot"] if isinstance(x, dict) else x[0]
        return rng.normal(1000 / lot + 0.1 * lot)

    lot = search(cost, {"lot": Real(1, 1e6, log=True)}, 70).x["lot"]
    assert 1000 / lot + 0.1 * lot < 21
    with pytest.warns(UserWarning, match=r"'lot' spans orders.*Real\(1, 1e\+06, log"):
        search(cost, {"lot": (1, 1e6)}, 70)


def test_a_cost_that_soars_at_a_bound_is_never_answered_there():
    def cost(x, rng):
        return np.sum(x * rng.exponential(size=4) + 1 / x)

    assert search(cost, [(0.001, 10)] * 4, 150).fun < 11  # The least is 8.
