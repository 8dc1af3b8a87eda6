"""A cheap flow, close to the optimal one, for every cut to start from.

The dual of the weighted problem has a flow fₑ ≥ 0 on each edge, and the fit is
zᵢ = yᵢ + (inflow − outflow) / wᵢ. Setting one flow at a time to its best value is
Hildreth's (1957) method; overshooting each step speeds it up. It converges too slowly
to finish the job, but it soon cancels the noise between nearby cells. That is most of
the work in a cut, and this way it is done once for the cuts at all thresholds. The cuts
are exact whatever flow they start from, so single precision will do.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import Threads

# Noise cancels over more cells on a finer grid. The time varies little around these.
_SWEEPS_PER_ROOT_OF_SIDE = 20
_SWEEPS_PER_FOURTH_ROOT_OF_NODES = 2
_OVERSHOOT = 1.8
# Beyond this, rounding in a heavy cell's flow could hide a light cell's gain.
_MAX_WEIGHT_RATIO = 1e6
# The flows need a few sweeps to follow the new y of the empty cells.
_SWEEPS_PER_GUESS = 4


@dataclass(frozen=True)
class _Scaled:
    """A problem in single precision."""

    values: np.ndarray  # from 1 to 2, where no difference is so small as to be slow
    variances: np.ndarray  # the weights' reciprocals, the least of them 1
    unit: float  # of flow

    @classmethod
    def of(cls, y: FloatArray, weights: FloatArray) -> Self | None:
        """Return None if there is nothing to relax, or if that would not be safe."""
        ordinary = weights[(weights > 0) & (weights < np.inf)]
        spread, most = np.ptp(y), ordinary.max(initial=0.0)
        if not (spread > 0 and 0 < most <= _MAX_WEIGHT_RATIO * ordinary.min()):
            return None
        # An empty cell borrows a weight, and its y is guessed anew from the fit so far.
        variances = most / np.where(weights > 0, weights, ordinary.mean())
        values = 1 + (y - y.min()) / spread
        return cls(values.astype("f4"), variances.astype("f4"), spread * most)


def edge_flows(
    y: FloatArray, weights: FloatArray, ends: np.ndarray
) -> FloatArray | None:
    """Return a flow on each edge of the (2, n_edges) `ends`, or None for no guess."""
    from sklearn_shape.isotonic._relaxation_loops import relax_edges

    if (scaled := _Scaled.of(y, weights)) is None:
        return None
    flows = np.zeros(ends.shape[1], dtype=np.float32)
    for left in reversed(
        range(round(_SWEEPS_PER_FOURTH_ROOT_OF_NODES * len(y) ** 0.25))
    ):
        overshoot = np.float32(_OVERSHOOT if left else 1.0)
        relax_edges(ends[0], ends[1], flows, scaled.values, scaled.variances, overshoot)
    return scaled.unit * flows.astype(np.float64)


def grid_flows(
    y: FloatArray, weights: FloatArray, shape: list[int], threads: Threads
) -> tuple[np.ndarray, FloatArray]:
    """Return the (2, n_edges) ends of a grid's edges, and a flow on each."""
    from sklearn_shape.isotonic._relaxation_loops import list_edges

    strides = len(y) // np.cumprod(shape)
    # By axis and lower cell. The last cells along an axis have no edge, and are marked.
    flows = np.zeros((len(shape), len(y)), dtype=np.float32)
    for row, size, stride in zip(flows, shape, strides, strict=True):
        row.reshape(-1, size, stride)[:, -1] = -1

    if scaled := _Scaled.of(y, weights):
        side = len(y) ** (1 / len(shape))
        n_sweeps = round(_SWEEPS_PER_ROOT_OF_SIDE * math.sqrt(side))
        empty = np.flatnonzero(weights == 0)
        _sweep(
            flows, strides, scaled.values, scaled.variances, empty, n_sweeps, threads
        )

    n_edges = sum(len(y) - len(y) // size for size in shape)
    ends, listed = np.empty((2, n_edges), dtype=np.uint32), np.empty(n_edges)
    list_edges(flows, strides, scaled.unit if scaled else np.float64(0), ends, listed)
    return ends, listed


def _sweep(
    flows: np.ndarray,
    strides: IntArray,
    values: np.ndarray,
    variances: np.ndarray,
    empty: IntArray,
    n_sweeps: int,
    threads: Threads,
) -> None:
    """Relax all edges within pairs of layers, then those between the pairs, and repeat.

    A layer is the cells at one place on the first axis. No two pairs share a cell, so
    the result does not depend on the threads.
    """
    from sklearn_shape.isotonic._relaxation_loops import relax_pairs

    firsts = np.arange(0, len(values), strides[0])
    phases = [
        (strides, np.array_split(firsts[::2].copy(), threads.count)),
        (strides[:1], np.array_split(firsts[1::2].copy(), threads.count)),
    ]
    size = len(values) // 8 if threads.count > 1 else 0  # a sweep is that quick
    guesses = values[empty]
    for left in reversed(range(n_sweeps)):
        overshoot = np.float32(_OVERSHOOT if left else 1.0)
        for axes, tasks in phases:
            relax = partial(relax_pairs, axes, flows, values, variances, overshoot)
            threads.map(relax, tasks, size)
        if left == n_sweeps - 1 and flows.max() <= 0:  # y obeys the order
            break
        if left % _SWEEPS_PER_GUESS == 0:
            guesses, values[empty] = values[empty], 2 * values[empty] - guesses
