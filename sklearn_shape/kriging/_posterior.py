"""Predictions whose uncertainty allows for the hyperparameters' having been fitted.

Plain kriging variances treat the hyperparameters as known, and are too small on small
designs. An `Ensemble` averages over draws of them, and adds the spread of the draws'
means to the variance. Where there are no draws, its one member stands at their mode,
with two corrections that both vanish when all hyperparameters are fixed:

- the variance that the hyperparameters' errors cause in the mean, to first order;
- the factor ``n / (n - p - 2)`` that linear regression has for fitting ``p``
  parameters and a variance to ``n`` residuals (Student's t).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import Conditional, Errors
from sklearn_shape.kriging._descent import Optimum
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._sampling import draw_positions, n_particles
from sklearn_shape.kriging._thinning import thin
from sklearn_shape.numerics import CACHE_ENTRIES, outer, pieces

_MAX_INFLATION = 4.0  # for so few residuals that Student's t has no variance
_PIECE_ENTRIES = 4 * CACHE_ENTRIES

Moments = tuple[FloatArray, FloatArray]  # means, and their variances or covariance


@stored("kriging.posterior")
@dataclass(frozen=True)
class Posterior:
    """The surface under one set of hyperparameters, in standardised units.

    Attributes
    ----------
    conditional : Conditional
    spread : ndarray of shape (3 + 3 * n_features, n_free)
        Independent errors in the process's hyperparameters, one to a column.
    white_tangents : ndarray of shape (n_rows, n_free)
        `Conditional.white_tangents` along those errors.
    inflation : float
        The factor on all variances.
    """

    conditional: Conditional
    spread: FloatArray
    white_tangents: FloatArray
    inflation: float

    @classmethod
    def given(cls, conditional: Conditional) -> Posterior:
        """Take the hyperparameters as known."""
        return cls(conditional, np.empty((0, 0)), np.empty((0, 0)), 1.0)

    @classmethod
    def at(cls, optimum: Optimum) -> Posterior:
        """Take the hyperparameters to be normal around ``optimum``."""
        likelihood, conditional = optimum.likelihood, optimum.trial.conditional
        prior = likelihood.prior.precision
        spread = np.zeros((len(likelihood.is_free), len(prior)))
        inflation = 1.0
        if len(prior):
            sizes, axes = np.linalg.eigh(optimum.curvature)
            root = axes / np.sqrt(np.maximum(sizes, np.linalg.eigvalsh(prior)[0]))
            spread = likelihood.jacobian(optimum.trial.position) @ root
            # A hyperparameter counts as far as the data, not the prior, decide it.
            n_fitted = len(prior) - np.sum(root * (prior @ root))
            n_residuals = len(conditional.dual) - len(conditional.coefficients)
            used = (n_fitted + 2) / max(n_residuals, 1)
            inflation = 1 / max(1 - used, 1 / _MAX_INFLATION)
        n_process = len(spread) - len(conditional.learned_noise)
        tangents = conditional.white_tangents() @ spread
        return cls(conditional, spread[:n_process], tangents, float(inflation))

    def mean(self, points: FloatArray) -> FloatArray:
        """Predict the value at each point."""
        batches = map(Functionals.values_at, self._batches(points, 1))
        return np.concatenate(
            [self.conditional.mean(functionals) for functionals in batches]
        )

    def gradient(self, points: FloatArray) -> FloatArray:
        """Predict the gradient at each point."""
        batches = map(Functionals.slopes_at, self._batches(points, points.shape[1]))
        slopes = [self.conditional.mean(functionals) for functionals in batches]
        return np.concatenate(slopes).reshape(points.shape)

    def mean_and_variance(self, points: FloatArray) -> Moments:
        """Return the prediction at each point, and the variance of its error."""
        means, variances, measurements = [], [], self.conditional.measurements
        for batch in self._batches(points, 1):
            errors = self.conditional.errors(Functionals.values_at(batch))
            from_fitting = (self._shifts(errors) ** 2).sum(axis=1)
            variance = self.inflation * (
                self.conditional.variance(errors) + from_fitting
            )
            if measurements.excess is not None:
                weights = self.conditional.weights(errors)
                variance += np.einsum(
                    "rq,rq->q", weights, measurements.excess_times(weights)
                )
            means.append(errors.predictions)
            variances.append(np.maximum(variance, 0.0))
        return np.concatenate(means), np.concatenate(variances)

    def mean_and_covariance(self, points: FloatArray) -> Moments:
        """Return the predictions at the points, and the covariance of their errors."""
        errors = self.conditional.errors(Functionals.values_at(points))
        shifts, measurements = self._shifts(errors), self.conditional.measurements
        matrix = self.conditional.covariance(errors, errors) + shifts @ shifts.T
        matrix *= self.inflation
        if measurements.excess is not None:
            weights = self.conditional.weights(errors)
            matrix += weights.T @ measurements.excess_times(weights)
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal(), 0.0))
        return errors.predictions, 0.5 * (matrix + matrix.T)

    def _shifts(self, errors: Errors) -> FloatArray:
        """Return how far each error in the hyperparameters moves each prediction."""
        conditional = self.conditional
        if not self.spread.size:
            return np.empty((len(errors.predictions), 0))
        direct = errors.expansion.product_derivatives(
            conditional.expansion, conditional.dual
        )
        through_weights = conditional.white_weights(errors).T @ self.white_tangents
        return direct @ self.spread - through_weights

    def _batches(self, points: FloatArray, rows_each: int) -> Iterator[FloatArray]:
        width = len(self.conditional.dual) + points.shape[1]
        parts = pieces(len(points), rows_each * width, _PIECE_ENTRIES)
        return (points[part] for part in parts)


@stored("kriging.ensemble")
@dataclass(frozen=True)
class Ensemble:
    """The fitted surface: a mixture, in equal parts, of posteriors."""

    members: tuple[Posterior, ...]

    @classmethod
    def around(cls, optimum: Optimum, n_draws: int) -> Ensemble:
        """Draw the hyperparameters, or with no draws stay at their mode."""
        if not n_draws:
            return cls((Posterior.at(optimum),))
        likelihood = optimum.likelihood
        limit = likelihood.without_short_steps()
        positions = draw_positions(limit, optimum, n_particles(n_draws))
        trials = map(likelihood.evaluate, thin(limit, positions, n_draws))
        return cls(tuple(Posterior.given(trial.conditional) for trial in trials))

    def mean(self, points: FloatArray) -> FloatArray:
        """Predict the value at each point."""
        return self._average(member.mean(points) for member in self.members)

    def gradient(self, points: FloatArray) -> FloatArray:
        """Predict the gradient at each point."""
        return self._average(member.gradient(points) for member in self.members)

    def mean_and_variance(self, points: FloatArray) -> Moments:
        """Return the prediction at each point, and the variance of its error."""
        return _mix((m.mean_and_variance(points) for m in self.members), np.square)

    def mean_and_covariance(self, points: FloatArray) -> Moments:
        """Return the predictions at the points, and the covariance of their errors."""
        return _mix((m.mean_and_covariance(points) for m in self.members), outer)

    def _average(self, arrays: Iterator[FloatArray]) -> FloatArray:
        return reduce(np.add, arrays) / len(self.members)


def _mix(
    members: Iterator[Moments], square: Callable[[FloatArray], FloatArray]
) -> Moments:
    """Return the moments of a mixture in equal parts, in one pass (Welford's)."""
    total, within = next(members)
    count, between = 1, np.zeros(())
    for mean, spread in members:
        between = between + count / (count + 1) * square(mean - total / count)
        count, total, within = count + 1, total + mean, within + spread
    # The mean of a few draws has an error of its own.
    widening = (count + 1) / max(count - 1, 1)
    return total / count, (within + widening * between) / count
