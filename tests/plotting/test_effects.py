from datetime import datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import BayesianRidge, LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_shape import (
    ShapeSplineClassifier,
    ShapeSplineQuantileRegressor,
    ShapeSplineRegressor,
)
from sklearn_shape.data import read_like, read_table
from sklearn_shape.plotting import EffectDisplay

rng = np.random.default_rng(0)
X = rng.random((41, 4))
Y = X @ [1, 2, 3, 4] + 0.1 * rng.normal(size=41)


def test_a_curve_holds_the_others_at_their_medians_and_carries_the_residuals():
    model = LinearRegression().fit(X, Y)
    display = EffectDisplay.from_estimator(model, X.tolist(), [1], y=Y, color="red")
    x, curve = display.lines_[0].get_data()
    level = model.predict([np.median(X, axis=0) * [1, 0, 1, 1]])
    assert (x[0], x[-1]) == (X[:, 1].min(), X[:, 1].max())
    assert_allclose(curve, level + model.coef_[1] * x)
    partial = level + model.coef_[1] * X[:, 1] + Y - model.predict(X)
    assert_allclose(display.scatters_[0].get_offsets(), np.c_[X[:, 1], partial])
    assert display.bands_ == [None]
    assert display.lines_[0].get_color() == "red"


def test_a_pipeline_gets_bands_from_its_standard_deviation():
    model = make_pipeline(StandardScaler(), BayesianRidge()).fit(X, Y)
    display = EffectDisplay.from_estimator(model, X, confidence=0.6827)
    assert len(display.figure_.axes) == len(display.bands_) == 4
    deviation = model.predict([np.median(X, axis=0)], return_std=True)[1][0]
    assert_allclose(
        np.diff(display.effects[0].interval).min(), 2 * deviation, rtol=0.01
    )


@pytest.mark.parametrize("library", [pd, pl])
def test_levels_keep_their_order_and_text_shows_as_typed(library):
    name, levels = "cost in $ per $1k", ["$5 or $^", "b", "a"]
    codes = np.arange(41) % 3
    table = library.DataFrame({name: X[:, 0], "grade": np.take(levels, codes)})
    if library is pd:
        table = table.astype({"grade": pd.CategoricalDtype(levels, ordered=True)})
    else:
        table = table.cast({"grade": pl.Enum(levels)})
    y = X[:, 0] + codes + 0.01 * X[:, 1]
    model = ShapeSplineRegressor(interactions=0).fit(table, y)
    display = EffectDisplay.from_estimator(model, table, y=y)
    display.figure_.canvas.draw()

    label, ticks = display.axes_[0].xaxis.label, display.axes_[1].get_xticklabels()
    assert [text.get_text() for text in (label, *ticks)] == [name, *levels]
    assert not any(text.get_parse_math() for text in (label, *ticks))
    grade = display.effects[1]
    assert_allclose(np.diff(grade.response), 1, atol=0.01)
    assert (grade.interval[:, 0] < grade.response).all()
    assert_allclose(grade.residuals[:, 0], codes)


def test_mistakes_are_named():
    model = LinearRegression().fit(X, Y)
    for arguments, message in [
        ({"features": ["age"]}, "features must list some of the columns"),
        ({"features": []}, "features must list"),
        ({"confidence": 95}, "confidence must be"),
        ({"y": Y[1:]}, "y must have shape"),
        ({"ax": plt.subplots()[1]}, "ax must hold 4 axes"),
    ]:
        with pytest.raises(ValueError, match=message):
            EffectDisplay.from_estimator(model, X, **arguments)


class Formula(RegressorMixin, BaseEstimator):
    """A function of the table's numbers, which holds queries to the table's types."""

    def __init__(self, function, periods=()):
        self.function, self.periods = function, periods

    def fit(self, X, y=None):
        self.schema_ = read_table(X, categorical="from_dtype", allow_missing=True)[1]
        self.periods_ = self.periods
        return self

    def predict(self, X):
        return self.function(*read_like(self.schema_, X).T)


def show(table, function, y=None, periods=(), **options):
    model = Formula(function, periods).fit(table)
    display = EffectDisplay.from_estimator(model, table, y=y, **options)
    display.figure_.canvas.draw()
    return display


@pytest.mark.parametrize("n_levels", [5, 28, 300])
def test_the_labels_of_levels_never_overprint(n_levels):
    codes, effects = np.arange(600) % n_levels, rng.normal(size=n_levels)
    table = pd.DataFrame(
        {"x": rng.random(600), "town": [f"North Fairview {i:03}" for i in codes]}
    )
    display = show(table, lambda x, town: effects[town.astype(int)], effects[codes])
    labels = display.axes_[1].get_xticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert all(left.x1 <= right.x0 for left, right in pairwise(boxes))
    assert len(labels) == n_levels if n_levels < 50 else len(labels) > 20
    town = display.effects[1]
    assert (np.diff(town.response) > 0).all() == (n_levels > 5)
    assert_allclose(town.response, effects[[int(name[-3:]) for name in town.grid]])
    places, heights = town.residuals.T
    assert_allclose(heights, town.response[places.astype(int)])


def test_outliers_flatten_neither_axis():
    x, y = rng.random((300, 1)), 30 * rng.standard_cauchy(300) * (np.arange(300) < 20)
    x[0] = 999_999
    ax = show(x, np.tanh, y + np.tanh(x[:, 0])).axes_[0]
    assert ax.get_xlim()[1] < 1.1
    assert ax.get_xlabel() == "x0 (1 far row not shown)"
    assert np.tanh(1) < np.ptp(ax.get_ylim()) < 4 * np.tanh(1)


