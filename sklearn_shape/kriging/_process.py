"""The Gaussian process that is the prior on the surface.

With ``u`` the warped point, the surface is ::

    sqrt(variance) * exp(amplitude_slope @ u) * f(u) + a @ u + b @ u**2

``f`` is stationary with unit variance. Its correlation is Matérn 5/2 for the share
``roughness`` of that variance, and Gaussian for the rest. The independent normal
coefficients ``a`` and ``b`` make a quadratic kernel. Points are centred, so
the amplitude is one in the middle of the design.

`Process.unpack` fixes the order of the hyperparameters, in which derivatives come too.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray

_MAX_LOG_AMPLITUDE = 100.0  # keeps queries far beyond the design finite


@stored("kriging.process")
@dataclass(frozen=True)
class Process:
    """A Gaussian process with mean zero; the module gives its formula.

    In a stack of processes, each field has a further first axis.

    Attributes
    ----------
    variance : float
    length_scale, amplitude_slope, warp : ndarray of shape (n_features,)
    quadratic_variance : float
        About the variance that the quadratic kernel adds over the design.
    roughness : float
    """

    variance: Any
    length_scale: FloatArray
    amplitude_slope: FloatArray
    warp: FloatArray
    quadratic_variance: Any
    roughness: Any

    @classmethod
    def unpack(cls, vector: FloatArray) -> Process:
        """Read hyperparameters that may each take any real value, along the last axis.

        They are the log variance, the log length scales, the amplitude slopes, the
        warps, the log quadratic variance, and the log odds of the roughness.
        """
        d = vector.shape[-1] // 3 - 1
        return cls(
            np.exp(vector[..., 0]),
            np.exp(vector[..., 1 : 1 + d]),
            vector[..., 1 + d : 1 + 2 * d],
            vector[..., 1 + 2 * d : 1 + 3 * d],
            np.exp(vector[..., -2]),
            expit(vector[..., -1]),
        )

    def amplitude(self, sites: FloatArray) -> FloatArray:
        """Return the standard deviation of the first term at warped points."""
        logs = (sites @ self.amplitude_slope[..., None])[..., 0]
        logs = np.minimum(np.maximum(logs, -_MAX_LOG_AMPLITUDE), _MAX_LOG_AMPLITUDE)
        return np.sqrt(self.variance)[..., None] * np.exp(logs)

    def feature_scale(self) -> FloatArray:
        """Return the standard deviation of each slope ``a``; ``b`` has twice that."""
        matters = np.isfinite(self.length_scale)
        n_columns = np.maximum(matters.sum(axis=-1), 1)
        return matters * np.sqrt(12 * self.quadratic_variance / n_columns)[..., None]
