"""Meet the targets whose noise variance is zero, by the method of multipliers.

The exact targets get a large finite weight. What the fit still misses is added to
them before the next solve, which removes the weight's bias. No solver needs to know.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape.convex._problem import Control, Problem, Solution, Solver

_FIRST_WEIGHT = 1e6  # times that of a typical point
_GROWTH = 10.0
_MAX_ROUNDS = 5
# Exact data that are convex only up to single precision still pass.
_AGREEMENT = 1e-6


def solve_exactly(solver: Solver, problem: Problem, control: Control) -> Solution:
    """Run `solver` until the exact targets are met, or prove impossible."""
    loss = problem.loss
    if not loss.exact.any():
        return solver(problem, control)

    pattern = loss.exact[:, :, None] * np.eye(loss.exact.shape[1])
    shift, weight, previous = np.zeros(loss.exact.shape), _FIRST_WEIGHT, np.inf
    for _ in range(_MAX_ROUNDS):
        stiff = replace(
            loss,
            targets=loss.targets + shift,
            precision=loss.precision + weight * pattern,
            weights=loss.weights + weight * loss.exact[:, 0],
        )
        solution = solver(replace(problem, loss=stiff), control)
        misses = loss.exact * (loss.targets - solution.tangents)
        miss = np.abs(misses).max() / loss.extent
        # Where exact targets pull hard, even a tiny miss lowers the loss noticeably.
        saving = weight * abs(np.vdot(shift + misses, misses))
        scale = max(loss.evaluate(solution.tangents)[0], 1.0)
        if solution.residual > control.tol or max(miss, saving / scale) <= control.tol:
            return solution
        if miss > 0.9 * previous:
            break
        shift, weight, previous = (shift + misses) / _GROWTH, weight * _GROWTH, miss
    if miss > max(_AGREEMENT, 10 * control.tol):
        raise ValueError(
            "The observations whose noise variance is zero must be met exactly, but no "
            "function of the requested shape, directions and bounds does so: the "
            f"best misses by {miss:.2g} standard deviations of y. Give them a positive "
            "variance."
        )
    return solution
