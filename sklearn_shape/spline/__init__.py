"""Shape-constrained generalised additive models, with pairs. Read in this order.

- The terms: `_placement` puts a column's knots, `_margins` gives it a spline and the
  kinds of its prior, and `_basis` adds products, which `_interactions` chooses.
- The model of y: a `_link`, and a `_family` or its learned `_variance_function`.
- The fit, which `_fit` directs. `_irls` turns a `_sample` into `_least_squares`, from
  which `_evidence` learns the smoothness and `_errors` the lack of fit. `_mode` then
  imposes the `_shape` through `_qp`. `_quantiles` runs the same steps about a pilot.
- The result: a `_surface` with its `_uncertainty`, its `_intervals`, the `_predictive`
  noise of a new row, and the `_term_table` with its `_shape_test`.
- The estimators, over `_additive_model` and `_arguments`. `_format_2` opens old ones.
"""

from sklearn_shape.spline import _format_2  # noqa: F401  (registers the migration)
from sklearn_shape.spline._classifier import ShapeSplineClassifier
from sklearn_shape.spline._quantile_regressor import ShapeSplineQuantileRegressor
from sklearn_shape.spline._regressor import ShapeSplineRegressor
from sklearn_shape.spline._shape_test import ShapeContradictionWarning

__all__ = [
    "ShapeContradictionWarning",
    "ShapeSplineClassifier",
    "ShapeSplineQuantileRegressor",
    "ShapeSplineRegressor",
]
