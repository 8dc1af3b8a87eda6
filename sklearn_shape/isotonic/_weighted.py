"""Isotonic least squares with independent noise: minimise Σ wᵢ(yᵢ − zᵢ)²."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from sklearn_shape._typing import FloatArray
from sklearn_shape.isotonic._order import Order
from sklearn_shape.isotonic._upper_sets import Blocks, Search, split_blocks


@dataclass(frozen=True)
class Solution:
    """Fitted values, and how far from optimal they may be, in y's units."""

    values: FloatArray
    residual: float


def solve_weighted(y: FloatArray, weights: FloatArray, order: Order) -> Solution:
    """Project `y` onto the order.

    A node of infinite weight keeps its y, if such nodes agree with the order. A node
    of zero weight gets some value that obeys the order.
    """
    weights = weights / np.max(weights, where=weights < np.inf, initial=1e-300)
    if order.is_chain and weights.min() > 0 and weights.max() < np.inf:
        return _pool_adjacent_violators(y, weights)
    search, nodes, size = order.search()
    all_y, all_weights = np.full(size, y[weights.argmax()]), np.zeros(size)
    all_y[nodes[weights > 0]], all_weights[nodes] = y[weights > 0], weights
    solution = _partition(all_y, all_weights, search)
    return Solution(solution.values[nodes], solution.residual)


def rounding_margin(y: FloatArray) -> float:
    """Return the least difference between fitted values that is not just rounding."""
    return float(1e-14 * np.ptp(y) + 2 * np.spacing(np.abs(y).max()))


def _pool_adjacent_violators(y: FloatArray, weights: FloatArray) -> Solution:
    # Without a large offset, the running sums keep their digits.
    offset = y[0] if np.ptp(y) < abs(y[0]) / 2 else 0.0
    shifted = y - offset
    values = isotonic_regression(shifted, weights=weights).x
    # The constraints' multipliers: none may be negative, and the last must be zero.
    multipliers = np.cumsum(weights * (shifted - values))
    residual = max(-multipliers.min(), multipliers[-1]) / weights.sum()
    return Solution(values + offset, float(abs(residual)))


def _partition(y: FloatArray, weights: FloatArray, search: Search) -> Solution:
    """Split every block at its mean until none will split; the means are the fit."""
    from sklearn_shape.isotonic._block_kernels import block_means

    margin = rounding_margin(y)
    blocks = Blocks.of(np.arange(len(y)), np.array([len(y)]))
    # Holding each part to its side of every earlier split makes the order exact even
    # where rounding would not.
    levels, floors, ceilings = np.zeros(1), np.full(1, -np.inf), np.full(1, np.inf)
    level_at, begins_block = np.empty(len(y)), np.zeros(len(y), dtype=bool)
    residual = margin
    while len(levels):
        means = levels.copy()
        block_means(blocks.members, blocks.starts, blocks.stops, y, weights, means)
        levels = np.clip(means, floors, ceilings)
        residual = max(residual, np.abs(means - levels).max())
        level_at[blocks.starts], begins_block[blocks.starts] = levels, True

        middles, split = split_blocks(search, blocks, y, weights, levels, margin)
        blocks, middles, levels = blocks.select(split), middles[split], levels[split]
        blocks = Blocks(
            blocks.members,
            np.concatenate([blocks.starts, middles]),
            np.concatenate([middles, blocks.stops]),
        )
        floors = np.concatenate([floors[split], levels])
        ceilings = np.concatenate([levels, ceilings[split]])
        levels = np.tile(levels, 2)

    values = np.empty(len(y))
    values[blocks.members] = level_at[begins_block][np.cumsum(begins_block) - 1]
    return Solution(values, float(residual))
