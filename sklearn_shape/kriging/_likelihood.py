"""The objective of a fit: the restricted likelihood, with the priors."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import (
    Conditional,
    condition,
    restricted_losses,
    stacked_moments,
)
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._measurements import measure
from sklearn_shape.kriging._priors import Kind, Model, choose_prior, gates
from sklearn_shape.kriging._process import Process
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces

_SHORT_STEP = 1e-3  # of the spacing: a quotient's bias is then far below any noise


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
        self.trend = model.trend.identified_by(self.measurements.functionals)
        self._basis = self.trend.basis(self.measurements.functionals)

        d, n_shared = means.points.shape[1], len(self.measurements.shared_shapes)
        is_learned = np.append(means.noise_shares.any(axis=0), [True] * n_shared)
        self._fixed = np.append(model.fixed(), np.where(is_learned, np.nan, 0.0))
        self._n_process = len(self._fixed) - len(is_learned)
        self._kinds = np.repeat(list(Kind), [1, d, d, d, 1, 1, len(is_learned)])
        self._lengths, self._gated = np.arange(1, 1 + d), np.arange(1 + d, 1 + 3 * d)
        self._warps = slice(1 + 2 * d, 1 + 3 * d)
        self.is_free = np.isnan(self._fixed)
        self.prior = choose_prior(model.settings, self._kinds[self.is_free])
        self._scatter = np.pad(means.scatter, (0, n_shared))
        self._freedom = np.pad(means.degrees_of_freedom, (0, n_shared))

    def without_short_steps(self) -> Likelihood:
        """Return the likelihood with slopes for quotients, if that is all but this."""
        if self.steps is None:
            return self
        is_short = self.steps.max() <= _SHORT_STEP * self.means.spacing
        has_slopes = not self.measurements.functionals.is_value.all()
        if has_slopes and not (is_short and self.model.extrapolation == "axes"):
            return self
        return Likelihood(self.means, self.model)

    def with_free_patterns(self, patterns: FloatArray) -> Likelihood:
        """Return the likelihood if any multiples of these were added to the readings.

        Its trials serve a search, but cannot predict.
        """
        wider = copy(self)
        wider._basis = np.column_stack([self._basis, patterns])
        return wider

    def position(
        self, variance: float, length_scale: FloatArray | float, noise: FloatArray
    ) -> FloatArray:
        """Return a start: these hyperparameters, and the priors' centres for the rest.

        `noise` has an entry for each component; shared errors take the value's.
        """
        vector = self._vector(self.prior.centre)
        vector[self._kinds == Kind.VARIANCE] = np.log(variance)
        vector[self._kinds == Kind.LENGTH] = np.log(length_scale)
        vector[self._kinds == Kind.NOISE] = np.log(noise[0])
        vector[self._n_process : self._n_process + len(noise)] = np.log(noise)
        return np.clip(vector[self.is_free], self.prior.lower, self.prior.upper)

    def position_of(self, other: Likelihood, position: FloatArray) -> FloatArray:
        """Carry a position over from the likelihood of some of these points."""
        vector = other._vector(position)
        return np.clip(vector[self.is_free], self.prior.lower, self.prior.upper)

    def cautious(self, position: FloatArray) -> FloatArray:
        """Undo what a few points may suggest by chance, and no descent would undo.

        That is a long length scale for a column that a warped quadratic explains.
        """
        vector, lengths = self._vector(position), self._kinds == Kind.LENGTH
        if self.model.settings.is_adaptive and (free := lengths & self.is_free).any():
            vector[free] = np.minimum(vector[free], np.median(vector[free]))
            vector[self._kinds == Kind.WARP] = 0.0
        return vector[self.is_free]

    def evaluate(self, position: FloatArray) -> Trial:
        """Condition on the measurements at ``position``."""
        process, noise = self._unpack(position)
        conditional = condition(
            process, self.measurements, noise, self.trend, self._basis
        )
        loss = conditional.loss + self._penalty(position, noise)
        return Trial(position, float(loss), conditional)

    def losses(self, positions: FloatArray) -> FloatArray:
        """Return the loss at each row, or infinity beyond the bounds.

        Without steps, this is many times quicker than `evaluate` on a small problem.
        """
        inside = np.clip(positions, self.prior.lower, self.prior.upper)
        losses = np.empty(len(inside))
        if self.steps is not None:  # Which quotients are long differs by process.
            losses[:] = [self.evaluate(position).loss for position in inside]
        else:
            for some in pieces(len(inside), len(self._basis) ** 2, MEMORY_ENTRIES):
                processes, noise = self._unpack(inside[some])
                losses[some] = self._penalty(inside[some], noise) + restricted_losses(
                    processes, self.measurements, noise, self._basis
                )
        return np.where((inside == positions).all(axis=1), losses, np.inf)

    def moments(
        self, positions: FloatArray, points: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the predictions at `points`, and their variances, for each row.

        Gradients must be read as derivatives.
        """
        processes, noise = self._unpack(positions)
        return stacked_moments(processes, self.measurements, noise, self.trend, points)

    def gradient(self, trial: Trial) -> FloatArray:
        """Return the derivatives of the trial's loss."""
        gradient = trial.conditional.loss_gradient()
        noise = trial.conditional.learned_noise
        gradient[self._n_process :] += 0.5 * (self._freedom - self._scatter / noise)
        by_prior = self.prior.precision @ (trial.position - self.prior.centre)
        return gradient @ self.jacobian(trial.position) + by_prior

    def curvature(self, trial: Trial) -> FloatArray:
        """Return a positive definite stand-in for the Hessian of the trial's loss."""
        by_scatter = 0.5 * self._scatter / trial.conditional.learned_noise
        matrix = trial.conditional.information()
        matrix[self._n_process :, self._n_process :] += np.diag(by_scatter)
        jacobian = self.jacobian(trial.position)
        return jacobian.T @ matrix @ jacobian + self.prior.precision

    def jacobian(self, position: FloatArray) -> FloatArray:
        """Differentiate all the hyperparameters in the position."""
        matrix = np.eye(len(self._fixed))
        if self.model.settings.is_adaptive:
            vector = self._vector(position)
            factors, rates = gates(vector[self._lengths])
            matrix[self._gated, self._gated] = factors
            matrix[self._gated, np.tile(self._lengths, 2)] = rates * vector[self._gated]
        return matrix[:, self.is_free]

    def step_units(self, trial: Trial) -> FloatArray:
        """Return a change in each free hyperparameter that is about equally bold."""
        # The smoother the process, the more a slope in its amplitude matters.
        units = np.ones(len(self._kinds))
        if self.model.settings.is_adaptive:
            # These have the widest priors. With shorter steps, a descent on few points
            # in many columns can stop at a worse peak.
            units[self._kinds >= Kind.QUADRATIC] = 2.0
        else:
            lengths = trial.conditional.process.length_scale
            units[self._kinds == Kind.SLOPE] = np.minimum(1.0, 0.5 / lengths)
        return units[self.is_free]

    def _vector(self, positions: FloatArray) -> FloatArray:
        vector = np.empty((*positions.shape[:-1], len(self._fixed)))
        vector[...] = self._fixed
        vector[..., self.is_free] = positions
        return vector

    def _unpack(self, positions: FloatArray) -> tuple[Process, FloatArray]:
        vector = self._vector(positions)
        if self.model.settings.is_adaptive:
            vector[..., self._gated] *= gates(vector[..., self._lengths])[0]
            vector[..., self._warps] += self.model.warp_centre
        process = Process.unpack(vector[..., : self._n_process])
        return process, np.exp(vector[..., self._n_process :])

    def _penalty(self, positions: FloatArray, noise: FloatArray) -> FloatArray:
        """Return the loss of the priors, and of the replications' scatter."""
        by_scatter = np.log(noise) @ self._freedom + (1 / noise) @ self._scatter
        return self.prior.penalty(positions) + 0.5 * by_scatter
