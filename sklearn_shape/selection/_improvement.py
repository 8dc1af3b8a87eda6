"""What one more run is expected to add to the largest mean, in log space.

A run moves the means along lines, ``means + slopes * T``, where T is a Student t.
Their maximum is convex and piecewise linear in T. With kinks at c_j, where the slope
rises by s_j, its expectation exceeds the present maximum by

    sum_j s_j excess(|c_j|),    excess(c) = E[max(T - c, 0)]

(Frazier, Powell and Dayanik, 2009). The excess underflows once means lie some 38
standard errors apart, so only its logarithm is ever formed.
"""

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray

# A Student t is normal to rounding long before this, and the square stays finite.
_MAX_DOF = 1e100


def log_excess(thresholds: FloatArray, dof: ArrayLike) -> FloatArray:
    """Return log E[max(T - c, 0)] for each threshold c >= 0.

    Parameters
    ----------
    thresholds : ndarray of shape (n,)
        Zero or more, possibly infinite.
    dof : float or ndarray of shape (n,)
        Degrees of freedom of T, above one. Infinity gives the normal distribution.
    """
    from sklearn_shape.selection._kernels import fill_log_excess

    out = np.empty(len(thresholds))
    fill_log_excess(np.array(thresholds, dtype=float), _per_item(dof, len(out)), out)
    return out


def log_improvement(
    means: FloatArray, slopes: FloatArray, dof: ArrayLike
) -> FloatArray:
    """Return the log knowledge gradient of each candidate run, in O(K) apiece.

    Parameters
    ----------
    means : ndarray of shape (K,)
        Larger is better.
    slopes : ndarray of shape (n, K)
        Row x holds how far each mean moves per unit of T after candidate x is run.
    dof : float or ndarray of shape (n,)
        Degrees of freedom of T.
    """
    from sklearn_shape.selection._kernels import fill_log_improvement

    order = np.argsort(-means)
    out = np.empty(len(slopes))
    fill_log_improvement(
        means[order], slopes.take(order, axis=1), _per_item(dof, len(out)), out
    )
    return out


def log_independent_improvement(
    means: FloatArray, slopes: FloatArray, dof: ArrayLike
) -> FloatArray:
    """Return `log_improvement` for a diagonal matrix with ``slopes`` of shape (K,)."""
    leader = np.argmax(means)
    gaps = means[leader] - means
    gaps[leader] = np.inf
    gaps[leader] = gaps.min()
    return np.log(slopes) + log_excess(gaps / slopes, dof)


def _per_item(dof: ArrayLike, n_items: int) -> FloatArray:
    return np.minimum(dof, _MAX_DOF, out=np.empty(n_items))
