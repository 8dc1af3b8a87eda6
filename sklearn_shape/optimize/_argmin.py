"""Find the feasible point at which a surrogate is least.

The best of a sample starts Newton's method, in which integers may be fractions. Its
end is made feasible, and improved by steps of one in one or two integer columns. Each
stage keeps its start unless it finds better, so the answer is always feasible.

The surrogate costs about as much for a batch as for one point. So a step asks it only
twice, for a Hessian and for a line search, and SLSQP works on the quadratic alone.
"""

import warnings

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from sklearn_shape._typing import FloatArray
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.data._space_design import sample_space
from sklearn_shape.optimize._surrogate import Surrogate

_N_SAMPLES = 64
_MAX_NEWTON_STEPS = 5
_STEP_LENGTHS = np.array([0, 0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1])
_DIFFERENCE = 1e-3  # as a share of each range
_TOLERANCE = 1e-3  # as a share of the surrogate's range over the sample
_MAX_WHOLE_STEPS = 20


def find_minimum(
    surrogate: Surrogate,
    space: SearchSpace,
    known: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the best point of `space`, in which the rows of `known` lie."""
    sample = np.vstack([known, sample_space(space, _N_SAMPLES, rng, thorough=False)])
    costs = surrogate.mean(sample)
    best, scale = sample[costs.argmin()], float(np.ptp(costs))
    if scale == 0:
        return known[0]
    best = _descend(surrogate, space, best, scale)
    if space.integer.any():
        best = _step_integers(surrogate, space, best)
        best = _descend(surrogate, space.holding(best, space.integer), best, scale)
    return best


def least(surrogate: Surrogate, points: FloatArray) -> FloatArray:
    """Return the best of `points`, or the first of the best."""
    return points[surrogate.mean(points).argmin()]


def _descend(
    surrogate: Surrogate, space: SearchSpace, start: FloatArray, scale: float
) -> FloatArray:
    if not space.is_free.any():
        return start
    axes, point = np.diag(space.width)[space.is_free], start
    for _ in range(_MAX_NEWTON_STEPS):
        probes = np.vstack([point, point + _DIFFERENCE * axes])
        slopes = surrogate.model.predict_gradient(probes) @ axes.T / scale
        curvature = (slopes[1:] - slopes[0]) / _DIFFERENCE
        step = _newton_step(space, point, axes, slopes[0], curvature)
        line = point + _STEP_LENGTHS[:, None] * (step @ axes)
        costs = surrogate.mean(line)
        point = line[costs.argmin()]
        if costs[0] - costs.min() <= _TOLERANCE * scale:
            break
    ends = space.feasible(point[None])
    if len(ends) and np.array_equal(ends[0], point):
        return point
    return least(surrogate, np.vstack([start, ends]))


def _newton_step(
    space: SearchSpace,
    start: FloatArray,
    axes: FloatArray,
    slopes: FloatArray,
    curvature: FloatArray,
) -> FloatArray:
    """Minimise a convex version of the quadratic, in shares of `axes`."""
    sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
    convex = directions * np.maximum(np.abs(sizes), _TOLERANCE) @ directions.T
    limits = np.c_[space.low - start, space.high - start] / space.width[:, None]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = minimize(
            lambda step: step @ (slopes + convex @ step / 2),
            np.zeros(len(axes)),
            jac=lambda step: slopes + convex @ step,
            method="SLSQP",
            bounds=limits[space.is_free],
            constraints=_constraints_on_steps(space, start, axes),
            options={"ftol": _TOLERANCE**2},
        )
    return np.nan_to_num(result.x)


def _constraints_on_steps(
    space: SearchSpace, start: FloatArray, axes: FloatArray
) -> list[LinearConstraint]:
    """Restate the constraints at unit length, and apart: SLSQP wants that of both."""
    normals, sums = space.matrix @ axes.T, space.matrix @ start
    is_limited = np.isfinite(space.lower) | np.isfinite(space.upper)
    rows = zip(normals, space.lower - sums, space.upper - sums, is_limited, strict=True)
    return [
        LinearConstraint(normal / length, lower / length, upper / length)
        for normal, lower, upper, is_used in rows
        if is_used and (length := np.linalg.norm(normal)) > 0
    ]


def _step_integers(
    surrogate: Surrogate, space: SearchSpace, best: FloatArray
) -> FloatArray:
    axes = np.eye(len(best))[space.integer & space.is_free]
    # A constraint on a sum may allow no step but an exchange between two columns.
    exchanges = (axes[:, None] - axes).reshape(-1, len(best))
    steps = np.vstack([np.zeros_like(best), axes, -axes, exchanges])
    for _ in range(_MAX_WHOLE_STEPS):
        better = least(surrogate, space.feasible(best + steps, thorough=False))
        if np.array_equal(better, best):
            break
        best = better
    return best
