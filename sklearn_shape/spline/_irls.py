"""Penalised iteratively reweighted least squares, for every family and link.

Each pass makes the link linear around the current fit, learns the prior's variances
from that weighted least-squares problem, and then the errors' from its residuals: the
performance iteration of Gu (1992). The residuals are those of y itself and never of its
logarithm, so the fit is of y's mean, and the evidences of two links compare directly.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from sklearn_shape._typing import FloatArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._errors import Neighbours, evened, learn_dispersions
from sklearn_shape.spline._evidence import Posterior, Prior
from sklearn_shape.spline._family import Family, Fitted, Normal
from sklearn_shape.spline._least_squares import NormalEquations
from sklearn_shape.spline._link import Link
from sklearn_shape.spline._sample import Sample

# The least variance of an output, for each output that there is. It keeps the normal
# equations within double precision when the data are exact.
_MIN_VARIANCE = 1e-13
_SETTLED = 0.05  # a pass's squared change, as a share of the posterior variance
_MAX_PASSES = 8  # most fits take 2 to 4, and the mode is exact after any number
_FIRST_NOISE = 0.2  # of an output's variance: only a start


@dataclass(frozen=True)
class State:
    """What one pass hands to the next. It holds for any sample of the same data."""

    link: Link
    family: Family
    variances: FloatArray  # of the prior's components
    dispersions: FloatArray  # (k,): the factors on the errors' learned diagonal
    floor: float
    coefficients: FloatArray | None = None  # None starts from the data themselves
    reference: FloatArray | None = None  # coefficients that learned variances stay at

    @classmethod
    def first(cls, link: Link, family: Family, prior: Prior, sample: Sample) -> State:
        """Return the state before the first pass."""
        n_seen = np.maximum(sample.noise.observed.sum(axis=0), 1)
        squares = np.square(sample.outputs).sum(axis=0) / n_seen
        dispersions = _FIRST_NOISE * (squares + 1e-6) * sample.is_learned
        if not family.has_dispersion:
            dispersions = np.ones(1)
        floor = _MIN_VARIANCE * sample.n_observations
        coefficients = None
        if not np.ptp(start := family.start(sample.outputs[:, 0], sample.counts[:, 0])):
            coefficients = link.predictor(start[:1]) * np.eye(1, prior.basis.size)[0]
        return cls(link, family, prior.start(), dispersions, floor, coefficients)

    def extended(self, prior: Prior) -> State:
        """Carry a fit over to a prior with further products."""
        assert self.coefficients is not None
        n_new = prior.basis.size - len(self.coefficients)
        places = np.full(n_new, prior.basis.n_dense - n_new)
        return replace(
            self,
            variances=np.append(self.variances, prior.start()[len(self.variances) :]),
            coefficients=np.insert(self.coefficients, places, 0.0),
        )


class Terms:
    """A sample with its basis evaluated."""

    def __init__(self, basis: Basis, sample: Sample) -> None:
        self.basis, self.sample = basis, sample
        self.matrix = basis.matrix(sample.points, sample.has_slopes)
        self.groups = basis.groups(sample.points)
        self.trends = basis.trends(sample.points)

    def with_sample(self, sample: Sample) -> Terms:
        """Return the terms for other outputs at the same points."""
        terms = copy(self)
        terms.sample = sample
        return terms

    def predictor(self, coefficients: FloatArray) -> FloatArray:
        """Return η, and any of its slopes, at each point."""
        dense, levels = np.split(coefficients, [self.basis.n_dense])
        eta = np.tensordot(self.matrix, dense, 1)
        if self.groups is not None:
            eta[:, 0] += levels[self.groups]
        return eta

    def with_levels(self, posterior: Posterior) -> FloatArray:
        """Return `matrix`, with the levels' response to each dense coefficient."""
        if self.groups is None:
            return self.matrix
        matrix = self.matrix.copy()
        matrix[:, 0] -= posterior.gains[self.groups]
        return matrix

    @cached_property
    def neighbours(self) -> Neighbours:
        """Those in rank, and of the same levels where there are any."""
        points = zip(self.basis.margins, self.sample.points.T, strict=True)
        levels = [2 * margin.places(x) for margin, x in points if margin.degree == 0]
        return Neighbours(np.column_stack([self.trends, *levels]))


