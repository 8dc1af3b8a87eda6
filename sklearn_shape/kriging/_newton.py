"""A trust-region Newton method for the likelihood, within bounds.

Each evaluation factorises a matrix, so their number decides the time of a fit. With the
average information for a Hessian, it is a third to a half of what L-BFGS needs.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._likelihood import Likelihood, Trial

# In log-likelihood: a tenth of a standard error from the optimum costs this much.
TOLERANCE = 0.005
MAX_ITERATIONS = 300
_N_SECANTS = 4
# If steps this short still fail, rounding has swamped what is left to gain.
_MIN_RADIUS = 1e-4


@dataclass(frozen=True)
class Optimum:
    """Where a search ended, and the curvature of its likelihood there."""

    likelihood: Likelihood
    trial: Trial
    curvature: FloatArray
    converged: bool


def descend(likelihood: Likelihood, trial: Trial) -> Optimum:
    """Go from ``trial`` to a local minimum of the loss."""
    if not trial.position.size:
        return Optimum(likelihood, trial, np.empty((0, 0)), True)
    lower, upper = likelihood.lower, likelihood.upper
    secants: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=_N_SECANTS)
    gradient, curvature = likelihood.gradient(trial), likelihood.curvature(trial)
    radius = 2.0
    for _ in range(MAX_ITERATIONS):
        hessian = _match_secants(curvature, secants)
        can_move = np.where(
            gradient > 0, trial.position > lower, trial.position < upper
        )
        sizes, axes = np.linalg.eigh(hessian[can_move][:, can_move])
        sizes, slopes = np.maximum(sizes, 1e-4), gradient[can_move] @ axes
        if 0.5 * (slopes**2 / sizes).sum() < TOLERANCE or radius < _MIN_RADIUS:
            return Optimum(likelihood, trial, curvature, True)

        step = np.zeros_like(gradient)
        step[can_move] = axes @ _step_within(radius, sizes, slopes)
        length = float(np.linalg.norm(step))
        candidate = likelihood.evaluate(np.clip(trial.position + step, lower, upper))
        step = candidate.position - trial.position
        gain = trial.loss - candidate.loss
        promised = abs(gradient @ step + 0.5 * step @ hessian @ step)
        if gain > 0.6 * promised:
            radius = max(radius, 2 * length)
        elif not gain > 0.25 * promised:
            radius = length / 3
        if gain > 0:
            trial, previous = candidate, gradient
            gradient, curvature = (
                likelihood.gradient(trial),
                likelihood.curvature(trial),
            )
            secants.append((step, gradient - previous))
    return Optimum(likelihood, trial, curvature, False)


def _match_secants(
    hessian: FloatArray, secants: Iterable[tuple[FloatArray, FloatArray]]
) -> FloatArray:
    """Correct ``hessian`` by damped BFGS updates, for what recent steps have shown."""
    for step, change in secants:
        expected = hessian @ step
        modelled, seen = step @ expected, step @ change
        if min(modelled, seen) <= 0:
            continue
        if seen < 0.2 * modelled:
            share = 0.8 * modelled / (modelled - seen)
            change, seen = share * change + (1 - share) * expected, 0.2 * modelled
        hessian = (
            hessian
            - expected[:, None] * (expected / modelled)
            + change[:, None] * (change / seen)
        )
    return hessian


def _step_within(radius: float, sizes: FloatArray, slopes: FloatArray) -> FloatArray:
    """Minimise ``slopes @ s + sizes @ s**2 / 2`` over about ``|s| <= radius``."""
    while True:
        step = -slopes / sizes
        length = np.sqrt(step @ step)
        if not length > 1.05 * radius:
            return step
        # Newton's method on 1 / length, which rises to 1 / radius from below.
        sizes = sizes + (length / radius - 1) * length**2 / (step @ (step / sizes))
