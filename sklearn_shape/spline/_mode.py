"""From one link's learned variances to its shaped spline, with its uncertainty.

The variances are held fixed here, as they were learned without the shape. So is the
covariance: a true shape can only bring the fit nearer to the truth, in the posterior's
own metric, and the intervals take no credit for that.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.spline._errors import Sample
from sklearn_shape.spline._evidence import NormalEquations, Posterior, Prior
from sklearn_shape.spline._irls import Learned, Linearized, State, Terms
from sklearn_shape.spline._link import mean_and_rate, trusted_share
from sklearn_shape.spline._shape import Shape, constrained_mode, end_slopes
from sklearn_shape.spline._surface import Member

TOLERANCE = 1e-3  # in standard deviations of y
_MAX_PASSES = 30
_ENTRIES_AT_ONCE = 1 << 21
_LIKELY = 0.5  # the standard errors by which a misfit must show, to widen the intervals
# A random walk of the slope has the variance 1/420 about its line over a unit range,
# and 1/3 at one range beyond. Half of a "ranks" component is such a walk.
_EXTRAPOLATION_VARIANCE = {"levels": 1.0, "bends": 140.0, "ranks": 70.0}


@dataclass(frozen=True)
class Finished:
    """One link's fit."""

    member: Member
    degrees_of_freedom: float
    residual: float  # roughly how far from the optimum, in standard deviations of y


@dataclass(frozen=True)
class ConstrainedFitter:
    """Finishes fits that were learned on `terms`: all of `sample`, or a part of it."""

    prior: Prior
    shape: Shape
    sample: Sample
    terms: Terms
    report: Callable[[str], None]

    def finish(self, outcome: Learned, weight: float) -> Finished:
        """Find the mode under the shape, by Gauss–Newton steps."""
        prior, state, posterior = self.prior, outcome.state, outcome.posterior
        start, matrix = state.coefficients, self.terms.matrix[:, 0]
        assert start is not None
        state = replace(state, reference=start)
        if self.terms.sample is self.sample:
            start = outcome.linearized_at
        else:
            posterior = prior.learn(self._equations(state), state.variances, None)
        for _ in range(_MAX_PASSES):
            solution = constrained_mode(prior.basis, self.shape, posterior)
            self.report("shape")
            step = solution.coefficients - start
            error = _linearization_error(matrix @ start, matrix @ step, state.bend)
            if error <= TOLERANCE:
                break
            start = start + trusted_share(matrix @ step, state.bend) * step
            equations = self._equations(replace(state, coefficients=start))
            posterior = prior.condition(equations, posterior.variances)

        problem = Linearized(
            self.terms, replace(state, coefficients=solution.coefficients)
        )
        novelty = np.zeros(len(prior.basis.margins))
        for (column, kind), variance in zip(
            prior.names, posterior.variances, strict=False
        ):
            novelty[column] += _EXTRAPOLATION_VARIANCE.get(kind, 0.0) * variance
        member = Member(
            weight,
            state.bend,
            solution.coefficients,
            _covariance(problem, prior.cautious(posterior)),
            end_slopes(prior.basis, self.shape, solution.coefficients),
            novelty,
            _misfit(problem, state),
        )
        return Finished(
            member, posterior.degrees_of_freedom, max(solution.residual, error)
        )

    def _equations(self, state: State) -> NormalEquations:
        """Return the normal equations of all the data."""
        if self.terms.sample is self.sample:
            return Linearized(self.terms, state).equations()
        n_points, width = self.sample.outputs.shape
        step = max(_ENTRIES_AT_ONCE // (width * self.prior.basis.size), 1)

        def piece(first: int) -> NormalEquations:
            self.report(f"rows, {first / n_points:.0%}")
            part = self.sample.take(slice(first, first + step))
            return Linearized(Terms(self.prior.basis, part), state).equations()

        return reduce(operator.add, map(piece, range(0, n_points, step)))


def _linearization_error(eta: FloatArray, steps: FloatArray, bend: float) -> float:
    """Return the typical gap between the link and its tangent, after the steps."""
    mean, rates = mean_and_rate(eta, bend)
    gaps = mean_and_rate(eta + steps, bend)[0] - mean - rates * steps
    return float(np.sqrt(np.mean(gaps**2)))


def _covariance(problem: Linearized, posterior: Posterior) -> FloatArray:
    """Return the coefficients' covariance, under the robust noise if there is one."""
    covariance, sample = posterior.root @ posterior.root.T, problem.terms.sample
    if sample.robust is None:
        return covariance
    changes = problem.through_link(np.tensordot(problem.terms.matrix, covariance, 1))
    gains = problem.covariance.solve(changes)
    excess = sample.robust.multiply(gains) - sample.noise.multiply(gains)
    return covariance + np.tensordot(gains, excess, axes=([0, 1], [0, 1]))


def _misfit(problem: Linearized, state: State) -> float:
    """Return the variance, in η, of the truth about the final spline."""
    terms, sample = problem.terms, problem.terms.sample
    typical = np.sqrt(np.mean(problem.rates**2))
    misfits = [0.0 if sample.is_learned[0] else state.sizes[0] / typical**2]
    if not sample.noise.is_shared:
        # Unlike the learned size, these include what the shape costs. One reading is
        # led by the high values of y, and the other by the low ones.
        for rates in (typical, problem.rates):
            misfits.append(
                terms.neighbours.misfit(problem.residuals[:, 0] / rates, _LIKELY)
            )
    return float(max(misfits))
