"""Approximation-assisted estimation: shrink simulated means toward a formula.

`_rules` holds the blends, which `_assisted_means` applies to single quantities and
`_regressor` to a design. `_correction` carries the result between the design points,
`_plane` is the default formula, and `_intervals` models the formula's bias.
"""

from sklearn_shape.approximation._assisted_means import (
    approximation_assisted_mean,
    biased_control_variate_mean,
)
from sklearn_shape.approximation._regressor import ApproximationAssistedRegressor

__all__ = [
    "ApproximationAssistedRegressor",
    "approximation_assisted_mean",
    "biased_control_variate_mean",
]
