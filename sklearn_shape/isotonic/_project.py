"""Choose the solver for a problem, and hold it to the bounds and the exact rows."""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.isotonic._correlated import solve_correlated
from sklearn_shape.isotonic._order import Order
from sklearn_shape.isotonic._shared_errors import solve_shared
from sklearn_shape.isotonic._solution import Solution, rounding_margin
from sklearn_shape.isotonic._weighted import solve_weighted
from sklearn_shape.numerics import Threads


@dataclass(frozen=True)
class Targets:
    """The values to come close to, and the covariance Γ of their noise.

    Γ is ``diag(1 / weights)``, plus ``factors @ factors.T`` if there are factors. Or it
    is `covariance`, and `weights` are the reciprocals of its diagonal.
    """

    y: FloatArray  # (m,)
    weights: FloatArray  # (m,), infinite where y is exact
    covariance: FloatArray | None = None  # (m, m)
    factors: FloatArray | None = None  # (m, n_factors)


def project(
    targets: Targets, order: Order, bounds: tuple[float, float], threads: Threads
) -> Solution:
    """Return the values closest to the targets that obey the order and the bounds.

    The residual is given as a share of y's range.
    """
    y, weights = targets.y, targets.weights

    def weighted_fit(values: FloatArray) -> Solution:
        unbounded = solve_weighted(values, weights, order, threads)
        # With independent noise, clipping the unbounded fit gives the bounded one.
        return Solution(np.clip(unbounded.values, *bounds), unbounded.residual)

    solution = weighted_fit(y)
    exact = np.isinf(weights)
    if exact.any():
        _refuse_moved(y[exact], solution.values[exact], 4 * rounding_margin(y))
    if targets.covariance is not None:
        edges, start = order.edges(threads), solution.values
        solution = solve_correlated(
            y, targets.covariance, edges, bounds, start, threads
        )
    elif targets.factors is not None:
        solution = solve_shared(y, weights, targets.factors, bounds, weighted_fit)
    scale = np.ptp(y[weights > 0]) or np.abs(y).max() or 1.0
    return Solution(solution.values, float(solution.residual / scale))


def _refuse_moved(y: FloatArray, values: FloatArray, tolerance: float) -> None:
    moves = np.abs(y - values)
    if moves.max() > tolerance:
        raise ValueError(
            "Rows whose noise variance is zero are exact, but they contradict the "
            f"order or the bounds: the one with y = {y[moves.argmax()]:g} would have "
            "to move. Give these rows a positive variance."
        )
