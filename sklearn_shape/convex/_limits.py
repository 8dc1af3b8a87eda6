"""Refuse the designs that the solvers cannot take, before memory is spent on them."""

import math

from sklearn_shape.convex._frame import used_columns
from sklearn_shape.data import Observations, find_grid, unique_rows
from sklearn_shape.numerics import MIN_GRID_FILL

MAX_POINTS = 30_000
# A plain fit to a loose tolerance needs no factorisation, whose memory sets the above.
MAX_PLAIN_POINTS, MIN_PLAIN_TOL = 200_000, 1e-4
MAX_GRID_CELLS_IN_TWO_COLUMNS = 100_000
MAX_CORRELATED_POINTS = 5000
# For intervals, in one column and in more. The refits of so many take a few minutes.
MAX_REFITTED_ON_A_LINE, MAX_REFITTED = 100_000, 10_000
MAX_BLOCK_ENTRIES = 20_000_000  # points times columns squared


def check_size(
    data: Observations,
    *,
    coordinatewise: bool,
    correlated: bool,
    is_rough: bool = False,
) -> None:
    """Raise a ValueError if the distinct rows are too many, or off a grid.

    A fit `is_rough` if its problem is plain and its tolerance at least MIN_PLAIN_TOL.
    """
    columns = used_columns(data, coordinatewise=coordinatewise)
    if len(columns) == 1 and not correlated:
        return
    points = unique_rows(data.X[:, columns])[0]
    n, d = points.shape
    limit, unit = MAX_PLAIN_POINTS if is_rough else MAX_POINTS, "distinct rows"
    if coordinatewise and d > 1:
        grid = find_grid(points)
        if grid.fill < MIN_GRID_FILL:
            raise ValueError(
                f"coordinatewise=True needs X on a grid, but its {n:,} distinct rows "
                f"fill less than {MIN_GRID_FILL:.0%} of the grid of their values, of "
                f"shape {grid.shape}. Use coordinatewise=False, the full convex fit, "
                "which takes scattered points."
            )
        n, unit = math.prod(grid.shape), "grid cells"
        limit = MAX_GRID_CELLS_IN_TWO_COLUMNS if d == 2 else MAX_POINTS

    if correlated and n > MAX_CORRELATED_POINTS:
        raise ValueError(
            f"X has {n:,} {unit}, and with noise_covariance the limit is "
            f"{MAX_CORRELATED_POINTS:,}. Pass its diagonal as noise_variance instead."
        )
    limit = min(limit, MAX_BLOCK_ENTRIES // d**2)
    if d > 1 and n > limit:
        advice = ""
        if not coordinatewise and n <= min(MAX_PLAIN_POINTS, MAX_BLOCK_ENTRIES // d**2):
            advice = (
                f" With tol={MIN_PLAIN_TOL:g} or more, a fit without slope_penalty, "
                "y_min, y_max, gradients, replication, exact rows or a covariance "
                "takes them all."
            )
        raise ValueError(
            f"X has {n:,} {unit}, and in {d} columns the limit is {limit:,}. Round X "
            "so that nearby rows are pooled, keep fewer columns, or average the fits "
            "to subsamples with BaggingRegressor(ConvexRegressor(), max_samples=...)."
            + advice
        )
