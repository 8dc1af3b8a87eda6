"""`run_policy` in batches, on workers, past failures and across a stop."""

import json
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_shape import (
    KnowledgeGradientPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    PricingPolicy,
)
from sklearn_shape.selection import LinearLossPolicy
from sklearn_shape.simulation import (
    Experiment,
    FailedRunWarning,
    LogisticMarket,
    OutageError,
    _loop,
    run_policy,
)
from tests.simulation import _jobs
from tests.simulation.test_checkpoint import never
from tests.simulation.test_own_policy import RandomSearch, stop
from tests.simulation.test_policy_loop import SHOP, failing, noisy_hill, raiser

FIVE = {"alternatives": range(5)}
POLICIES = {
    "knowledge gradient": KnowledgeGradientPolicy(**FIVE),
    "ocba": OCBAPolicy(**FIVE),
    "pluck": PLUCKPolicy(**FIVE),
    "linear loss": LinearLossPolicy(budget=10, **FIVE),
    "pricing": PricingPolicy(**SHOP),
    "thompson": PricingPolicy(strategy="thompson", random_state=1, **SHOP),
}
QUIET = {"random_state": 7, "progress": False}


def race(x, rng):
    shared, own = rng.normal(), rng.normal(size=6)
    return 0.3 * x[0] + shared + own[int(x[0])]


def problem(name):
    is_pricing = isinstance(POLICIES[name], PricingPolicy)
    return clone(POLICIES[name]), LogisticMarket() if is_pricing else race


def assert_same_history(history, expected):
    for name in ("X", "y", "recommended", "replication"):
        assert_array_equal(getattr(history, name), getattr(expected, name))


@pytest.mark.parametrize("name", POLICIES)
def test_a_seeded_loop_gives_the_runs_that_it_gave_when_released(name):
    stored = Path(__file__).with_name("histories") / "seeded.json"
    released = json.loads(stored.read_text())[name]
    history = run_policy(*problem(name), budget=40, **QUIET)
    assert history.X[:, 0].tolist() == released["x"]
    assert history.y.sum() == pytest.approx(released["total"])


@pytest.mark.parametrize("batch_size", [None, 6])
@pytest.mark.parametrize("name", ["knowledge gradient", "linear loss", "thompson"])
def test_neither_workers_nor_stops_change_the_result(
    name, batch_size, tmp_path, monkeypatch
):
    options = {"batch_size": batch_size, **QUIET}
    twin, simulator = problem(name)
    whole = run_policy(twin, simulator, budget=30, **options)
    with parallel_config("threading"):
        parallel = run_policy(*problem(name), budget=30, n_jobs=3, **options)
    assert_same_history(parallel, whole)

    policy = problem(name)[0]
    history = stop(policy, simulator, 3, budget=30, **options)
    run_policy(policy, simulator, budget=30, history=history, **options)
    assert_same_history(history, whole)

    for share in (np.inf, 1e-9):  # The state is saved at every batch, or at the first.
        monkeypatch.setattr(_loop, "_SAVING_SHARE", share)
        options["checkpoint"], policy = tmp_path / str(share), problem(name)[0]
        stop(policy, simulator, 9, budget=20, **options)
        # Eleven runs are missing, whether the policy is the same object or a new one.
        run_policy(policy, failing(simulator, 11, pytest.fail), budget=20, **options)
        policy = problem(name)[0]
        history = run_policy(
            policy, failing(simulator, 10, pytest.fail), budget=30, **options
        )
        assert_same_history(history, whole)
        assert_array_equal(policy.predict(whole.X), twin.predict(whole.X))
        truth = getattr(simulator, "true_mean", lambda X: X[:, 0])
        assert_array_equal(history.regret(truth), whole.regret(truth))


def job(simulator, **options):
    policy = KnowledgeGradientPolicy(alternatives=[[0, 1], [1, 0], [1, 0.2]])
    history = run_policy(policy, simulator, budget=40, batch_size=8, **QUIET, **options)
    return Experiment(X=history.X, y=history.y)


