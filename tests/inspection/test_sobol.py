import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklearn_shape import (
    BayesianLogisticClassifier,
    DiGARRegressor,
    ShapeSplineRegressor,
    StochasticKrigingRegressor,
)
from sklearn_shape.inspection import sobol_indices
from sklearn_shape.simulation import Categorical, Integer, Real

CUBE = [(0, 1)] * 3
RULES = ["fifo", "lifo", "edd"]


class Formula:
    def __init__(self, function):
        self.predict = lambda X: function(*np.transpose(X))


def shares(*variances):
    return np.array(variances) / sum(variances)


def holds(interval, truth):
    return (interval[..., 0] <= truth) & (truth <= interval[..., 1])


def runs(n_runs=100, noise=0.3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n_runs, 3))
    return X, X @ [2, 1, 0] + noise * rng.normal(size=n_runs)


def test_ishigami_agrees_with_its_closed_form_as_often_as_stated():
    surface = Formula(lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)
    a, b, both = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    first, total = np.array([[a, b, 0], [a + both, b, both]]) / (a + b + both)
    held = []
    for seed in range(20):
        found = sobol_indices(
            surface, [(-np.pi, np.pi)] * 3, confidence=0.8, random_state=seed
        )
        assert_allclose(
            [found.first_order, found.total_order], [first, total], atol=0.015
        )
        held += [
            holds(found.first_order_interval, first),
            holds(found.total_order_interval, total),
        ]
    assert 0.7 < np.mean(held) < 0.95
    assert not found.includes_fit_uncertainty
    assert "leave out" in repr(found)


def test_intervals_hold_the_truth_behind_a_noisy_fit_as_often_as_stated():
    held = []
    for seed in range(60):
        model = DiGARRegressor().fit(*runs(seed=seed))
        found = sobol_indices(
            model, CUBE, confidence=0.8, n_points=1024, random_state=seed
        )
        held.append(holds(found.total_order_interval, shares(4, 1, 0)))
    assert (np.abs(np.mean(held, axis=0) - 0.82) < 0.14).all()


def test_intervals_agree_with_the_exact_indices_of_drawn_coefficients():
    model = DiGARRegressor().fit(*runs(noise=0.4))
    slopes = np.random.default_rng(0).multivariate_normal(
        model.coef_, model.covariance_[1:, 1:], 20_000
    )
    exact = slopes**2 / np.square(slopes).sum(axis=1, keepdims=True)
    found = sobol_indices(model, CUBE, confidence=0.8, random_state=0)
    for interval in (found.first_order_interval, found.total_order_interval):
        assert_allclose(holds(interval, exact).mean(axis=0), 0.8, atol=0.08)


