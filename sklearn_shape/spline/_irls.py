"""Fit the spline under one link, by Gauss–Newton steps.

Each pass makes the link linear around the current fit, learns the prior's variances
from that weighted least-squares problem, and then the errors from its residuals. The
residuals are those of y itself and never of its logarithm, so the fit is of y's mean,
and the evidences of different links compare directly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.noise import Noise
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._errors import (
    SURE,
    Neighbours,
    Sample,
    learn_sizes,
    log_determinant,
)
from sklearn_shape.spline._evidence import NormalEquations, Posterior, Prior
from sklearn_shape.spline._link import linked, mean_and_rate, trusted_share
from sklearn_shape.spline._variance_function import VarianceFunction

# The least variance of an output, for each output that there is. It keeps the normal
# equations within double precision when the data are exact.
_MIN_VARIANCE = 1e-13
_SETTLED = 0.05  # a pass's squared change, as a share of the posterior variance
_MAX_PASSES = 8
_FIRST_NOISE = 0.2  # as a share of an output's variance


@dataclass(frozen=True)
class State:
    """What one pass hands to the next. It holds for any sample of the same data."""

    bend: float
    variances: FloatArray  # of the prior's components
    sizes: FloatArray  # (k,): of the errors' learned diagonal
    floor: float
    coefficients: FloatArray | None = None  # None starts from the data themselves
    variance_function: VarianceFunction | None = None
    reference: FloatArray | None = None  # coefficients that the variances are held at

    @classmethod
    def first(
        cls, bend: float, prior: Prior, sample: Sample, n_observations: int
    ) -> State:
        """Return the state before the first pass."""
        seen = sample.noise.observed
        squares = np.square(sample.outputs).sum(axis=0) / np.maximum(
            seen.sum(axis=0), 1
        )
        sizes = _FIRST_NOISE * (squares + 1e-6) * sample.is_learned
        return cls(bend, prior.start(), sizes, _MIN_VARIANCE * n_observations)

    def extended(self, prior: Prior) -> State:
        """Carry an additive fit over to a prior with products."""
        assert self.coefficients is not None
        return replace(
            self,
            variances=np.append(self.variances, prior.start()[len(self.variances) :]),
            coefficients=np.pad(self.coefficients, (0, len(prior.basis.products))),
        )


class Terms:
    """A sample with its basis evaluated."""

    def __init__(self, basis: Basis, sample: Sample) -> None:
        self.sample = sample
        self.matrix = basis.matrix(sample.points, sample.has_slopes)
        # Each numeric column's rank or, with two values, the column itself.
        trends = [
            self.matrix[:, 0, effect] @ margin.pair_functions[:, margin.degree // 3]
            for margin, effect in zip(basis.margins, basis.effects, strict=True)
            if margin.degree > 0
        ]
        self.trends = np.reshape(trends, (len(trends), len(sample.points))).T
        self._is_level = [margin.degree == 0 for margin in basis.margins]

    @cached_property
    def neighbours(self) -> Neighbours:
        """Those in rank, and of the same levels where there are any."""
        levels = 2 * self.sample.points[:, self._is_level]
        return Neighbours(np.hstack([self.trends, levels]))


class Linearized:
    """The weighted least-squares problem of one pass."""

    def __init__(self, terms: Terms, state: State) -> None:
        self.terms, self.bend, sample = terms, state.bend, terms.sample
        if state.coefficients is None:
            self.eta = np.zeros(sample.outputs.shape)
            self.eta[:, 0] = linked(sample.outputs[:, 0], state.bend)
        else:
            self.eta = np.tensordot(terms.matrix, state.coefficients, 1)
        mean, self.rates = mean_and_rate(self.eta[:, 0], state.bend)
        self.fitted = np.column_stack([mean, self.rates[:, None] * self.eta[:, 1:]])
        self.residuals = (sample.outputs - self.fitted) * sample.noise.observed

        function, rates = state.variance_function, self.rates
        if state.reference is not None:
            mean, rates = mean_and_rate(terms.matrix[:, 0] @ state.reference, self.bend)
        relative = rates**2 if function is None else function(mean, terms.trends)
        self.profile = sample.profile(relative)
        self.learned = state.sizes * self.profile
        floor = state.floor * rates[:, None] ** 2
        self.covariance: Noise = sample.covariance(self.learned + floor)

    def through_link(self, columns: FloatArray) -> FloatArray:
        """Turn (m, k, p) changes of η and its slopes into changes of the outputs."""
        if self.bend == 0:
            return columns
        changes = self.rates[:, None, None] * columns
        changes[:, 1:] += self.bend * self.eta[:, 1:, None] * changes[:, :1]
        return changes

    def equations(self) -> NormalEquations:
        """Return the normal equations for the next coefficients."""
        matrix, covariance = self.terms.matrix, self.covariance
        responses = self.residuals[:, :, None] + self.through_link(self.eta[:, :, None])
        white = covariance.whiten(responses).ravel()
        if covariance.is_shared or self.terms.sample.has_slopes:
            rows = covariance.whiten(self.through_link(matrix)).reshape(len(white), -1)
        else:  # the same, in one sweep over the largest array of the fit
            rows = matrix[:, 0] * covariance.whiten(self.rates[:, None, None])[:, 0]
        return NormalEquations(
            rows.T @ rows,
            white @ rows,
            float(white @ white),
            int(covariance.observed.sum()),
            log_determinant(covariance),
        )


@dataclass(frozen=True)
class Learned:
    """The state after some passes, and the posterior of the last."""

    state: State
    posterior: Posterior
    linearized_at: (
        FloatArray  # the coefficients at which that pass took the link's tangent
    )


def learn(
    prior: Prior, terms: Terms, state: State, tick: Callable[[], None]
) -> Learned:
    """Learn the variances and errors, until the fit moves little beside its error.

    They need not settle: the final fit is the exact mode for whatever they come to.
    """
    is_plain = terms.sample.is_plain
    passes = 0
    while True:
        passes += 1
        problem, start = Linearized(terms, state), state.coefficients
        equations = problem.equations()
        min_scale = min(state.floor / state.sizes[0], 1.0) if is_plain else None
        posterior = prior.learn(equations, state.variances, min_scale)
        state = replace(
            state,
            variances=posterior.variances,
            sizes=state.sizes * posterior.scale,
            coefficients=_damped(problem, state, posterior.mean),
        )
        tick()
        if start is not None and (
            passes == _MAX_PASSES or _movement(posterior, start) < _SETTLED
        ):
            return Learned(state, posterior, start)
        state = _with_new_errors(problem, state, posterior)


def _damped(problem: Linearized, state: State, target: FloatArray) -> FloatArray:
    """Step toward `target`, but no further than the linear link can be trusted."""
    if state.coefficients is None or state.bend == 0:
        return target
    step = target - state.coefficients
    share = trusted_share(problem.terms.matrix[:, 0] @ step, state.bend)
    return state.coefficients + share * step


def _movement(posterior: Posterior, start: FloatArray) -> float:
    """Return the fitted outputs' squared change, over their posterior variance."""
    step = posterior.mean - start
    squares = step @ posterior.equations.gram @ step / posterior.scale
    return float(squares / max(posterior.degrees_of_freedom, 1.0))


