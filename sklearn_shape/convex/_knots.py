"""The fit in one column: an active-set method on the knots of a linear spline.

Between the bounds, the subgradients and the chords of neighbouring points form one
rising *chain* of 2n − 1 slopes,

    lower <= ξ_0 <= chord_0 <= ξ_1 <= ... <= ξ_{n−1} <= upper.

Inequality p, just before slope p, is a *knot* if it is not forced to be an equality.
A *piece* is a run of equal slopes between knots. Each iteration gives every piece its
best new knot and then drops the knots that bend the wrong way, at O(n) a pass.

A fit on fixed knots is plain least squares, and feasible if no knot bends the wrong
way. It is the optimum of `_problem` if, besides, no new knot lowers the loss. Should
dropping all wrong knots at once go uphill, they are dropped in the order that a line
from the last fit flattens them (Lawson and Hanson, 1974). The loss then falls at every
iteration, so no set of knots returns. Bounds on the values are left to the caller.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex import _knot_loops as loops
from sklearn_shape.convex._problem import Control, Loss, Problem, Solution


@dataclass(frozen=True)
class _Fit:
    """The least-squares spline on some knots, convex or not."""

    is_knot: BoolArray  # (2n,)
    values: FloatArray  # (n,)
    chain: FloatArray  # (2n - 1,)
    slope_changes: FloatArray  # (2n,): the slack of each inequality


@dataclass(frozen=True)
class _Review:
    """How good a fit is, and where it wants new knots."""

    loss: float
    residual: float  # the largest gain of a new knot
    new_knots: IntArray


def solve_spline(problem: Problem, control: Control) -> Solution:
    """Solve a `problem` in one column whose points have independent noise."""
    # Passes are cheap, so aim well below the tolerance.
    splines = _Splines(problem, min_gain=control.tol / 100)
    is_knot = np.zeros(2 * len(problem.points), dtype=bool)
    is_knot[[0, -1]] = True
    fit = splines.pruned(is_knot)
    review = splines.review(fit)
    n_iter = 1
    while review.new_knots.size and n_iter < control.max_iter:
        control.report(review.residual)
        n_iter += 1
        is_knot = fit.is_knot.copy()
        is_knot[review.new_knots] = True
        trial = splines.pruned(is_knot)
        if (trial_review := splines.review(trial)).loss >= review.loss:
            trial = splines.descended(fit, is_knot)
            trial_review = splines.review(trial)
        stalled = trial_review.loss >= review.loss and review.residual <= control.tol
        if stalled or np.array_equal(trial.is_knot, fit.is_knot):
            break  # what is left is rounding
        fit, review = trial, trial_review
    control.report(review.residual)
    tangents = np.column_stack([fit.values, fit.chain[::2]])
    return Solution(tangents, review.residual, n_iter)


class _Splines:
    """Fits one problem on changing knots."""

    def __init__(self, problem: Problem, min_gain: float) -> None:
        self._x = problem.points[:, 0].copy()
        self._costs = _completed_squares(problem.loss)
        self._bounds = float(problem.lower[0]), float(problem.upper[0])
        # The gains carry the rounding of the heaviest point's force.
        lightest, heaviest = problem.loss.weights.min(), problem.loss.diagonal.max()
        self._gain_scale = max(1.0, lightest, 1e-5 * heaviest)
        self._min_gain = min_gain * self._gain_scale

    def pruned(self, is_knot: BoolArray) -> _Fit:
        """Drop all wrong bends at once until none is left: fast, but may go uphill."""
        fit = self._fit(is_knot)
        while (wrong := fit.slope_changes < 0).any():
            fit = self._fit(fit.is_knot & ~wrong)
        return fit

    def descended(self, start: _Fit, is_knot: BoolArray) -> _Fit:
        """Drop the knots in the order that a line from `start` flattens them."""
        slope_changes, fit = start.slope_changes.copy(), self._fit(is_knot)
        while (wrong := np.flatnonzero(fit.slope_changes < 0)).size:
            lengths = slope_changes[wrong] / (
                slope_changes[wrong] - fit.slope_changes[wrong]
            )
            finite = np.isfinite(slope_changes)
            slope_changes[finite] += lengths.min() * (
                fit.slope_changes[finite] - slope_changes[finite]
            )
            np.maximum(slope_changes, 0, out=slope_changes)
            is_knot = fit.is_knot.copy()
            is_knot[wrong[lengths == lengths.min()]] = False
            fit = self._fit(is_knot)
        return fit

    def review(self, fit: _Fit) -> _Review:
        """Look for each piece's best new knot."""
        n_pieces = 1 + np.count_nonzero(fit.is_knot[1:-1])
        places, gains = np.full(n_pieces, -1, dtype=np.int64), np.zeros(n_pieces)
        spline = fit.is_knot, fit.values, fit.chain
        loss = loops.best_knots(
            self._x, self._costs, *spline, self._min_gain, places, gains
        )
        return _Review(loss, gains.max() / self._gain_scale, places[places >= 0])

    def _fit(self, is_knot: BoolArray) -> _Fit:
        values, bounded = np.empty(len(self._x)), np.empty(len(is_knot) + 1)
        bounded[[0, -1]] = self._bounds
        chain = bounded[1:-1]
        loops.fit_pieces(self._x, self._costs, is_knot, *self._bounds, values, chain)
        return _Fit(is_knot, values, chain, np.diff(bounded))


def _completed_squares(loss: Loss) -> FloatArray:
    """Return each point's cost in the five numbers that `fit_pieces` takes."""
    weight = loss.precision[:, 0, 0]
    shift = loss.precision[:, 0, 1] / weight
    curvature = loss.precision[:, 1, 1] - weight * shift**2
    value, slope = loss.targets.T
    return np.column_stack(
        [
            weight,
            shift,
            value + shift * slope,
            curvature + loss.penalty,
            curvature * slope,
        ]
    )
