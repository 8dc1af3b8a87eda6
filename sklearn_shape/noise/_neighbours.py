"""The noise of runs that were not replicated, judged by their neighbours."""

import numpy as np
from scipy.spatial import KDTree

from sklearn_shape._typing import FloatArray

_MAX_NEIGHBOURHOODS = 500  # bounds the cost, at an error of a few percent
# An estimate never declares a component exact. As a share of its own variance.
_MIN_SHARE = 1e-8


def neighbour_variance(
    points: FloatArray, means: FloatArray, counts: FloatArray
) -> float:
    """Estimate one run's variance from planes fitted to small neighbourhoods.

    `points` lie in the unit cube, and `counts` is the number of runs behind each mean.
    """
    n, n_varying = len(points), int(np.count_nonzero(np.ptp(points, axis=0)))
    size = min(2 * n_varying + 3, n)
    # Rounded, so that X's units cannot decide between equally near neighbours.
    points = points.round(9)
    centres = points[:: -(-n // _MAX_NEIGHBOURHOODS)]
    near = KDTree(points).query(centres, size)[1].reshape(-1, size)
    roots = np.sqrt(counts[near])[:, :, None]
    basis = roots * np.insert(points[near] - centres[:, None], 0, 1.0, axis=2)
    directions, lengths, _ = np.linalg.svd(basis, full_matrices=False)
    spanned = lengths > 1e-7 * lengths[:, :1]
    freedom = near.size - spanned.sum()
    spread = float(means.var() * counts.mean())
    if not freedom:
        return spread  # nothing to go by: it may all be noise
    directions *= spanned[:, None]
    residuals = roots * (means - means[0])[near][:, :, None]
    residuals -= directions @ (directions.swapaxes(1, 2) @ residuals)
    return max(float(np.square(residuals).sum() / freedom), _MIN_SHARE * spread)
