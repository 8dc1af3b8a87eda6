"""Look for a better valley than the one that the region lies in.

Half of the scouts go where a surface of all the runs leaves most hope. The others go as
far as they can from every point tried, since that surface may be wrong.
"""

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import unique_rows
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.data._space_design import sample_space
from sklearn_shape.optimize._run_log import HiddenConstraints, RunLog
from sklearn_shape.optimize._surrogate import Surrogate, farthest

_N_CANDIDATES = 200
_LOWER_BOUND = 2.0  # standard errors by which a candidate may be better than it seems
_UPPER_BOUND = 2.0  # standard errors by which a restart must be better than the centre
_APART = 1.5  # radii from the centre, in some column, at which "elsewhere" begins
_SCOUTS_APART = 0.1  # in the unit cube


def find_restart(
    surrogate: Surrogate, space: SearchSpace, centre: FloatArray, radius: FloatArray
) -> FloatArray | None:
    """Return the best point that was tried elsewhere, if it plainly beats `centre`."""
    points = surrogate.points
    points = points[_are_elsewhere(points, centre, radius) & space.contains(points)]
    if not len(points):
        return None
    excess, error = surrogate.excess(points, centre)
    worst = excess + _UPPER_BOUND * error
    return points[worst.argmin()] if worst.min() < 0 else None


def choose_distant(
    surrogate: Surrogate,
    space: SearchSpace,
    log: RunLog,
    centre: FloatArray,
    radius: FloatArray,
    n_scouts: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return up to `n_scouts` feasible points away from the region."""
    points = sample_space(space, _N_CANDIDATES, rng, thorough=False)
    is_clear = HiddenConstraints.of(log).are_clear(points, space.width)
    points = points[is_clear & _are_elsewhere(points, centre, radius)]
    if not len(points):
        return points
    excess, error = surrogate.excess(points, centre)
    in_cube, chosen = points / space.width, list[int]()
    for place in np.argsort(excess - _LOWER_BOUND * error, kind="stable"):
        if 2 * len(chosen) >= n_scouts:
            break
        distances = np.linalg.norm(in_cube[chosen] - in_cube[place], axis=1)
        if (distances > _SCOUTS_APART).all():
            chosen.append(place)
    taken = np.vstack([unique_rows(log.tried())[0] / space.width, in_cube[chosen]])
    return points[np.union1d(chosen, farthest(in_cube, taken, n_scouts - len(chosen)))]


def _are_elsewhere(
    points: FloatArray, centre: FloatArray, radius: FloatArray
) -> BoolArray:
    return np.any(np.abs(points - centre) > _APART * radius, axis=1)
