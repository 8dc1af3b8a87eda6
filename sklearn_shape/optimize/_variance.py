"""The variance of one run near a point, with an allowance for rare events."""

import numpy as np
from scipy.special import ndtri

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import SearchSpace
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._run_log import RunLog

_NEARBY = 0.25  # the share of all runs that is pooled: about the last round


def is_exact(log: RunLog, criteria: Criteria, name: str) -> bool:
    """Tell whether an output has no noise, as far as the runs can show."""
    return log.is_exact(name) and not _is_unmet_event(log, criteria, name)


def run_variance(
    space: SearchSpace, log: RunLog, criteria: Criteria, name: str, point: FloatArray
) -> float:
    """Pool the variances of the points nearest to `point`, at least until one varies.

    Runs that seldom meet a jump understate the variance. So a few more jumps are
    counted, of the size by which the largest residual exceeds what normal noise would
    give. Their number makes the normal bound on an event that n runs never met equal
    to the exact one: 3 / n at 95%.
    """
    order = np.argsort(space.distance(log.points, point[None])[:, 0], kind="stable")
    residuals = log.residuals(name)
    squares = np.bincount(log.places, residuals**2)[order]
    n_near = 1 + max(
        np.searchsorted(np.cumsum(log.counts[order]), _NEARBY * len(log.X)),
        np.argmax(squares > 0) if squares.any() else len(order),
    )
    is_near = np.isin(log.places, order[:n_near])
    freedom = max(np.sum(log.counts[order[:n_near]] - 1), 1)
    variance = squares[:n_near].sum() / freedom
    largest = np.max(residuals[is_near] ** 2) + _is_unmet_event(log, criteria, name)
    jump = max(largest - 2 * np.log(is_near.sum()) * variance, 0.0)
    confidence = max(criteria.confidence, 0.95)
    n_jumps = (np.log1p(-confidence) / ndtri(confidence)) ** 2
    return float(variance + n_jumps * jump / freedom)


def _is_unmet_event(log: RunLog, criteria: Criteria, name: str) -> bool:
    """Tell whether an output is 0 or 1, is limited as a chance, and never varied."""
    is_chance = any(0 < bound < 1 for bound in criteria.limits.get(name, ()))
    is_flag = is_chance and np.isin(log.outputs[name], (0, 1)).all()
    return bool(is_flag and not log.residuals(name).any())
