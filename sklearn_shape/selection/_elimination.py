"""The elimination rule of `IndifferenceZonePolicy`, on arrays. Larger is better.

Suppose that alternative i leads all the others by δ. After n joint runs, let d be the
mean of j's outputs less i's, and v the variance of that difference in one run. Then

    exp(h),    h = 2 θ δ n (d + (1 - θ) δ) / v

is a supermartingale that starts at one: for θ = 1, the likelihood ratio of "j leads by
δ" to "i leads by δ". So is its average over the K - 1 rivals j, however they are
correlated, and by Ville's inequality that ever reaches 1/α with a chance of at most α.
Alternative i is eliminated when it does. Leaving rivals out of the sum only lowers it.

For independent outputs of one variance, and θ = 1, this is nearly the rule of Frazier
(2014). Variances of differences, estimated anew at each step, are from Kim and Nelson
(2006). benchmarks/selection_confidence.py measures the rule as a whole.
"""

import math

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces

# θ. Below one, evidence grows between exact ties too, so they end. A rival that is δ
# behind then takes 1 / (θ (2 - θ)) times the runs: a hundredth more.
_TILT = 0.9
# Guards against a pair that looks quiet because its rare outputs have not come yet.
_POOLED_DOF = 20
# A step adds this share of the runs so far, and so wastes half of it on average.
_STEP = 0.05
# Only the leading rivals are summed, so that a step is linear in the alternatives.
_MAX_RIVALS = 256


def next_check(n_checked: int, min_replications: int) -> int:
    """Return the number of joint runs at which the rule is next applied."""
    return max(min_replications, n_checked + max(1, int(_STEP * n_checked)))


def find_survivors(
    outputs: FloatArray, delta: float, confidence: float, n_alternatives: int
) -> BoolArray:
    """Mark the columns that are not eliminated. The leader is always among them.

    Parameters
    ----------
    outputs : ndarray of shape (n, k)
        The joint runs, two or more, of the k alternatives that have survived so far.
    delta, confidence : float
    n_alternatives : int
        K, the number at the start.
    """
    n_runs, size = outputs.shape
    if size == 1 or n_runs < runs_to_rule_out_events(outputs, delta, confidence):
        return np.ones(size, dtype=bool)
    # Taking out what a joint run's outputs share changes no difference, and keeps an
    # offset or common noise from cancelling the digits of their variances.
    residuals = (outputs - outputs[:, :1]) / delta
    residuals -= residuals.mean(axis=1, keepdims=True)
    means = residuals.mean(axis=0)
    residuals -= means
    residuals /= np.sqrt(n_runs - 1)
    own = np.einsum("ij,ij->j", residuals, residuals)
    pooled = 2 * own.sum() / (size - 1)  # the average over all pairs

    rivals = np.argsort(-means, kind="stable")[:_MAX_RIVALS]
    threshold = (n_alternatives - 1) / (1 - confidence)
    survives = np.empty(size, dtype=bool)
    for piece in pieces(size, len(rivals), MEMORY_ENTRIES):
        shared = residuals[:, piece].T @ residuals[:, rivals]
        variances = own[piece, None] + own[rivals] - 2 * shared
        gaps = means[rivals] - means[piece, None]
        evidence = _evidence(gaps, variances, pooled, n_runs)
        evidence[np.arange(size)[piece, None] == rivals] = 0.0
        survives[piece] = evidence.sum(axis=1) < threshold
    survives[rivals[0]] = True
    return survives


def _evidence(
    gaps: FloatArray, variances: FloatArray, pooled: float, n_runs: int
) -> FloatArray:
    """Return exp(h) for each pair, in units of δ and with estimated variances."""
    dof = n_runs - 1
    shrunk = (dof * variances + _POOLED_DOF * pooled) / (dof + _POOLED_DOF)
    variances = np.maximum(np.maximum(variances, shrunk), np.finfo(float).tiny)
    with np.errstate(over="ignore"):  # An exact simulator's evidence is infinite.
        h = 2 * _TILT * n_runs * (gaps + 1 - _TILT) / variances
        # With a variance of ν degrees of freedom, a level h is reached with a chance
        # of E exp(-h χ²/ν) = (1 + 2h/ν)^(-ν/2), in place of exp(-h).
        tempered = dof / 2 * np.log1p(2 * np.maximum(h, 0) / dof)
        return np.exp(np.minimum(h, tempered))


def runs_to_rule_out_events(
    outputs: FloatArray, delta: float, confidence: float
) -> int:
    """Return after how many runs outputs that are all 0, or all 1, count as a tie.

    Until then they may be events whose chances lie δ apart. Other outputs need none.
    """
    first = outputs.flat[0]
    if delta >= 1 or abs(first) not in (0, 1) or (outputs != first).any():
        return 0
    return math.ceil(math.log1p(-confidence) / math.log1p(-delta))
