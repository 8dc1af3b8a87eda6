"""Quantiles: their accuracy, their shapes and their order."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sklearn_shape import ShapeSplineQuantileRegressor
from tests.spline._checks import assert_has_shape, covered, rmse

LEVELS = np.array([0.1, 0.5, 0.9])


@pytest.mark.filterwarnings("ignore:The data contradict the declared shape")
@pytest.mark.parametrize(
    "curvature", [[None, None], ["concave", None], ["concave", "convex"]]
)
def test_every_quantile_has_the_shape_and_none_cross(curvature):
    rng = np.random.default_rng(0)
    X = rng.random((120, 2))
    y = np.sqrt(X[:, 0]) * (2 - X[:, 1]) + (1.05 - X[:, 0]) * X[:, 1] * rng.normal(
        size=120
    )
    model = ShapeSplineQuantileRegressor(
        quantile=[0.1, 0.45, 0.5], increasing=[True, False], curvature=curvature
    ).fit(X, y)
    assert np.diff(assert_has_shape(model.predict, model, X, 1e-7)).min() >= 0
    assert np.diff(model.predict(X)[:, [0, 2]]).mean() > 0.1


def test_quantiles_follow_a_skew_that_no_location_and_scale_describe():
    def quantiles(x, levels):  # The lower half is fixed, and the upper fans out.
        z = norm.ppf(levels)
        return x + np.where(z > 0, 3 * x * z, 0.3 * z)

    rng = np.random.default_rng(0)
    x, grid = rng.random((3000, 1)), np.linspace(0.05, 0.95, 50)[:, None]
    y = quantiles(x[:, 0], rng.random(3000))
    model = ShapeSplineQuantileRegressor(quantile=[0.9, 0.1], increasing=True).fit(x, y)
    found, expected = model.predict(grid), quantiles(grid, [0.9, 0.1])
    assert rmse(found[:, 0], expected[:, 0]) < 0.2
    assert rmse(found[:, 1], expected[:, 1]) < 0.05
    assert_allclose(
        np.mean(y[:, None] < model.predict(x), axis=0), [0.9, 0.1], atol=0.015
    )


def test_intervals_cover_the_true_quantiles():
    shares = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x = rng.random((300, 1))
        y = np.sin(4 * x[:, 0]) + (0.3 + x[:, 0]) * rng.normal(size=300)
        model = ShapeSplineQuantileRegressor(quantile=LEVELS).fit(x, y)
        truths = np.sin(4 * x) + (0.3 + x) * norm.ppf(LEVELS)
        shares.append(covered(model.predict_interval(x), truths))
    assert 0.9 <= np.mean(shares) <= 0.995


def test_wild_values_do_not_move_the_median():
    rng = np.random.default_rng(0)
    x = rng.random((300, 1))
    y = 2 * x[:, 0] + 0.1 * rng.standard_cauchy(300)
    y[:6] = 1e9
    assert rmse(ShapeSplineQuantileRegressor().fit(x, y).predict(x), 2 * x[:, 0]) < 0.06


def test_quantiles_of_a_y_that_is_mostly_zero():
    rng = np.random.default_rng(0)
    x = rng.random((1000, 1))
    y = rng.exponential(size=1000) * (rng.random(1000) < 0.2)
    found = ShapeSplineQuantileRegressor(quantile=[0.5, 0.95]).fit(x, y).predict(x)
    assert np.abs(found[:, 0]).max() < 0.03
    assert_allclose(found[:, 1], np.log(4), atol=0.5)


def test_a_list_of_quantiles_adds_a_last_axis():
    rng = np.random.default_rng(0)
    X = rng.random((80, 2))
    y = X[:, 0] + 0.3 * rng.normal(size=80)
    one = ShapeSplineQuantileRegressor(quantile=0.9, link="identity").fit(X, y)
    two = ShapeSplineQuantileRegressor(quantile=[0.9, 0.1], link="identity").fit(X, y)
    for method in ["predict", "predict_interval", "predict_terms"]:
        assert_allclose(
            getattr(two, method)(X)[..., 0], getattr(one, method)(X), atol=1e-9
        )
    assert_allclose(two.predict_terms(X).sum(axis=1) + two.intercept_, two.predict(X))
    assert two.sample_y(X, 5).shape == (80, 2, 5)
    assert 0.1 < two.score(X, y) < 0.6


@pytest.mark.parametrize("quantile", [0, 90, [], [0.5, 1], [[0.5]], None])
def test_a_level_outside_zero_and_one_is_refused(quantile):
    with pytest.raises(ValueError, match="quantile must be a finite number above 0"):
        ShapeSplineQuantileRegressor(quantile=quantile).fit([[0], [1]], [0, 1])
