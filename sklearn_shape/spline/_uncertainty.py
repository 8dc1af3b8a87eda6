"""From a mode to a member of the surface: its covariance, and what that leaves out.

The covariance is that without the shape. A true shape can only bring the fit nearer to
the truth, in the posterior's own metric, and the covariance takes no credit for that.
"""

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.spline._evidence import Posterior
from sklearn_shape.spline._irls import Linearized
from sklearn_shape.spline._mode import Mode
from sklearn_shape.spline._shape import Shape, end_slopes
from sklearn_shape.spline._surface import Member

_LIKELY = 0.25  # the standard errors by which a lack of fit must show, to count here
# An integrated random walk has the variance 1/420 about its line over a unit range,
# and 1/3 at one range beyond. Half of a "ranks" component is such a walk.
_EXTRAPOLATION = {"levels": 1.0, "curves": 140.0, "ranks": 70.0}


def describe(mode: Mode, shape: Shape, weight: float) -> Member:
    """Return the fit with all that its intervals need."""
    prior, problem = mode.posterior.prior, Linearized(mode.terms, mode.state)
    posterior = prior.cautious(mode.posterior)
    covariance, level_variances = _covariances(problem, posterior)
    extrapolation = np.zeros(len(prior.basis.margins))
    for (term, kind), variance in zip(
        prior.components, mode.state.variances, strict=True
    ):
        if kind in _EXTRAPOLATION:
            extrapolation[term] += _EXTRAPOLATION[kind] * variance
    return Member(
        weight,
        mode.state.link,
        mode.coefficients,
        covariance,
        posterior.gains,
        level_variances,
        end_slopes(prior.basis, shape, mode.coefficients, mode.state.link, covariance),
        extrapolation,
        _lack_of_fit(problem, mode),
    )


def _covariances(
    problem: Linearized, posterior: Posterior
) -> tuple[FloatArray, FloatArray]:
    """Return the dense coefficients' covariance, and the levels' variances given them.

    Where the intervals assume another noise than the weights, these are sandwiches.
    """
    terms, robust = problem.terms, problem.terms.sample.robust
    covariance, levels = posterior.root @ posterior.root.T, posterior.level_variances
    if robust is None:
        return covariance, levels

    def excess(changes: FloatArray) -> tuple[FloatArray, FloatArray]:
        gains = problem.covariance.solve(changes)
        return gains, robust.multiply(gains) - terms.sample.noise.multiply(gains)

    if terms.groups is not None:
        of_points = np.multiply(*excess(problem.level_changes)).sum(axis=(1, 2))
        levels = levels + levels**2 * np.bincount(terms.groups, of_points, len(levels))
    changes = np.tensordot(terms.with_levels(posterior), covariance, 1)
    added = np.tensordot(*excess(problem.through_link(changes)), axes=([0, 1], [0, 1]))
    return covariance + added, levels


def _lack_of_fit(problem: Linearized, mode: Mode) -> float:
    """Return the variance, in η, of the truth about the final spline."""
    terms, sample = problem.terms, problem.terms.sample
    family = mode.state.family
    if len(sample.points) == 1 and sample.is_learned[0] and family.has_dispersion:
        return np.inf  # One value says nothing of its own error.
    if family.is_parametric:
        return 0.0
    typical = np.sqrt(np.mean(problem.rates**2))
    found = [0.0 if sample.is_learned[0] else mode.state.dispersions[0] / typical**2]
    if not sample.noise.is_shared:
        # Unlike the learned size, these include what the shape costs. One reading is
        # led by the high values of y, and the other by the low ones.
        for rates in (typical, problem.rates):
            residuals = problem.residuals[:, 0] / rates
            found.append(terms.neighbours.lack_of_fit(residuals, _LIKELY))
    return float(max(found))
