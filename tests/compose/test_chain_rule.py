import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import special
from sklearn import preprocessing as pre
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline

import sklearn_shape
from sklearn_shape import ChainRuleRegressor, DiGARRegressor, SampleCovariance

LOG = pre.FunctionTransformer(np.log)


class Recorder(RegressorMixin, BaseEstimator):
    """Keeps what it is given, and claims a slope of 1 in every feature."""

    def fit(self, X, y, **fit_params):
        self.X_, self.params_ = X, fit_params
        return self

    def predict(self, X):
        return np.sum(X, axis=1)

    def predict_gradient(self, X):
        return np.ones(np.shape(X))


def bowl(n_rows=25):
    rng = np.random.default_rng(0)
    X = rng.uniform([1, 100], [3, 400], (n_rows, 2))
    weights = np.array([1, 1e-4])
    y = X**2 @ weights + rng.normal(0, 0.1, n_rows)
    return X, y, 2 * X * weights + rng.normal(0, [0.1, 0.001], X.shape)


def bowl_covariance(n_rows=25):
    deviations = [0.1, 0.1, 0.001]
    return np.tile(
        (np.eye(3) + 1) / 2 * np.outer(deviations, deviations), (n_rows, 1, 1)
    )


@pytest.mark.parametrize(
    "transformer",
    [
        pre.StandardScaler(),
        pre.StandardScaler(copy=False),
        pre.MinMaxScaler(clip=True),
        pre.RobustScaler().set_output(transform="pandas"),
        PCA(whiten=True),
        make_pipeline(pre.StandardScaler(), PCA()),
    ],
)
def test_an_affine_transformer_changes_nothing(transformer):
    X, y, g = bowl()
    given = {"gradients": g, "joint_covariance": bowl_covariance()}
    bare = DiGARRegressor(degree=2).fit(X, y, **given)
    model = ChainRuleRegressor(transformer, DiGARRegressor(degree=2)).fit(X, y, **given)
    assert_allclose(model.predict(X, return_std=True), bare.predict(X, True), rtol=1e-7)
    assert_allclose(model.predict_gradient(X), bare.predict_gradient(X), rtol=1e-7)
    assert_allclose(X, bowl()[0], rtol=0)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize(
    "name",
    [
        "DiGARRegressor",
        "StochasticKrigingRegressor",
        "GESKRegressor",
        "ConvexRegressor",
    ],
)
def test_a_scaler_composes_with_every_gradient_estimator(name, missing, routing):
    X, y, g = bowl(15)
    if missing:
        g[::3, 0] = g[::4, 1] = np.nan
    bare = getattr(sklearn_shape, name)()
    if "random_state" in bare.get_params():
        bare.set_params(random_state=0)
    model = ChainRuleRegressor(pre.StandardScaler(), clone(bare))
    given = {"gradients": g, "joint_covariance": bowl_covariance(15)}
    with sklearn.config_context(enable_metadata_routing=routing):
        held_out = [
            cross_val_predict(m, X, y, cv=2, params=given) for m in (model, bare)
        ]
        model.fit(X, y, **given)
    bare.fit(X, y, **given)
    queries = (X[1:] + X[:-1]) / 2
    assert_allclose(*held_out, rtol=1e-3)
    assert_allclose(
        model.predict_gradient(queries), bare.predict_gradient(queries), 1e-3
    )
    if name != "ConvexRegressor":
        assert_allclose(model.predict(X, True), bare.predict(X, return_std=True), 1e-3)


@pytest.mark.parametrize(
    ("function", "slope", "x"),
    [
        (np.log, lambda x: 1 / x, np.logspace(-12, 6, 40)),
        (np.sqrt, lambda x: 0.5 / np.sqrt(x), np.logspace(-8, 2, 40)),
        (np.log1p, lambda x: 1 / (1 + x), np.linspace(0, 1e4, 40)),
        (np.exp, np.exp, np.linspace(-15, 15, 40)),
        (np.reciprocal, lambda x: -1 / x**2, np.linspace(-2, 2, 40)),
        (
            special.logit,
            lambda x: 1 / (x - x**2),
            special.expit(np.linspace(-12, 12, 40)),
        ),
        (lambda x: x + np.sin(x) / 2, lambda x: 1 + np.cos(x) / 2, np.arange(400.0)),
        (
            lambda x: (x - 1e9) ** 3,
            lambda x: 3 * (x - 1e9) ** 2,
            1e9 + np.arange(5, 45),
        ),
        (np.log, lambda x: 1 / x, np.full(3, 1e-5)),
    ],
)
def test_slopes_are_accurate_over_any_range_and_up_to_its_edges(function, slope, x):
    X = x[:, None]
    model = ChainRuleRegressor(pre.FunctionTransformer(function), Recorder())
    model.fit(X, x, gradients=slope(X))
    assert_allclose(model.regressor_.params_["gradients"], 1, rtol=2e-6)
    assert_allclose(model.predict_gradient(X), slope(X), rtol=2e-6)