@pytest.mark.parametrize("library", [pd, pl])
def test_missing_cells_have_a_place_of_their_own(library):
    table = library.DataFrame(
        {"x": [None, 1.0, 2.0, 3.0], "kind": ["b", "a", None, "a"]}
    )
    display = show(
        table,
        lambda x, kind: np.nan_to_num(x, nan=10) + np.nan_to_num(kind, nan=20),
        y=[11.5, 1, 22, 3],
    )
    x, kind = display.effects
    assert (x.missing.response, kind.missing.response) == (10, 22)
    assert_allclose(x.residuals[0], [np.nan, 10.5])
    assert display.scatters_[0].get_offsets()[0, 0] > 3
    labels = [text.get_text() for text in display.axes_[1].get_xticklabels()]
    assert labels == ["a", "b", "missing"]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("library", [pd, pl])
def test_dates_and_durations_are_drawn_as_such(library, zone):
    start = datetime(2024, 1, 1, tzinfo=zone and ZoneInfo(zone))
    waits = [timedelta(days=day) for day in range(90)]
    table = library.DataFrame({"day": [start + wait for wait in waits], "wait": waits})
    display = show(table, lambda day, wait: day + 0 * wait, y=np.zeros(90))
    day, wait = display.effects
    assert np.ptp(day.grid) == np.ptp(wait.grid) == np.timedelta64(89, "D")
    assert "Feb" in [text.get_text() for text in display.axes_[0].get_xticklabels()]
    x = display.lines_[0].get_xdata()
    assert_allclose(display.scatters_[0].get_offsets()[[0, -1], 0], x[[0, -1]])


def test_a_periodic_column_is_drawn_over_one_period():
    hours = np.arange(6.0, 500)[:, None]
    wave = np.sin(hours[:, 0] * np.pi / 12)
    effect = show(hours, lambda h: np.sin(h * np.pi / 12), wave, [24]).effects[0]
    assert (effect.grid[0], effect.grid[-1]) == (6, 29)
    places, heights = effect.residuals.T
    assert len(places) == len(hours)
    assert_allclose(heights, np.sin(places * np.pi / 12), atol=0.01)


def test_a_classifier_shows_its_probability_and_the_rate_in_each_bin():
    x = np.repeat([0.0, 1, 2, 3], 10)[:, None]
    labels = np.where(np.arange(40) % 10 < np.repeat([1, 5, 4, 9], 10), "yes", "no")
    model = LogisticRegression().fit(x, labels)
    display = EffectDisplay.from_estimator(model, x, y=labels)
    effect = display.effects[0]
    assert_allclose(effect.response, model.predict_proba(effect.grid[:, None])[:, 1])
    assert_allclose(effect.residuals, [[0, 0.1], [1, 0.5], [2, 0.4], [3, 0.9]], 1e-3)
    assert display.axes_[0].get_ylabel() == "probability of yes"
    with pytest.raises(ValueError, match="must have two classes"):
        EffectDisplay.from_estimator(model.fit(x, x[:, 0]), x)


def test_bins_hold_equal_weights():
    x, weights = np.arange(6.0)[:, None], [4, 1, 1, 1, 1, 0]
    display = show(x, lambda x: x, [1, 1, 2, 3, 8, 99], sample_weight=weights, n_bins=2)
    assert_allclose(display.effects[0].residuals, [[0, 1], [2.5, 3.5]])


def test_a_fit_that_cannot_give_a_band_is_drawn_without_one():
    class Unsure(LinearRegression):
        def predict_interval(self, X, confidence):
            raise ValueError("Pass noise_variance.")

    model = make_pipeline(StandardScaler(), Unsure()).fit(X, Y)
    with pytest.warns(UserWarning, match="No bands are drawn.*Pass noise_variance"):
        assert EffectDisplay.from_estimator(model, X, [0]).bands_ == [None]


def test_each_quantile_has_a_curve_and_a_band():
    model = ShapeSplineQuantileRegressor(quantile=[0.1, 0.5, 0.9]).fit(X[:, 3:], Y)
    display = EffectDisplay.from_estimator(model, X[:, 3:], y=Y)
    effect = display.effects[0]
    assert [line.get_label() for line in display.lines_[0]] == ["10%", "50%", "90%"]
    curves = [line.get_ydata() for line in display.lines_[0]]
    assert_allclose(np.transpose(curves), model.predict(effect.grid[:, None]))
    assert len(display.bands_[0]) == 3
    assert_allclose(effect.residuals[:, 1], Y, atol=0.01)


def test_a_rate_shows_its_claims_over_its_exposure():
    years, kinds = np.linspace(0.1, 2, 41), np.arange(41)[:, None] % 2
    claims = np.random.default_rng(0).poisson(years * (1 + 2 * kinds[:, 0]))
    model = ShapeSplineRegressor(family="poisson").fit(kinds, claims / years, years)
    display = EffectDisplay.from_estimator(
        model, kinds, y=claims / years, sample_weight=years
    )
    rates = np.bincount(kinds[:, 0], claims) / np.bincount(kinds[:, 0], years)
    assert_allclose(display.effects[0].residuals[:, 1], rates)


def test_a_search_over_classifiers_gets_the_band_of_its_best():
    grid = {"interactions": [0]}
    search = GridSearchCV(ShapeSplineClassifier(), grid, cv=2).fit(X[:, 3:], Y > 5)
    effect = EffectDisplay.from_estimator(search, X[:, 3:]).effects[0]
    expected = search.best_estimator_.predict_interval(effect.grid[:, None])
    assert_allclose(effect.interval, expected)
