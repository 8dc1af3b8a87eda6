"""The comparisons of response surfaces."""

import warnings
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import LinearRegression

from sklearn_shape import (
    ApproximationAssistedRegressor,
    ConvexRegressor,
    DiGARRegressor,
    IsotonicGLS,
    ShapeSplineClassifier,
    ShapeSplineRegressor,
    StochasticKrigingRegressor,
)
from sklearn_shape._typing import FloatArray
from sklearn_shape.demo._comparison import Comparison, Scores
from sklearn_shape.simulation import (
    MM1Queue,
    TransientMM1Queue,
    UniformQueue,
)


def _table(rng: np.random.Generator) -> dict[str, float]:
    def rent(X: FloatArray) -> FloatArray:
        area, distance, age = X.T
        return np.sqrt(area) * (2 + np.exp(-distance)) - 0.1 * age

    X, new = rng.uniform(0.2, 4, (2, 300, 3))
    y = rng.normal(rent(X), 0.3)
    plain = HistGradientBoostingRegressor(monotonic_cst=[1, -1, -1])
    model = ShapeSplineRegressor(increasing=[True, False, False])
    return {
        "monotone HistGradientBoostingRegressor": _rmse(
            plain.fit(X, y).predict(new), rent(new)
        ),
        "ShapeSplineRegressor": _rmse(
            np.array(model.fit(X, y).predict(new)), rent(new)
        ),
    }


def _risk(rng: np.random.Generator) -> dict[str, float]:
    def chance(X: FloatArray) -> FloatArray:
        debt, income, years = X.T
        return expit(0.25 * debt**2 - 1.5 * np.log(income) - np.sqrt(years))

    X, new = rng.uniform(0.2, 4, (2, 1000, 3))
    defaults = rng.random(len(X)) < chance(X)
    plain = HistGradientBoostingClassifier(monotonic_cst=[1, -1, -1], max_depth=2)
    models = {
        "monotone HistGradientBoostingClassifier": plain,
        "ShapeSplineClassifier": ShapeSplineClassifier(increasing=[True, False, False]),
    }
    return {
        name: _rmse(model.fit(X, defaults).predict_proba(new)[:, 1], chance(new))
        for name, model in models.items()
    }


def _monotone(rng: np.random.Generator) -> dict[str, float]:
    queue, rates = MM1Queue(n_customers=500), np.linspace(1.3, 2.5, 40)[:, None]
    runs = queue.sample(rates, random_state=rng)
    model = runs.fit(IsotonicGLS(increasing=False))
    truth = queue.true_mean(rates)
    return {
        "raw runs": _rmse(runs.y, truth),
        "IsotonicGLS": _rmse(model.predict(rates), truth),
    }


def _convex(rng: np.random.Generator) -> dict[str, float]:
    queue = UniformQueue(customer=20, include_service=False, half_widths=(0.5, 0.5))
    grid = np.indices((10, 10)).reshape(2, -1).T * 0.02 + [2.95, 2.75]
    means = queue.sample(grid, n_replications=10, random_state=rng).summarize()
    model = ConvexRegressor().fit(means.X, means.y)
    truth = queue.true_mean(means.X)
    return {
        "raw means": _rmse(means.y, truth),
        "ConvexRegressor": _rmse(model.predict(means.X), truth),
    }


def _gradients(rng: np.random.Generator) -> dict[str, float]:
    queue, times = TransientMM1Queue(customer=3), np.linspace(3.6, 4.4, 5)[:, None]
    runs = queue.sample(times, n_replications=10, random_state=rng)
    truth = queue.true_gradient([[4.0]])[0]
    return {
        "LinearRegression": _rmse(runs.fit(LinearRegression()).coef_, truth),
        "DiGARRegressor": _rmse(runs.fit(DiGARRegressor()).coef_, truth),
    }


def _intervals(rng: np.random.Generator) -> dict[str, Scores]:
    queue, rates = MM1Queue(n_customers=200), np.linspace(1.1, 4, 30)[:, None]
    runs = queue.sample(rates, n_replications=10, random_state=rng)
    kernel = ConstantKernel() * Matern(nu=2.5) + WhiteKernel()
    plain = GaussianProcessRegressor(kernel, normalize_y=True)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        plain.fit(rates, runs.y.reshape(len(rates), -1).mean(axis=1))
    plain.kernel_ = plain.kernel_.k1  # Its interval, too, is for the mean response.
    model = StochasticKrigingRegressor(random_state=rng)
    between = np.linspace(1.1, 4, 100)[:, None]
    truth = queue.true_mean(between)

    def scores(fitted: Any) -> Scores:
        mean, std = fitted.predict(between, return_std=True)
        return _rmse(mean, truth), float(np.mean(np.abs(mean - truth) <= 1.96 * std))

    return {
        "GaussianProcessRegressor": scores(plain),
        "StochasticKrigingRegressor": scores(model.fit(runs.X, runs.y)),
        "StochasticKrigingRegressor with gradients": scores(runs.fit(model)),
    }


def _approximation(rng: np.random.Generator) -> dict[str, float]:
    def rough_formula(X: FloatArray) -> FloatArray:
        return 1 / (X[:, 0] - 1)  # the heavy-traffic limit

    queue, rates = MM1Queue(n_customers=300), np.linspace(1.15, 1.5, 8)[:, None]
    runs = queue.sample(rates, n_replications=10, random_state=rng)
    model = runs.fit(
        ApproximationAssistedRegressor(rough_formula, method="empirical_bayes")
    )
    truth = queue.true_mean(rates)
    return {
        "raw means": _rmse(runs.summarize().y, truth),
        "ApproximationAssistedRegressor": _rmse(model.predict(rates), truth),
    }


def _rmse(estimates: FloatArray, truth: FloatArray) -> float:
    return float(np.sqrt(np.mean((estimates - truth) ** 2)))


COMPARISONS = [
    Comparison(
        "A table with known directions: 300 rents by area, distance and age",
        "RMSE at new rows",
        _table,
        3,
    ),
    Comparison(
        "Classes with known directions: 1,000 loans by debt, income and years in work",
        "RMSE of the chance of a default",
        _risk,
        3,
    ),
    Comparison(
        "The response is monotone: an M/M/1 queue, one short run at 40 service rates",
        "RMSE of the mean wait",
        _monotone,
        50,
    ),
    Comparison(
        "The response is convex: a U/U/1 queue on a 10 x 10 grid",
        "RMSE of the 20th customer's mean wait",
        _convex,
        5,
    ),
    Comparison(
        "Runs give gradients: a transient M/M/1 queue, 50 runs",
        "Absolute error of the slope",
        _gradients,
        50,
    ),
    Comparison(
        "Error bars from raw runs: an M/M/1 queue, 10 runs at 30 service rates",
        "RMSE of the mean wait and coverage of the 95% intervals",
        _intervals,
        10,
    ),
    Comparison(
        "A rough formula exists: an M/M/1 queue in heavy traffic",
        "RMSE of the mean wait",
        _approximation,
        50,
    ),
]
