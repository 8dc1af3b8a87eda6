"""Confidence limits for a monotone function, at the design points and between them."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import find_grid
from sklearn_shape.isotonic._order import DominanceOrder
from sklearn_shape.isotonic._project import project
from sklearn_shape.isotonic._surface import envelope, monotone_surface
from sklearn_shape.isotonic._targets import pooled_targets
from sklearn_shape.isotonic._weighted import solve_weighted
from sklearn_shape.noise import SamplingError, Spread
from sklearn_shape.numerics import Threads

# The refits of this many scattered points take some minutes, and their draws 80 MB.
MAX_POINTS = 100_000


def monotone_interval(
    error: SamplingError,
    fitted: FloatArray,
    signs: FloatArray,
    queries: FloatArray,
    bounds: tuple[float, float],
    confidence: float,
    random_state: Any,
    threads: Threads,
) -> FloatArray:
    """Return the (n, 2) limits at `queries`; `signs` make every column a rising one."""
    points, queries = error.design.points * signs, queries * signs
    order = DominanceOrder(find_grid(points))
    targets = pooled_targets(error.data, error.design)
    refits = (
        project(replace(targets, y=targets.y + draw[:, 0]), order, bounds, threads)
        for draw in error.draws(random_state)
    )
    spread = Spread.of(fitted, (refit.values for refit in refits), error.freedom)

    def monotone_limits(level: float) -> list[FloatArray]:
        # The projection keeps order, so the limits stay on their sides of the fit.
        return [
            solve_weighted(limit, targets.weights, order, threads).values
            for limit in spread.limits(level)
        ]

    lower, upper = (
        monotone_surface(points, order.grid, limit)(queries)
        for limit in monotone_limits(confidence)
    )
    # Between the points the function may lie anywhere from its values below to those
    # above. It can be near only one of the two, so each needs only a one-sided limit
    # (Imbens and Manski, 2004).
    floors, ceilings = monotone_limits(max(2 * confidence - 1, 0.0))
    lower = np.minimum(lower, envelope(points, floors, queries)[0])
    upper = np.maximum(upper, envelope(points, ceilings, queries)[1])
    return np.clip(np.column_stack([lower, upper]), *bounds)
