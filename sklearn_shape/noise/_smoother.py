"""Smooth noisy numbers over a design, leaving each point's own number out.

The smoother is a small Gaussian process: a level, a plane and a Matérn term. Its size
against the noise lies on a grid, which is averaged by evidence, so there is no search
and the result is continuous in the data. One eigendecomposition serves all sizes, and a
held-out error is the fitted one over ``1 - leverage``.
"""

import numpy as np
from scipy.special import softmax

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import matern, pivoted_cholesky

# As a share of the unit cube's diagonal. An average over 0.15 to 1.35 does no better.
_LENGTH = 0.45
_PLANE_SIZE = 3.0  # lets a log variance rise steadily to the edges of the design
_SIZES = np.geomspace(0.01, 1e4, 9)  # the signal's variance over the noise's
_MAX_FEATURES = 48  # keeps the cost linear in the number of points


class Smoother:
    """Smooths any numbers at `points`, which lie in the unit cube."""

    def __init__(self, points: FloatArray) -> None:
        n_varying = max(int(points.any(axis=0).sum()), 1)
        points = points / np.sqrt(n_varying)
        self._basis = np.column_stack(
            [_PLANE_SIZE * points, _features(points / _LENGTH)]
        )

    def held_out(self, targets: FloatArray, precisions: FloatArray) -> FloatArray:
        """Predict each target from the others. Two or more have a positive precision.

        The precisions are relative, and a target of precision zero is only predicted.
        """
        n_used = np.count_nonzero(precisions)
        shares = precisions / precisions.sum()
        weights, level = n_used * shares, shares @ targets
        targets = targets - level
        total = weights @ targets**2 + 1e-300
        centred = self._basis - shares @ self._basis
        spectrum, axes = np.linalg.eigh((centred.T * weights) @ centred)
        centred = centred @ axes
        gains = 1 / (np.maximum(spectrum, 0.0)[:, None] + 1 / _SIZES)
        scores = (weights * targets) @ centred
        errors = targets[:, None] - centred @ (scores[:, None] * gains)
        leverages = shares[:, None] + weights[:, None] * (centred**2 @ gains)
        predictions = targets[:, None] - errors / (1 - leverages)
        unexplained = np.maximum(1 - scores**2 @ gains / total, 1e-12)
        occam = np.log(gains / _SIZES).sum(axis=0)
        evidences = 0.5 * (occam - (n_used - 1) * np.log(unexplained))
        return level + predictions @ softmax(evidences)


def _features(points: FloatArray) -> FloatArray:
    """Return features whose products are about the Matérn correlations."""
    return pivoted_cholesky(
        np.ones(len(points)),
        lambda pivot: matern(np.linalg.norm(points - points[pivot], axis=1)),
        _MAX_FEATURES,
    )
