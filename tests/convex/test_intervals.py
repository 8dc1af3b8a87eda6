"""Confidence bands: their coverage, their shape, and every mode of the estimator."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape import ConvexRegressor
from sklearn_shape.convex import _regressor
from sklearn_shape.noise import _resampling
from tests.convex._cases import random_noise
from tests.convex._reference import bowl, bowl_on_grid

LINE = np.linspace(0, 1, 30)[:, None]
FINE = np.linspace(0, 1, 233)[:, None]


@pytest.fixture
def few_refits(monkeypatch):
    monkeypatch.setattr(_resampling, "N_DRAWS", 8)


def holds(limits, truth):
    return (limits[:, 0] <= truth) & (truth <= limits[:, 1])


@pytest.mark.parametrize("n_runs", [1, 4])
def test_the_band_covers_and_is_narrower_than_each_points_own_interval(n_runs):
    shares, widths, X = [], [], LINE.repeat(n_runs, axis=0)
    stated = {"noise_variance": 0.09} if n_runs == 1 else {}
    for seed in range(20):
        noise = 0.3 * np.sqrt(n_runs) * np.random.default_rng(seed).normal(size=len(X))
        model = ConvexRegressor().fit(X, 1 / (1.25 - X[:, 0]) + noise, **stated)
        limits = model.predict_interval(FINE, 0.9)
        shares.append(holds(limits, 1 / (1.25 - FINE[:, 0])).mean())
        widths.append(np.diff(limits).mean())
    assert 0.85 < np.mean(shares) < 0.97
    assert 0.25 < np.mean(widths) / (2 * 1.645 * 0.3) < 0.7


@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("d", "options", "noise"),
    [
        (1, {}, "none"),
        (1, {"slope_penalty": "auto", "max_slope": 2.5}, "gradients"),
        (1, {"interpolation": "hull"}, "covariance"),
        (2, {"slope_penalty": 0.3}, "variances"),
        (2, {"interpolation": "hull"}, "weights"),
        (2, {"coordinatewise": True}, "none"),
        (2, {}, "labels"),
    ],
)
def test_the_band_holds_the_fit_and_has_its_shape(d, options, noise, sign):
    rng = np.random.default_rng(1)
    X, y = bowl_on_grid((6, 6)) if d == 2 else bowl(30, 1)
    arguments = random_noise(noise, X, rng)
    if noise == "labels":
        X, labels = X.repeat(3, axis=0), np.tile([0, 1, 2], len(X))
        y = y.repeat(3) + 0.2 * labels + 0.3 * rng.normal(size=len(X))
        arguments = {"replication": labels}
    if noise == "gradients":
        arguments = {"gradients": sign * (2 * X + rng.normal(0, 0.5, X.shape))}
    model = ConvexRegressor(shape="convex" if sign == 1 else "concave", **options)
    model.fit(X, sign * y, **arguments)
    middle, step = rng.uniform(-0.6, 0.6, (100, d)), 0.15 * np.eye(d)[0]
    at = np.vstack([middle - step, middle, middle + step])
    limits = model.predict_interval(at)
    assert np.isfinite(limits).all()
    assert holds(limits, model.predict(at)).all()
    left, centre, right = np.split(sign * limits, 3)
    assert (left + right - 2 * centre).min() > -1e-6
    assert holds(limits, sign * np.square(at).sum(axis=1)).mean() > 0.6


@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize("variance", [0.0, 1e-6])
@pytest.mark.parametrize("kink", [0.02, 0.2, 0.37, 0.6, 0.97])
def test_a_kink_between_precise_points_stays_inside(kink, variance):
    X = np.array([[0], [0.1], [0.45], [0.5], [0.8], [1]])
    y = np.abs(X[:, 0] - kink)
    model = ConvexRegressor().fit(X, y, noise_variance=variance)
    limits = model.predict_interval(np.vstack([X, FINE, [[-1], [2]]]))
    assert_allclose(limits[:6], np.column_stack([y, y]), atol=1e-7 + 5 * variance**0.5)
    truth = np.abs(np.append(FINE, [-1, 2]) - kink)
    assert holds(limits[6:] + np.array([-1e-2, 1e-2]), truth).all()
    assert np.diff(limits[6:-2]).max() < 0.6


@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize("d", [2, 4])
def test_a_precise_bowl_stays_inside_between_and_beyond_scattered_points(d):
    X, y = bowl(40, d, noise=0.001)
    at, truth = bowl(60, d, noise=0, seed=1)
    limits = ConvexRegressor().fit(X, y, noise_variance=1e-6).predict_interval(at)
    assert holds(limits, truth).mean() > 0.9
    assert np.isfinite(limits[:, 0]).all()
    hull = ConvexRegressor(interpolation="hull").fit(X, y).predict(at)
    assert_allclose(limits[:, 1], hull, atol=0.01)


@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize("d", [1, 2])
def test_directions_and_bounds_limit_the_band_beyond_the_points(d):
    X, y = bowl(30, d)
    model = ConvexRegressor(increasing=True, y_min=0.3, y_max=2).fit(X, y + X[:, 0])
    limits = model.predict_interval(np.outer([-5, -0.5, 0, 0.5, 5], np.ones(d)))
    assert limits.min() == pytest.approx(0.3)
    assert limits[:4].max() <= 2 + 1e-7
    assert limits[4, 1] == np.inf
    assert np.diff(limits[:4], axis=0).min() > -1e-7


@pytest.mark.usefixtures("few_refits")
def test_the_band_follows_the_seed_and_the_units_and_survives_a_pickle():
    X, y = bowl(30, 1)
    model = ConvexRegressor().fit(X, y)
    expected = model.predict_interval(X)
    copy = pickle.loads(pickle.dumps(model)).set_params(shape="concave", y_min=9)
    assert_array_equal(copy.predict_interval(X), expected)
    assert not np.allclose(model.predict_interval(X, random_state=1), expected)
    assert (np.diff(model.predict_interval(X, 0.5)) < np.diff(expected)).all()
    model.fit(X * 1e3 + 7, y * 1e-4)
    assert_allclose(model.predict_interval(X * 1e3 + 7) * 1e4, expected, atol=1e-6)


@pytest.mark.usefixtures("few_refits")
def test_refits_that_do_not_converge_are_reported():
    model = ConvexRegressor().fit(*bowl(30, 2)).set_params(max_iter=2)
    with pytest.warns(ConvergenceWarning, match="refits"):
        model.predict_interval([[0, 0]])


def test_what_has_no_interval_is_refused_with_a_remedy(monkeypatch):
    with pytest.raises(ValueError, match="Pass noise_variance"):
        ConvexRegressor().fit(*bowl(3, 1)).predict_interval([[0]])
    monkeypatch.setattr(_regressor, "MAX_REFITTED", 20)
    with pytest.raises(ValueError, match="is 20. Use ShapeSplineRegressor"):
        ConvexRegressor().fit(*bowl(21, 2)).predict_interval([[0, 0]])


def odd_fits():
    X, y = bowl(12, 2)
    grid, on_grid = bowl_on_grid((4, 4))
    exact = np.where(np.arange(12) == 3, 0.0, 0.09)
    return {
        "one row": ({}, X[:1], y[:1], 0.09),
        "two rows": ({}, X[:2, :1], y[:2], 0.09),
        "collinear": ({}, np.column_stack([X, X @ [2, -1]]), y, 0.09),
        "constant column": ({}, np.insert(X, 1, 7.0, axis=1), y, 0.09),
        "an exact row": ({"y_max": 3.0}, X, y, exact),
        "empty cells": ({"coordinatewise": True}, grid[2:], on_grid[2:], 0.09),
    }


@pytest.mark.usefixtures("few_refits")
@pytest.mark.parametrize("name", odd_fits())
def test_odd_designs_have_finite_limits_at_their_points_and_no_nan(name):
    options, X, y, variance = odd_fits()[name]
    model = ConvexRegressor(**options).fit(X, y, noise_variance=variance)
    limits = model.predict_interval(np.vstack([X, X + 0.3]))
    assert not np.isnan(limits).any()
    widths = np.diff(limits[: len(X)])[:, 0]
    assert widths.max() < 3
    assert_array_equal(widths > 1e-6, np.broadcast_to(variance, len(X)) > 0)
