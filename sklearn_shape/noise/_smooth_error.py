"""What a flexible surface should weigh by, given a stated covariance of the values.

A smooth error in all the values cannot be told from the surface. A fit that is offered
that explanation uses it for whatever its prior finds unlikely, such as a steep end
where the noise is large. So the weights keep only the independent part of the errors,
and the rough part of what they share. The intervals keep the whole covariance.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from sklearn_shape._typing import FloatArray
from sklearn_shape.noise._noise import Noise
from sklearn_shape.numerics import matern, outer, standard_deviations

# The smoother that tells smooth from rough: its length, as a share of the unit cube's
# diagonal, and its ridge. Much shorter, and it would also take out the rough error
# that a fit can cancel.
_LENGTH = 0.45
_RIDGE = 0.01


def without_smooth_error(noise: Noise, points: FloatArray) -> Noise:
    """Take the smooth part out of `noise.between`; `points` lie in the unit cube."""
    assert noise.between is not None
    variances = noise.blocks[:, 0, 0]
    deviations = np.sqrt(variances)
    shared = noise.between / outer(standard_deviations(np.diag(variances)))
    # As much variance as can be is left independent.
    share = min(-linalg.eigvalsh(shared, subset_by_index=(0, 0))[0], 1.0)
    np.fill_diagonal(shared, share)

    kernel = matern(cdist(points, points) / (_LENGTH * np.sqrt(points.shape[1])))
    factor = linalg.cho_factor(kernel / _RIDGE + np.eye(len(points)))
    rough = linalg.cho_solve(factor, linalg.cho_solve(factor, shared).T)
    blocks = noise.blocks.copy()
    blocks[:, 0, 0] = variances * (1 - share + rough.diagonal())
    between = (rough + rough.T) / 2 * outer(deviations)
    np.fill_diagonal(between, 0.0)
    return replace(noise, blocks=blocks, between=between)