@_jobs.posix_only
def test_a_killed_loop_goes_on_to_the_unbroken_result(tmp_path):
    _jobs.check_killed(job, tmp_path, 1)


def test_a_policy_of_ones_own_is_replayed_from_a_checkpoint(tmp_path):
    options = {"budget": 15, "checkpoint": tmp_path / "runs", **QUIET}
    history = stop(policy := RandomSearch(4), noisy_hill, 6, **options)
    with pytest.raises(ValueError, match="count of runs at the start is 0.* is 6"):
        run_policy(policy, never, history=history, **options)
    again = run_policy(RandomSearch(4), failing(noisy_hill, 9, pytest.fail), **options)
    assert_same_history(
        again, run_policy(RandomSearch(4), noisy_hill, budget=15, **QUIET)
    )


def test_the_checkpoint_of_another_policy_is_refused(tmp_path):
    options = {"budget": 3, "checkpoint": tmp_path / "runs", **QUIET}
    run_policy(OCBAPolicy(**FIVE), race, **options)
    with pytest.raises(ValueError, match='its policy is .*"maximize": true'):
        run_policy(OCBAPolicy(maximize=False, **FIVE), never, **options)
    with pytest.raises(ValueError, match="its batch_size is null"):
        run_policy(OCBAPolicy(**FIVE), never, batch_size=2, **options)


@pytest.mark.parametrize("name", POLICIES)
def test_skip_failed_goes_past_a_run_that_fails(name):
    policy, simulator = problem(name)
    calls = iter(range(99))

    def patchy(x, rng):
        return np.nan if next(calls) in (0, 7) else simulator(x, rng)

    with pytest.warns(FailedRunWarning, match="(?s)2 run.*run 0.*NaN"):
        history = run_policy(policy, patchy, budget=25, skip_failed=True, **QUIET)
    assert [failure.point for failure in history.failures] == [0, 7]
    assert len(history) == policy.n_samples_seen_ == 23
    run_policy(policy, patchy, budget=26, history=history, **QUIET)
    assert len(history) == 24


def test_an_outage_stops_a_loop_that_skips_failures(tmp_path):
    options = {"budget": 60, "skip_failed": True, "checkpoint": tmp_path / "runs"}
    down = failing(race, 20, raiser(ConnectionError("no licence")))
    with pytest.raises(OutageError, match="no licence") as caught:
        run_policy(OCBAPolicy(**FIVE), down, **options, **QUIET)
    assert len(caught.value.history) == 20
    history = run_policy(OCBAPolicy(**FIVE), race, **options, **QUIET)
    assert_same_history(
        history, run_policy(OCBAPolicy(**FIVE), race, budget=60, **QUIET)
    )


def test_workers_raise_the_first_failure_with_its_own_type():
    def brittle(x, rng):
        return {}["lost"] if x[0] < 0.1 else x[0]

    with pytest.raises(KeyError) as serial:
        run_policy(RandomSearch(8), brittle, budget=20)
    with pytest.raises(KeyError) as parallel:
        run_policy(RandomSearch(8), brittle, budget=20, n_jobs=2)
    assert_same_history(parallel.value.history, serial.value.history)
    assert "in brittle" in parallel.value.__notes__[0]


def test_a_policy_may_finish_early_and_name_its_objective():
    policy = RandomSearch(4)
    policy.is_finished, policy.objective = lambda: len(policy.runs) >= 6, "gain"
    history = run_policy(policy, lambda x, rng: {"time": 1, "gain": x[0]}, budget=99)
    assert len(history) == 8
    assert_array_equal(history.y, history.X[:, 0])
    assert_array_equal(history.outputs["time"], np.ones(8))


def test_batch_size_needs_a_policy_that_can_suggest_a_batch():
    with pytest.raises(ValueError, match="suggest must take the number of runs"):
        run_policy(RandomSearch(1), never, budget=4, batch_size=2)
    with pytest.raises(ValueError, match="batch_size must be"):
        run_policy(OCBAPolicy(**FIVE), never, budget=4, batch_size=0)
