"""Linear constraints within a box: test, project onto and sample that polytope.

A projection is a least-distance problem, which one non-negative least-squares fit
solves exactly (Lawson and Hanson, 1974, chapter 23). Where whole columns cannot then be
rounded, a mixed-integer program finds the nearest point.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import issparse

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data._arrays import as_float_array
from sklearn_shape.numerics import nonnegative_least_squares

# Both are shares of the size of a constraint's terms. Projections aim inside by the
# margin, so that an inequality holds however the user's own sum is rounded.
_ROUNDING = 1e-12
_MARGIN = 1e-11
_FAR = 10.0  # ranges; from there a projection is close to an extreme point
_STEPS_PER_COLUMN = 8  # of a walk; enough for the variances of a simplex's columns


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points from `low` to `high` with ``lower <= matrix @ x <= upper``."""

    low: FloatArray
    high: FloatArray
    matrix: FloatArray
    lower: FloatArray
    upper: FloatArray

    def satisfies(self, points: FloatArray) -> BoolArray:
        """Tell which points meet the constraints, whether in the box or not."""
        sums, slack = points @ self.matrix.T, _ROUNDING * self._sizes()
        return np.all((sums >= self.lower - slack) & (sums <= self.upper + slack), 1)

    def project(self, point: FloatArray, unit: FloatArray) -> FloatArray:
        """Return the nearest point, in columns of this `unit`; if none, some other."""
        free = self.high > self.low
        unit, point = unit[free], np.where(free, point, self.low)
        slopes = self.matrix[:, free] * unit
        normals = np.vstack([slopes, -slopes, np.eye(len(unit)), -np.eye(len(unit))])
        lengths = np.linalg.norm(normals, axis=1)
        inward = _MARGIN * self._sizes() * (self.lower < self.upper)
        # A set that is thinner than the margin is reached at the second attempt.
        for margin in (inward, 0.0):
            sums = self.matrix @ point
            shortfalls = np.r_[
                self.lower + margin - sums,
                sums - self.upper + margin,
                (self.low - point)[free] / unit,
                (point - self.high)[free] / unit,
            ]
            used = np.isfinite(shortfalls) & (lengths > 0)
            rows = np.c_[normals[used], shortfalls[used]] / lengths[used, None]
            point[free] += unit * _least_distance(rows)
            point = np.clip(point, self.low, self.high)
            if self.satisfies(point[None])[0]:
                break
        return point

    def nearest_whole(self, point: FloatArray, integer: BoolArray) -> FloatArray:
        """Return the point, whole where `integer`, with the least sum of distances.

        It is NaN if there is none.
        """
        # Integers keep their units, and the other columns get those of the cube.
        unit, n = np.where(integer, 1.0, self._width()), len(point)
        target, slopes = (point - self.low) / unit, self.matrix * unit
        scale = np.abs(slopes).max(axis=1, initial=1e-300)
        at_low, identity = self.matrix @ self.low, np.eye(n)
        constraints = [
            LinearConstraint(np.c_[identity, identity], lb=target),
            LinearConstraint(np.c_[identity, -identity], ub=target),
            LinearConstraint(
                np.c_[slopes / scale[:, None], np.zeros_like(slopes)],
                (self.lower - at_low) / scale,
                (self.upper - at_low) / scale,
            ),
        ]
        result = milp(
            np.r_[np.zeros(n), unit / self._width()],
            integrality=np.r_[integer, np.zeros(n)],
            bounds=Bounds(0, np.r_[(self.high - self.low) / unit, np.full(n, np.inf)]),
            constraints=constraints,
            # Near is enough. Where presolve goes wrong, HiGHS prints to the terminal.
            options={"mip_rel_gap": 0.2, "presolve": False},
        )
        if result.x is None:
            return np.full(n, np.nan)
        return self.low + unit * result.x[:n]

    def walk(
        self, n_points: int, log: BoolArray, rng: np.random.Generator
    ) -> FloatArray:
        """Draw nearly uniform points by hit-and-run (Smith, 1984), one walk for each.

        Directions are random mixtures of the extreme points, so they keep to any
        equality and suit a thin set. A Metropolis step makes the `log` columns uniform
        in their logarithms.
        """
        extremes = self._extremes()
        points = np.tile(extremes.mean(axis=0), (n_points, 1))
        normals = np.vstack([self.matrix, np.eye(len(self.low))])
        limits = np.array([np.r_[self.lower, self.low], np.r_[self.upper, self.high]])
        least_slope = 1e3 * _MARGIN * (np.abs(normals) @ self._width())
        spokes = extremes - points[0]
        for _ in range(_STEPS_PER_COLUMN * len(self.low)):
            directions = rng.standard_normal((n_points, len(spokes))) @ spokes
            slopes = directions @ normals.T
            slopes[np.abs(slopes) <= least_slope] = np.nan
            ends = (limits[:, None] - points @ normals.T) / slopes
            back = np.nan_to_num(np.fmax.reduce(ends.min(axis=0), axis=1))
            forth = np.nan_to_num(np.fmin.reduce(ends.max(axis=0), axis=1))
            lengths = back + rng.random(n_points) * (forth - back)
            moved = np.clip(points + lengths[:, None] * directions, self.low, self.high)
            odds = np.prod(points[:, log] / moved[:, log], axis=1)
            points = np.where((rng.random(n_points) < odds)[:, None], moved, points)
        return points

    def _extremes(self) -> FloatArray:
        """Return the points that lie farthest along each axis and each normal."""
        width = self._width()
        axes = np.vstack([np.eye(len(width)), self.matrix * width])
        axes *= _FAR * width / np.abs(axes).max(1, keepdims=True, initial=1e-300)
        far = (self.low + self.high) / 2 + np.vstack([axes, -axes])
        return np.array([self.project(point, width) for point in far])

    def _width(self) -> FloatArray:
        return np.where(self.high > self.low, self.high - self.low, 1.0)

    def _sizes(self) -> FloatArray:
        return np.abs(self.matrix) @ np.maximum(np.abs(self.low), np.abs(self.high))


def _least_distance(rows: FloatArray) -> FloatArray:
    """Return the shortest z with ``rows[:, :-1] @ z >= rows[:, -1]``, or else zeros."""
    target = np.eye(rows.shape[1])[-1]
    if not len(rows):
        return np.zeros(len(target) - 1)
    residual = rows.T @ nonnegative_least_squares(rows.T, target) - target
    is_solvable = residual[-1] < -1e-9
    return residual[:-1] / -residual[-1] if is_solvable else np.zeros(len(target) - 1)


def read_constraints(
    constraints: Any, n_features: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Stack the matrices, the lower limits and the upper limits."""
    parts = constraints if isinstance(constraints, list | tuple) else [constraints]
    matrices, limits = [np.empty((0, n_features))], [np.empty((0, 2))]
    for part in [] if constraints is None else parts:
        if not isinstance(part, LinearConstraint):
            raise ValueError(
                "constraints must be a scipy.optimize.LinearConstraint, or a list of "
                f"them; got {part!r}."
            )
        dense = part.A.toarray() if issparse(part.A) else part.A
        matrices.append(as_float_array(dense, "constraints"))
        limits.append(np.column_stack([part.lb, part.ub]))
        if dense.shape[1] != n_features:
            raise ValueError(
                f"constraints have {dense.shape[1]} column(s), but bounds has "
                f"{n_features}."
            )
    lower, upper = np.vstack(limits).T
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise ValueError(
            "constraints must have lower limits that are at most their upper ones; got "
            f"{lower.tolist()} and {upper.tolist()}."
        )
    return np.vstack(matrices), lower.copy(), upper.copy()