def test_gradients_and_covariance_follow_a_nonlinear_mixing():
    X, y, g = bowl()
    polar = pre.FunctionTransformer(
        lambda X: np.column_stack([np.hypot(*X.T), np.arctan2(X[:, 1], X[:, 0])])
    )
    model = ChainRuleRegressor(polar, Recorder())
    model.fit(X, y, gradients=g, joint_covariance=bowl_covariance())
    matrix = np.tile(np.eye(3), (len(X), 1, 1))
    matrix[:, 1, 1:] = X / np.hypot(*X.T)[:, None]
    matrix[:, 2, 1:] = X[:, ::-1] * [-1, 1]
    received = model.regressor_.params_
    assert_allclose(
        received["gradients"], (matrix[:, 1:, 1:] @ g[..., None])[..., 0], 1e-6
    )
    expected = matrix @ bowl_covariance() @ matrix.swapaxes(1, 2)
    assert_allclose(received["joint_covariance"], expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["box-cox", "yeo-johnson"])
def test_a_power_transform_gives_the_derivative_of_predict(method):
    X, y, g = bowl()
    model = ChainRuleRegressor(pre.PowerTransformer(method), DiGARRegressor(degree=2))
    model.fit(X, y, gradients=g)
    queries = np.vstack([X, [[0.01, 2000]]])
    differences = [
        (model.predict(queries + h) - model.predict(queries - h)) / (2 * h.sum())
        for h in np.diag([1e-6, 1e-3])
    ]
    assert_allclose(model.predict_gradient(queries), np.transpose(differences), 1e-5)


def test_noise_that_cancels_is_still_a_covariance():
    X, y, g = bowl()
    rotation = pre.FunctionTransformer(
        lambda X: X @ np.linalg.inv([[0.3, -0.1], [1, 2]])
    )
    joint = np.tile(np.outer([1, 0.1, 0.3], [1, 0.1, 0.3]), (len(X), 1, 1))
    joint[:, 0, 0] = 2
    given = {"gradients": g, "joint_covariance": joint}
    model = ChainRuleRegressor(rotation, Recorder()).fit(X, y, **given)
    assert not model.regressor_.params_["joint_covariance"][:, 1].any()
    assert (
        model.set_params(regressor=DiGARRegressor(degree=2))
        .fit(X, y, **given)
        .score(X, y)
        > 0.99
    )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_are_selected_reordered_and_matched_by_name(frame):
    X, y, g = bowl()
    table = frame({"rate": X[:, 0], "size": X[:, 1]})
    columns = make_column_transformer((LOG, ["size"]), remainder="passthrough")
    model = ChainRuleRegressor(columns, Recorder())
    model.fit(table, y, gradients=frame({"size": g[:, 1]}))
    expected = np.column_stack([g[:, 1] * X[:, 1], np.full(len(X), np.nan)])
    assert_allclose(model.regressor_.params_["gradients"], expected)
    copy = pickle.loads(pickle.dumps(model))
    assert_allclose(copy.predict_gradient(table), 1 / X ** [0, 1])


def test_gradients_lost_to_mixing_are_reported():
    X, y, g = bowl()
    g[:3, 0] = np.nan
    with pytest.warns(UserWarning, match="3 observed entries of gradients are dropped"):
        model = ChainRuleRegressor(PCA(), Recorder()).fit(X, y, gradients=g)
    assert np.isnan(model.regressor_.params_["gradients"]).sum(axis=1).tolist() == (
        [2] * 3 + [0] * 22
    )


