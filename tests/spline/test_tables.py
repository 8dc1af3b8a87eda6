"""Missing cells, cycles, dates and many levels; and what a fit reports of its terms."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import (
    ShapeSplineClassifier,
    ShapeSplineQuantileRegressor,
    ShapeSplineRegressor,
)
from sklearn_shape.spline import _fit
from tests.spline._checks import covered, rmse

ESTIMATORS = [ShapeSplineRegressor, ShapeSplineClassifier, ShapeSplineQuantileRegressor]


@pytest.fixture(scope="module", params=ESTIMATORS)
def fitted(request):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "size": np.where(rng.random(600) < 0.2, np.nan, rng.random(600)),
            "shop": rng.choice(np.array(["a", "b", None]), 600),
            "month": rng.integers(1, 13, 600),
            "day": pd.Timestamp("2020")
            + pd.to_timedelta(rng.integers(999, size=600), "D"),
        }
    )
    y = 3 * X["size"].fillna(-0.5) + 2 * X.shop.isna() + np.cos(np.pi * X.month / 6)
    y += 0.3 * rng.logistic(size=600) - 1.5
    kind = request.param
    model = kind(increasing={"size": True}, periodic={"month": 12})
    return model.fit(X, y > 0 if kind is ShapeSplineClassifier else y), X


def predictor(model, X):
    return getattr(model, "decision_function", model.predict)(X)


def test_missing_cells_get_an_effect_of_their_own(fitted):
    model, X = fitted
    rows = X.iloc[[0] * 4].assign(size=[np.nan, 0, 0.5, 0.5], shop=[*"aaa", None])
    missing, least, middle, no_shop = predictor(model, rows)
    assert missing < least - 0.7
    assert no_shop > middle + 1


def test_a_cell_that_fit_never_saw_missing_gets_the_average_effect(fitted):
    model, X = fitted
    rows = X.iloc[:20].assign(month=np.nan)
    with pytest.warns(UserWarning, match=r"columns \['month'\], where fit saw none"):
        terms, ends = model.predict_terms(rows), model.predict_interval(rows)
    assert np.abs(terms[:, 2]).max() < 0.05
    assert np.diff(ends).mean() > np.diff(model.predict_interval(X.iloc[:20])).mean()


def test_a_periodic_column_joins_smoothly(fitted):
    model, X = fitted
    months = [-0.01, 0, 0.01, 12, 120.01, 6]
    found = predictor(model, X.iloc[[0] * 6].assign(month=months))
    assert_allclose(found[3:5], found[1:3], atol=1e-9)
    assert abs(np.diff(found[:3], 2)) < 1e-3
    assert found[1] > found[5] + 1


def test_the_terms_sum_to_the_linear_predictor_and_the_summary_names_them(fitted):
    model, X = fitted
    terms, summary = model.predict_terms(X), model.summary()
    assert model.link_ != "log"
    assert_allclose(
        terms.sum(axis=1) + model.intercept_, predictor(model, X), atol=1e-9
    )
    assert_allclose(terms.mean(axis=0), 0, atol=1e-9)
    assert_allclose(summary["share"], terms.var(axis=0) / terms.var(axis=0).sum())
    assert model.terms_ == [*X.columns, *model.interactions_]
    assert summary["shape"][:4] == ["increasing", "free", "periodic", "free"]
    assert_allclose(sum(summary["dof"]) + 1, model.degrees_of_freedom_, atol=0.1)
    assert str(summary).splitlines()[1].split()[0] == "size"
    assert len(pd.DataFrame(summary)) == len(model.terms_)
    assert_array_equal(np.argsort(-model.feature_importances_), [0, 1, 2, 3])
    assert_allclose(model.feature_importances_.sum(), 1)
    assert model.increasing_.tolist() == [True, None, None, None]
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_terms(X), terms)


@pytest.mark.parametrize("parameters", [{}, {"link": "log"}, {"family": "gamma"}])
def test_under_a_log_link_the_terms_multiply(parameters):
    rng = np.random.default_rng(0)
    X = rng.random((200, 2))
    y = 5 * np.exp(2 * X.sum(axis=1)) * rng.gamma(50, 1 / 50, 200)
    model = ShapeSplineRegressor(**parameters).fit(X, y)
    product = np.exp(model.predict_terms(X).sum(axis=1) + model.intercept_)
    assert_allclose(model.origin_ + product, model.predict(X))
    assert (model.origin_ == 0) == bool(parameters)


def test_the_period_of_a_date_is_in_days_or_a_duration():
    days = pd.DataFrame({"day": pd.date_range("2021", periods=120)})
    y = (days.day.dt.day_of_week > 4) + 0.05 * np.random.default_rng(0).normal(size=120)
    later = pd.DataFrame({"day": pd.to_datetime(["2031-03-01", "2031-03-05"])})
    for period in [7, timedelta(weeks=1), pd.Timedelta(hours=168)]:
        model = ShapeSplineRegressor(periodic={"day": period}).fit(days, y)
        assert_allclose(model.predict(later), [1, 0], atol=0.05)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"periodic": ["x"]}, "periodic must be None, or a dict"),
        ({"periodic": {"x": 0}}, r"periodic\['x'\] must be a finite number above 0"),
        ({"periodic": {"z": 7}}, "periodic names the column 'z'"),
        ({"periodic": {"k": 7}}, "whose levels have no distances"),
        ({"periodic": {"x": 7}, "increasing": {"x": True}}, "which are periodic"),
    ],
)
def test_a_period_that_makes_no_sense_is_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        ShapeSplineRegressor(**parameters).fit(
            pd.DataFrame({"x": [1, 2], "k": [*"ab"]}), [1, 2]
        )


def test_gradients_go_with_missing_cells_where_they_are_missing_too():
    rng = np.random.default_rng(0)
    X = rng.random((40, 2))
    y, slopes = X.sum(axis=1) + 0.1 * rng.normal(size=40), rng.normal(1, 0.1, (40, 2))
    X[:8, 0] = np.nan
    with pytest.raises(ValueError, match=r"NaN where X is, as in the columns \[0\]"):
        ShapeSplineRegressor().fit(X, y, gradients=slopes)
    model = ShapeSplineRegressor().fit(X, y, gradients=slopes + 0 * X)
    assert_allclose(model.predict_gradient(X), 1 + 0 * X, atol=0.2)


@pytest.mark.parametrize("n_runs", [1, 3])
def test_levels_in_a_diagonal_block_give_the_dense_fit(n_runs, monkeypatch):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(150), rng.integers(40, size=150)]).repeat(n_runs, 0)
    y = np.abs(X[:, 0] - 0.2) + np.sin(X[:, 1]) + 0.2 * rng.normal(size=len(X))
    model = ShapeSplineRegressor(increasing=True, categorical_features=[1])
    grouped = model.fit(X, y).predict(X, return_std=True)
    assert model._surfaces[0].basis.grouping == 1
    monkeypatch.setattr(_fit, "_MAX_DENSE_LEVELS", 100)
    mean, deviation = model.fit(X, y).predict(X, return_std=True)
    assert_allclose(grouped[0], mean, atol=1e-4)
    # The sandwich of replicated runs leaves out the levels' covariance with the rest.
    assert np.mean(abs(grouped[1] / deviation - 1)) < (0.05 if n_runs > 1 else 1e-3)


def test_thousands_of_levels_are_shrunk_and_covered():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(15_000), rng.integers(5000, size=15_000)])
    truth = X[:, 0] + rng.normal(0, 0.5, 5000)[X[:, 1].astype(int)]
    model = ShapeSplineRegressor(categorical_features=[1], interactions=0)
    model.fit(X, rng.normal(truth, 0.5))
    assert rmse(model.predict(X), truth) < 0.25  # The levels' plain means have 0.28.
    assert 0.93 <= covered(model.predict_interval(X), truth) <= 0.99
