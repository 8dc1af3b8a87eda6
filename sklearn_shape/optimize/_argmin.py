"""Find the point of a space that has the best merit.

The best of a sample starts SLSQP, in which integers may be fractions and categories
stand still. Its end is rounded in several ways, and improved by steps in one or two
whole columns. Each stage keeps its start unless it finds better, so the answer always
lies in the space.

A surrogate costs about as much for a batch as for one point, so one call gives a merit
with all its forward differences.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import SearchSpace, sample_space
from sklearn_shape.optimize._merit import Assessment, Merit

# These bound the work; more of it changes the answer by less than its own noise.
_N_SAMPLES = 64
_MAX_STEPS = 20
_MAX_EXCHANGES = 200
# As a share of each range, or of each output's scale. SLSQP aims this far inside a
# limit, since it may end a little outside of what it aims for.
_PRECISION = 1e-4


def find_minimum(
    merit: Merit, space: SearchSpace, known: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return the best point of `space`, in which the rows of `known` lie.

    Its levels are those of one of them: a local surrogate knows nothing of others.
    """
    drawn = sample_space(space, _N_SAMPLES, rng, thorough=False)
    levels = known[rng.integers(len(known), size=len(drawn))]
    sample = np.vstack([known, np.where(space.categorical, levels, drawn)])
    start = merit.best(sample)
    path = _descend(merit, space.holding(start, space.categorical), start)
    if not _ordered(space).any():
        return merit.best(np.vstack([start, space.feasible(path, thorough=False)]))
    dither = rng.uniform(-0.5, 0.5, (_N_SAMPLES, len(start))) * _ordered(space)
    rounded = space.feasible(path[-1] + dither, thorough=False)
    best = merit.best(np.vstack([start, space.feasible(path[-1:]), rounded]))
    best = _step_whole_columns(merit, space, best, rng)
    path = _descend(merit, space.holding(best, space.integer), best)
    return merit.best(np.vstack([best, space.feasible(path, thorough=False)]))


class _Relaxation:
    """The merit as a smooth function on the unit cube of a space's free columns."""

    def __init__(self, merit: Merit, space: SearchSpace) -> None:
        self.merit, self.space = merit, space
        self.axes = np.diag(space.width)[space.is_free]
        self._last: tuple[bytes, Assessment] | None = None

    def point(self, shares: FloatArray) -> FloatArray:
        return self.space.shift(self.space.low, shares @ self.axes)

    def assess(self, shares: FloatArray) -> Assessment:
        """Assess the point, and then one a small step from it along each axis."""
        if self._last is None or self._last[0] != shares.tobytes():
            probes = np.vstack([shares, shares + _PRECISION * np.eye(len(shares))])
            self._last = shares.tobytes(), self.merit.assess(self.point(probes))
        return self._last[1]

    def smooth(
        self, measure: Callable[[Assessment], FloatArray]
    ) -> dict[str, Callable[[FloatArray], Any]]:
        """Return a measure of the merit and its slopes, as SciPy takes them."""

        def slopes(shares: FloatArray) -> FloatArray:
            values = measure(self.assess(shares))
            return np.ascontiguousarray((values[1:] - values[0]).T / _PRECISION)

        return {"fun": lambda shares: measure(self.assess(shares))[0], "jac": slopes}

    def linear_constraints(self) -> list[dict[str, Any]]:
        """Restate the space's constraints at unit length, as SLSQP wants them."""
        space, found = self.space, []

        def normals(shares: FloatArray) -> FloatArray:
            sizes = np.where(space.log, self.point(shares), 1.0)
            return (space.matrix * sizes) @ self.axes.T

        lengths = np.linalg.norm(normals(np.full(len(self.axes), 0.5)), axis=1)
        is_equality = space.lower == space.upper
        for kind, is_used, bounds, sign in [
            ("eq", is_equality, space.lower, 1.0),
            ("ineq", ~is_equality, space.lower, 1.0),
            ("ineq", ~is_equality, space.upper, -1.0),
        ]:
            rows = is_used & np.isfinite(bounds) & (lengths > 0)
            pick, offset = np.eye(len(rows))[rows], sign * bounds[rows] / lengths[rows]
            pick *= sign / lengths[rows, None]
            if rows.any():
                found.append(
                    {
                        "type": kind,
                        "fun": lambda u, p=pick, b=offset: (
                            p @ (space.matrix @ self.point(u)) - b
                        ),
                        "jac": lambda u, p=pick: p @ normals(u),
                    }
                )
        return found


def _descend(merit: Merit, space: SearchSpace, start: FloatArray) -> FloatArray:
    """Return the last points of SLSQP's way from `start`: to the limits, then down."""
    if not space.is_free.any():
        return start[None]
    problem = _Relaxation(merit, space)
    path = [((space.warp(start) - space.warp(space.low)) / space.width)[space.is_free]]

    def solve(goal: dict[str, Any], constraints: list[dict[str, Any]]) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            result = minimize(
                **goal,
                x0=path[-1],
                method="SLSQP",
                bounds=[(0, 1)] * len(path[0]),
                constraints=[*problem.linear_constraints(), *constraints],
                options={"ftol": _PRECISION / 10, "maxiter": _MAX_STEPS},
                callback=lambda shares: path.append(shares.copy()),
            )
        path.append(np.where(np.isfinite(result.x), result.x, path[0]))

    if not problem.assess(path[0]).is_feasible[0]:
        solve(problem.smooth(_shortfall), [])
    if (at_start := problem.assess(path[-1])).is_feasible[0]:
        limits = {"type": "ineq", **problem.smooth(lambda a: a.margins - _PRECISION)}
        solve(problem.smooth(lambda a: a.costs), [limits] * bool(at_start.margins.size))
    shares = np.array(path)
    points = problem.point(np.where(shares < _PRECISION**2, 0.0, shares))
    is_at_top = (shares > 1 - _PRECISION**2) @ problem.axes > 0
    return np.where(is_at_top, space.high, points)


def _shortfall(assessment: Assessment) -> FloatArray:
    """Return the violation of limits that are a little tighter than the true ones."""
    return np.linalg.norm(np.minimum(assessment.margins - 100 * _PRECISION, 0), axis=1)


def _ordered(space: SearchSpace) -> BoolArray:
    """Mark the whole columns in which a step means something."""
    return space.integer & space.is_free & ~space.categorical


def _step_whole_columns(
    merit: Merit, space: SearchSpace, best: FloatArray, rng: np.random.Generator
) -> FloatArray:
    axes = np.eye(len(best))[_ordered(space)]
    # A constraint or a limit may allow no step but an exchange between two columns.
    exchanges = (axes[:, None] - axes).reshape(-1, len(best))
    for _ in range(_MAX_STEPS):
        steps = np.vstack([axes, -axes, rng.permutation(exchanges)[:_MAX_EXCHANGES]])
        moves = np.vstack([best, best + steps])
        if space.integer.all():
            moves = moves[space.contains(moves)]
        better = merit.best(space.feasible(moves, thorough=False))
        if np.array_equal(better, best):
            break
        best = better
    return best
