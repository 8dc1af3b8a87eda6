"""Choose GESK's steps, by penalised likelihood or by integrated variance.

Both criteria are those of chapter 3 of Qu (2014), in standardised units.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import Conditional, condition
from sklearn_shape.kriging._descent import Optimum, descend, resume, tolerance
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._imspe import fill_box
from sklearn_shape.kriging._leave_one_out import leave_one_out
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.kriging._measurements import measure

# Shares of the spacing. Extrapolation is biased in proportion to the step, and nothing
# is lost by a short one, since quotients take the place of the extrapolated values.
AUTO_STEP = 1e-4
_LONGEST_STEP = 0.5  # Any longer, and two points' extrapolations would cross.

# Each runs from the shortest steps to the longest.
PENALTIES = {"pmle": (1e-6, 1e-5, 1e-4, 1e-3, 1e-2), "imse": (1e3, 1e2, 1e1, 1.0, 0.1)}
_MAX_ROUNDS = 50


def pmle_fit(pilot: Optimum, penalty: float) -> Optimum:
    """Minimise the loss plus ``penalty * sum(steps**-2)``.

    The steps and the hyperparameters take turns, starting from those of ``pilot``.
    """
    optimum, means = pilot, pilot.likelihood.means

    def criterion(steps: FloatArray) -> float:
        conditional = _with_steps(optimum.trial.conditional, optimum.likelihood, steps)
        functionals = conditional.measurements.functionals
        # The likelihood is that of the extrapolated values, not of the quotients.
        jacobian = np.log(functionals.steps[~functionals.is_value]).sum()
        return conditional.loss + jacobian + penalty * np.sum(steps**-2.0)

    # Where the last two terms balance.
    steps = np.full(means.points.shape[1], np.sqrt(2 * penalty / len(means.points)))
    for _ in range(_MAX_ROUNDS):
        steps, converged = _best_steps(criterion, steps, means.spacing)
        likelihood = Likelihood(means, pilot.likelihood.model, steps)
        start = likelihood.evaluate(optimum.trial.position)
        optimum = descend(likelihood, start, optimum.correction)
        if start.loss - optimum.trial.loss < tolerance(likelihood):
            return replace(optimum, converged=optimum.converged and converged)
    return replace(optimum, converged=False)


def imse_fit(pilot: Optimum, guide: Optimum, penalty: float) -> Optimum:
    """Minimise the mean variance plus ``penalty * sum(steps**2)``.

    The variance is that of the process in ``guide``, a fit without gradients. The
    hyperparameters are then fitted again, starting from those of ``pilot``.
    """
    means = pilot.likelihood.means
    fitted = replace(pilot.trial.conditional, process=guide.trial.conditional.process)
    nodes = Functionals.values_at(fill_box(means.points, log2_size=8))

    def criterion(steps: FloatArray) -> float:
        conditional = _with_steps(fitted, pilot.likelihood, steps)
        variance = conditional.variance(conditional.errors(nodes)).mean()
        # The logarithm frees the tolerance from the variance's size.
        return np.log(variance + penalty * steps @ steps + 1e-300)

    start = np.full(means.points.shape[1], 0.1 * means.spacing)
    steps, converged = _best_steps(criterion, start, means.spacing)
    optimum = resume(Likelihood(means, pilot.likelihood.model, steps), pilot)
    return replace(optimum, converged=optimum.converged and converged)


def cross_validate(fits: Sequence[Optimum]) -> int:
    """Return the first fit that predicts held-out points about as well as the best.

    A few design points rank the fits unreliably, and long steps are the costly mistake,
    so a later fit must lead by more than the standard error of its lead.
    """
    values = fits[0].likelihood.means.components[:, 0]
    held_out = [leave_one_out(fit.trial.conditional).mean for fit in fits]
    squares = np.nan_to_num(held_out - values) ** 2
    excess = squares - squares[squares.mean(axis=1).argmin()]
    margin = excess.std(axis=1) / np.sqrt(max(len(values) - 1, 1))
    return int(np.argmax(excess.mean(axis=1) <= margin))


def _with_steps(
    fitted: Conditional, likelihood: Likelihood, steps: FloatArray
) -> Conditional:
    """Condition on other steps with the same hyperparameters."""
    measurements = measure(likelihood.means, steps, likelihood.model.extrapolation)
    trend = likelihood.model.trend.identified_by(measurements.functionals)
    basis = trend.basis(measurements.functionals)
    return condition(fitted.process, measurements, fitted.learned_noise, trend, basis)


def _best_steps(
    criterion: Callable[[FloatArray], float], start: FloatArray, spacing: float
) -> tuple[FloatArray, bool]:
    """Minimise ``criterion``, and say whether the search ended within its limit."""
    bounds = AUTO_STEP * spacing, _LONGEST_STEP * spacing
    result = minimize(
        lambda logs: criterion(np.exp(logs)),
        np.log(np.clip(start, *bounds)),
        method="L-BFGS-B",
        bounds=[np.log(bounds)] * len(start),
        # Wide differences, because the criteria carry a factorisation's rounding.
        options={"eps": 1e-4, "gtol": 1e-3, "ftol": 1e-5, "maxls": 8},
    )
    return np.exp(result.x), result.status != 1
