import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint

from sklearn_shape import load_policy
from sklearn_shape.optimize import _model
from sklearn_shape.simulation import FailedRunWarning
from tests.optimize._searches import search, valley

RELEASED = Path(__file__).parent / "released"


class Counted:
    """`valley`, which counts its calls and raises at those in `down`."""

    def __init__(self, down=(), error=OSError):
        self.n_calls, self.down, self.error = 0, down, error

    def __call__(self, x, rng):
        self.n_calls += 1
        if self.n_calls in self.down:
            raise self.error("no licence")
        return valley(x, rng)


@pytest.mark.parametrize("budget", [31, 60])
def test_a_larger_budget_keeps_every_run(tmp_path, budget):
    first = search(valley, budget=30, checkpoint=tmp_path / "runs")
    more = search(counted := Counted(), budget=budget, checkpoint=tmp_path / "runs")
    assert (counted.n_calls, more.nfev, more.success) == (budget - 30, budget, True)
    assert_array_equal(more.runs.y[:30], first.runs.y)


def test_an_outage_stops_the_search_and_the_same_call_goes_on(tmp_path):
    options = {"budget": 80, "checkpoint": tmp_path / "runs"}
    with pytest.warns(FailedRunWarning):
        stopped = search(counted := Counted(range(31, 99)), **options)
    assert (stopped.success, stopped.status) == (False, 4)
    assert "no licence" in stopped.message
    assert counted.n_calls < 50
    resumed = search(counted := Counted(), **options)
    assert counted.n_calls == 50
    assert_array_equal(resumed.runs.y, search(valley, budget=80).runs.y)


def test_failed_runs_can_be_made_again(tmp_path):
    options = {"budget": 30, "checkpoint": tmp_path / "runs"}
    with pytest.warns(FailedRunWarning):
        search(Counted([3, 14]), **options)
    result = search(counted := Counted(), retry_failed=True, **options)
    assert (counted.n_calls, len(result.runs.y), result.success) == (2, 30, True)


def test_a_search_under_limits_goes_on_from_among_its_final_runs(tmp_path):
    def run(counted, **options):
        return search(
            lambda x, rng: {"cost": -x[0], "gap": counted(x, rng)},
            budget=50,
            objective="cost",
            outcome_constraints={"gap": (None, 0.1)},
            **options,
        )

    with pytest.raises(KeyboardInterrupt):
        run(Counted([42], KeyboardInterrupt), checkpoint=tmp_path / "runs")
    resumed, unbroken = run(Counted(), checkpoint=tmp_path / "runs"), run(Counted())
    assert_array_equal(resumed.runs.X, unbroken.runs.X)
    assert resumed.outputs == unbroken.outputs


def test_runs_are_kept_where_another_processor_would_choose_others(
    tmp_path, monkeypatch
):
    options = {"budget": 50, "checkpoint": tmp_path / "runs"}
    with pytest.raises(KeyboardInterrupt) as stop:
        search(Counted([35], KeyboardInterrupt), **options)
    find = _model.find_minimum
    monkeypatch.setattr(_model, "find_minimum", lambda *a: find(*a) * (1 - 1e-4))
    result = search(counted := Counted(), **options)
    assert counted.n_calls == 16
    assert_array_equal(result.runs.X[:34], stop.value.experiment.X)


@pytest.mark.parametrize(
    ("name", "n_kept", "budget"),
    [("finished", 50, 50), ("finished", 50, 80), ("unfinished", 23, 50)],
)
def test_a_checkpoint_of_format_1_keeps_all_its_runs(tmp_path, name, n_kept, budget):
    result = search(
        counted := Counted(),
        [(0, 1)] * 2,
        budget,
        constraints=LinearConstraint([1, 1], ub=1.5),
        checkpoint=shutil.copy(RELEASED / f"{name}.sqlite", tmp_path),
    )
    assert (counted.n_calls, result.nfev) == (budget - n_kept, budget)
    assert result.success
    assert_allclose(result.x, 0.3, atol=0.05)
    if budget == n_kept:  # the answer that it gave then
        assert_allclose(
            [*result.x, result.fun], [0.3000488, 0.3000488, -9.22282e-5], 1e-6
        )


def test_a_policy_of_format_2_finishes_its_round_and_goes_on():
    policy = load_policy(RELEASED / "policy.json")
    assert policy.n_samples_seen_ == 36
    assert_allclose(
        policy.suggest(2), [[0.298828, 0.303711], [0.386583, 0.373902]], 1e-5
    )
    for _ in range(2):
        X = policy.suggest()
        policy.partial_fit(X, -np.sum((X - 0.3) ** 2, axis=1), gradients=0.6 - 2 * X)
    assert_allclose(policy.recommend(), 0.3, atol=0.02)
