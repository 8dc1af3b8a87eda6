"""Large fits whose loss weighs the values alone, each by itself.

Give each point a *plane* of height u_i there, and a *upper_value* v_i, and solve

    min Σ w_i [(y_i − u_i)² + (v_i − y_i)²] / 2,   with every plane below every upper_value.

This has the optimum of `_problem`. A convex g gives u = min(y, g) and v = max(y, g) at
the same loss, and the planes' upper envelope lies between u and v, so it loses no more.
But here only the points above the fit need a plane, and only those below it have a upper_value
that anything presses on. That halves the constraints and the Newton system.

An interior-point method runs on a working set of `_working_set`, which changes at each step.
Its rules are matters of speed alone. The answer is the envelope, which is convex
whatever the planes are, and its loss is compared with the `_certificate`.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape.convex._envelope_path import EXACTNESS, LEAST_LOSS, EnvelopePath
from sklearn_shape.convex._problem import Control, Problem, Solution, independent_loss
from sklearn_shape.convex._scanner import in_boxes

# Both bounds carry rounding errors of this relative size. Once the method's own gap is
# below it, so many more steps mean that no gain will come.
_ROUNDING, _PATIENCE = 1e-13, 30


def solve_envelope(problem: Problem, control: Control) -> Solution:
    """Solve `problem`. The residual is a certified bound on the loss's relative gap."""
    # Neighbours in space become neighbours in memory.
    order, loss = in_boxes(problem.points), problem.loss
    loss = independent_loss(loss.targets[order], loss.diagonal[order])
    problem = replace(problem, points=problem.points[order], loss=loss)
    run, floor = EnvelopePath(problem, control.workers), LEAST_LOSS * len(order)
    tangents, upper, lower = run.state.planes, np.inf, 0.0
    residual, aim, n_idle = np.inf, max(control.tol, _ROUNDING), 0

    for n_iter in range(1, control.max_iter + 1):
        has_moved = run.step()
        expected = run.state.gap / (run.loss + floor)
        n_idle += expected < _ROUNDING
        is_last = n_iter == control.max_iter or n_idle > _PATIENCE or not has_moved
        # The bounds cost a good part of a step, so each waits until it may succeed.
        if expected <= aim or is_last:
            lower = max(lower, run.lower_bound())
        is_close = expected <= aim and run.loss - lower <= aim * (run.loss + floor)
        run.scan(thorough=is_close or is_last)
        if is_close or is_last:
            trial = run.envelope()
            if (trial_loss := loss.evaluate(trial)[0]) < upper:
                tangents, upper = trial, trial_loss
        if upper < np.inf:
            residual = max((upper - lower) / (upper + floor), _ROUNDING)
        control.report(min(residual, max(expected, 2 * aim)))
        if residual <= aim or is_last:
            break
        run.revise()

    tangents = run.scanner.shortened(tangents, problem, EXACTNESS / 100, feasible=True)
    return Solution(tangents[np.argsort(order)], residual, n_iter)
