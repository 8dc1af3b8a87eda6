"""Large fits whose loss weighs the values alone, each by itself.

Untie each point's plane, of height u_i there, from an *upper value* v_i, and solve

    min Σ w_i [(y_i − u_i)² + (v_i − y_i)²] / 2,   with every plane below every v_j.

This has the optimum of `_problem`. A convex g gives u = min(y, g) and v = max(y, g) at
the same loss, and the planes' upper envelope lies between u and v, so it loses no more.
But here only the points above the fit need a plane, and only those below it have an
upper value that any row binds. That halves the constraints and the Newton system.

The answer is the envelope, which is convex whatever the planes are, and its loss is
compared with the lower bound of `_certificate`.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex._certificate import lower_bound
from sklearn_shape.convex._least_norm import shorten_slopes
from sklearn_shape.convex._path import LEAST_LOSS, CentralPath, starting_bowl
from sklearn_shape.convex._problem import (
    Control,
    Pairs,
    Problem,
    Solution,
    independent_loss,
)
from sklearn_shape.convex._scanner import PairScanner, in_boxes
from sklearn_shape.convex._working_set import WorkingSet

EXACTNESS = 1e-8  # of the surface, whatever the tolerance on the loss
# Both bounds carry rounding errors of this relative size. Once the method's own gap is
# below it, so many more steps mean that no gain will come.
_ROUNDING, _PATIENCE = 1e-13, 30
# A plane starts with d + 2 rows, the tightest among a few times as many neighbours.
_MAX_FIRST_HEADS, _NEIGHBOURS_A_HEAD = 12, 3


def solve_envelope(problem: Problem, control: Control) -> Solution:
    """Solve `problem`. The residual is a certified bound on the loss's relative gap."""
    # Neighbours in space become neighbours in memory.
    order, loss = in_boxes(problem.points), problem.loss
    loss = independent_loss(loss.targets[order], loss.diagonal[order])
    problem = replace(problem, points=problem.points[order], loss=loss)
    scanner = PairScanner(problem.points, control.threads)
    path, floor = _EnvelopePath(problem, scanner), LEAST_LOSS * len(order)
    tangents, upper, lower = path.point.planes, np.inf, 0.0
    gap, aim, n_idle = np.inf, max(control.tol, _ROUNDING), 0

    for n_iter in range(1, control.max_iter + 1):
        has_moved = path.step()
        objective = path.residuals.loss
        expected = path.point.gap / (objective + floor)
        n_idle += expected < _ROUNDING
        is_last = n_iter == control.max_iter or n_idle > _PATIENCE or not has_moved
        # The bounds cost a good part of a step, so each waits until it may succeed.
        if expected <= aim or is_last:
            multipliers = path.point.multipliers
            lower = max(
                lower, lower_bound(path.rows, multipliers, loss, control.threads)
            )
        is_close = expected <= aim and objective - lower <= aim * (objective + floor)
        path.scan(EXACTNESS / 100 * path.scale, thorough=is_close or is_last)
        if is_close or is_last:
            trial = scanner.highest(*path.feasible_planes())
            if (trial_loss := loss.evaluate(trial)[0]) < upper:
                tangents, upper = trial, trial_loss
        if upper < np.inf:
            gap = max((upper - lower) / (upper + floor), _ROUNDING)
        control.report(min(gap, max(expected, 2 * aim)))
        if gap <= aim or is_last:
            break
        path.revise()

    tolerance = EXACTNESS / 100
    rows = path.rows_of_every_plane(tangents)
    tangents = shorten_slopes(tangents, problem, rows, scanner, tolerance, tolerance)
    return Solution(tangents[np.argsort(order)], gap, n_iter, gap)


