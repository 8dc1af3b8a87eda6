"""Isotonic least squares with independent noise: minimise Σ wᵢ(yᵢ − zᵢ)².

The nodes whose fit exceeds a threshold are the upper set of greatest gain over it. The
constraints between that set and the rest hold by themselves, so the two sides are
separate problems. The fit of a block has the block's weighted mean. With that mean as
the threshold, either both sides have nodes, or the fit is the mean throughout. So
splitting blocks at their means until none will split gives the exact fit.
"""

from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from sklearn_shape._typing import FloatArray
from sklearn_shape.isotonic._blocks import IS_UPPER, PARENT, block_sizes
from sklearn_shape.isotonic._order import DominanceOrder, Order
from sklearn_shape.isotonic._solution import Solution, rounding_margin
from sklearn_shape.isotonic._splitters import Splitter
from sklearn_shape.numerics import Threads


def solve_weighted(
    y: FloatArray, weights: FloatArray, order: Order, threads: Threads
) -> Solution:
    """Project `y` onto the order.

    A node of infinite weight keeps its y, if such nodes agree with the order. A node
    of zero weight gets some value that obeys the order.
    """
    weights = weights / np.max(weights, where=weights < np.inf, initial=1e-300)
    if order.is_chain and weights.min() > 0 and weights.max() < np.inf:
        return _pool_adjacent_violators(y, weights)
    y = np.where(weights > 0, y, y[weights.argmax()])
    if isinstance(order, DominanceOrder) and order.is_scattered:
        partition = partial(_partition, threads=threads)
        return order.working_set(threads).solve(y, weights, partition, threads)
    splitter, nodes = order.splitter(y, weights, threads)
    solution = _partition(splitter, threads)
    return Solution(solution.values[nodes], solution.residual)


def _pool_adjacent_violators(y: FloatArray, weights: FloatArray) -> Solution:
    # Without a large offset, the running sums keep their digits.
    offset = y[0] if np.ptp(y) < abs(y[0]) / 2 else 0.0
    shifted = y - offset
    values = isotonic_regression(shifted, weights=weights).x
    # The constraints' multipliers: none may be negative, and the last must be zero.
    multipliers = np.cumsum(weights * (shifted - values))
    residual = max(-multipliers.min(), multipliers[-1]) / weights.sum()
    return Solution(values + offset, float(abs(residual)))


def _partition(splitter: Splitter, threads: Threads) -> Solution:
    """Split every block at its mean until none will split; the means are the fit."""
    from sklearn_shape.isotonic._block_loops import block_means, spread_levels

    y, members, blocks = splitter.y, splitter.members, splitter.roots
    residual = margin = rounding_margin(y)
    # Holding each part to its side of every earlier split makes the order exact even
    # where rounding would not.
    levels, floors, ceilings = np.zeros(1), np.full(1, -np.inf), np.full(1, np.inf)
    values = np.empty(len(y))
    while len(blocks):
        means = levels.copy()
        block_means(blocks, members, y, splitter.weights, means)
        levels = np.clip(means, floors, ceilings)
        residual = max(residual, np.abs(means - levels).max())

        tried = np.flatnonzero(block_sizes(blocks) > 1)
        parts = splitter.split(blocks[tried], levels[tried], margin, threads)
        parents, is_upper = tried[parts[:, PARENT]], parts[:, IS_UPPER] > 0
        is_whole = np.bincount(parents, minlength=len(blocks)) == 0
        spread_levels(blocks[is_whole], members, levels[is_whole], values)

        blocks, levels = parts, levels[parents]
        floors = np.where(is_upper, levels, floors[parents])
        ceilings = np.where(is_upper, ceilings[parents], levels)
    return Solution(values, float(residual))
