"""A process with known hyperparameters, conditioned on measurements.

With ``S`` the covariance of the readings ``z`` and ``F`` the basis of the trend, whose
coefficients have a flat prior:

- ``cholesky`` is ``L`` in ``S = L L'``, and to whiten is to multiply by ``inv(L)``;
- ``trend_q`` and ``trend_r`` are the thin factors in ``inv(L) F = Q R``;
- the projection is ``P = inv(L)' (I - Q Q') inv(L)``, and ``dual`` is ``P z``;
- ``loss`` is ``(log|S| + log|F' inv(S) F| + z' P z) / 2``, the negative restricted
  log-likelihood up to a constant.

Derivatives are in the process's hyperparameters, then in ``log(learned_noise)``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._expansion import Expansion, expand
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._measurements import Measurements
from sklearn_shape.kriging._process import Process
from sklearn_shape.kriging._trend import Trend
from sklearn_shape.numerics import cholesky_inverse, jittered_cholesky, try_cholesky


def nugget(functionals: Functionals) -> FloatArray:
    """Return the share by which each variance is raised, to outweigh its rounding."""
    return np.where(functionals.is_value, 1e-13, 1e-10)


@dataclass(frozen=True)
class Errors:
    """The errors of predicting some functionals, as factors with a column for each.

    Their covariance is the process's, less ``explained' explained``, plus
    ``from_trend' from_trend``.
    """

    expansion: Expansion
    predictions: FloatArray
    explained: FloatArray
    from_trend: FloatArray


@stored("kriging.conditional")
@dataclass(frozen=True)
class Conditional:
    """The kriging predictor; `condition` builds it, and the module names its fields."""

    process: Process
    measurements: Measurements
    learned_noise: FloatArray  # each component's, then each shared shape's
    trend: Trend
    cholesky: FloatArray  # (n_rows, n_rows)
    trend_q: FloatArray  # (n_rows, n_terms)
    trend_r: FloatArray  # (n_terms, n_terms)
    coefficients: FloatArray  # (n_terms,)
    dual: FloatArray  # (n_rows,)
    loss: float

    @cached_property
    def white_residuals(self) -> FloatArray:
        """The readings' whitened departures from the fitted trend."""
        return blas.dtrmv(self.cholesky, self.dual, lower=True, trans=True)

    @cached_property
    def expansion(self) -> Expansion:
        """The measured functionals of the process."""
        return expand(self.process, self.measurements.functionals)

    def mean(self, functionals: Functionals) -> FloatArray:
        """Predict the functionals."""
        cross = expand(self.process, functionals).covariance(self.expansion)
        return self.trend.basis(functionals) @ self.coefficients + cross @ self.dual

    def errors(self, functionals: Functionals) -> Errors:
        """Predict the functionals, and factor the errors."""
        expansion, basis = (
            expand(self.process, functionals),
            self.trend.basis(functionals),
        )
        cross = expansion.covariance(self.expansion)
        mean = basis @ self.coefficients + cross @ self.dual
        explained = self.whiten(cross.T)
        from_trend = blas.dtrsm(1.0, self.trend_r, basis.T, trans_a=True)
        return Errors(
            expansion, mean, explained, from_trend - self.trend_q.T @ explained
        )

    def variance(self, errors: Errors) -> FloatArray:
        """Return the variances of errors in values."""
        variance = errors.expansion.value_variances()
        variance -= np.einsum("ij,ij->j", errors.explained, errors.explained)
        return np.maximum(variance + (errors.from_trend**2).sum(axis=0), 0.0)

    def covariance(self, errors: Errors, others: Errors) -> FloatArray:
        """Return the covariances between two sets of errors."""
        matrix = errors.expansion.covariance(others.expansion)
        matrix -= errors.explained.T @ others.explained
        matrix += errors.from_trend.T @ others.from_trend
        return matrix

    def white_weights(self, errors: Errors) -> FloatArray:
        """Return the predictions' weights on the whitened readings."""
        return errors.explained + self.trend_q @ errors.from_trend

    def weights(self, errors: Errors) -> FloatArray:
        """Return the predictions' weights on the readings."""
        return self.unwhiten(self.white_weights(errors))

    def unwhiten(self, white_weights: FloatArray) -> FloatArray:
        """Turn weights on the whitened readings into weights on the readings."""
        return blas.dtrsm(1.0, self.cholesky, white_weights, lower=True, trans_a=True)

    def projection(self, less_dual: bool = False) -> FloatArray:
        """Return ``P``, or ``P - dual dual'``."""
        inverse = cholesky_inverse(self.cholesky.copy(order="F"))
        columns = self.unwhiten(self.trend_q)
        if less_dual:
            columns = np.column_stack([columns, self.dual])
        return blas.dgemm(
            -1.0, columns, columns, 1.0, inverse.T, trans_b=True, overwrite_c=True
        ).T

    def loss_gradient(self) -> FloatArray:
        """Return the derivatives of the loss, ``trace((P - dual dual') dS) / 2``."""
        measurements, functionals = self.measurements, self.measurements.functionals
        weights = self.projection(less_dual=True)
        diagonal = weights.diagonal()
        by_shapes = [np.vdot(weights, shape) for shape in measurements.shared_shapes]
        by_noise = 0.5 * np.append(diagonal @ measurements.noise_shares, by_shapes)
        np.fill_diagonal(weights, diagonal * (1 + nugget(functionals)))
        by_process = self.expansion.trace_derivatives(weights)
        return np.concatenate([by_process, by_noise * self.learned_noise])

    def white_tangents(self) -> FloatArray:
        """Return ``inv(L) dS dual``, with a column for each hyperparameter."""
        by_process = self.expansion.product_derivatives(self.expansion, self.dual)
        by_noise = self.measurements.noise_derivatives(self.dual) * self.learned_noise
        return self.whiten(np.hstack([by_process, by_noise]))

    def information(self) -> FloatArray:
        """Return the average information, ``dual' dS P dS dual / 2``.

        Gilmour, Thompson and Cullis (1995) use it for the loss's Hessian. It is never
        indefinite, and unlike the Hessian it takes no products of full matrices.
        """
        tangents = self.white_tangents()
        tangents -= self.trend_q @ (self.trend_q.T @ tangents)
        return 0.5 * tangents.T @ tangents

    def log_density(self, units: FloatArray) -> float:
        """Return the readings' log density about the fitted trend, in the user's units.

        ``units`` are those of `component_units`.
        """
        functionals = self.measurements.functionals
        mixing = np.column_stack([functionals.is_value, functionals.directions])
        from_trend = np.log(np.abs(self.trend_r.diagonal())).sum()
        from_units = 0.5 * np.log(2 * np.pi * (mixing**2 @ units**2)).sum()
        return float(from_trend - self.loss - from_units)

    def whiten(self, columns: FloatArray) -> FloatArray:
        """Multiply by ``inv(L)``."""
        return blas.dtrsm(1.0, self.cholesky, columns, lower=True)


