"""The noise of raw runs, as an estimator would ask for it."""

from sklearn_shape.data import check_observations, pool_ties
from sklearn_shape.noise import estimate_noise


def estimate(X, y, method="auto", options=None, **fit_params):
    data = check_observations(None, X, y, **fit_params)
    return estimate_noise(data, pool_ties(data), method, **(options or {}))
