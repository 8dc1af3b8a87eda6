"""Exploration: look for a better valley, or better levels, than the region's.

Half of the distant points have the best lower confidence bounds under surrogates of the
whole space. The others lie as far as they can from every point tried, since those
surrogates may be wrong. The region restarts where an upper bound beats its centre.
"""

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import SearchSpace, sample_space
from sklearn_shape.optimize._hidden_constraints import HiddenConstraints
from sklearn_shape.optimize._merit import Merit
from sklearn_shape.optimize._region import REACH
from sklearn_shape.optimize._surrogate import farthest

_N_CANDIDATES = 200  # bounds the work
_BOUND = 2.0  # standard errors: the usual 95% interval
_APART = 0.1  # in ranges; neighbours have the same bound, and would tell the same


def find_restart(
    merit: Merit, space: SearchSpace, tried: FloatArray, radius: FloatArray
) -> FloatArray | None:
    """Return the best point tried elsewhere, if it plainly beats `merit.reference`."""
    centre = merit.reference
    tried = tried[_are_elsewhere(space, tried, centre, radius) & space.contains(tried)]
    if not len(tried):
        return None
    worst = merit.bound(_BOUND).assess(tried)
    first, own = worst.ranking[0], merit.bound(-_BOUND).assess(centre[None])
    is_cheaper = worst.is_feasible[first] and worst.costs[first] < 0
    is_safer = worst.violations[first] < own.violations[0]
    return tried[first] if is_cheaper or is_safer else None


def choose_distant(
    merit: Merit,
    hidden: HiddenConstraints,
    radius: FloatArray,
    n_points: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return up to `n_points` points outside the region about `merit.reference`."""
    space, centre = hidden.space, merit.reference
    sample = sample_space(space, _N_CANDIDATES, rng, thorough=False)
    points = space.feasible(np.vstack([_other_levels(space, centre), sample]))
    points = points[_are_elsewhere(space, points, centre, radius)]
    if not len(points := points[hidden.are_clear(points, space.width)]):
        return points
    features, chosen = space.embed(points), list[int]()
    for place in merit.bound(-_BOUND).assess(points).ranking:
        if 2 * len(chosen) >= n_points:
            break
        if np.all(np.linalg.norm(features[chosen] - features[place], axis=1) > _APART):
            chosen.append(place)
    taken = space.embed(np.vstack([hidden.working, hidden.failing, points[chosen]]))
    return points[np.union1d(chosen, farthest(features, taken, n_points - len(chosen)))]


def _other_levels(space: SearchSpace, point: FloatArray) -> FloatArray:
    """Return the points that differ from `point` in the level of one category."""
    changes = [
        np.where(np.arange(len(point)) == column, level, point)
        for column in np.flatnonzero(space.categorical)
        for level in np.arange(space.low[column], space.high[column] + 1)
        if level != point[column]
    ]
    return np.reshape(changes, (-1, len(point)))


def _are_elsewhere(
    space: SearchSpace, points: FloatArray, centre: FloatArray, radius: FloatArray
) -> BoolArray:
    reach = np.where(space.categorical, 0.0, REACH * radius)
    return np.any(np.abs(space.warp(points) - space.warp(centre)) > reach, axis=1)