@pytest.mark.parametrize(
    ("transformer", "message"),
    [
        (PCA(1), "turns 2 features into 1"),
        (pre.PolynomialFeatures(), "turns 2 features into 6"),
        (pre.Normalizer(), "not smooth and invertible"),
        (pre.Binarizer(threshold=2), "not smooth and invertible"),
        (pre.FunctionTransformer(np.floor), "not smooth and invertible"),
        (pre.FunctionTransformer(lambda X: X @ [[1, 0.1], [3, 0.3]]), "not smooth"),
        (pre.FunctionTransformer(lambda X: (X - 1) ** 3), r"around X = \[1.0, 100.0\]"),
        (pre.FunctionTransformer(lambda X: np.sqrt(X - 1)), r"X = \[1.0, 100.0\]"),
    ],
)
def test_a_transformer_that_is_not_invertible_is_refused(transformer, message):
    X, y, g = bowl()
    X[4] = [1, 100]
    model = ChainRuleRegressor(transformer, Recorder())
    with pytest.raises(ValueError, match=message):
        model.fit(X, y, gradients=g)
    assert not hasattr(model, "transformer_")


def test_a_row_without_gradients_may_lie_where_there_is_no_derivative():
    X = np.arange(5.0)[:, None]
    model = ChainRuleRegressor(pre.FunctionTransformer(np.sqrt), DiGARRegressor())
    model.fit(X, np.sqrt(X[:, 0]), gradients=np.append(np.nan, 0.5 / np.sqrt(X[1:])))
    assert_allclose(model.predict([[9]]), [3])
    with pytest.raises(ValueError, match=r"no derivative at X = \[0.0\]"):
        model.predict_gradient(X)


def test_a_flat_transform_has_slope_zero():
    X = np.linspace(-1, 1, 5)[:, None]
    for transformer, x in [
        (pre.FunctionTransformer(np.cos), 0.0),
        (pre.MinMaxScaler(clip=True), 1.1),
    ]:
        model = ChainRuleRegressor(transformer, Recorder()).fit(X, X[:, 0])
        assert_allclose(model.predict_gradient([[x]]), 0, atol=1e-8)


def test_without_gradients_it_is_a_pipeline_of_any_transformer():
    X, y, _ = bowl()
    steps = pre.PolynomialFeatures(), Ridge()
    model = ChainRuleRegressor(*steps).fit(X, y)
    assert_allclose(model.predict(X), make_pipeline(*steps).fit(X, y).predict(X))
    assert not hasattr(model, "predict_gradient")
    widened = ChainRuleRegressor(steps[0], DiGARRegressor()).fit(X, y)
    quadratic = DiGARRegressor(degree=2).fit(X, y)
    assert_allclose(widened.predict_gradient(X), quadratic.predict_gradient(X), 1e-6)


def test_a_row_of_weight_zero_reaches_neither_step():
    X, y, g = bowl()
    X[0] = -1
    weights = np.arange(len(X))
    steps = make_pipeline(LOG), DiGARRegressor()
    model = ChainRuleRegressor(*steps).fit(X, y, weights, gradients=g)
    expected = DiGARRegressor().fit(
        np.log(X[1:]), y[1:], weights[1:], gradients=(g * X)[1:]
    )
    assert_allclose(model.regressor_.coef_, expected.coef_)


@pytest.mark.parametrize("routing", [False, True])
def test_searches_work_outside_and_inside(routing):
    X, y, g = bowl()
    given = {"gradients": g, "noise_covariance": SampleCovariance(np.eye(len(y)) / 100)}
    chain = ChainRuleRegressor(pre.StandardScaler(), DiGARRegressor())
    outside = GridSearchCV(chain, {"regressor__degree": [1, 2]}, cv=2)
    search = GridSearchCV(DiGARRegressor(), {"degree": [1, 2]}, cv=2)
    inside = ChainRuleRegressor(pre.StandardScaler(), search)
    with sklearn.config_context(enable_metadata_routing=routing):
        outside.fit(X, y, **given)
        inside.fit(X, y, **given)
    expected = DiGARRegressor(degree=2).fit(X, y, **given).predict(X)
    assert_allclose(outside.predict(X), expected)
    assert_allclose(inside.predict(X), expected)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ((np.log, DiGARRegressor()), "transformer must be an estimator instance"),
        ((LOG, DiGARRegressor), "regressor must be an estimator instance"),
        ((LOG, LinearRegression()), "gradients cannot be used.*LinearRegression"),
    ],
)
def test_unsuitable_steps_are_refused(steps, message):
    X, y, g = bowl()
    with pytest.raises(ValueError, match=message):
        ChainRuleRegressor(*steps).fit(X, y, gradients=g)
