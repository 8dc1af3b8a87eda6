"""A trust-region Newton method for the likelihood, within bounds.

Each evaluation factorises a matrix, so their number decides the time of a fit. This
method needs about half as many as L-BFGS. Its Hessian is ``C M C'``, where ``C C'`` is
the likelihood's own curvature, and BFGS updates learn the correction ``M``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._likelihood import Likelihood, Trial
from sklearn_shape.numerics import jittered_cholesky, outer

MAX_ITERATIONS = 300
# If steps this short still fail, rounding has swamped what is left to gain.
_MIN_RADIUS = 1e-4
# The usual shares of its promised gain above which a step widens the trust region, and
# below which it narrows it.
_GOOD_STEP, _POOR_STEP = 0.6, 0.25


@dataclass(frozen=True)
class Optimum:
    """Where a descent ended, with the curvature and its correction there."""

    likelihood: Likelihood
    trial: Trial
    curvature: FloatArray
    correction: FloatArray
    converged: bool

    def absorbs(self, trial: Trial) -> bool:
        """Say whether ``trial`` is worse, and within two standard errors of here."""
        gap = trial.position - self.trial.position
        return trial.loss > self.trial.loss and float(gap @ self.curvature @ gap) < 4


def tolerance(likelihood: Likelihood) -> float:
    """Return the gain in log-likelihood that is not worth another step."""
    settings = likelihood.model.settings
    return settings.tolerance + settings.tolerance_each * int(likelihood.is_free.sum())


def descend(
    likelihood: Likelihood,
    trial: Trial,
    correction: FloatArray | None = None,
    known: Optimum | None = None,
) -> Optimum:
    """Go from ``trial`` to a local minimum of the loss.

    ``correction`` is that of a similar problem. A descent that is bound for the
    ``known`` optimum returns it early.
    """
    if correction is None:
        correction = np.eye(len(trial.position))
    if not trial.position.size:
        return Optimum(likelihood, trial, correction, correction, True)
    enough, is_loose = tolerance(likelihood), likelihood.model.settings.is_adaptive
    lower, upper = likelihood.prior.lower, likelihood.prior.upper
    gradient, curvature = likelihood.gradient(trial), likelihood.curvature(trial)
    root, radius = jittered_cholesky(curvature), 2.0
    for _ in range(MAX_ITERATIONS):
        hessian = root @ correction @ root.T
        moves = np.where(gradient > 0, trial.position > lower, trial.position < upper)
        basis = np.diag(likelihood.step_units(trial))[:, moves]
        sizes, axes = np.linalg.eigh(basis.T @ hessian @ basis)
        sizes, basis = np.maximum(sizes, 1e-8), basis @ axes
        slopes = gradient @ basis
        if 0.5 * (slopes**2 / sizes).sum() < enough or radius < _MIN_RADIUS:
            return Optimum(likelihood, trial, curvature, correction, True)

        move = _step_within(radius, sizes, slopes)
        position = np.clip(trial.position + basis @ move, lower, upper)
        candidate, step = likelihood.evaluate(position), position - trial.position
        if known is not None and known.absorbs(candidate):
            return known
        gain, length = trial.loss - candidate.loss, float(np.linalg.norm(move))
        promised = abs(gradient @ step + 0.5 * step @ hessian @ step)
        is_whole = np.array_equal(move, -slopes / sizes)
        if gain > _GOOD_STEP * promised:
            radius = max(radius, 2 * length)
        elif not gain > _POOR_STEP * promised:
            radius = length / 3
        if (
            is_loose
            and is_whole
            and _GOOD_STEP * promised < gain < min(1.5 * promised, 4 * enough)
        ):
            # The model foresaw so small a gain well, so far less than it is left. This
            # saves a tenth of the gradients.
            return Optimum(likelihood, candidate, curvature, correction, True)
        if gain > 0:
            trial, old_gradient, old_root = candidate, gradient, root
            gradient, curvature = (
                likelihood.gradient(trial),
                likelihood.curvature(trial),
            )
            root = jittered_cholesky(curvature)
            midway = (root + old_root) / 2
            change = blas.dtrsv(midway, gradient - old_gradient, lower=True)
            correction = _bfgs_update(correction, step @ midway, change)
    return Optimum(likelihood, trial, curvature, correction, False)


def resume(likelihood: Likelihood, similar: Optimum) -> Optimum:
    """Descend from the optimum of a problem that differs only in its steps."""
    start = likelihood.evaluate(similar.trial.position)
    return descend(likelihood, start, similar.correction)


def _bfgs_update(
    matrix: FloatArray, step: FloatArray, change: FloatArray
) -> FloatArray:
    """Make ``matrix @ step`` equal ``change``, kept definite by Powell's damping."""
    expected = matrix @ step
    modelled, seen = step @ expected, step @ change
    if min(modelled, seen) <= 0:
        return matrix
    if seen < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * modelled
    return matrix - outer(expected) / modelled + outer(change) / seen


def _step_within(radius: float, sizes: FloatArray, slopes: FloatArray) -> FloatArray:
    """Minimise ``slopes @ s + sizes @ s**2 / 2`` over about ``|s| <= radius``."""
    while True:
        step = -slopes / sizes
        length = np.sqrt(step @ step)
        if not length > 1.05 * radius:
            return step
        # Newton's method on 1 / length, which rises to 1 / radius from below.
        sizes = sizes + (length / radius - 1) * length**2 / (step @ (step / sizes))
