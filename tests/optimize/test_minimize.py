import time
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import Bounds, LinearConstraint

from sklearn_shape import GradientContradictionWarning, TrustRegionPolicy
from sklearn_shape.simulation import FailedRunWarning
from tests.optimize._searches import search, valley
from tests.simulation import _jobs
from tests.simulation._jobs import posix_only


def job(simulator, **options):
    """Stop in the second round, so that going on must repeat a fit's choices."""
    return search(simulator, [(-1, 2)] * 2, budget=36, **options).runs


def test_shared_streams_find_a_minimum_that_noise_would_hide():
    def drowned(x, rng):
        return (x[0] - 0.3) ** 2 + rng.normal(0, 10)

    result = search(drowned, budget=60)
    assert abs(result.x[0] - 0.3) < 0.03
    assert result.success
    assert result.nfev == len(result.runs.y) == 60
    assert_array_equal(result.policy.recommend()[0], result.x)
    noise = result.runs.y - (result.runs.X[:, 0] - 0.3) ** 2
    assert (
        len(np.unique(noise.round(9))) == len(np.unique(result.runs.replication)) < 30
    )


def test_without_shared_streams_every_run_has_its_own():
    runs = search(
        lambda x, rng: rng.random(), budget=15, common_random_numbers=False
    ).runs
    assert runs.replication is None
    assert len(np.unique(runs.y)) == 15


def test_the_value_comes_from_new_streams_that_did_not_choose_the_point():
    result = search(lambda x, rng: rng.normal(), budget=30)
    runs, n_chose = result.runs, result.policy.n_samples_seen_
    final = runs.y[n_chose:]
    assert len(final) == 5
    assert (runs.X[n_chose:] == result.x).all()
    assert not np.isin(final, runs.y[:n_chose]).any()
    assert result.fun == pytest.approx(final.mean())
    assert 1.96 * result.fun_std >= stats.t.ppf(0.975, 4) * stats.sem(final)


def first_round():
    """Return the length of the first round in one column."""
    return len(TrustRegionPolicy(bounds=[(0, 1)]).suggest())


def test_final_runs_that_agree_by_chance_do_not_claim_to_be_exact():
    calls, n_first = iter(range(99)), first_round()
    result = search(lambda x, rng: float(next(calls) < n_first / 2), budget=n_first + 3)
    assert result.fun == 0
    assert 0.2 < result.fun_std < 1


@pytest.mark.parametrize("budget", [4, 5, 13, 23])
def test_the_budget_is_spent_exactly(budget):
    calls = []
    result = search(lambda x, rng: calls.append(x) or valley(x, rng), budget=budget)
    assert len(calls) == result.nfev == budget


def test_every_run_keeps_to_bounds_constraints_and_integers():
    bounds = {"crews": (0, 6.5), "a": (0, 1), "b": (0, 1), "fixed": (2, 2)}
    constraints = [
        LinearConstraint([0, 1, 1, 0], 1, 1),
        LinearConstraint([1, 4, 0, 0], ub=5),
    ]

    def cost(x, rng):
        return (x[0] - 3.2) ** 2 + 2 * (x[1] - 0.9) ** 2 + rng.normal(0, 0.1)

    start = {"fixed": 2, "a": 0.25, "b": 0.75, "crews": 1}
    result = search(
        cost, bounds, 90, integer="crews", constraints=constraints, x0=start
    )
    X = result.runs.X.to_numpy()
    assert list(result.runs.X) == list(bounds)
    assert X[0].tolist() == [1, 0.25, 0.75, 2]
    assert np.isin(X[:, 0], range(7)).all()
    assert ((X[:, 1:] >= [0, 0, 2]) & (X[:, 1:] <= [1, 1, 2])).all()
    assert_allclose(X[:, 1] + X[:, 2], 1, atol=1e-11)
    assert (X[:, 0] + 4 * X[:, 1] <= 5).all()
    assert_allclose(result.x, [3, 0.5, 0.5, 2], atol=0.02)


@pytest.mark.parametrize(
    ("bounds", "integer", "expected"),
    [([(2, 2)], None, [2]), ([(0, 1)] * 2, True, [0, 0])],
)
def test_a_space_of_few_points_is_searched(bounds, integer, expected):
    assert search(valley, bounds, integer=integer).x.tolist() == expected


def test_a_start_at_the_centre_leaves_the_initial_design_whole():
    n_first = first_round()
    with_start, without = (
        search(valley, budget=n_first + 3, x0=x) for x in ([0.5], None)
    )
    assert_array_equal(with_start.runs.X[:n_first], without.runs.X[:n_first])


def test_scipys_bounds_and_mask_stand_for_every_column_of_the_start():
    result = search(valley, Bounds(0, 5), 8, x0=[1, 2.5, 3], integer=[1, 0, 0])
    assert (result.runs.X.round() == result.runs.X).all(axis=0).tolist() == [1, 0, 0]


def test_a_maximum_is_found_and_reported_with_its_sign():
    result = search(lambda x, rng: 5 - valley(x, rng), maximize=True)
    assert_allclose([*result.x, result.fun], [0.3, 5], atol=0.03)


@pytest.mark.parametrize("returned", ["cheap", {"cost": 1.0, "late": 0.0}])
def test_a_malformed_return_stops_the_search_after_one_run(returned):
    calls = []
    with pytest.raises(ValueError, match="cheap|objective"):
        search(lambda x, rng: calls.append(x) or returned, budget=500)
    assert len(calls) == 1


