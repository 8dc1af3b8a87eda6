"""The default fit on skewed, zero-heavy, saturating, far and tiny data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm

from sklearn_shape import ShapeContradictionWarning, ShapeSplineRegressor
from sklearn_shape.spline._shape_test import PLAIN_EVIDENCE
from tests.spline._checks import rmse

ignore_contradictions = pytest.mark.filterwarnings(
    "ignore:The data contradict the decl"
)


@pytest.mark.parametrize("link", ["auto", "identity"])
def test_a_zero_or_one_target_keeps_its_rate(link):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 4))
    risk = expit(X @ [1.2, 0.6, 0.4, 0.4] - 1)
    y = rng.random(500) < risk
    found = ShapeSplineRegressor(increasing=True, link=link).fit(X, y).predict(X)
    assert_allclose(found.mean(), y.mean())
    assert rmse(found, risk) < 0.082  # that of a least-squares plane


def test_claims_that_are_mostly_zero_keep_their_total():
    rng = np.random.default_rng(0)
    X, queries = rng.random((2, 3000, 3))
    y = (rng.random(3000) < 0.14 * X[:, 0]) * rng.lognormal(7, 1.2, 3000)
    found = ShapeSplineRegressor().fit(X, y).predict(queries)
    assert_allclose(found.sum(), y.sum(), rtol=0.04)
    assert np.corrcoef(found, queries[:, 0])[0, 1] > 0.7


@pytest.mark.parametrize("seed", range(3))
def test_a_fill_rate_that_saturates_is_followed(seed):
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.uniform([0, 10], [70, 100], (40, 2)), 5, axis=0)
    # The demand during each of 30 lead times, beyond the reorder point, is lost.
    short = np.maximum(rng.normal(30, 6, (200, 30)) - X[:, :1], 0).mean(axis=1)
    y = 1 - short / (short + X[:, 1])
    assert ShapeSplineRegressor(increasing=True).fit(X, y).score(X, y) > 0.98


@ignore_contradictions
@pytest.mark.parametrize(
    ("far", "truth"),
    [
        ([999_999], lambda x: np.tanh(8 * x - 4)),
        ([-1e9], lambda x: np.tanh(8 * x - 4)),
        ([1e3], lambda x: 3 * x),
        ([-50, 1e3, 1e6], np.sqrt),
    ],
)
def test_far_cells_leave_the_rest_of_the_column_alone(far, truth):
    rng = np.random.default_rng(0)
    x, grid = rng.random(300), np.linspace(0.01, 0.99, 200)
    y = truth(x) + 0.2 * rng.normal(size=300)
    x[: len(far)] = far
    found = ShapeSplineRegressor(increasing=True).fit(x[:, None], y)
    assert rmse(found.predict(grid[:, None]), truth(grid)) < 0.06


def test_a_far_row_that_is_true_is_met():
    x = np.append(np.linspace(0, 1, 50), 1e4)
    y = 2 * x + 0.1 * np.random.default_rng(0).normal(size=51)
    found = ShapeSplineRegressor().fit(x[:, None], y).predict([[0.5], [5e3], [1e4]])
    assert_allclose(found, [1, 1e4, 2e4], rtol=0.1)


def test_a_power_law_goes_on_no_wilder_than_a_line():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        body = rng.lognormal(1, 3, 60)
        brain = 8 * body**0.75 * rng.lognormal(0, 0.7, 60)
        model = ShapeSplineRegressor().fit(body[:, None], brain)
        assert 0 < model.predict([[3 * body.max()]]) < 6 * brain.max()


def test_three_rows_give_nothing_wilder_than_a_line():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, y, queries = (
            rng.random((3, 3)),
            np.array([1.78, 1.84, 2.74]),
            rng.random((200, 3)),
        )
        found = ShapeSplineRegressor().fit(X, y).predict(queries)
        steepest = np.ptp(y) / np.ptp(X, axis=0)
        assert np.abs(found - y.mean()).max() < steepest.sum()


def test_one_row_gives_no_certainty():
    for family in ["normal", "poisson"]:
        model = ShapeSplineRegressor(family=family).fit([[1, 2]], [3])
        assert_allclose(model.predict([[1, 2]], return_std=True), [[3], [np.inf]])
        for kind in ["mean", "observation"]:
            ((low, high),) = model.predict_interval([[1, 2]], kind=kind)
            assert low < 1e-9
            assert high == np.inf
    stated = ShapeSplineRegressor().fit([[1]], [3], noise_variance=0.01)
    assert_allclose(
        np.diff(stated.predict_interval([[1]])), 0.2 * norm.ppf(0.975), 0.01
    )


@ignore_contradictions
def test_between_two_rows_a_rising_band_stays_between_theirs():
    rng = np.random.default_rng(0)
    body = np.append(rng.lognormal(3, 2.5, 25), [9400, 11_700, 87_000])
    brain = np.append(8 * body[:25] ** 0.75 * rng.lognormal(0, 0.5, 25), [70, 50, 155])
    model = ShapeSplineRegressor(increasing=True).fit(body[:, None], brain)
    ends = model.predict_interval(np.linspace(11_700, 87_000, 300)[:, None])
    assert np.diff(ends, axis=0).min() > -1e-7
    assert np.diff(ends).max() < 1.5 * np.diff(ends[[0, -1]]).max()


def test_data_that_contradict_a_shape_are_reported_by_column():
    rng = np.random.default_rng(0)
    X = rng.random((100, 3))
    y = X[:, 0] + X[:, 1] - 4 * (X[:, 2] - 0.5) ** 2 + 0.1 * rng.normal(size=100)
    model = ShapeSplineRegressor(
        increasing=[True, False, None], curvature=[None, None, "convex"]
    )
    findings = "shape: column 1 is not decreasing, by .*; column 2 is not convex"
    with pytest.warns(ShapeContradictionWarning, match=findings):
        evidence = model.fit(X, y).summary()["evidence_against"]
    assert evidence[0] < 1
    assert min(evidence[1:3]) > 5


def test_true_shapes_are_not_reported():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.random((100, 3))
        y = seed % 2 * (X[:, 0] > 0.5) + 0.1 ** (seed % 3) * rng.normal(size=100)
        model = ShapeSplineRegressor(increasing=True, interactions=0).fit(X, y)
        assert max(model.summary()["evidence_against"]) < PLAIN_EVIDENCE
