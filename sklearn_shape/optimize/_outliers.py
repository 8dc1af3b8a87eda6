"""Keep huge outputs from bending a surrogate, while the objective stays the mean.

A jump is a run that lies beyond a wide gap in the costs near the region. A point whose
runs are all jumps is in a penalty region, and counts as failed. The other jumps are
spikes. If they strike single runs and nothing shows that they depend on x, they add the
same to every mean and are left out; otherwise they stay. Costs that grow huge without a
gap, as an overloaded queue's do, are compressed point by point.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import SearchSpace
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._hidden_constraints import always_hit
from sklearn_shape.optimize._run_log import RunLog

_GAP = 4.0  # times the range of the costs below it: more than a smooth cost leaves
_MIN_POINTS_BELOW = 4  # and a third of all: a tight cluster alone is no gap
_MAX_SPIKE_RATE = 0.15  # more common ones are the noise itself, and may be shared
_SIGNIFICANCE = 0.02  # of the test that spikes depend on x
_ROUNDING = 1e-9  # of the spikes' size, within which they are all the same


def screen(log: RunLog, near: RunLog, criteria: Criteria, space: SearchSpace) -> RunLog:
    """Return `log` with penalties as failures and without blind spikes.

    `near` holds the runs near the region, which set the scale.
    """
    threshold = _find_gap(near, criteria)
    costs = criteria.sign * log.outputs[criteria.objective]
    if not (is_jump := costs > threshold).any():
        return log
    is_left_out = is_penalty = always_hit(log.places, is_jump)[log.places]
    is_rare = is_jump[~is_penalty].mean() <= _MAX_SPIKE_RATE
    if is_rare and not _may_matter(space, log, costs, is_jump):
        is_left_out = is_jump
    return log.take(~is_left_out).with_failures(log.X[is_penalty])


def compress(space: SearchSpace, log: RunLog, criteria: Criteria, name: str) -> RunLog:
    """Pull in the points at which every run of an output is far on its bad side.

    Beyond a knot, which is never inside a limit, a point's best run is mapped by a
    logarithm. Its other runs follow the tangent there, so a rare bad run keeps its
    whole weight in the point's mean. As with Box and Cox's transformations, this is
    done only if it makes a simple model more likely. An output with gradients stays as
    it is: they fix its slopes near the centre, and must be checked against it.
    """
    if name in log.gradients:
        return log
    sides = [(side, bound) for key, side, bound in criteria.sides() if key == name]
    output, log_jacobian = log.outputs[name], 0.0
    for side, bound in sides or [(criteria.sign, -criteria.sign * np.inf)]:
        y = side * output
        if scale := np.median(y) - y.min():
            knot = max(np.median(y), side * bound) + scale
            beyond = np.maximum(_least_at_point(log, y) - knot, 0.0) / scale
            pulled = scale * np.log1p(beyond) + (y - knot - scale * beyond) / (
                1 + beyond
            )
            output = side * np.where(beyond > 0, knot + pulled, y)
            log_jacobian -= np.log1p(beyond).mean()
    if not log_jacobian:
        return log
    # The simple model is a quadratic without interactions.
    features = space.embed(log.X)
    features = (features - features.mean(axis=0)) / np.maximum(
        features.std(axis=0), 1e-12
    )
    basis = np.c_[np.ones(len(features)), features, features**2]
    both = np.c_[log.outputs[name], output]
    residuals = both - basis @ np.linalg.lstsq(basis, both, rcond=None)[0]
    before, after = np.linalg.norm(residuals, axis=0)
    if after >= before * np.exp(log_jacobian):
        return log
    return replace(log, outputs={**log.outputs, name: output})


def _least_at_point(log: RunLog, y: FloatArray) -> FloatArray:
    """Return for each run the least `y` of all runs at its point."""
    least = np.full(len(log.points), np.inf)
    np.minimum.at(least, log.places, y)
    return least[log.places]


def _find_gap(near: RunLog, criteria: Criteria) -> float:
    """Return the middle of the lowest wide gap in the costs, or infinity."""
    costs = criteria.sign * near.outputs[criteria.objective]
    order = np.argsort(costs, kind="stable")
    costs, is_first = costs[order], np.zeros(len(order), dtype=bool)
    is_first[np.unique(near.places[order], return_index=True)[1]] = True
    # What lies beyond the gap may be the price of meeting the limits.
    means = {name: near.means(name) for name in criteria.names}
    meets = (criteria.violations(means) == 0)[near.places[order]]
    n_below = np.cumsum(is_first & meets)[:-1]
    ranges = costs[:-1] - costs[0]
    is_gap = (np.diff(costs) > _GAP * ranges) & (ranges > 0)
    is_gap &= n_below >= max(len(near.points) / 3, _MIN_POINTS_BELOW)
    return float(costs[is_gap.argmax() :][:2].mean()) if is_gap.any() else np.inf


def _may_matter(
    space: SearchSpace, log: RunLog, costs: FloatArray, is_jump: BoolArray
) -> bool:
    """Tell whether the jumps' chance or size goes with a column, or they are shared.

    Jumps that the points of a stream share cancel where they are equal, and are the
    best evidence where they are not.
    """
    n_streams = len(np.unique(log.replication[is_jump]))
    if 2 * n_streams <= is_jump.sum():
        return True
    features = space.embed(log.X)
    spread = np.abs(features - np.median(features, axis=0))
    ranks = stats.rankdata(np.c_[features, spread], axis=0)
    sizes = (costs - _least_at_point(log, costs))[is_jump]
    p_values = np.r_[
        _correlation_p_values(ranks, is_jump.astype(float)),
        _correlation_p_values(features[is_jump], sizes),
    ]
    return bool(p_values.min(initial=1.0) * len(p_values) < _SIGNIFICANCE)


def _correlation_p_values(columns: FloatArray, y: FloatArray) -> FloatArray:
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if len(y) < 3 or np.ptp(y) <= _ROUNDING * np.abs(y).max():
        return np.empty(0)
    columns, y = columns - columns.mean(axis=0), y - y.mean()
    r = np.abs(y @ columns) / np.linalg.norm(y) / np.linalg.norm(columns, axis=0)
    t = r * np.sqrt((len(y) - 2) / np.maximum(1 - r**2, 1e-12))
    return 2 * stats.t.sf(t, len(y) - 2)