def condition(
    process: Process,
    measurements: Measurements,
    learned_noise: FloatArray,
    trend: Trend,
    basis: FloatArray,
) -> Conditional:
    """Condition ``process`` on ``measurements``, at which ``trend`` has this basis."""
    matrix = _reading_covariance(process, measurements, learned_noise)
    cholesky = jittered_cholesky(matrix.T)  # The same matrix, in LAPACK's order.

    columns = np.column_stack([basis, measurements.readings])
    white = blas.dtrsm(1.0, cholesky, columns, lower=True)
    trend_q, trend_r = _thin_qr(white[:, :-1])
    projected = trend_q.T @ white[:, -1]
    residual = white[:, -1] - trend_q @ projected
    pivots = np.concatenate([cholesky.diagonal(), np.abs(trend_r.diagonal())])
    return Conditional(
        process,
        measurements,
        learned_noise,
        trend,
        cholesky,
        trend_q,
        trend_r,
        coefficients=blas.dtrsv(trend_r, projected),
        dual=blas.dtrsv(cholesky, residual, lower=True, trans=True),
        loss=float(np.log(pivots).sum() + 0.5 * residual @ residual),
    )


def restricted_losses(
    processes: Process,
    measurements: Measurements,
    learned_noise: FloatArray,
    basis: FloatArray,
) -> FloatArray:
    """Return each of a list of processes' `loss`, or infinity if rounding wins."""
    columns = np.column_stack([basis, measurements.readings])
    white, logs = _whiten_each(processes, measurements, learned_noise, columns)
    if len(columns) < columns.shape[1]:  # The trend alone meets the readings.
        white = np.pad(white, [(0, 0), (0, 1), (0, 0)])
    # The last pivot of the QR factors is the length of the residual.
    is_definite, losses = np.isfinite(logs), logs.copy()
    pivots = np.abs(np.einsum("nii->ni", np.linalg.qr(white[is_definite], "r")))
    losses[is_definite] += np.log(pivots[:, :-1]).sum(axis=1) + pivots[:, -1] ** 2 / 2
    return losses