@pytest.mark.parametrize(
    "model",
    [
        ShapeSplineRegressor(),
        StochasticKrigingRegressor(kernel="gaussian"),
        GaussianProcessRegressor(alpha=0.01, optimizer=None),
        GridSearchCV(
            make_pipeline(StandardScaler(), "passthrough", DiGARRegressor()),
            {"digarregressor__degree": [1]},
            cv=2,
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_posterior_is_found_and_used(model):
    model.fit(*runs(60, noise=0.1))
    found = sobol_indices(model, CUBE, n_points=256, random_state=0)
    assert found.includes_fit_uncertainty
    assert holds(found.total_order_interval[:2], shares(4, 1)).all()
    assert 0.04 < np.ptp(found.total_order_interval[1]) < 0.3


@pytest.mark.parametrize("library", [pd, pl])
def test_columns_are_matched_by_name_and_spread_by_their_kind(library):
    rng = np.random.default_rng(0)
    rule, staff = rng.integers(3, size=60), rng.integers(1, 5, 60)
    table = library.DataFrame(
        {"rule": np.take(RULES, rule), "staff": staff, "rate": rng.random(60)}
    )
    encoder = make_column_transformer(
        (OneHotEncoder(sparse_output=False), ["rule"]), remainder="passthrough"
    )
    model = make_pipeline(encoder, LinearRegression())
    model.fit(table, rule + staff + np.asarray(table["rate"]))
    bounds = {
        "rate": Real(1, np.e**2, log=True),
        "staff": Integer(1, 4),
        "rule": Categorical(RULES),
    }
    found = sobol_indices(model, bounds, random_state=0)
    rate = (np.e**4 - 1) / 4 - (np.e**2 - 1) ** 2 / 4
    assert found.names == list(bounds)
    assert_allclose(found.first_order, shares(rate, 5 / 4, 2 / 3), atol=0.005)


def test_names_may_come_from_either_side():
    X, y = runs(noise=0)
    named = LinearRegression().fit(pd.DataFrame(X, columns=list("abc")), y)
    one = sobol_indices(named, CUBE, random_state=0)
    bounds = dict(zip("abc", CUBE, strict=True))
    other = sobol_indices(LinearRegression().fit(X, y), bounds, random_state=0)
    assert one.names == other.names == list("abc")
    assert_allclose(one.total_order, other.total_order, atol=1e-12)


def test_levels_reach_an_estimator_that_was_fitted_without_names():
    surface = Formula(lambda rule, x: (rule == "edd") + x.astype(float))
    bounds = {"rule": Categorical(RULES), "x": Real(0, 1)}
    found = sobol_indices(surface, bounds, random_state=0)
    assert_allclose(found.total_order, shares(2 / 9, 1 / 12), atol=0.005)


@pytest.mark.parametrize("model", [LogisticRegression(), BayesianLogisticClassifier()])
def test_a_classifier_is_judged_by_its_probability(model):
    X, y = runs(2000, noise=0)
    model.fit(X, np.where(np.random.default_rng(1).logistic(y * 2 - 5) > 0, "b", "a"))
    chance = Formula(lambda *x: expit(model.intercept_ + model.coef_[0] @ x))
    found, expected = (
        sobol_indices(m, CUBE, n_points=1024, random_state=0) for m in (model, chance)
    )
    assert_allclose(found.total_order, expected.total_order, atol=0.005)
    assert found.total_order.sum() > 1.02 > found.first_order.sum()
    assert found.includes_fit_uncertainty == hasattr(model, "sample_y")


def test_several_outputs_gain_a_first_axis():
    X, y = runs(noise=0)
    model = GaussianProcessRegressor(optimizer=None, alpha=1e-6)
    found = sobol_indices(
        model.fit(X, np.c_[y, X[:, 2]]), CUBE, n_points=512, random_state=0
    )
    assert_allclose(found.total_order, [shares(4, 1, 0), [0, 0, 1]], atol=0.03)
    assert found.total_order_interval.shape == (2, 3, 2)
    assert "output 1" in repr(found)


@pytest.mark.parametrize(("unit", "offset"), [(1e-170, 0), (1e170, 0), (1, 1e9)])
def test_the_units_of_y_do_not_matter(unit, offset):
    def find(y):
        model = DiGARRegressor().fit(X, y)
        return sobol_indices(model, CUBE, n_points=256, random_state=0)

    X, y = runs()
    expected = find(y).first_order_interval
    assert_allclose(find(unit * y + offset).first_order_interval, expected, atol=0.015)


def test_a_fixed_column_has_no_share():
    model = DiGARRegressor().fit(*runs())
    found = sobol_indices(model, [(0.5, 0.5), (0, 1), (1, 1)], random_state=0)
    assert_allclose(found.total_order, [0, 1, 0], atol=0.005)
    assert_array_equal(found.total_order_interval[[0, 2]], 0)


def test_a_constant_surface_is_reported():
    with pytest.warns(UserWarning, match="constant within bounds"):
        found = sobol_indices(Formula(lambda a, b, c: (a + 0.1) - a), CUBE)
    assert_array_equal(found.total_order, 0)


def test_a_column_that_the_data_never_varied_leaves_every_index_open():
    X, y = runs()
    model = DiGARRegressor().fit(X * [1, 1, 0], y)
    found = sobol_indices(model, CUBE, random_state=0)
    assert_allclose(found.total_order_interval, [[0, 1]] * 3)


def test_mistakes_are_named():
    X, y = runs()
    table = pd.DataFrame(X, columns=list("abc"))
    model = LinearRegression().fit(table, y)
    coded = ShapeSplineRegressor(categorical_features=[0]).fit(X.round(), y)
    for estimator, bounds, options, message in [
        (model, CUBE[:2], {}, "bounds has 2 column"),
        (model, {"a": (0, 1), "b": (0, 1)}, {}, "estimator was fitted on"),
        (model, [(1, 1)] * 3, {}, "every column fixed"),
        (model, CUBE, {"confidence": 95}, "confidence must be"),
        (model, CUBE, {"n_points": 10}, "n_points must be"),
        (np.sin, CUBE, {}, "must be a fitted estimator"),
        (RidgeClassifier().fit(X, y > 1), CUBE, {}, "no predict_proba"),
        (coded, CUBE, {}, "'x0' is categorical"),
        (Formula(lambda a: np.where(a > 0.9, np.nan, a)), CUBE[:1], {}, "not finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            sobol_indices(estimator, bounds, **options)
    with pytest.raises(NotFittedError):
        sobol_indices(LinearRegression(), CUBE)
