"""Convex regression: least squares over all convex, or all concave, functions.

Read it in this order.

1. `_regressor` is the estimator. `_limits` refuses what is too large, `_frame`
   standardises, and `_loss` turns the noise into weights.
2. `_problem` states the quadratic program, and `_fit` chooses its solver and its
   surface (`_surface`, `_hull`). `_exact` wraps a solver to meet exact rows.
3. `_knots` solves one column, by an active set.
4. One interior-point method solves the rest. `_path` holds its iterate and renews its
   `_working_set` with the violated pairs that the `_scanner` finds. Each `_step` solves
   the `_reduced_system`, with `_factors`.
5. Two loops drive that method. `_interior_point` runs it to a small KKT residual, for
   `_pairs` and `_grid`. `_envelope` runs it on a smaller form of a large plain problem,
   until the `_certificate` bounds the gap. `_least_norm` then picks the subgradients.
6. `_penalty` cross-validates the slope penalty, and `_intervals` refits for a
   confidence band, which allows for the `_interpolation_error`.

A ``*_loops`` module holds the compiled loops of the module that it is named after.
"""

from sklearn_shape.convex._regressor import ConvexRegressor

__all__ = ["ConvexRegressor"]