def stacked_moments(
    processes: Process,
    measurements: Measurements,
    learned_noise: FloatArray,
    trend: Trend,
    points: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return each of a list of processes' predictions, and their variances."""
    nodes, basis = Functionals.values_at(points), trend.basis(measurements.functionals)
    at_nodes = expand(processes, nodes)
    cross = expand(processes, measurements.functionals).covariance(at_nodes)
    fixed = np.column_stack([basis, measurements.readings])
    columns = np.concatenate(
        [np.broadcast_to(fixed, (len(cross), *fixed.shape)), cross], 2
    )
    white, _ = _whiten_each(processes, measurements, learned_noise, columns)
    p = basis.shape[1]
    trend_q, trend_r = np.linalg.qr(white[:, :, :p])
    explained = white[:, :, p + 1 :]
    from_trend = np.linalg.pinv(trend_r).swapaxes(1, 2) @ trend.basis(nodes).T
    from_trend -= trend_q.swapaxes(1, 2) @ explained
    means = white[:, None, :, p] @ (explained + trend_q @ from_trend)
    variances = at_nodes.value_variances() + np.square(from_trend).sum(axis=1)
    variances -= np.einsum("nrq,nrq->nq", explained, explained)
    return means[:, 0], np.maximum(variances, 0.0)


def _whiten_each(
    processes: Process,
    measurements: Measurements,
    learned_noise: FloatArray,
    columns: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Return each one's whitened `columns` and ``log|L|``, or zeros and infinity."""
    matrices = _reading_covariance(processes, measurements, learned_noise)
    columns = np.broadcast_to(columns, (len(matrices), *columns.shape[-2:]))
    white, pivots = np.zeros(columns.shape), np.full(matrices.shape[:2], np.inf)
    for i, matrix in enumerate(matrices):
        if (factor := try_cholesky(matrix.T, overwrite=True)) is not None:
            white[i] = blas.dtrsm(1.0, factor, columns[i], lower=True)
            pivots[i] = factor.diagonal()
    return white, np.log(pivots).sum(axis=1)


def _reading_covariance(
    process: Process, measurements: Measurements, learned_noise: FloatArray
) -> FloatArray:
    """Return the upper triangle of ``S``, or of each in a stack."""
    matrix = expand(process, measurements.functionals).covariance(upper=True)
    np.einsum("...ii->...i", matrix)[...] *= 1 + nugget(measurements.functionals)
    measurements.add_noise(matrix, learned_noise)
    return matrix


def _thin_qr(columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Do as `numpy.linalg.qr`, whose overhead is a tenth of a small fit.

    Below its diagonal, the second factor holds numbers that are not to be read.
    """
    packed, scales, _, _ = lapack.dgeqrf(columns)
    return lapack.dorgqr(packed, scales)[0], packed[: len(scales)]
