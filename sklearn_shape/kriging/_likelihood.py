"""The objective of a fit: the restricted likelihood, with weak priors.

The hyperparameters form one vector: the log variance, the log length scales, the
slopes of the log amplitude, and each output's log noise. All are in standardised units.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import (
    Conditional,
    condition,
    identifiable_trend,
)
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._measurements import measure
from sklearn_shape.kriging._process import Process

# Each prior is normal. Its centre, its standard deviation, and the search's bounds:
_PRIORS = np.array(
    [
        [0.0, 30.0, -30.0, 30.0],  # log variance
        [np.log(0.5), 2.0, np.log(1e-6), np.log(1e4)],  # log length scale
        [0.0, 1.1, -20.0, 20.0],  # slope of the log amplitude
        [np.log(0.01), 5.0, -30.0, 30.0],  # log noise
    ]
)
# The log length scales also share a shift with this standard deviation, so that the
# prior objects less to their all being long than to their differing.
_COMMON_LENGTH_SPREAD = 2.2


@dataclass(frozen=True)
class Model:
    """The user's choices. A hyperparameter that is NaN is to be fitted."""

    kernel: str
    trend: str
    variance: float
    length_scale: FloatArray
    amplitude_slope: FloatArray
    extrapolation: str = "axes"


@dataclass(frozen=True)
class Trial:
    """The objective at one vector of the free hyperparameters."""

    position: FloatArray
    loss: float
    conditional: Conditional


class Likelihood:
    """The negative log posterior of the free hyperparameters.

    Parameters
    ----------
    means : Means
    model : Model
    steps : ndarray of shape (n_features,), default=None
        GESK's steps. Without them, gradients are read as derivatives.
    """

    def __init__(self, means: Means, model: Model, steps: FloatArray | None = None):
        self.means, self.model, self.steps = means, model, steps
        self.measurements = measure(means, steps, model.extrapolation)
        self._trend_terms = identifiable_trend(self.measurements.probes, model.trend)

        noise = np.where(means.noise_shares.any(axis=0), np.nan, 0.0)
        self._fixed = self._join(
            np.log(model.variance),
            np.log(model.length_scale),
            model.amplitude_slope,
            noise,
        )
        self.is_free = np.isnan(self._fixed)
        kinds = self._join(0, 1, 2, 3).astype(int)[self.is_free]
        self._centre, spread, self.lower, self.upper = _PRIORS[kinds].T
        is_length = kinds == 1
        self.prior_precision = np.linalg.inv(
            np.diag(spread**2)
            + _COMMON_LENGTH_SPREAD**2 * np.outer(is_length, is_length)
        )

    def position(
        self,
        variance: float,
        length_scale: FloatArray | float,
        amplitude_slope: FloatArray | float,
        noise: FloatArray | float,
    ) -> FloatArray:
        """Return the free part of these hyperparameters, within the bounds."""
        logs = np.log(variance), np.log(length_scale), amplitude_slope, np.log(noise)
        return np.clip(self._join(*logs)[self.is_free], self.lower, self.upper)

    def position_of(self, other: Conditional) -> FloatArray:
        """Return the position of the hyperparameters of another fit."""
        process = other.process
        return self.position(
            process.variance,
            process.length_scale,
            process.amplitude_slope,
            other.learned_noise,
        )

    def evaluate(self, position: FloatArray) -> Trial:
        """Condition on the measurements at ``position``."""
        vector = self._fixed.copy()
        vector[self.is_free] = position
        n_features = self.means.points.shape[1]
        lengths, slopes = vector[1 : 1 + 2 * n_features].reshape(2, -1)
        noise = np.exp(vector[1 + 2 * n_features :])
        process = Process(self.model.kernel, np.exp(vector[0]), np.exp(lengths), slopes)
        conditional = condition(process, self.measurements, noise, self._trend_terms)

        offset = position - self._centre
        prior = offset @ self.prior_precision @ offset
        scatter = self.means.degrees_of_freedom @ np.log(noise)
        scatter += (self.means.scatter / noise).sum()
        return Trial(position, conditional.loss + 0.5 * (prior + scatter), conditional)

    def gradient(self, trial: Trial) -> FloatArray:
        """Return the derivatives of the trial's loss."""
        noise = trial.conditional.learned_noise
        by_scatter = 0.5 * (self.means.degrees_of_freedom - self.means.scatter / noise)
        gradient = trial.conditional.loss_gradient() + self._join(0, 0, 0, by_scatter)
        by_prior = self.prior_precision @ (trial.position - self._centre)
        return gradient[self.is_free] + by_prior

    def curvature(self, trial: Trial) -> FloatArray:
        """Return a positive definite stand-in for the Hessian of the trial's loss."""
        by_scatter = 0.5 * self.means.scatter / trial.conditional.learned_noise
        matrix = trial.conditional.information() + np.diag(
            self._join(0, 0, 0, by_scatter)
        )
        return matrix[self.is_free][:, self.is_free] + self.prior_precision

    def step_units(self, trial: Trial) -> FloatArray:
        """Return a change in each free hyperparameter that is about equally bold."""
        # The smoother the process, the more a slope in its amplitude matters.
        slopes = np.minimum(1.0, 0.5 / trial.conditional.process.length_scale)
        return self._join(1.0, 1.0, slopes, 1.0)[self.is_free]

    def _join(self, *parts: FloatArray | float) -> FloatArray:
        """Lay the variance, lengths, slopes and noise end to end, repeating numbers."""
        d = self.means.points.shape[1]
        vector = np.empty(1 + 2 * d + self.means.outputs.shape[1])
        vector[0], vector[1 : 1 + d], vector[1 + d : 1 + 2 * d], vector[1 + 2 * d :] = (
            parts
        )
        return vector
