"""Kriging's own test of the gradients against the values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_shape import (
    GESKRegressor,
    GradientContradictionWarning,
    StochasticKrigingRegressor,
)
from sklearn_shape.simulation import MM1Queue

GRID = np.repeat(np.linspace(0.01, 0.99, 30), 10)[:, None]
both = pytest.mark.parametrize("kind", [StochasticKrigingRegressor, GESKRegressor])


def costed_queue(seed, common=False):
    """Return a queue's runs, their waits plus a cost, and the cost's slope."""
    rates = np.linspace(1.1, 4, 30)[:, None]
    runs = MM1Queue(n_customers=200).sample(
        rates, n_replications=10, common_random_numbers=common, random_state=seed
    )
    return runs, runs.y + 0.1 * runs.X[:, 0] ** 2, 0.2 * runs.X


@both
@pytest.mark.parametrize("common", [False, True])
def test_a_forgotten_cost_term_is_reported_and_the_values_win(kind, common):
    runs, y, _ = costed_queue(0, common)
    model, labels = kind(n_starts=1), runs.replication
    with pytest.warns(GradientContradictionWarning, match="column 0 of X"):
        model.fit(runs.X, y, gradients=runs.gradients, replication=labels)
    assert model.dropped_gradients_.tolist() == [0]
    found = model.predict(runs.X[::10], return_std=True)
    model.fit(runs.X, y, replication=labels)
    assert_allclose(found, model.predict(runs.X[::10], return_std=True))


@both
@pytest.mark.parametrize(
    "response",
    [
        lambda x, draws: x**2 + (draws < x),  # a penalty whose chance grows
        lambda x, draws: x**2 + (x > 0.5) + 0.3 * draws,  # a fixed cost
    ],
)
def test_a_jump_that_no_pathwise_gradient_sees_is_reported(kind, response):
    y = response(GRID[:, 0], np.random.default_rng(0).random(300))
    with pytest.warns(GradientContradictionWarning, match="column 0"):
        kind(n_starts=1).fit(GRID, y, gradients=2 * GRID)


@pytest.mark.parametrize(
    "settings", [{}, {"kernel": "gaussian", "noise": "pointwise"}, {"length_scale": 1}]
)
def test_only_the_biased_column_is_named_and_left_out(settings):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random((25, 2)), 10, axis=0)
    y, slopes = rng.normal((X**2).sum(axis=1), 0.1), rng.normal(2 * X, 0.2)
    frame = pd.DataFrame(X, columns=["staff", "stock"])
    model = StochasticKrigingRegressor(n_starts=1, **settings)
    with pytest.warns(GradientContradictionWarning, match="column 'stock'") as caught:
        found = model.fit(frame, y, gradients=slopes + np.array([0, 0.3])).predict(
            frame
        )
    assert len(caught) == 1
    assert model.dropped_gradients_.tolist() == [1]
    expected = model.fit(frame, y, gradients=slopes * [1, np.nan]).predict(frame)
    assert_allclose(found, expected)


@pytest.mark.parametrize("seed", range(6))
def test_unbiased_gradients_are_kept_despite_skew_and_kinks(seed):
    model, rng = StochasticKrigingRegressor(n_starts=1), np.random.default_rng(seed)
    runs, y, slope = costed_queue(seed, common=seed % 2 == 1)
    model.fit(runs.X, y, gradients=runs.gradients + slope, replication=runs.replication)
    assert model.dropped_gradients_.size == 0
    demand = rng.beta(2, 5, GRID.shape)
    y = (GRID - 2 * np.minimum(GRID, demand))[:, 0]
    model.fit(GRID, y, gradients=1 - 2.0 * (demand > GRID))
    assert model.dropped_gradients_.size == 0
    y = rng.normal(np.abs(GRID[:, 0] - 0.37), 0.03)
    model.fit(GRID, y, gradients=rng.normal(np.sign(GRID - 0.37), 0.1))
    assert_allclose(model.predict_gradient([[0.1], [0.8]]), [[-1], [1]], atol=0.1)


def test_a_users_poor_settings_are_not_blamed_on_the_gradients():
    X = np.linspace(0, 1, 15)[:, None]
    noise = np.tile(1e-4 * np.eye(2), (15, 1, 1))
    model = GESKRegressor(step_size=0.03, n_starts=1)
    model.fit(X, X[:, 0] ** 2, gradients=2 * X, joint_covariance=noise)
    assert model.dropped_gradients_.size == 0
