"""Stochastic kriging: Gaussian processes for noisy simulations and their gradients."""

from sklearn_shape.kriging._gesk import GESKRegressor
from sklearn_shape.kriging._stochastic import StochasticKrigingRegressor

__all__ = ["GESKRegressor", "StochasticKrigingRegressor"]
