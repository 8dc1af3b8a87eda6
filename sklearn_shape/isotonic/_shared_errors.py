"""Isotonic least squares when the points share a few errors: Γ = W⁻¹ + F F'.

Let u be the shared errors, each of unit variance. Then (y − z)ᵀ Γ⁻¹ (y − z) is the
least value over u of |u|² + (y − Fu − z)ᵀ W (y − Fu − z). For a given u, the best z is
the weighted fit to y − Fu. What remains is a strongly convex function of u with a
continuous gradient, and it is quadratic wherever that fit keeps its blocks. So Newton's
method with a line search reaches the optimum's blocks, and then lands on the optimum in
one step. No matrix of points by points is formed.

W is `weights`, F is `factors` and u is `errors`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.isotonic._solution import Solution, rounding_margin
from sklearn_shape.numerics import jittered_cholesky

# Guards against a cycle of rounding errors. Fits take a few steps and trials.
MAX_STEPS = 500
_MAX_TRIALS = 30


@dataclass(frozen=True)
class _Trial:
    errors: FloatArray
    fit: Solution
    descent: FloatArray  # minus half the gradient in the errors


def solve_shared(
    y: FloatArray,
    weights: FloatArray,
    factors: FloatArray,
    bounds: tuple[float, float],
    weighted_fit: Callable[[FloatArray], Solution],
) -> Solution:
    """Project `y` onto the order and the bounds, as `weighted_fit` does for W alone.

    A node of infinite weight is exact, and has no share in the errors.
    """
    is_exact = np.isinf(weights)
    weights = np.where(is_exact, 0.0, weights)

    def attempt(errors: FloatArray) -> _Trial:
        corrected = y - factors @ errors
        fit = weighted_fit(corrected)
        scores = weights * (corrected - fit.values)
        return _Trial(errors, fit, scores @ factors - errors)

    trial = attempt(np.zeros(factors.shape[1]))
    blocks = np.empty(0, dtype=np.intp)
    for _ in range(MAX_STEPS):
        values = trial.fit.values
        earlier, blocks = blocks, np.unique(values, return_inverse=True)[1]
        is_held = is_exact | (values == bounds[0]) | (values == bounds[1])
        within = _within_blocks(factors, weights, blocks, is_held)
        hessian = within.T @ within + np.eye(len(trial.errors))
        step = linalg.cho_solve((jittered_cholesky(hessian), True), trial.descent)
        move = np.abs(factors @ step).max()
        # Rounding in an ill-conditioned Γ can keep the last steps above the margin.
        slack = 1e4 if np.array_equal(earlier, blocks) else 10
        if move <= slack * rounding_margin(y):
            break
        trial = _line_search(attempt, trial, step)
    else:
        warn(
            f"The isotonic fit stopped after {MAX_STEPS} steps, with values still "
            f"moving by {move:.1e}. They obey the order, but may not be optimal.",
            ConvergenceWarning,
        )
    return Solution(trial.fit.values, float(max(move, trial.fit.residual)))


def _within_blocks(
    factors: FloatArray, weights: FloatArray, blocks: np.ndarray, is_held: np.ndarray
) -> FloatArray:
    """Return the weighted part of the factors that the blocks' levels cannot follow."""
    is_free = np.bincount(blocks, is_held)[blocks] == 0
    totals = np.bincount(blocks, weights)[blocks]
    shares = np.divide(weights, totals, out=np.zeros_like(weights), where=is_free)
    means = sparse.csr_array((shares, (blocks, np.arange(len(blocks))))) @ factors
    return np.sqrt(weights)[:, None] * (factors - means[blocks])


def _line_search(
    attempt: Callable[[FloatArray], _Trial], start: _Trial, step: FloatArray
) -> _Trial:
    """Take the whole step, or else stop just before the least point along it."""
    first = float(start.descent @ step)
    best, trial = start, attempt(start.errors + step)
    lengths, slopes = [0.0, 1.0], [first, float(trial.descent @ step)]
    if slopes[1] >= -1e-6 * first:
        return trial
    for _ in range(_MAX_TRIALS):
        share = np.clip(slopes[0] / (slopes[0] - slopes[1]), 0.1, 0.9)
        length = lengths[0] + share * (lengths[1] - lengths[0])
        trial = attempt(start.errors + length * step)
        slope = float(trial.descent @ step)
        if abs(slope) <= 0.1 * first and slope >= -1e-6 * first:
            return trial
        side = int(slope < 0)
        lengths[side], slopes[side] = length, slope
        best = best if side else trial
    return best
