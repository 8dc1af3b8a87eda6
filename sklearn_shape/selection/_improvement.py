"""What one more run is expected to add to the largest mean, in log space.

A run moves the means along lines, ``means + slopes * T``, where T is a Student t.
Their maximum is convex and piecewise linear in T. With kinks at c_j, where the slope
rises by s_j, its expectation exceeds the present maximum by

    sum_j s_j excess(|c_j|),    excess(c) = E[max(T - c, 0)]

(Frazier, Powell and Dayanik, 2009). The excess underflows once means lie some 38
standard errors apart, so only its logarithm is ever formed.
"""

import functools
import math

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import pieces

# A Student t is normal to rounding long before this, and the square stays finite.
_MAX_DOF = 1e100

# With smooth means nearly every line has a kink, and the excess is most of the work.
# From this many lines on, tabulating it first costs little beside the envelopes.
_MIN_LINES_FOR_TABLE = 20_000
_TABLE_REACH = 1e3
_MAX_FALL = 0.125  # keeps nine digits
_LINE_STEPS = 50  # in the steps of `pieces`
_NO_TABLE = np.empty((0, 0))


def log_excess(thresholds: FloatArray, dof: float) -> FloatArray:
    """Return log E[max(T - c, 0)] for each threshold c >= 0.

    Parameters
    ----------
    thresholds : ndarray of shape (n,)
        Zero or more, possibly infinite.
    dof : float
        Degrees of freedom of T, above one. Infinity gives the normal distribution.
    """
    from sklearn_shape.selection._improvement_loops import fill_log_excess

    out = np.empty(len(thresholds))
    fill_log_excess(np.array(thresholds, dtype=float), min(float(dof), _MAX_DOF), out)
    return out


def log_improvement(means: FloatArray, slopes: FloatArray, dof: float) -> FloatArray:
    """Return the log knowledge gradient of each candidate run, in O(K) apiece.

    Parameters
    ----------
    means : ndarray of shape (K,)
        Larger is better.
    slopes : ndarray of shape (n, K)
        Row x holds how far each mean moves per unit of T after candidate x is run.
    dof : float
        Degrees of freedom of T.
    """
    from sklearn_shape.selection._improvement_loops import fill_log_improvement

    dof = min(float(dof), _MAX_DOF)
    table = _excess_table(dof) if slopes.size >= _MIN_LINES_FOR_TABLE else _NO_TABLE
    order = np.argsort(-means)
    out = np.empty(len(slopes))
    for piece in pieces(len(slopes), _LINE_STEPS * len(means)):
        lines = slopes[piece].take(order, axis=1)
        fill_log_improvement(means[order], lines, dof, table, out[piece])
    return out


def log_independent_improvement(means: FloatArray, slopes: FloatArray) -> FloatArray:
    """Return `log_improvement` for a normal T and the matrix ``diag(slopes)``."""
    leader = np.argmax(means)
    gaps = means[leader] - means
    gaps[leader] = np.inf
    gaps[leader] = gaps.min()
    return np.log(slopes) + log_excess(gaps / slopes, np.inf)


@functools.lru_cache(maxsize=4)
def _excess_table(dof: float) -> FloatArray:
    """Return the excess and its forward differences over k!, one row for each node."""
    from sklearn_shape.selection._improvement_loops import NODES_PER_UNIT, TABLE_DEGREE

    nodes = np.expm1(np.arange(0, math.log(_TABLE_REACH), 1 / NODES_PER_UNIT))
    # The table ends where the density falls too fast from node to node.
    fall = (dof + 1) / (dof + nodes**2) * nodes * (1 + nodes) / NODES_PER_UNIT
    nodes = nodes[np.maximum.accumulate(fall) < _MAX_FALL]
    values = np.exp(log_excess(nodes, dof))
    columns = [np.diff(values, k) / math.factorial(k) for k in range(TABLE_DEGREE + 1)]
    return np.column_stack([column[: len(columns[-1])] for column in columns])
