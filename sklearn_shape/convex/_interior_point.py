"""Follow the central path of `_problem` until the optimality conditions hold.

The residual measures all of them, over all pairs: the worst violation, the relative
error in stationarity, and the relative duality gap.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape.convex._path import LEAST_LOSS, CentralPath
from sklearn_shape.convex._problem import Control, Pairs, Problem, Solution

# Below this barrier parameter, so many steps without a gain mean that none will come.
_ROUNDING, _PATIENCE = 1e-16, 20


def minimize(problem: Problem, control: Control, pairs: Pairs) -> Solution:
    """Solve `problem` subject to `pairs` alone."""
    return follow(CentralPath(problem, pairs, None, control.threads), control)


def follow(path: CentralPath, control: Control) -> Solution:
    """Take steps along `path`. Return its best iterate, which it has scanned last."""
    best, threshold = Solution(path.point.planes, np.inf, 0, np.inf), control.tol / 100
    n_idle = 0
    for n_iter in range(1, control.max_iter + 1):
        has_moved = path.step()
        gap, residual = _optimality(path, min(control.tol, LEAST_LOSS))
        path.scan(threshold, thorough=residual <= control.tol)
        # The choice of subgradients that follows may add twice the threshold.
        residual = max(residual, path.worst.max() + 2 * threshold)
        residual = gap if control.gap_only else residual
        control.report(residual)
        if residual <= control.tol:
            return Solution(path.point.planes, residual, n_iter, gap)
        n_idle = (
            0 if residual < best.residual / 2 else n_idle + (path.point.mu < _ROUNDING)
        )
        if residual < best.residual:
            best = Solution(path.point.planes, residual, n_iter, gap)
        if n_idle > _PATIENCE or not has_moved:
            break
        path.revise()

    planes = best.tangents
    path.move(replace(path.point, planes=planes, values=planes[:, 0].copy()))
    path.scan(threshold, thorough=True)
    return replace(best, residual=max(best.residual, path.worst.max()), n_iter=n_iter)


def _optimality(path: CentralPath, least_loss: float) -> tuple[float, float]:
    """Return the relative duality gap, and the residual on the working set."""
    point, rows, now = path.point, path.rows, path.residuals
    n = len(point.values)
    # A nearly perfect fit is judged against its own small loss, down to a floor.
    loss = now.loss + least_loss * n
    gap = point.multipliers @ (point.slacks + np.abs(now.margins - point.slacks)) / loss
    # An error in stationarity is relative to the terms that should have cancelled.
    rms_residual, problem = min(np.sqrt(loss / n), 1.0), path.problem
    loads = np.bincount(rows.owner, point.multipliers, n) + now.on_values
    scale = rms_residual * problem.loss.diagonal
    scale[:, 1:] += rms_residual * problem.loss.penalty[:, None]
    scale += np.outer(rms_residual + loads, problem.reaches)
    dual = now.on_planes.copy()
    dual[:, 0] += now.on_values
    violation = -now.margins.min(initial=0.0)
    return float(gap), float(max(gap, np.abs(dual / scale).max(), violation))
