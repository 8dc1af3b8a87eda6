"""Stochastic kriging: Gaussian processes for noisy simulations and their gradients.

A fit pools the runs into `_means`, reads those as `_measurements` of `_probes`, and
runs a `_search` of the `_likelihood` for the `_process`. Each trial is a
`_conditional`, and the best becomes the `_posterior` that predicts.
"""

from sklearn_shape.kriging._gesk import GESKRegressor
from sklearn_shape.kriging._stochastic import StochasticKrigingRegressor

__all__ = ["GESKRegressor", "StochasticKrigingRegressor"]
