"""The sweeps of `_relaxation`, laid out so that the compiler can vectorise them."""

import numpy as np
from numba.extending import register_jitable

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import compiled, tiered

_ZERO = np.float32(0)
_TINY = np.float32(1e-3)  # the variances are at least 1, but for exact cells' zeros


@tiered
@compiled
def relax_pairs(
    strides: IntArray,
    flows: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    overshoot: np.float32,
    firsts: IntArray,
) -> None:
    """Relax the edges of these `strides` within the two layers from each first cell.

    A unit of inflow raises a cell's value by its entry of `variances`. A negative flow
    marks an edge that does not exist.
    """
    for first in firsts:
        stop = min(first + 2 * strides[0], len(values))
        for axis in range(len(strides)):
            row, stride = flows[axis], strides[axis]
            # Every other run of `stride` edges: no two of those share a cell.
            for begin in (first, first + stride):
                if stride == 1:
                    for k in range((stop - begin) // 2):
                        low = np.uint64(begin) + np.uint64(2 * k)
                        high = low + np.uint64(1)
                        _relax(low, low, high, row, values, variances, overshoot)
                    continue
                for run in range(begin, stop - stride, 2 * stride):
                    # Unsigned, so that there are no negative indices to allow for.
                    for k in range(stride):
                        low = np.uint64(run) + np.uint64(k)
                        high = low + np.uint64(stride)
                        _relax(low, low, high, row, values, variances, overshoot)


@tiered
@compiled
def relax_edges(
    lower: np.ndarray,
    upper: np.ndarray,
    flows: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    overshoot: np.float32,
) -> None:
    """Relax each of any edges once."""
    for edge in range(len(flows)):
        low, high = np.uint64(lower[edge]), np.uint64(upper[edge])
        _relax(np.uint64(edge), low, high, flows, values, variances, overshoot)


@register_jitable
def _relax(
    edge: np.uint64,
    low: np.uint64,
    high: np.uint64,
    flows: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    overshoot: np.float32,
) -> None:
    """Move one flow toward where its ends are level, but not below zero."""
    flow, below, above = flows[edge], values[low], values[high]
    low_variance, high_variance = variances[low], variances[high]
    change = overshoot * (below - above) / (low_variance + high_variance + _TINY)
    change = change if change > -flow else -flow
    change = change if flow >= _ZERO else _ZERO
    flows[edge] = flow + change
    values[low], values[high] = (
        below - change * low_variance,
        above + change * high_variance,
    )


@tiered
@compiled
def list_edges(
    flows: np.ndarray,
    strides: IntArray,
    unit: float,
    ends: np.ndarray,
    edge_flows: FloatArray,
) -> None:
    """Write the ends of the edges that exist, and their flows times `unit`, by cell."""
    edge = 0
    for cell in range(flows.shape[1]):
        for axis in range(len(strides)):
            if flows[axis, cell] >= 0:
                ends[0, edge], ends[1, edge] = cell, cell + strides[axis]
                edge_flows[edge] = unit * flows[axis, cell]
                edge += 1
