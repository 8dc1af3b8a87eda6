"""Every public estimator, and one small problem that all of them can fit."""

import inspect

import numpy as np
import pytest
from sklearn.base import BaseEstimator, is_classifier
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import has_fit_parameter

import sklearn_shape
from sklearn_shape import ChainRuleRegressor, DiGARRegressor

CLASSES = [
    member
    for name in sklearn_shape.__all__
    if inspect.isclass(member := getattr(sklearn_shape, name))
    and issubclass(member, BaseEstimator)
]
every_class = pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)


def make(kind):
    """Return an estimator with default settings, seeded if it takes a seed."""
    if kind is ChainRuleRegressor:
        return ChainRuleRegressor(StandardScaler(), DiGARRegressor())
    estimator = kind()
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=0)
    return estimator


def problem(estimator):
    """Return three runs at each of 12 points, in whole numbers that any dtype holds."""
    X = np.tile(np.indices((4, 3)).reshape(2, -1).T, (3, 1)).astype(float)
    noise = np.random.default_rng(0).integers(-2, 3, len(X))
    y = 2 * X[:, 0] ** 2 + 3 * X[:, 1] + noise
    return X, (y + 3 * noise > 9).astype(float) if is_classifier(estimator) else y


def fit_arguments(X):
    """Return each way of describing the rows of `problem`, by its leading argument."""
    rng = np.random.default_rng(1)
    n_rows = len(X)
    slopes = np.column_stack([4 * X[:, 0], np.full(n_rows, 3)])
    gradients = slopes + rng.integers(-1, 2, X.shape)
    variances = rng.integers(2, 5, n_rows).astype(float)
    joint = variances[:, None, None] * np.eye(3) + 1
    return {
        "sample_weight": {"sample_weight": rng.integers(4, size=n_rows).astype(float)},
        "noise_variance": {"noise_variance": variances},
        "noise_covariance": {"noise_covariance": np.diag(variances) + 1},
        "gradients": {"gradients": gradients},
        "joint_covariance": {"joint_covariance": joint, "gradients": gradients},
    }


def takes(kind, names):
    return all(has_fit_parameter(kind, name) for name in names)


ARGUMENTS = list(fit_arguments(problem(DiGARRegressor())[0]))
every_class_and_argument = pytest.mark.parametrize(
    ("kind", "argument"),
    [
        pytest.param(kind, argument, id=f"{kind.__name__}-{argument}")
        for kind in CLASSES
        for argument in [None, *ARGUMENTS]
        if argument is None or takes(kind, [argument])
    ],
)


def response(estimator, X):
    """Return predictions that vary smoothly with the fit."""
    if is_classifier(estimator):
        return estimator.predict_proba(X)[:, 1]
    return estimator.predict(X)
