"""Credible limits for the true mean, from a Gaussian-process model of the bias.

The truth less the approximation is an unknown constant plus a Matérn process (the
model discrepancy of Kennedy and O'Hagan, 2001). Its standard deviation τ and its length
scale are averaged over a grid by their restricted likelihood. The shortest length makes
the points' biases independent, as the Bayesian rules take them.

With K the process's correlation and N the noise, one generalised eigendecomposition
V'KV = Λ, V'NV = I serves every τ: the inverse of τ²K + N is V (τ²Λ + I)⁻¹ V'.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, stdtrit

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Scaling
from sklearn_shape.noise import SamplingError
from sklearn_shape.numerics import MEMORY_ENTRIES, matern, pieces

# Each length scale takes a dense eigendecomposition: about ten seconds in all.
MAX_POINTS = 2_000
# As shares of the unit cube's diagonal: from no correlation to nearly a plane.
_LENGTHS = (1e-6, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
# The grid of τ, in units of the means' scatter. Its steps are of about a quarter.
_DEVIATIONS = np.geomspace(1e-3, 1e2, 50)
# In the same units, added to every variance so that exact rows leave N invertible.
_JITTER = 1e-9


def bias_limits(
    error: SamplingError, queries: FloatArray, confidence: float
) -> FloatArray:
    """Return (n, 2) limits, at `queries`, for the function that `error` observes."""
    means, covariance = error.means[:, 0], error.working.dense()
    center = means.mean()
    unit = np.sqrt(means.var() + covariance.diagonal().mean()) or 1.0
    values = (means - center) / unit
    covariance = covariance / unit**2 + _JITTER * np.eye(len(values))
    points, queries = _in_unit_box(error.design.points, queries)

    models = [_Process.of(points, length, values, covariance) for length in _LENGTHS]
    total = logsumexp([model.log_weights for model in models])
    mean, square, working, robust = np.zeros((4, len(queries)))
    for some in pieces(len(queries), len(points) + len(_DEVIATIONS), MEMORY_ENTRIES):
        distances = cdist(queries[some], points)
        weights = np.zeros(distances.shape)
        for model in models:
            shares = np.exp(model.log_weights - total)
            centers, variances, their_weights = model.predict(distances, shares)
            mean[some] += centers @ shares
            square[some] += (centers**2 + variances) @ shares
            weights += their_weights
        for variance, noise in [(working, error.working), (robust, error.noise)]:
            products = noise.multiply(weights.T[:, None] / unit)[:, 0]
            variance[some] = (weights.T / unit * products).sum(axis=0)
    # A sandwich: the noise's part is that of the robust covariance. Weighing by that
    # one would cancel noise that is really there.
    deviation = np.sqrt(np.maximum(square - mean**2 - working, 0.0) + robust)
    margin = stdtrit(error.freedom, (1 + confidence) / 2) * deviation
    return center + unit * np.column_stack([mean - margin, mean + margin])


def _in_unit_box(points: FloatArray, queries: FloatArray) -> list[FloatArray]:
    """Give the points' box a diagonal of 1, without the columns that are constant."""
    scaling, varies = Scaling.unit_range(points), np.ptp(points, axis=0) > 0
    if not varies.any():  # a single point says nothing of any other
        return [points * 0, 1e3 * (queries != points)]
    return [
        scaling.apply(X)[:, varies] / np.sqrt(varies.sum()) for X in (points, queries)
    ]


@dataclass(frozen=True)
class _Process:
    """The posterior for one length scale, with a column for each of `_DEVIATIONS`."""

    length: float
    vectors: FloatArray  # V
    gains: FloatArray  # τ² / (τ²Λ + 1)
    ones: FloatArray  # V'1
    residuals: FloatArray  # V' (values - level)
    level: FloatArray
    level_variance: FloatArray
    log_weights: FloatArray

    @classmethod
    def of(
        cls, points: FloatArray, length: float, values: FloatArray, noise: FloatArray
    ) -> Self:
        spectrum, vectors = linalg.eigh(matern(cdist(points, points) / length), noise)
        precisions = 1 / (1 + np.outer(np.maximum(spectrum, 0.0), _DEVIATIONS**2))
        ones, rotated = vectors.sum(axis=0), values @ vectors
        level_variance = 1 / (ones**2 @ precisions)
        level = (ones * rotated) @ precisions * level_variance
        residuals = rotated[:, None] - np.outer(ones, level)
        deviance = (precisions * residuals**2 - np.log(precisions)).sum(axis=0)
        # A prior that is flat in τ makes the limits too wide, and one that is flat in
        # its logarithm too narrow (Gelman, 2006). This one is flat in its square root.
        log_weights = (np.log(level_variance * _DEVIATIONS) - deviance) / 2
        gains = precisions * _DEVIATIONS**2
        return cls(
            length, vectors, gains, ones, residuals, level, level_variance, log_weights
        )

    def predict(
        self, distances: FloatArray, shares: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the means and variances at these distances from the points.

        Also return the weight of each point's value in ``means @ shares``.
        """
        loads = matern(distances / self.length) @ self.vectors
        means = self.level + loads @ (self.gains * self.residuals)
        unexplained = np.maximum(1 - loads**2 @ self.gains, 0.0) * _DEVIATIONS**2
        reliance = 1 - (loads * self.ones) @ self.gains  # on the level
        in_level = (
            self.ones[:, None] * self.gains * self.level_variance / _DEVIATIONS**2
        )
        weights = loads * (self.gains @ shares) + (reliance * shares) @ in_level.T
        variances = unexplained + reliance**2 * self.level_variance
        return means, variances, weights @ self.vectors.T
