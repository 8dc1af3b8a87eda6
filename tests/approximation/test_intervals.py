"""Intervals for the blend, from the model of its formula's bias."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.frozen import FrozenEstimator
from sklearn.tree import DecisionTreeRegressor

from sklearn_shape import ApproximationAssistedRegressor
from sklearn_shape.approximation import _intervals
from sklearn_shape.numerics import matern

LINE = np.linspace(0, 1, 20)[:, None]
QUERIES = np.linspace(0, 1, 39)[:, None]


def truth(X):
    return 1 / (1.25 - X[:, 0])


def rough(X):
    return 0.6 * truth(X) + np.sin(9 * X[:, 0]) / 2


@pytest.mark.parametrize(
    "model",
    [
        ApproximationAssistedRegressor(),
        ApproximationAssistedRegressor(rough),
        ApproximationAssistedRegressor(rough, method="empirical_bayes"),
        ApproximationAssistedRegressor(DecisionTreeRegressor()),
    ],
    ids=["plane", "formula", "empirical Bayes", "a regressor that interpolates"],
)
def test_intervals_cover_hold_the_prediction_and_beat_each_points_own(model):
    rng, covered, widths = np.random.default_rng(0), [], []
    X = LINE.repeat(4, axis=0)
    for _ in range(40):
        model.fit(X, rng.normal(truth(X), 0.4))
        lower, upper = model.predict_interval(QUERIES, 0.8).T
        assert (np.diff([lower, model.predict(QUERIES), upper], axis=0) >= 0).all()
        covered.append((lower <= truth(QUERIES)) & (truth(QUERIES) <= upper))
        widths.append(upper - lower)
    assert 0.74 < np.mean(covered) < 0.92
    assert np.mean(widths) < 2 * 1.28 * 0.2


def test_intervals_cover_under_few_labels_whose_effect_grows_with_x():
    rng, covered = np.random.default_rng(0), []
    X, labels = LINE.repeat(6, axis=0), np.tile(np.arange(6), len(LINE))
    for _ in range(40):
        effects = rng.normal(size=6)[labels] * (1 + X[:, 0])
        model = ApproximationAssistedRegressor(rough)
        model.fit(X, rng.normal(truth(X) + effects, 0.3), replication=labels)
        interval = model.predict_interval(LINE, 0.8)
        covered.append(np.prod(interval - truth(LINE)[:, None], axis=1) <= 0)
    assert 0.68 < np.mean(covered) < 0.97


def test_the_posterior_is_that_of_a_dense_kriging_system():
    rng = np.random.default_rng(0)
    points, queries, values = rng.random((8, 2)), rng.random((5, 2)), rng.normal(size=8)
    noise = np.diag(rng.random(8)) + 0.2
    process = _intervals._Process.of(points, 0.4, values, noise)
    evidences = []
    for column in (25, 35):
        shares = 1.0 * (np.arange(len(_intervals._DEVIATIONS)) == column)
        means, variances, found = process.predict(cdist(queries, points), shares)
        scale = _intervals._DEVIATIONS[column]
        covariance = scale**2 * matern(cdist(points, points) / 0.4) + noise
        system = np.pad(covariance, (0, 1), constant_values=1.0)
        system[-1, -1] = 0
        sides = np.vstack([scale**2 * matern(cdist(points, queries) / 0.4), np.ones(5)])
        weights = np.linalg.solve(system, sides)
        assert_allclose(found, weights[:-1].T)
        assert_allclose(means[:, column], values @ weights[:-1])
        assert_allclose(variances[:, column], scale**2 - (weights * sides).sum(axis=0))
        squares = values @ np.linalg.inv(system)[:-1, :-1] @ values
        evidences.append((np.log(scale) - np.linalg.slogdet(system)[1] - squares) / 2)
    assert_allclose(np.diff(process.log_weights[[25, 35]]), np.diff(evidences))


def test_a_frozen_regressor_counts_as_a_formula():
    y = np.random.default_rng(0).normal(truth(LINE), 0.2)
    tree = DecisionTreeRegressor().fit(LINE, rough(LINE))
    frozen, formula = (
        ApproximationAssistedRegressor(given).fit(LINE, y).predict_interval(QUERIES)
        for given in (FrozenEstimator(tree), tree.predict)
    )
    assert_allclose(frozen, formula)


def test_exact_rows_have_no_width_which_grows_away_from_them():
    X = LINE[::4]
    model = ApproximationAssistedRegressor(rough).fit(X, truth(X), noise_variance=0)
    assert_allclose(model.predict_interval(X).T, [truth(X)] * 2, atol=1e-3)
    widths = np.diff(model.predict_interval([[0.05], [1.0], [1.2]]))[:, 0]
    assert 0.01 < widths[0] < widths[1] < widths[2]


def test_one_point_gets_its_own_interval_and_says_little_elsewhere():
    model = ApproximationAssistedRegressor(truth).fit([[0.25]], [2], noise_variance=4)
    here, elsewhere = model.predict_interval([[0.25], [0.75]])
    assert_allclose(here, [2 - 3.92, 2 + 3.92], rtol=1e-3)
    assert np.ptp(elsewhere) > 10 * np.ptp(here)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_intervals_follow_the_units_of_y(unit):
    y = np.random.default_rng(0).normal(truth(LINE), 0.2)
    plain, scaled = (
        ApproximationAssistedRegressor().fit(LINE, u * y).predict_interval(QUERIES) / u
        for u in (1, unit)
    )
    assert_allclose(scaled, plain, rtol=1e-6)
