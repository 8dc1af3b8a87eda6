"""Likelihoods of small problems that hold every kind of measurement and noise."""

from dataclasses import replace

import numpy as np

from sklearn_shape import StochasticKrigingRegressor
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.kriging._priors import Model
from sklearn_shape.kriging._settings import KERNELS
from sklearn_shape.kriging._trend import DEGREES, Trend
from tests.kriging._dense import FIXED, problem

OBSERVATIONS = {
    "values": {},
    "slopes": {},
    "axes": {"steps": np.array([1e-6, 0.1])},
    "diagonal": {"steps": np.array([0.05, 0.1]), "extrapolation": "diagonal"},
}


def make_likelihood(name, kernel="gaussian", trend="constant", seed=0):
    """Mix every kind of noise, and leave out some gradients."""
    X, y, fit_params = problem(seed=seed)
    fit_params["gradients"][[1, 4, 4], [0, 0, 1]] = np.nan
    means = StochasticKrigingRegressor(**FIXED).fit(X, y, **fit_params)._means
    means = replace(
        means,
        noise=replace(means.noise, between=1e-4 * (1 - np.eye(9))),
        overlap=np.equal.outer(np.arange(9) % 2, np.arange(9) % 2) * 1.0,
        noise_shares=np.tile([0.5, 0.0, 1.0], (9, 1)),
        scatter=np.array([0.02, 0.0, 0.0]),
        degrees_of_freedom=np.array([3.0, 0.0, 0.0]),
    )
    options, free = OBSERVATIONS[name], np.full(2, np.nan)
    model = Model(
        KERNELS[kernel],
        Trend(DEGREES[trend]),
        np.nan,
        free,
        free,
        options.get("extrapolation", "axes"),
    )
    means = means.without_gradients() if name == "values" else means
    return Likelihood(means, model, options.get("steps"))
