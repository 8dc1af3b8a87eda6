"""The paths that only large problems take: threads, tiles, Ctrl-C and limits."""

import _thread
import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_shape import IsotonicGLS, isotonic_gls
from sklearn_shape.isotonic import (
    _cut_loops,
    _order,
    _relaxation,
    _working_set,
)
from sklearn_shape.numerics import Threads, _threads
from tests.isotonic._reference import DESIGNS, all_pairs, full_grid, random_covariance

GRIDS = [(13, 12, 11), (2, 3, 200), (90, 2, 2), (3,) * 6]


@pytest.fixture(autouse=True)
def always_threaded(monkeypatch):
    monkeypatch.setattr(_threads, "MIN_THREADED_SIZE", 1)


def noisy_sum(X, seed=0):
    return X.sum(axis=1) / X.max() + np.random.default_rng(seed).normal(size=len(X))


def fit_in_two_threads(seed):
    X = full_grid(9, 8, 7)
    return IsotonicGLS(n_jobs=2).fit(X, noisy_sum(X, seed)).fitted_values_


def grid_edges(X):
    pairs = all_pairs(X)
    return pairs[(X[pairs[:, 1]] - X[pairs[:, 0]]).sum(axis=1) == 1]


@pytest.mark.parametrize("shape", GRIDS)
@pytest.mark.parametrize("weights", ["equal", "spread", "extreme", "holes", "exact"])
def test_the_starting_flow_of_a_grid_does_not_change_its_fit(shape, weights):
    rng, X = np.random.default_rng(0), full_grid(*shape)
    y, noisy = noisy_sum(X), rng.random(len(X)) < 0.7
    arguments = {
        "equal": {},
        "spread": {"sample_weight": 10 ** rng.uniform(-2.9, 2.9, len(X))},
        "extreme": {"sample_weight": 10 ** rng.uniform(-6, 6, len(X))},
        "holes": {"sample_weight": noisy},
        "exact": {"noise_variance": noisy},
    }[weights]
    if weights == "exact":
        y = np.where(noisy, y, X.sum(axis=1) // 5 / X.max())
    from_no_flow = isotonic_gls(y, grid_edges(X), **arguments)
    fitted = IsotonicGLS().fit(X, y, **arguments).predict(X)
    kept = noisy | (weights != "holes")
    assert_allclose(fitted[kept], from_no_flow[kept], rtol=0, atol=1e-9)


@pytest.mark.parametrize("shape", GRIDS)
def test_the_starting_flow_is_close_to_the_optimal_one(shape):
    X = full_grid(*shape)
    y = noisy_sum(X)
    with Threads() as threads:
        ends, flows = _relaxation.grid_flows(y, np.ones(len(y)), list(shape), threads)
    assert sorted(ends.T.tolist()) == grid_edges(X).tolist()
    outflows, inflows = (np.bincount(end, flows, len(y)) for end in ends)
    residuals = y - IsotonicGLS().fit(X, y).predict(X)
    assert np.std(residuals + inflows - outflows) < 0.1 * np.std(residuals)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_threads_give_the_same_fit(design, correlated, monkeypatch):
    monkeypatch.setattr(_order, "MEMORY_ENTRIES", 300)
    monkeypatch.setattr(_working_set, "_QUERIES_PER_BATCH", 7)
    rng = np.random.default_rng(0)
    X = DESIGNS[design](rng)
    noise = {"noise_covariance": random_covariance(rng, len(X))} if correlated else {}
    one, three = (IsotonicGLS(n_jobs=n).fit(X, noisy_sum(X), **noise) for n in (1, 3))
    assert_array_equal(one.fitted_values_, three.fitted_values_)


@pytest.mark.parametrize("shape", [(25, 24, 23), (120, 120)])
def test_threads_give_the_same_fit_on_a_larger_grid(shape):
    X = full_grid(*shape)
    one, three = (IsotonicGLS(n_jobs=n).fit(X, noisy_sum(X)) for n in (None, 3))
    assert_array_equal(one.fitted_values_, three.fitted_values_)


def test_threaded_fits_run_side_by_side_and_leave_no_thread_behind():
    before = set(threading.enumerate())
    expected = [fit_in_two_threads(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(fit_in_two_threads, range(4))), expected)
    assert set(threading.enumerate()) <= before


@pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="needs fork"
)
@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
def test_a_threaded_fit_works_in_a_fork_of_a_process_that_made_one():
    expected = fit_in_two_threads(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        forked = pool.apply_async(fit_in_two_threads, [0]).get(timeout=120)
    assert_array_equal(forked, expected)


def test_a_threaded_fit_works_in_a_parallel_search():
    X = np.random.default_rng(0).permutation(full_grid(7, 7, 7))
    scores = [
        GridSearchCV(IsotonicGLS(n_jobs=n), {"y_min": [None, 1]}, cv=2, n_jobs=n)
        .fit(X, noisy_sum(X))
        .cv_results_["mean_test_score"]
        for n in (None, 2)
    ]
    assert_array_equal(*scores)


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_bad_n_jobs_is_named(n_jobs):
    with pytest.raises(ValueError, match="n_jobs must be None or an integer"):
        IsotonicGLS(n_jobs=n_jobs).fit([[0], [1]], [0, 1])


def test_a_model_of_format_1_opens_from_its_old_module_with_one_thread():
    X = full_grid(3, 3)
    model = IsotonicGLS().fit(X, noisy_sum(X))
    attributes = model.__getstate__()["attributes"]
    del attributes["n_jobs"]
    old_class = pickle.loads(b"csklearn_shape.isotonic._estimator\nIsotonicGLS\n.")
    opened = old_class.__new__(old_class)
    opened.__setstate__({"format": 1, "attributes": attributes})
    assert opened.get_params() == model.get_params()
    assert_array_equal(opened.predict(X), model.predict(X))


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_a_running_cut_and_leaves_the_earlier_model(monkeypatch):
    X = full_grid(6, 6, 6)
    model = IsotonicGLS().fit(X, noisy_sum(X))
    earlier = model.predict(X)
    split, released, n_parts = _cut_loops.split_by_cuts, threading.Event(), []

    def interrupted_split(*arguments):
        _thread.interrupt_main()
        released.wait(60)
        n_parts.append(split(*arguments))

    monkeypatch.setattr(_cut_loops, "split_by_cuts", interrupted_split)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, noisy_sum(X, seed=1))
    assert not n_parts  # the fit did not wait for the loop
    (worker,) = set(threading.enumerate()) - before
    released.set()
    worker.join(60)
    assert n_parts == [0]  # and the loop gave up
    assert_array_equal(model.predict(X), earlier)
