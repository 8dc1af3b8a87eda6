"""The largest convex function through the fitted values, as in Lim (2010).

At x it is the least Σ λ_i g_i over the convex combinations with Σ λ_i x_i = x, and
infinite where there is none. Under bounds on the slopes it is the largest function
that keeps them too.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import OptimizeResult, linprog
from scipy.spatial import ConvexHull, QhullError

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.convex._surface import MaxAffine

_MAX_QHULL_COLUMNS = 3  # beyond this the facets far outnumber the points
_ROUNDING = 1e-9


@stored("convex.hull")
@dataclass(frozen=True)
class LowerHull:
    """The lower convex hull of points with values.

    `facets` and `walls` answer most queries at once where Qhull could build them. A
    linear program for each query answers the rest.
    """

    points: FloatArray  # (n, d)
    values: FloatArray  # (n,)
    lower: FloatArray  # (d,)
    upper: FloatArray  # (d,)
    facets: MaxAffine | None = None
    walls: MaxAffine | None = None  # positive outside the points' hull

    @classmethod
    def through(
        cls,
        points: FloatArray,
        values: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
    ) -> Self:
        """Build the hull of `values` at `points`, which have two or more columns."""
        plain = cls(points, values, lower, upper)
        if points.shape[1] > _MAX_QHULL_COLUMNS:
            return plain
        # A point far above gives a linear fit some volume, and adds no lower facet.
        apex = np.append(points.mean(axis=0), values.max() + 10)
        try:
            outline = ConvexHull(points).equations
            body = ConvexHull(np.vstack([np.column_stack([points, values]), apex]))
        except QhullError:  # the points lie in a plane
            return plain
        below = body.equations[:, -2] < -_ROUNDING
        normals, corners = body.equations[below], body.simplices[below, 0]
        slopes = -normals[:, :-2] / normals[:, -2:-1]
        facets = MaxAffine(points[corners], values[corners], slopes, 0.0)
        walls = MaxAffine(0 * outline[:, :-1], outline[:, -1], outline[:, :-1], 0.0)
        return cls(points, values, lower, upper, facets, walls)

    def tangents(self, points: FloatArray) -> FloatArray:
        """Return the value and a subgradient at each point: NaN outside the hull."""
        if self.facets is None or self.walls is None:
            result = np.array([self._program(x, bounded=False) for x in points])
        else:
            result = self.facets.tangents(points)
            result[self.walls.tangents(points)[:, 0] > _ROUNDING] = np.nan
        slopes = result[:, 1:]
        excess = np.maximum(self.lower - slopes, slopes - self.upper)
        for row in np.flatnonzero((excess > _ROUNDING).any(axis=1)):
            result[row] = self._program(points[row], bounded=True)
        return result

    def largest_beyond(self, x: FloatArray) -> float:
        """Return the most that the slope bounds allow outside the hull, or infinity."""
        if not np.isfinite([self.lower, self.upper]).any():
            return np.inf
        return float(np.nan_to_num(self._program(x, bounded=True)[0], nan=np.inf))

    def gauge(self, x: FloatArray) -> float:
        """Return the factor by which the hull must grow about its mean to reach `x`."""
        centre = self.points.mean(axis=0)
        if self.walls is not None:
            normals = self.walls.slopes
            depths = -self.walls.values - normals @ centre
            return float((normals @ (x - centre) / depths).max())
        steps = (self.points - centre).T
        outcome = linprog(np.ones(len(self.points)), A_eq=steps, b_eq=x - centre)
        return float(outcome.fun) if outcome.success else np.inf

    def _program(self, x: FloatArray, *, bounded: bool) -> FloatArray:
        """Solve for the combination; its multipliers are the tangent at `x`."""
        costs, columns = self.values, np.insert(self.points - x, 0, 1.0, axis=1)
        if bounded:
            # The combination may miss x, and pay the bound for each unit of the miss.
            limits = np.concatenate([self.upper, -self.lower])
            moves = np.kron([[1], [-1]], np.eye(len(x), len(x) + 1, k=1))
            costs = np.append(costs, limits[np.isfinite(limits)])
            columns = np.vstack([columns, moves[np.isfinite(limits)]])
        outcome: OptimizeResult = linprog(
            costs,
            A_eq=columns.T,
            b_eq=np.eye(1, len(x) + 1)[0],
            options={
                "presolve": False,
                "primal_feasibility_tolerance": _ROUNDING,
                "dual_feasibility_tolerance": _ROUNDING,
            },
        )
        if outcome.status == 2:  # infeasible
            return np.full(len(x) + 1, np.nan)
        if not outcome.success:
            raise RuntimeError(f"The hull's linear program failed: {outcome.message}")
        return outcome.eqlin.marginals
