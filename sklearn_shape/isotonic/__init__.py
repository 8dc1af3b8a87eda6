"""Multivariate isotonic regression by generalised least squares (Lim and Glynn, 2006).

Read it in this order:

1. `_regressor` and `_any_order` check the input, and `_targets` gives each design
   point's mean and noise. `_order` holds the partial order.
2. `_project` chooses the solver. Independent noise goes to `_weighted`, the recursive
   partitioning that the others start from. A stated covariance goes to `_correlated`,
   and that of replication labels to `_shared_errors`.
3. `_splitters` splits the `_blocks` of that partitioning, by a sweep in two columns and
   otherwise by minimum cuts, which start from the flow of `_relaxation`. Scattered
   points get their edges from `_working_set`, which searches a k-d `_tree`.
4. `_surface` extends the fitted values to all points, and `_intervals` bounds them.

The ``*_loops`` modules hold the compiled code.
"""

from sklearn_shape.isotonic._any_order import isotonic_gls
from sklearn_shape.isotonic._regressor import IsotonicGLS

__all__ = ["IsotonicGLS", "isotonic_gls"]
