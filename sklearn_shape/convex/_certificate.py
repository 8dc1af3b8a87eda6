"""A lower bound on the least loss, from any multipliers at all.

Let each row have a multiplier λ >= 0, such that each plane's rows sum their steps to
zero: its point is the λ-weighted mean of its heads. By Jensen's inequality, every
convex function then has ``c @ g <= b``, where c_i sums the multipliers that point i
owns, less those that it heads, and b sums the slope bounds times their multipliers.
The least loss under that one inequality is at least

    c @ y - sum(c² / w) / 2 - b.

The bound is valid however the multipliers were found.
"""

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.convex import _certificate_loops as loops
from sklearn_shape.convex._problem import Loss
from sklearn_shape.convex._working_set import WorkingSet
from sklearn_shape.numerics import Threads


def lower_bound(
    rows: WorkingSet,
    multipliers: FloatArray,
    loss: Loss,
    threads: Threads,
) -> float:
    """Return the bound that `multipliers` give, once they meet its condition."""
    y, weights = loss.targets[:, 0], loss.weights
    multipliers, steps = multipliers.copy(), rows.normal[:, 1:].copy()
    threads.run(loops.centre, rows.start, steps, multipliers, **rows.batches)
    net = rows.at_owners(multipliers) - rows.at_heads(multipliers)
    bounds = multipliers @ rows.limits(np.zeros(len(y)))
    return float(net @ y - net @ (net / weights) / 2 - bounds)
