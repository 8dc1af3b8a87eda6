"""How far a convex function can dip below the chord between two neighbouring points.

On the line through them it lies above the extensions of the chords on either side. If
the second differences at the two ends are a and b, those meet ab / (a + b) below the
chord. In one column that bounds every convex function through the values. In more, the
values beyond the ends are read from a surface, and it is an estimate.
"""

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.convex._fit import Interpolant
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces


def deepest_dips(
    points: FloatArray, values: FloatArray, surface: Interpolant
) -> FloatArray:
    """Return the deepest dip next to each point, where `surface` has its `values`."""
    ends = _neighbours(points)
    dips = np.zeros(len(points))
    if not ends.size:
        return dips
    mirrored = 2 * points[ends] - points[ends[::-1]]
    heights = np.array([surface.tangents(side)[:, 0] for side in mirrored])
    differences = np.maximum(heights - 2 * values[ends] + values[ends[::-1]], 0.0)
    # No chord lies beyond an edge. Where both ends are on one, the data show nothing.
    low, high = points.min(axis=0), points.max(axis=0)
    is_at_edge = (mirrored < low) & (points[ends] == low)
    is_at_edge |= (mirrored > high) & (points[ends] == high)
    differences[is_at_edge.any(axis=2)] = np.inf
    with np.errstate(divide="ignore"):
        depths = 1 / (1 / differences).sum(axis=0)
    np.maximum.at(dips, ends.ravel(), np.tile(np.where(depths < np.inf, depths, 0), 2))
    return dips


def _neighbours(points: FloatArray) -> IntArray:
    """Return (2, m) pairs: each point, and the nearest ahead of it along each axis.

    A point is ahead along the axis in which it differs most, as in Yao's graph. So a
    wide gap in the design gets its pairs, however close the points are elsewhere.
    """
    n, d = points.shape
    if d == 1:
        return np.array([np.arange(n - 1), np.arange(1, n)])
    pairs = []
    for piece in pieces(n, n * d, MEMORY_ENTRIES):
        steps = points - points[piece, None]
        longest, distances = np.abs(steps).max(axis=2), np.square(steps).sum(axis=2)
        for axis in range(d):
            is_ahead = (steps[:, :, axis] == longest) & (longest > 0)
            nearest = np.where(is_ahead, distances, np.inf).argmin(axis=1)
            pairs.append(
                np.array([np.arange(n)[piece], nearest])[:, is_ahead.any(axis=1)]
            )
    return np.hstack(pairs)
