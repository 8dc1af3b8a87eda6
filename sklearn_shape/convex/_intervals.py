"""A confidence band for a convex function, itself convex, in standardised units.

The bootstrap gives limits at the design points, and each is projected onto the shape.
Between the points a convex function stays below the lower hull of its values, which
gives the upper band. It may dip below its chords, so the lower band is first lowered by
the `_interpolation_error`.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.convex._fit import Interpolant, fit_interpolant
from sklearn_shape.convex._frame import Frame
from sklearn_shape.convex._hull import LowerHull
from sklearn_shape.convex._interpolation_error import deepest_dips
from sklearn_shape.convex._loss import Targets
from sklearn_shape.convex._problem import Control, Problem, independent_loss
from sklearn_shape.data import find_grid
from sklearn_shape.noise import SamplingError, Spread

# Of a refit's gap. Its values are then within 1% of the noise of their optimum.
_REFIT_TOL = 1e-4
# A minorant is a projection in which the values that were passed weigh more, by this
# factor a round.
_HEAVIER, _MAX_ROUNDS = 100.0, 6
_ROUNDING = 1e-9  # a query this far beyond the points is still at their edge


@stored("convex.restrictions")
@dataclass(frozen=True)
class Restrictions:
    """What a fit knew of its function, besides that it is convex; see `Problem`."""

    lower: FloatArray
    upper: FloatArray
    floor: float
    ceiling: float
    on_grid: bool  # convex along each axis only

    @classmethod
    def of(cls, problem: Problem, *, on_grid: bool) -> Self:
        """Return those of `problem`."""
        bounds = float(problem.floor), float(problem.ceiling)
        return cls(problem.lower, problem.upper, *bounds, bool(on_grid))


class Band:
    """The limits of one fitted model, which has the `surface`."""

    def __init__(
        self,
        error: SamplingError,
        frame: Frame,
        known: Restrictions,
        surface: Interpolant,
        control: Control,
    ) -> None:
        points = frame.points(error.design.points)
        # Without the penalty: its bias would stay in every refit, and go unseen.
        loss = Targets.of(error.data, error.design, frame).loss()
        limits = known.lower, known.upper, known.floor, known.ceiling
        self._problem = Problem(points, loss, *limits)
        self._grid = find_grid(points) if known.on_grid else None
        self._error, self._frame, self._control = error, frame, control
        self._fitted = surface.tangents(points)[:, 0]
        self._worst_excess = 0.0  # of a solver's residual, as a multiple of its aim

    def limits(
        self, queries: FloatArray, confidence: float, random_state: Any
    ) -> FloatArray:
        """Return the (n, 2) lower and upper limits at `queries`."""
        refits = map(self._refit, self._error.draws(random_state))
        spread = Spread.of(self._fitted, refits, self._error.freedom)
        low, high = spread.limits(confidence)
        # The function is near its lowest at the points or between them, but not both,
        # so the dips need only a one-sided limit (Imbens and Manski, 2004).
        spare = spread.limits(max(2 * confidence - 1, 0.0))[0] - low
        lowest, floors = self._project(low)
        below = self._lowered(lowest, floors, spare)
        above, ceilings = self._project(high)
        upper, gauges = self._upper(above, ceilings, queries)
        lower = self._lower(below, above, queries, gauges)
        self._tighten_at_points(lower, queries, floors, confidence)
        if self._worst_excess > 1:
            warn(
                "Some refits of ConvexRegressor.predict_interval did not converge, so "
                "the interval is approximate. Raise max_iter or tol, and fit again.",
                ConvergenceWarning,
            )
        return np.column_stack([lower, upper])

    def _solve(
        self, problem: Problem, control: Control
    ) -> tuple[Interpolant, FloatArray]:
        """Return the fitted surface, and its values at the points."""
        surface, solution = fit_interpolant(problem, control, grid=self._grid)
        self._worst_excess = max(self._worst_excess, solution.residual / control.tol)
        if self._grid is None:
            return surface, solution.tangents[:, 0]
        return surface, surface.tangents(problem.points)[:, 0]

    def _refit(self, draw: FloatArray) -> FloatArray:
        loss, width = self._problem.loss, draw.shape[1]
        outputs, units = self._frame.outputs[:width], self._frame.units[:width]
        targets = loss.targets.copy()
        targets[:, :width] += draw[:, outputs] / units
        tol = max(self._control.tol, _REFIT_TOL)
        values = self._solve(
            replace(self._problem, loss=replace(loss, targets=targets)),
            replace(self._control, tol=tol, gap_only=True),
        )[1]
        return np.where(loss.exact[:, 0], self._fitted, values)

    def _project(
        self, values: FloatArray, weights: FloatArray | None = None
    ) -> tuple[Interpolant, FloatArray]:
        """Fit `values` at the points; without `weights`, meet the exact rows."""
        targets, precisions = np.zeros((2, *self._problem.loss.targets.shape))
        exact = np.zeros(targets.shape, dtype=bool)
        if weights is None:
            exact[:, 0] = self._problem.loss.exact[:, 0]
            weights = 1.0 - exact[:, 0]
        targets[:, 0], precisions[:, 0] = values, weights
        loss = independent_loss(targets, precisions, exact)
        return self._solve(replace(self._problem, loss=loss), self._control)

    def _lowered(
        self, surface: Interpolant, values: FloatArray, spare: FloatArray
    ) -> Interpolant:
        """Return a surface below all convex functions through `values` at the points.

        It may pass them between the points by what the values have to `spare`.
        """
        depths = deepest_dips(self._problem.points, values, surface) - spare
        if depths.max() <= 0:
            return surface
        aims = np.maximum(values - np.maximum(depths, 0.0), self._problem.floor)
        weights = np.ones(len(aims))
        for _ in range(_MAX_ROUNDS):
            values = self._project(aims, weights)[1]
            is_passed = values - aims > (spare + depths.max()) / _HEAVIER
            if not is_passed.any():
                break
            weights[is_passed] *= _HEAVIER
        values = values - (values - aims).max(initial=0.0)
        return self._project(values, np.ones(len(aims)))[0]

    def _upper(
        self, above: Interpolant, values: FloatArray, queries: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the largest function of the shape through `values`; it may be inf.

        Also return by what factor each query is beyond the points, or else 1.
        """
        problem, points = self._problem, self._problem.points
        gauges = np.ones(len(queries))
        if self._grid is None and points.shape[1] > 1:
            hull = LowerHull.through(points, values, problem.lower, problem.upper)
            upper = hull.tangents(queries)[:, 0]
            for row in np.flatnonzero(np.isnan(upper)):
                upper[row] = hull.largest_beyond(queries[row])
                gauges[row] = hull.gauge(queries[row])
            return upper, gauges

        inside = np.clip(queries, points.min(axis=0), points.max(axis=0))
        beyond = queries - inside
        is_beyond = np.abs(beyond) > _ROUNDING
        steepest = np.where(beyond > 0, problem.upper, problem.lower)
        rises = (np.where(is_beyond, steepest, 0.0) * beyond).sum(axis=1)
        # Convexity along the axes says nothing of a line from the centre.
        gauges[rows := is_beyond.any(axis=1)] = np.inf
        if self._grid is None and len(points) > 1:
            gauges[rows] = 1 + beyond[rows, 0] / (inside[rows, 0] - points.mean())
        return above.tangents(inside)[:, 0] + rises, gauges

    def _lower(
        self,
        below: Interpolant,
        above: Interpolant,
        queries: FloatArray,
        gauges: FloatArray,
    ) -> FloatArray:
        """Beyond the points, extend the lowest chord from their centre to their edge.

        The planes of `below` would magnify its errors there.
        """
        centre = self._problem.points.mean(axis=0)
        edges = centre + (queries - centre) / gauges[:, None]
        lower, is_bounded = below.tangents(edges)[:, 0], np.isfinite(gauges)
        rises = lower - above.tangents(centre[None])[0, 0]
        lower[is_bounded] += (gauges[is_bounded] - 1) * rises[is_bounded]
        return np.maximum(np.where(is_bounded, lower, -np.inf), self._problem.floor)

    def _tighten_at_points(
        self,
        lower: FloatArray,
        queries: FloatArray,
        floors: FloatArray,
        confidence: float,
    ) -> None:
        """Give a design point its limit in `floors` back, if it is known that well.

        No convex band is both tight at precise points and below every dip between
        them. The shape gives way where it costs more than the point's own margin.
        """
        distances, nearest = KDTree(self._problem.points).query(queries)
        deviations = np.sqrt(self._error.noise.variances[nearest, 0])
        margins = ndtri((1 + confidence) / 2) * deviations / abs(self._frame.units[0])
        is_tight = (distances <= _ROUNDING) & (floors[nearest] - lower > margins)
        lower[is_tight] = floors[nearest[is_tight]]
