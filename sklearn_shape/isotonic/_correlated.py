"""Isotonic least squares with correlated noise: minimise (y − z)ᵀ Γ⁻¹ (y − z).

A primal active-set method over blocks of tied nodes. Each round splits every block that
the gradient draws apart, then moves the blocks toward their best values, merging those
that meet. The objective falls in every round, so the method ends at the optimum, with
exactly flat blocks. Working on blocks, not on single edges, it is not slowed by the
many redundant edges within a block.

Γ is `covariance` and Γ⁻¹ is `precision`; `scores` is Γ⁻¹(y − z). A node of zero
variance is fixed, and each bound is one more such node.
"""

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape._warnings import warn
from sklearn_shape.isotonic._blocks import IS_UPPER, block_sizes
from sklearn_shape.isotonic._solution import Solution, rounding_margin
from sklearn_shape.isotonic._splitters import CutSplitter
from sklearn_shape.numerics import (
    Threads,
    cholesky_inverse,
    jittered_cholesky,
    try_cholesky,
)

# Guards against a cycle of rounding errors, under a nearly singular covariance.
MAX_ROUNDS = 1000
# The least share of a row's variance that the rows before it may leave unexplained.
_SINGULAR = 1e-11


def solve_correlated(
    y: FloatArray,
    covariance: FloatArray,
    edges: np.ndarray,
    bounds: tuple[float, float],
    start: FloatArray,
    threads: Threads,
) -> Solution:
    """Project `y` onto the order and the bounds, from the feasible values `start`."""
    noisy = np.flatnonzero(np.diag(covariance) > 0)
    if not noisy.size:
        return Solution(start, 0.0)
    precision = _precision(covariance, noisy)
    values, edges = _add_bounds(start, edges, bounds)
    # Dividing a score by this turns it into a distance, in y's units.
    row_norms = np.full(len(values), np.inf)
    row_norms[noisy] = [linalg.blas.dasum(row) for row in precision]
    fixed = np.isinf(row_norms)

    values, labels = _tie(values, edges, fixed)
    scores = np.zeros(len(values))
    n_settled = -1  # the first round starts from values that are not yet stationary
    for _ in range(MAX_ROUNDS):
        scores[noisy] = precision @ (y[noisy] - values[noisy])
        margin = rounding_margin(np.concatenate([y, values[noisy]]))
        parts = _split(labels, edges, scores / row_norms, row_norms, margin, threads)
        of_blocks = _block_covariance(precision, parts, fixed)
        moved = _descend(values, parts, edges, of_blocks, scores)
        step = np.abs(moved - values).max()
        values, new_labels = _tie(moved, edges, fixed)
        n_settled = n_settled + 1 if np.array_equal(labels, new_labels) else 0
        labels = new_labels
        # With an ill-conditioned Γ, the last steps never fall below the margin.
        if n_settled == 2 or (n_settled == 1 and step <= 100 * margin):
            break
    else:
        warn(
            f"The isotonic fit stopped after {MAX_ROUNDS} rounds, with values still "
            f"moving by {step:.1e}. They obey the order, but may not be optimal. "
            "noise_covariance is probably close to singular.",
            ConvergenceWarning,
        )
    return Solution(values[: len(y)], float(max(step, margin)))


def _precision(covariance: FloatArray, noisy: IntArray) -> FloatArray:
    if len(noisy) < len(covariance):
        covariance = covariance[np.ix_(noisy, noisy)]
    factor = try_cholesky(covariance.T)
    if factor is None or (np.diag(factor) ** 2 < _SINGULAR * np.diag(covariance)).any():
        raise ValueError(
            "noise_covariance is singular, as an estimate from fewer replications than "
            "design points always is. Estimate it with summarize_replications, which "
            "shrinks it, or add a small variance to its diagonal."
        )
    return cholesky_inverse(factor)


def _add_bounds(
    values: FloatArray, edges: np.ndarray, bounds: tuple[float, float]
) -> tuple[FloatArray, np.ndarray]:
    """Add a node below all minimal nodes for y_min, and likewise above for y_max."""
    nodes = np.arange(len(values))
    all_edges = [edges]
    for side, bound in enumerate(bounds):
        if np.isfinite(bound):
            ends = np.setdiff1d(nodes, edges[:, 1 - side])
            all_edges.append(np.insert(ends[:, None], side, len(values), axis=1))
            values = np.append(values, bound)
    return values, np.ascontiguousarray(np.concatenate(all_edges, dtype=np.int64))


