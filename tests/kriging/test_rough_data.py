"""Unevenly spread inputs and rare events give honest intervals, or a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest

from sklearn_shape import FarInputWarning, GESKRegressor, StochasticKrigingRegressor
from sklearn_shape.kriging import RareEventWarning


@pytest.fixture
def model():
    return StochasticKrigingRegressor(n_starts=1)


def error_and_coverage(model, X, truth):
    mean, std = model.predict(X, return_std=True)
    errors = np.abs(mean - truth)
    return np.sqrt(np.mean(errors**2)), np.mean(errors <= 1.96 * std)


def sample(place, seed=0):
    """Return 60 noisy rows and 200 true ones, whose first column `place` spreads."""
    rng = np.random.default_rng(seed)
    unit = rng.random((260, 2))
    X = np.column_stack([place(unit[:, 0]), unit[:, 1]])
    truth = np.sin(5 * unit[:, 0]) + unit[:, 1] ** 2
    return X[:60], rng.normal(truth[:60], 0.1), X[60:], truth[60:]


@pytest.mark.parametrize(
    "place",
    [lambda u: 1e6**u, lambda u: -(1e6**u), lambda u: 5 + 1e3**u],
    ids=["six decades", "negative", "three decades"],
)
def test_a_column_that_spans_decades_is_fitted_as_on_a_log_scale(model, place):
    scores = []
    for seed in range(4):
        X, y, queries, truth = sample(place, seed)
        scores.append(error_and_coverage(model.fit(X, y), queries, truth))
    error, coverage = np.mean(scores, axis=0)
    assert error < 0.07
    assert 0.85 < coverage < 0.995


@pytest.mark.parametrize("kind", [StochasticKrigingRegressor, GESKRegressor])
def test_gradients_follow_a_column_onto_its_log_scale(kind):
    X, queries = np.geomspace(1, 1e4, 15)[:, None], np.geomspace(2, 9e3, 20)[:, None]
    model = kind(n_starts=1)
    model.fit(X, np.sin(np.log(X[:, 0])), gradients=np.cos(np.log(X)) / X)
    assert error_and_coverage(model, queries, np.sin(np.log(queries[:, 0])))[0] < 0.05


def test_a_line_over_six_decades_keeps_its_own_scale(model):
    X, _, queries, _ = sample(lambda u: 1e6**u)
    model.fit(X, np.random.default_rng(0).normal(3e-6 * X[:, 0], 0.1))
    queries[:, 0] = np.linspace(0, X[:, 0].max(), 200)
    assert error_and_coverage(model, queries, 3e-6 * queries[:, 0])[0] < 0.1


def test_a_mistyped_cell_is_named_and_does_little_harm(model):
    X, y, queries, truth = sample(lambda u: u)
    clean, _ = error_and_coverage(model.fit(X, y), queries, truth)
    X[7, 0] = 100
    with pytest.warns(FarInputWarning, match="Row 7 of X has 100 in column 0"):
        model.fit(X, y)
    assert error_and_coverage(model, queries, truth)[0] < 2 * clean


def test_a_mistyped_cell_is_named_when_it_comes_alone(model):
    model.fit(*sample(lambda u: u)[:2])
    with pytest.warns(FarInputWarning, match="Row 60 of X has 500 in column 1"):
        model.partial_fit([[0.5, 500]], [1.0])


@pytest.mark.parametrize(
    ("place", "kernel"),
    [
        (lambda u: np.sinh(24 * (u - 0.5)), "auto"),
        (lambda u: u + 1000 * (u > 0.5), "auto"),
        (lambda u: 1e6**u, "matern"),
    ],
    ids=["decades of both signs", "two clusters", "a kernel without warps"],
)
def test_a_crowd_that_the_fit_cannot_resolve_is_reported(model, place, kernel):
    X, y, _, _ = sample(place)
    with pytest.warns(FarInputWarning, match="column 'dose' of X crowd.*logarithm"):
        model.set_params(kernel=kernel).fit(pd.DataFrame(X, columns=["dose", "age"]), y)


@pytest.mark.parametrize(
    ("usual", "events", "n_runs"),
    [
        (0, [1], 1),
        (1, [0, 0], 1),
        (0, [0.3, 2, 9, 1.2, 0.8, 4], 1),
        (0, [], 1),
        (2.5, [40, 45, 60], 5),
    ],
)
def test_outputs_that_are_nearly_all_equal_are_reported(model, usual, events, n_runs):
    X = np.random.default_rng(0).random((60 // n_runs, 2)).repeat(n_runs, axis=0)
    y = np.append(events, np.full(60 - len(events), usual))
    message = f"y is {usual} in {60 - len(events)} of 60 runs.*ShapeSplineClassifier"
    with pytest.warns(RareEventWarning, match=message):
        model.fit(X, y)


def test_ordinary_data_raise_no_warning(model):
    rng = np.random.default_rng(0)
    X = rng.random((80, 2))
    hinge = np.maximum(X.sum(axis=1) - 1.6, 0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.set_params(n_draws=0).fit(X, hinge, noise_variance=0)
        model.fit(X, rng.poisson(0.5, 80))
        model.fit(X, np.full(80, 7.0))
        model.fit(np.exp(2 * X), rng.normal(X[:, 0], 0.1))
        model.fit(X + [1000, 0] * (X > 0.5), rng.normal(X[:, 1], 0.1))
    assert not caught
