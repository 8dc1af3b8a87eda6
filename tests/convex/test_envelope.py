"""The solver of large plain fits, its certificate, and its threads."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from sklearn_shape import ConvexRegressor
from sklearn_shape.convex import (
    _fit,
    _limits,
    _path,
    _reduced_system,
    _scanner,
    _scanner_loops,
    _working_set,
)
from sklearn_shape.numerics import pieces
from tests.convex._cases import (
    assert_optimal,
    awkward_designs,
    random_noise,
    random_options,
)
from tests.convex._reference import Program, bowl, worst_violation


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(_fit, "_MAX_POINTS_FOR_PAIRS", 0)
    monkeypatch.setattr(_reduced_system, "_MAX_DENSE_POINTS", 0)


@pytest.fixture
def in_small_batches(at_any_size, monkeypatch):
    monkeypatch.setattr(_working_set, "_MIN_BATCH", 200)
    monkeypatch.setattr(_scanner, "pieces", partial(pieces, limit=2000))


def loss(model, X, y):
    return np.square(model.predict(X) - y).sum()


@pytest.mark.usefixtures("at_any_size")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", ["none", "weights", "variances"])
@pytest.mark.parametrize("d", [2, 4])
def test_it_reaches_the_all_pairs_optimum(d, noise, seed, monkeypatch):
    if seed % 2:  # factor from the first step
        monkeypatch.setattr(_path, "_patience", lambda n, d: 0)
    rng = np.random.default_rng([d, seed])
    X, y = bowl(45, d, seed=rng)
    model = ConvexRegressor(**random_options(d, rng) | {"slope_penalty": 0.0})
    assert_optimal(model, X, y, **random_noise(noise, X, rng))


@pytest.mark.usefixtures("at_any_size")
@pytest.mark.parametrize(
    "name", [name for name, (_, y) in awkward_designs().items() if len(y) == 40]
)
def test_awkward_designs_are_ordinary_inputs(name):
    assert_optimal(ConvexRegressor(), *awkward_designs()[name])


@pytest.mark.parametrize("curvature", [0, -1, 1])
@pytest.mark.parametrize("lattice", [False, True])
def test_both_solvers_agree_on_flat_and_curved_data(curvature, lattice, monkeypatch):
    X, y = bowl(700, 2)
    y += (curvature - 1) * np.square(X).sum(axis=1)
    X = np.round(X * 25) if lattice else X
    model = ConvexRegressor().fit(X, y)
    assert worst_violation(model, X) <= 1e-8
    monkeypatch.setattr(_fit, "_MAX_POINTS_FOR_PAIRS", 10_000)
    assert_allclose(loss(model, X, y), loss(ConvexRegressor().fit(X, y), X, y), 1e-7)


@pytest.mark.usefixtures("at_any_size")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"increasing": True, "max_slope": 0.8}])
def test_the_reported_gap_bounds_the_true_gap_wherever_the_solver_stops(options):
    X, y = bowl(60, 3)
    best = Program(ConvexRegressor(**options), X, y).solve()[:, 0]
    least, gaps = np.square(best - y).sum(), []
    for max_iter in [1, 2, 3, 5, 7, 9, 11, 14, 18]:
        model = ConvexRegressor(max_iter=max_iter, **options).fit(X, y)
        gaps.append(1 - least / loss(model, X, y))
        assert -1e-8 <= gaps[-1] <= model.duality_gap_ + 1e-7
        assert worst_violation(model, X) <= 1e-8
    assert gaps[0] > 0.1 > 100 * gaps[-1]


def test_a_gross_outlier_gets_its_many_rows_in_fewer_steps(monkeypatch):
    X, y = bowl(700, 2)
    y[np.abs(X).sum(axis=1).argmin()] += 1e4
    steps = ConvexRegressor().fit(X, y).n_iter_
    monkeypatch.setattr(_path, "_MAX_OUTLIERS", 0)
    assert steps < 0.8 * ConvexRegressor().fit(X, y).n_iter_


@pytest.mark.usefixtures("at_any_size")
def test_the_general_solver_takes_over_if_the_steps_run_out(monkeypatch):
    monkeypatch.setattr(_fit, "_MAX_ENVELOPE_STEPS", 3)
    assert_optimal(ConvexRegressor(), *bowl(40, 2))


def test_a_loose_tolerance_lifts_the_size_limit_and_factors_nothing(monkeypatch):
    X, y = bowl(900, 3)
    least = loss(ConvexRegressor().fit(X, y), X, y)
    monkeypatch.setattr(_limits, "MAX_POINTS", 600)
    monkeypatch.setattr(_path, "MAX_POINTS", 600)
    monkeypatch.delattr(_reduced_system, "factor_sparse")
    model = ConvexRegressor(tol=1e-3).fit(X, y)
    assert 0 <= 1 - least / loss(model, X, y) <= model.duality_gap_ <= 1e-3
    for options in [{}, {"tol": 1e-3, "slope_penalty": 0.1}, {"tol": 1e-3, "y_min": 0}]:
        with pytest.raises(ValueError, match="limit is 600.*With tol="):
            ConvexRegressor(**options).fit(X, y)


def test_a_tolerance_below_rounding_stops_early_and_says_so():
    with pytest.warns(ConvergenceWarning, match="Raise tol"):
        model = ConvexRegressor(tol=1e-18).fit(*bowl(600, 2))
    assert model.n_iter_ < model.max_iter / 2
    assert model.kkt_residual_ < 1e-9


def threaded_fit(n_jobs):
    X, y = bowl(150, 2)
    return ConvexRegressor(n_jobs=n_jobs).fit(X, y).predict_gradient(X)


@pytest.mark.usefixtures("in_small_batches")
def test_threads_change_no_digit_and_fits_may_run_side_by_side():
    expected = threaded_fit(None)
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(threaded_fit, [2, 3, -1]):
            assert_array_equal(found, expected)


@pytest.mark.usefixtures("in_small_batches")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"
)
def test_a_process_forked_after_a_threaded_fit_can_fit_again():
    expected = threaded_fit(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(threaded_fit, [2]).get(120), expected)


@pytest.mark.usefixtures("in_small_batches")
def test_a_parallel_search_may_hold_threaded_fits():
    X, y = bowl(120, 2)
    scores = []
    for n in (1, 2):
        model, options = ConvexRegressor(n_jobs=n), {"max_slope": [1, 9]}
        with joblib.parallel_config("threading"):
            search = GridSearchCV(model, options, cv=2, n_jobs=n).fit(X, y)
        scores.append(search.cv_results_["mean_test_score"])
    assert_allclose(*scores)


@pytest.mark.usefixtures("in_small_batches")
def test_an_interrupted_fit_leaves_no_thread(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(_scanner_loops, "steepest_violated", interrupt)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        threaded_fit(2)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2"])
def test_a_bad_number_of_threads_is_refused(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be"):
        threaded_fit(n_jobs)