def _tie(
    values: FloatArray, edges: np.ndarray, fixed: BoolArray
) -> tuple[FloatArray, IntArray]:
    """Label the blocks that tight edges connect, and undo rounding within them."""
    from sklearn_shape.isotonic._block_loops import label_ties

    labels = np.empty(len(values), dtype=np.int64)
    lower, upper = np.ascontiguousarray(edges.T)
    while True:
        levels = np.empty(label_ties(values, lower, upper, labels))
        levels[labels] = values
        levels[labels[fixed]] = values[fixed]
        if np.array_equal(levels[labels], values):
            return values, labels
        values = levels[labels]


def _split(
    labels: IntArray,
    edges: np.ndarray,
    distances: FloatArray,
    row_norms: FloatArray,
    margin: float,
    threads: Threads,
) -> IntArray:
    """Give a new label to the upper part of each block that would gain by rising."""
    from sklearn_shape.isotonic._block_loops import spread_levels

    splitter = CutSplitter.within(labels, distances, row_norms, edges)
    blocks = splitter.roots[block_sizes(splitter.roots) > 1]
    parts = splitter.split(blocks, np.zeros(len(blocks)), margin, threads)
    rises = np.zeros(len(labels))
    spread_levels(parts, splitter.members, parts[:, IS_UPPER].astype(float), rises)
    return np.unique(2 * labels + rises, return_inverse=True)[1]


def _block_covariance(
    precision: FloatArray, labels: IntArray, fixed: BoolArray
) -> FloatArray:
    """Return the covariance of the blocks' best values: zero for a fixed block."""
    from sklearn_shape.isotonic._block_loops import sum_by_blocks

    n_blocks, rows = labels.max() + 1, labels[~fixed]
    half, sums = np.zeros((n_blocks, len(rows))), np.zeros((n_blocks, n_blocks))
    sum_by_blocks(precision, rows, half)
    sum_by_blocks(np.ascontiguousarray(half.T), rows, sums)
    is_free = np.bincount(labels, fixed) == 0
    covariance, free = np.zeros_like(sums), np.ix_(is_free, is_free)
    if is_free.any():
        sums = sums[free]
        factor = try_cholesky(sums.T)
        covariance[free] = cholesky_inverse(
            jittered_cholesky(sums) if factor is None else factor
        )
    return covariance


def _descend(
    values: FloatArray,
    labels: IntArray,
    edges: np.ndarray,
    covariance: FloatArray,
    scores: FloatArray,
) -> FloatArray:
    """Move the blocks toward their best values, and merge each pair that meets.

    A merge conditions the blocks' values on their being equal, which changes the
    remaining step by one column of their covariance.
    """
    n_blocks = len(covariance)
    levels = np.empty(n_blocks)
    levels[labels] = values
    step = covariance @ np.bincount(labels, scores)
    lower, upper = np.divmod(np.unique(labels[edges] @ [n_blocks, 1]), n_blocks)
    leaders = np.arange(n_blocks)
    explained = np.empty((n_blocks, n_blocks))
    for n_merges in range(n_blocks):
        closing = step[lower] - step[upper]
        gaps = np.maximum(levels[upper] - levels[lower], 0)
        blocking = np.flatnonzero(closing > gaps)
        if not blocking.size:
            break
        edge = blocking[np.argmin(gaps[blocking] / closing[blocking])]
        share = gaps[edge] / closing[edge]
        levels += share * step
        step *= 1 - share

        leader, follower = leaders[lower[edge]], leaders[upper[edge]]
        if covariance[follower, follower] == 0:
            leader, follower = follower, leader
        earlier = explained[:n_merges]
        column = covariance[leader] - covariance[follower]
        column -= (earlier[:, leader] - earlier[:, follower]) @ earlier
        variance = max(column[leader] - column[follower], 1e-300)
        explained[n_merges] = column / np.sqrt(variance)
        step -= column * (step[leader] - step[follower]) / variance
        leaders[leaders == follower] = leader
        levels, step = levels[leaders], step[leaders]
    return (levels + step)[labels]
