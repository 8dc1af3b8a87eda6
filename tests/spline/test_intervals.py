"""Bands keep the directions, and draws agree with the standard deviations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import ShapeSplineClassifier, ShapeSplineRegressor


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    X = rng.random((120, 3))
    return X, np.maximum(X[:, 0] - 0.5, 0) * (2 - X[:, 1]) + 0.1 * rng.normal(size=120)


@pytest.mark.parametrize("kind", ["identity", "log", "classes"])
def test_both_ends_have_the_directions_and_hold_the_fit(kind, table):
    X, y = table
    shape = {"increasing": [True, False, None]}
    if kind == "classes":
        model = ShapeSplineClassifier(**shape).fit(X, y > 0.1)
    else:
        model = ShapeSplineRegressor(link=kind, **shape).fit(X, y + 0.5)
    for j, way in enumerate([1, -1]):
        lines = X[:4].repeat(150, axis=0)
        lines[:, j] = np.tile(np.linspace(-1, 2, 150), 4)
        low, high = model.predict_interval(lines).T
        assert (way * np.diff(np.reshape([low, high], (8, 150)))).min() > -1e-4
        fit = (
            model.predict_proba(lines)[:, 1]
            if kind == "classes"
            else model.predict(lines)
        )
        assert (low < fit).all()
        assert (fit < high).all()


def test_an_end_is_the_best_plain_one_that_the_directions_allow(table):
    X, y = table
    model = ShapeSplineRegressor(increasing=[True, False], link="identity")
    model.fit(X[:, :2], y, noise_variance=0.01)
    axes = np.linspace(X.min(axis=0), X.max(axis=0), 121).T
    grid = np.dstack(np.meshgrid(axes[0], axes[1][::-1], indexing="ij"))
    mean, deviation = model.predict(grid.reshape(-1, 2), return_std=True)
    plain = (mean - 1.959964 * deviation).reshape(121, 121)
    best = np.maximum.accumulate(np.maximum.accumulate(plain, axis=0), axis=1)
    queries = grid[::10, ::10].reshape(-1, 2)
    found = model.predict_interval(queries)
    assert_allclose(found[:, 0], best[::10, ::10].ravel(), atol=0.003)
    assert (best - plain).max() > 0.02
    assert_allclose(model.predict_interval(queries[7:8]), found[7:8])


def test_draws_have_the_mean_and_the_deviation(table):
    X, y = table
    model = ShapeSplineRegressor(link="identity").fit(X, y, noise_variance=0.01)
    draws = model.sample_y(X[:20], 2000, random_state=0)
    mean, deviation = model.predict(X[:20], return_std=True)
    assert_allclose(draws.mean(axis=1), mean, atol=0.005)
    assert_allclose(draws.std(axis=1), deviation, rtol=0.15)
    assert_array_equal(model.sample_y(X[:20], 2000, random_state=0), draws)
