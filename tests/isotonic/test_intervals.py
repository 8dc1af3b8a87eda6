"""Intervals for the monotone fit. The benchmark measures their coverage at length."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_shape import IsotonicGLS
from tests.isotonic._reference import DESIGNS, all_pairs, random_covariance

LINE = np.linspace(0, 1, 30)[:, None]
PICKLES = Path(__file__).parents[1] / "common" / "pickles"


def stated(rng):
    return 0.3 * rng.normal(size=(30, 1)), {"noise_variance": 0.09}


def unstated(rng):
    return stated(rng)[0], {}


def unequal_and_skewed(rng):
    return 0.4 * 4**LINE * (rng.exponential(size=(30, 5)) - 1), {}


def labelled(rng):
    errors = 0.6 * rng.normal(size=(30, 8)) + 0.4 * rng.normal(size=8)
    return errors, {"replication": np.tile(np.arange(8), 30)}


@pytest.mark.parametrize("noise", [stated, unstated, unequal_and_skewed, labelled])
def test_intervals_cover_a_flat_stretch_and_a_rise(noise):
    def truth(X):
        return 3 * np.maximum(X - 0.5, 0)

    rng, covered = np.random.default_rng(0), []
    queries = np.linspace(0, 1, 59)[:, None]
    for _ in range(10 if noise is labelled else 25):
        errors, told = noise(rng)
        X, y = LINE.repeat(errors.shape[1], axis=0), (truth(LINE) + errors).ravel()
        interval = IsotonicGLS().fit(X, y, **told).predict_interval(queries, 0.8)
        covered.append(np.prod(interval - truth(queries), axis=1) <= 0)
    assert 0.72 < np.mean(covered) < 0.92


@pytest.mark.parametrize("design", DESIGNS)
def test_both_ends_are_monotone_and_hold_the_fit_within_the_bounds(design):
    rng = np.random.default_rng(0)
    X = DESIGNS[design](rng)
    signs = np.resize([1, -1], X.shape[1])
    y = X.sum(axis=1) / X.std() + rng.normal(size=len(X))
    low, high = np.quantile(y, [0.1, 0.9])
    model = IsotonicGLS(increasing=list(signs > 0), y_min=low, y_max=high)
    model.fit(X * signs, y, noise_variance=1.0)
    queries = np.vstack([X, X + rng.normal(size=X.shape)])
    lower, upper = model.predict_interval(queries * signs).T
    steps = np.array(
        [np.full(len(queries), low), lower, model.predict(queries * signs)]
    )
    assert (
        np.diff([*steps, upper, np.full(len(queries), high)], axis=0) >= -1e-12
    ).all()
    below, above = all_pairs(queries).T
    assert (lower[below] <= lower[above] + 1e-12).all()
    assert (upper[below] <= upper[above] + 1e-12).all()


@pytest.mark.parametrize("confidence", [0.3, 0.95, 0.9999])
def test_points_far_apart_get_their_own_intervals_and_the_gaps_both(confidence):
    y, deviations = np.array([0.0, 100.0, 200.0]), np.array([1.0, 0.0, 2.0])
    model = IsotonicGLS().fit([[0], [1], [2]], y, noise_variance=deviations**2)
    own = y[:, None] + np.outer(deviations, stats.norm.interval(confidence))
    assert_allclose(model.predict_interval([[0], [1], [2]], confidence), own)
    one_sided = max(stats.norm.ppf(confidence), 0)
    assert_allclose(
        model.predict_interval([[-1], [0.5], [1.5], [3]], confidence),
        [
            [-np.inf, own[0, 1]],
            [-one_sided, 100],
            [100, 200 + 2 * one_sided],
            [own[2, 0], np.inf],
        ],
        atol=1e-9,
    )


def test_exact_scattered_rows_give_the_envelopes_of_all_monotone_functions():
    rng = np.random.default_rng(0)
    X, queries = rng.random((40, 3)), rng.random((50, 3))
    y = X.sum(axis=1)
    interval = IsotonicGLS().fit(X, y, noise_variance=0).predict_interval(queries)
    lower = np.where((queries[:, None] >= X).all(axis=2), y, -np.inf).max(axis=1)
    upper = np.where((queries[:, None] <= X).all(axis=2), y, np.inf).min(axis=1)
    assert_allclose(interval, np.column_stack([lower, upper]))


def test_an_error_that_all_points_share_is_not_averaged_away():
    covariance = 1 + 1e-6 * np.eye(30)
    model = IsotonicGLS().fit(LINE, np.zeros(30), noise_covariance=covariance)
    assert_allclose(model.predict_interval(LINE), [[-1.96, 1.96]] * 30, rtol=0.2)


def test_intervals_depend_on_the_seed_but_not_on_row_order_units_or_later_changes():
    rng = np.random.default_rng(0)
    X, y = rng.random((12, 2)), rng.normal(size=12)
    covariance, order = random_covariance(rng, 12), rng.permutation(12)
    model = IsotonicGLS().fit(X, y, noise_covariance=covariance)
    expected = model.predict_interval(X)
    other = IsotonicGLS().fit(
        7 * X[order],
        5 + 1e3 * y[order],
        noise_covariance=1e6 * covariance[order][:, order],
    )
    assert_allclose((other.predict_interval(7 * X) - 5) / 1e3, expected, atol=1e-6)
    y[:], covariance[:] = 0, 0
    copy = pickle.loads(pickle.dumps(model)).set_params(y_min=9.0)
    assert_array_equal(copy.predict_interval(X), expected)
    assert (model.predict_interval(X, random_state=1) != expected).all()


@pytest.mark.parametrize("name", ["IsotonicGLS", "ApproximationAssistedRegressor"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_model_stored_before_intervals_asks_to_be_fitted_again(name, version):
    with warnings.catch_warnings(action="ignore"):
        model, _ = pickle.loads((PICKLES / f"format_{version}/{name}.pkl").read_bytes())
    with pytest.raises(ValueError, match="Fit it again"):
        model.predict_interval([[1, 1]])


@pytest.mark.parametrize("confidence", [0, 1, 95, "high"])
def test_a_bad_confidence_is_named(confidence):
    with pytest.raises(ValueError, match="confidence must be"):
        IsotonicGLS().fit(LINE, LINE[:, 0]).predict_interval(LINE, confidence)
