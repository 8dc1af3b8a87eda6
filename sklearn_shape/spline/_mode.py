"""The constrained posterior mode, by Fisher scoring with a quadratic program a step.

The prior's variances are held fixed here, as they were learned without the shape.
Large data, of which those were learned on a part, are read whole, in pieces.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces
from sklearn_shape.spline._evidence import Posterior
from sklearn_shape.spline._irls import (
    Learned,
    Linearized,
    State,
    Terms,
    learn_variances,
)
from sklearn_shape.spline._least_squares import NormalEquations
from sklearn_shape.spline._sample import Sample
from sklearn_shape.spline._shape import Shape, constrained_mode

# The fit has converged if a further step would move it by less than either of these.
TOLERANCE = 1e-3  # in y's standardised units, for exact data
_TOLERANCE_IN_ERRORS = 0.1  # in its own standard errors, which adds 1% to its variance
_EXACT_GAP = 1e-9
_MAX_STEPS = 100  # most take under 5; a pinball loss on few rows is flat in places


@dataclass(frozen=True)
class Mode:
    """The fit under one link."""

    terms: Terms  # on which the variances were learned
    state: State  # whose coefficients have the shape
    posterior: Posterior  # of the last step, without the shape
    residual: float  # roughly how far from the optimum, in y's standardised units

    @property
    def coefficients(self) -> FloatArray:
        assert self.state.coefficients is not None
        return self.state.coefficients


def find_mode(
    learned: Learned, sample: Sample, shape: Shape, report: Callable[[str], None]
) -> Mode:
    """Fit all of `sample` under the shape."""
    terms, posterior, point = learned.terms, learned.posterior, learned.linearized_at
    prior, state = posterior.prior, replace(learned.state, reference=point)
    if terms.sample is not sample:
        assert state.coefficients is not None
        point = state.coefficients
        equations = _equations(terms, sample, state, report)
        posterior, state = learn_variances(prior, equations, state, terms)

    def linearized(coefficients: FloatArray) -> Posterior:
        moved = replace(state, coefficients=coefficients)
        equations = _equations(terms, sample, moved, report)
        return Posterior(prior, equations, state.variances)

    # One program gives the exact mode of a linear model. For the others it is a step,
    # and need be no more exact than the last step leaves the fit.
    is_linear = state.link.is_linear and not state.family.is_parametric
    gap = _EXACT_GAP if is_linear else _TOLERANCE_IN_ERRORS**2
    error, solution = 0.0, None
    for _ in range(_MAX_STEPS):
        solution = constrained_mode(shape, posterior, gap, solution)
        report("shape")
        if is_linear:
            break
        step = solution.coefficients - point
        share = state.link.trusted_share(
            *(terms.predictor(c)[:, 0] for c in (point, step))
        )
        step = share * step
        following = linearized(point + step)
        # The part of the likelihood's gradient that the last step did not foresee.
        surprise = following.equations.score(point + step)
        surprise -= posterior.equations.score(point + step) / posterior.scale
        error = _remaining_error(terms, following, surprise) + 1 - share
        if error <= TOLERANCE:
            break
        # Where the likelihood curved far more than foreseen, the step overshot.
        foreseen = step @ posterior.equations.times(step) / posterior.scale
        if (found := foreseen - surprise @ step) > 1.5 * foreseen > 0:
            step *= foreseen / found
            following = linearized(point + step)
        point, posterior = point + step, following
    assert solution is not None
    state = replace(state, coefficients=solution.coefficients)
    return Mode(terms, state, posterior, max(solution.residual, error))


def _remaining_error(terms: Terms, posterior: Posterior, surprise: FloatArray) -> float:
    """Return the typical change of η that `surprise` calls for; 0 if it is slight.

    The constraints can only shorten that step.
    """
    move = posterior.covariance_times(surprise)
    if move @ surprise < _TOLERANCE_IN_ERRORS**2 * posterior.degrees_of_freedom:
        return 0.0
    return float(np.sqrt(np.mean(terms.predictor(move)[:, 0] ** 2)))


def _equations(
    terms: Terms, sample: Sample, state: State, report: Callable[[str], None]
) -> NormalEquations:
    """Return the normal equations of all the data."""
    if terms.sample is sample:
        return Linearized(terms, state).equations()
    (n_points, width), basis = sample.outputs.shape, terms.basis

    def piece(rows: slice) -> NormalEquations:
        report(f"rows, {rows.start / n_points:.0%}")
        return Linearized(Terms(basis, sample.take(rows)), state).equations()

    # Each piece returns a row for every level, so it should read at least as many.
    limit = max(MEMORY_ENTRIES, basis.n_dense * (basis.size - basis.n_dense))
    return reduce(
        operator.add, map(piece, pieces(n_points, width * basis.n_dense, limit))
    )