def test_a_tuple_is_a_gradient_and_the_result_says_so():
    result = search(lambda x, rng: (valley(x, rng), 2 * x[0] - 0.6), budget=15)
    assert "Gradients of 'y' were used" in result.message


def test_a_level_simulator_without_noise_is_reported_exactly():
    result = search(lambda x, rng: 7.0)
    assert (result.fun, result.fun_std) == (7, 0)


def test_gradients_find_what_the_values_cannot():
    def steep(x, rng):
        return valley(x, rng) + rng.normal(0, 5), rng.normal(2 * (x - 0.3), 0.01)

    result = search(steep, [(0, 1)] * 3, common_random_numbers=False)
    assert_allclose(result.x, 0.3, atol=0.05)


def test_wrong_gradients_are_reported_once_and_left_out():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = search(lambda x, rng: (valley(x, rng), 0.6 - 2 * x), budget=55)
    assert [w.category for w in caught] == [GradientContradictionWarning]
    assert caught[0].filename == search.__code__.co_filename
    assert abs(result.x[0] - 0.3) < 0.03


def test_failures_cost_their_budget_and_steer_the_search_away():
    def cliff(x, rng):
        if x[0] < 0.2:
            raise ZeroDivisionError("unstable")
        return np.nan if x[0] < 0.5 else valley(x, rng)

    with pytest.warns(FailedRunWarning, match="The first was at x ="):
        result = search(cliff, budget=90)
    assert len(result.runs.y) + len(result.runs.failures) == 90
    assert len(result.runs.failures) < 30
    assert 0.5 <= result.x[0] < 0.6
    assert result.success


def test_a_first_round_without_a_success_is_followed_by_other_points():
    calls, n_first = [], first_round()

    def late(x, rng):
        calls.append(x[0])
        return valley(x, rng) if len(calls) > n_first else np.nan

    with pytest.warns(FailedRunWarning):
        assert search(late, budget=30).success
    assert not set(calls[:n_first]) & set(calls[n_first : 2 * n_first])


def test_a_simulator_that_always_fails_raises_with_its_error():
    with pytest.raises(RuntimeError, match="(?s)Every run.*ZeroDivisionError"):
        search(lambda x, rng: 1 / 0)


def test_failed_final_runs_leave_the_point_without_a_value():
    calls, n_first = iter(range(99)), first_round()
    with pytest.warns(FailedRunWarning):
        result = search(
            lambda x, rng: valley(x, rng) if next(calls) < n_first else np.nan,
            budget=n_first + 3,
        )
    assert not result.success
    assert np.isnan(result.fun)


def test_a_callback_sees_each_round_and_can_stop_the_search():
    seen = []

    def callback(state):
        seen.append(state)
        if state.nit == 2:
            raise StopIteration

    result = search(valley, budget=100, callback=callback)
    assert_array_equal([state.x for state in seen], result.path)
    assert seen[-1].fun == pytest.approx(0, abs=0.03)
    assert [state.nfev for state in seen] == result.path_nfev.tolist()
    assert result.nfev == seen[-1].nfev + 10
    assert not result.success
    assert "callback" in result.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": 3}, "budget must be"),
        ({"x0": [2]}, "x0 must satisfy the bounds"),
        ({"x0": [0.5], "integer": True}, "x0 must satisfy the bounds"),
        ({"x0": [0, 1]}, "x0 has 2 value"),
        ({"x0": {"b": 0}, "bounds": {"a": (0, 1)}}, "x0 names"),
        ({"bounds": [(0, np.inf)]}, "bounds contains infinity"),
        ({"callback": 1}, "callback must be a function"),
        ({"common_random_numbers": "yes"}, "common_random_numbers"),
    ],
)
def test_bad_arguments_are_named_before_any_run(options, message):
    with pytest.raises(ValueError, match=message):
        search(lambda x, rng: pytest.fail("ran"), **options)


def test_a_checkpoint_gives_its_seed_and_refuses_another_search(tmp_path):
    options = {"budget": 12, "checkpoint": tmp_path / "runs", "random_state": None}
    first = search(valley, **options)
    again = search(lambda x, rng: pytest.fail("ran"), **options)
    assert (again.x, again.fun) == (first.x, first.fun)
    with pytest.raises(ValueError, match="bounds"):
        search(valley, **options | {"bounds": [(0, 2)]})


@posix_only
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_killed_search_goes_on_to_the_unbroken_serial_result(tmp_path, n_jobs):
    _jobs.check_killed(job, tmp_path, n_jobs)


@posix_only
def test_an_interrupt_loses_no_finished_run(tmp_path):
    _jobs.check_interrupted(job, tmp_path, 1)


@posix_only
def test_a_search_goes_on_after_its_disk_was_full(tmp_path):
    _jobs.check_full_disk(job, tmp_path)


def hangs_in_the_middle(x, rng):
    if x[0] == 0.5:
        time.sleep(120)
    return valley(x, rng)


@posix_only
def test_a_run_that_hangs_is_a_failed_run():
    with pytest.warns(FailedRunWarning, match=r"x = \[0.5\]"):
        result = search(hangs_in_the_middle, budget=8, timeout=1)
    assert len(result.runs.failures) == 1