class _EnvelopePath(CentralPath):
    """A path on which only the planes that no other covers have rows."""

    tied = False

    def __init__(self, problem: Problem, scanner: PairScanner) -> None:
        n, d = problem.points.shape
        self.problem, self._y = problem, problem.loss.targets[:, 0]
        self._n_heads = min(d + 2, _MAX_FIRST_HEADS)
        self._near = scanner.neighbours(_NEIGHBOURS_A_HEAD * self._n_heads)
        self._is_active, self._was_woken = np.ones(n, bool), np.zeros(n, bool)
        pairs = self._tightest(np.arange(n), starting_bowl(problem)[0], self._y)
        super().__init__(problem, pairs, scanner, scanner.threads)

    def _objective(self) -> tuple[float, FloatArray, FloatArray]:
        """Add the upper values' half of the loss."""
        loss, of_planes, _ = super()._objective()
        above = self.point.values - self._y
        of_values = self._weights * above
        return loss + float(of_values @ above) / 2, of_planes, of_values

    def revise(self) -> None:
        """Retire the planes that others cover, wake those needed, and add pairs."""
        point, rows = self.point, self.rows
        is_covered = self._highest - self._y > self._unit
        on_values = rows.at_heads(point.multipliers)
        is_covered &= rows.at_owners(point.multipliers) < 0.3 * on_values
        # A plane retires only once, or it could come and go for ever.
        staying = self._is_active & (self._was_woken | ~is_covered)
        is_woken = ~self._is_active & (self._highest < self._y)
        self._is_active = staying | is_woken
        self._was_woken |= is_woken
        added = self._violated_pairs(np.flatnonzero(staying & (self._found >= 0)))

        planes = point.planes.copy()
        planes[~staying, 0] = self._y[~staying]
        # A woken plane starts parallel to the highest that has a row for its point.
        wanted = np.append(np.where(is_woken, self._highest, np.nan), np.nan)
        donors = np.flatnonzero(self._heights == wanted.take(rows.head, mode="clip"))
        planes[rows.head[donors], 1:] = point.planes[rows.owner[donors], 1:]
        woken = np.flatnonzero(is_woken)
        added += [self._tightest(woken, planes, point.values), rows.bounds(woken)]
        self.point = replace(point, planes=planes)
        self._renew(staying[rows.owner], added)

    def feasible_planes(self) -> tuple[FloatArray, BoolArray]:
        """Return the planes, each lowered below all upper values, and which count."""
        planes, problem = self.point.planes.copy(), self.problem
        planes[:, 0] -= self.worst
        planes[:, 1:] = np.clip(planes[:, 1:], problem.lower, problem.upper)
        return planes, self._is_active

    def rows_of_every_plane(self, tangents: FloatArray) -> WorkingSet:
        """Return a first working set for the choice of the slopes at `tangents`."""
        everyone = np.arange(len(tangents))
        pairs = self._tightest(everyone, tangents, tangents[:, 0])
        return WorkingSet.of(self.problem, *pairs)

    def _prepare_scan(self) -> tuple[IntArray, FloatArray]:
        """Note the highest plane over each point, which is smoother than its value."""
        point, rows, n = self.point, self.rows, len(self._y)
        heights = rows.limits(point.values) - self.residuals.margins
        highest = np.full(n + len(rows.bound_limits), -np.inf)
        np.maximum.at(highest, rows.head, heights)
        self._heights, self._highest = heights, highest[:n]
        own = np.where(self._is_active, point.planes[:, 0], -np.inf)
        fit = np.minimum(np.maximum(own, self._highest), point.values)
        guide = np.where(fit > -np.inf, fit, point.values)
        return np.flatnonzero(self._is_active), guide

    def _tightest(
        self, owners: IntArray, planes: FloatArray, values: FloatArray
    ) -> Pairs:
        """Pair each owner with the neighbours that lie lowest against its plane."""
        near, slopes = self._near[owners], planes[owners, 1:]
        room = values[near] - np.einsum("nkd,nd->nk", self.problem.points[near], slopes)
        lowest = room.argsort(axis=1)[:, : self._n_heads]
        heads = np.take_along_axis(near, lowest, axis=1)
        return np.repeat(owners, heads.shape[1]), heads.ravel()