def _with_new_errors(problem: Linearized, state: State, posterior: Posterior) -> State:
    terms, sample = problem.terms, problem.terms.sample
    assert state.coefficients is not None
    eta = np.tensordot(terms.matrix, state.coefficients, 1)
    y, (mean, _) = sample.outputs[:, 0], mean_and_rate(eta[:, 0], state.bend)
    function, profile = None, problem.profile
    if sample.is_learned[0]:
        function = VarianceFunction.fit(y, mean, terms.trends, sample.counts[:, 0])
        profile = sample.profile(function(mean, terms.trends))
        if sample.is_plain and (misfit := terms.neighbours.misfit(y - mean, SURE)):
            # Unlike noise, misfit does not average out over the points that a
            # coefficient reaches. Where it leads, weights must be even: else the fit
            # gives up a region, finds it noisy, and gives it up further.
            scale = np.mean(np.square(y - mean) / profile[:, 0])
            reach = len(y) / max(posterior.degrees_of_freedom, 1.0)
            function = replace(function, offset=reach * misfit / scale)
            profile = sample.profile(function(mean, terms.trends))
    if sample.is_plain:
        freedom = max(len(y) - posterior.degrees_of_freedom, 0.5)
        sizes = (np.square(y - mean) @ (1 / profile)) / freedom + state.floor
    else:
        changes = problem.through_link((eta - problem.eta)[:, :, None])[:, :, 0]
        sizes = learn_sizes(
            sample,
            problem.covariance,
            problem.learned,
            profile,
            problem.residuals - changes,
            problem.through_link(np.tensordot(terms.matrix, posterior.root, 1)),
        )
        # One pass may not declare noise absent, as the next could not undo that.
        sizes = np.maximum(sizes, 0.05 * state.sizes * sample.is_learned)
    return replace(state, sizes=sizes, variance_function=function)
