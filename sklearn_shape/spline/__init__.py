"""Smooth surfaces with a direction and a curvature for each column.

`_margins` gives each column a spline, and `_basis` adds products of pairs. `_evidence`
learns how large each kind of term is, and `_errors` how far the data stray from the
surface. `_irls` alternates the two under one `_link`, `_mode` gives the result its
`_shape`, and `_fit` averages over the links.
"""

from sklearn_shape.spline._regressor import ShapeSplineRegressor

__all__ = ["ShapeSplineRegressor"]