class Linearized:
    """The weighted least-squares problem of one pass."""

    def __init__(self, terms: Terms, state: State) -> None:
        self.terms, self.link = terms, state.link
        sample, family = terms.sample, state.family
        if state.coefficients is None:
            self.eta = np.zeros(sample.outputs.shape)
            start = family.start(sample.outputs[:, 0], sample.counts[:, 0])
            self.eta[:, 0] = self.link.predictor(start)
        else:
            self.eta = terms.predictor(state.coefficients)
        self.fitted = basis_of_variances = self.fitted_at(self.eta)
        self.rates = self.fitted.rates
        self.residuals = sample.outputs - self.rates[:, None] * self.eta
        errors = sample.outputs[:, 0] - self.fitted.mean
        self.residuals[:, 0] = family.residuals(errors, self.fitted)
        self.residuals *= sample.noise.observed

        if state.reference is not None and not family.is_parametric:
            basis_of_variances = self.fitted_at(terms.predictor(state.reference))
        self.profile = sample.profile(family.variances(basis_of_variances))
        self.learned = state.dispersions * self.profile
        floor = state.floor * basis_of_variances.rates[:, None] ** 2
        self.covariance = sample.noise.plus_diagonal(self.learned + floor)

    def fitted_at(self, eta: FloatArray) -> Fitted:
        """Return what the family needs to know of the rows, under this η."""
        sample = self.terms.sample
        mean, rates = self.link.inverse(eta[:, 0])
        trends = self.terms.trends
        return Fitted(mean, rates, sample.counts[:, 0], trends, sample.spreads)

    def through_link(self, columns: FloatArray) -> FloatArray:
        """Turn (m, k, p) changes of η and its slopes into changes of the outputs."""
        if self.link.is_linear:
            return columns
        changes = self.rates[:, None, None] * columns
        curvatures = self.link.relative_curvature(self.eta[:, :1])
        changes[:, 1:] += (curvatures * self.eta[:, 1:])[:, :, None] * changes[:, :1]
        return changes

    @property
    def level_changes(self) -> FloatArray:
        """The (m, k, 1) change of each point's outputs with its own level's effect."""
        unit = np.zeros((*self.eta.shape, 1))
        unit[:, 0] = 1.0
        return self.through_link(unit)

    def equations(self) -> NormalEquations:
        """Return the normal equations for the next coefficients."""
        terms, covariance = self.terms, self.covariance
        responses = self.residuals[:, :, None] + self.through_link(self.eta[:, :, None])
        white = covariance.whiten(responses).ravel()
        own = covariance.whiten(self.level_changes).ravel()
        if covariance.is_shared or terms.sample.has_slopes:
            rows = covariance.whiten(self.through_link(terms.matrix))
            rows = rows.reshape(len(white), -1)
        else:  # the same, in one sweep over the largest array of the fit
            rows = terms.matrix[:, 0] * own[:, None]

        n_levels = terms.basis.size - terms.basis.n_dense
        levels = sparse.csr_array((n_levels, len(white)))
        if terms.groups is not None:
            places = (
                np.repeat(terms.groups, len(white) // len(self.eta)),
                np.arange(len(white)),
            )
            levels = sparse.csr_array((own, places), levels.shape)
        return NormalEquations(
            rows.T @ rows,
            levels @ rows,
            levels @ own,
            np.append(white @ rows, levels @ white),
            float(white @ white),
            terms.sample.n_observations,
            covariance.log_determinant(),
        )


@dataclass(frozen=True)
class Learned:
    """The state after some passes, and the posterior of the last."""

    terms: Terms
    state: State
    posterior: Posterior
    linearized_at: FloatArray  # the coefficients at which that pass began


def learn(
    prior: Prior, terms: Terms, state: State, tick: Callable[[], None]
) -> Learned:
    """Learn the variances and errors, until the fit moves little beside its error.

    They need not settle: the final fit is the exact mode for whatever they come to.
    """
    passes = 0
    while True:
        passes += 1
        problem, start = Linearized(terms, state), state.coefficients
        posterior, state = learn_variances(prior, problem.equations(), state, terms)
        target = posterior.mean
        if start is not None:
            steps = terms.predictor(target - start)[:, 0]
            share = state.link.trusted_share(problem.eta[:, 0], steps)
            target = start + share * (target - start)
        state = replace(state, coefficients=target)
        tick()
        if start is not None and (
            passes == _MAX_PASSES or _movement(posterior, start) < _SETTLED
        ):
            return Learned(terms, state, posterior, start)
        state = _with_new_errors(problem, state, posterior)


def learn_variances(
    prior: Prior, equations: NormalEquations, state: State, terms: Terms
) -> tuple[Posterior, State]:
    """Learn the prior's variances and, of an ordinary table, the dispersion."""
    min_scale = None
    # A family's law makes its residuals far from normal, so it has its own estimate.
    is_first = state.coefficients is None and state.family.has_dispersion
    if terms.sample.is_plain and (is_first or not state.family.is_parametric):
        min_scale = min(state.floor / state.dispersions[0], 1.0)
    posterior = prior.learn(equations, state.variances, min_scale)
    dispersions = state.dispersions * posterior.scale
    return posterior, replace(
        state, variances=posterior.variances, dispersions=dispersions
    )


def _movement(posterior: Posterior, start: FloatArray) -> float:
    """Return the fitted outputs' squared change, over their posterior variance."""
    step = posterior.mean - start
    squares = step @ posterior.equations.times(step) / posterior.scale
    return float(squares / max(posterior.degrees_of_freedom, 1.0))


def _with_new_errors(problem: Linearized, state: State, posterior: Posterior) -> State:
    terms, sample, family = problem.terms, problem.terms.sample, state.family
    assert state.coefficients is not None
    eta = terms.predictor(state.coefficients)
    y, fitted = sample.outputs[:, 0], problem.fitted_at(eta)
    profile, freedom = problem.profile, posterior.degrees_of_freedom
    if sample.is_learned[0]:
        family = family.refitted(y, fitted)
        if sample.is_plain and isinstance(family, Normal):
            family = evened(family, y, fitted, terms.neighbours, freedom)
        profile = sample.profile(family.variances(fitted))
    if not family.has_dispersion:
        return replace(state, family=family)
    if sample.is_plain:
        squares = np.square(y - fitted.mean) / profile[:, 0]
        dispersions = np.array([family.dispersion(squares, freedom) + state.floor])
    else:
        changes = problem.through_link((eta - problem.eta)[:, :, None])[:, :, 0]
        dispersions = learn_dispersions(
            sample,
            problem.covariance,
            problem.learned,
            profile,
            problem.residuals - changes,
            _fitted_root(problem, posterior),
            is_present=state.dispersions > 0,
        )
        # The prior's variances follow only in the next pass, so the two would swing
        # between extremes if one pass could declare an error absent, or all of y.
        most = np.where(sample.is_learned, np.inf, np.mean(sample.outputs**2, axis=0))
        dispersions = np.maximum(
            np.minimum(dispersions, most), 0.05 * state.dispersions
        )
    return replace(state, dispersions=dispersions, family=family)


def _fitted_root(problem: Linearized, posterior: Posterior) -> FloatArray:
    """Return an (m, k, r) root of each point's fitted outputs' covariance."""
    terms = problem.terms
    root = problem.through_link(
        np.tensordot(terms.with_levels(posterior), posterior.root, 1)
    )
    if terms.groups is None:
        return root
    deviations = np.sqrt(posterior.level_variances[terms.groups])
    return np.dstack([root, problem.level_changes * deviations[:, None, None]])
