"""Weigh runs by the errors that they share with the other runs of their label.

`noise` models those errors, and the fit is generalised least squares under that model.
Shared errors cancel in differences between points, so it trusts those differences.
Where the polynomial cannot follow them it is led astray, which shows as lack of fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Observations, pool_ties, repeated_rows
from sklearn_shape.digar._cluster_robust import clustered_root
from sklearn_shape.digar._correlated_rows import solve_correlated
from sklearn_shape.digar._equations import whole_rows
from sklearn_shape.digar._problem import Problem
from sklearn_shape.digar._solver import Solution, residuals
from sklearn_shape.digar._weighting import Weighting
from sklearn_shape.noise import estimate_noise
from sklearn_shape.numerics import outer

# Beyond these, labels change the standard errors only, and a fit stays within seconds.
_MAX_OUTPUTS_OF_POINTS = 1000
_MAX_OUTPUTS_OF_RUNS = 5000
_MAX_ENTRIES = 1 << 24
# With fewer replicated points, or fewer runs at a typical one, the replications show
# too little of what is shared.
_MIN_REPLICATED_SHARE = 0.9
_MIN_RUNS = 5
# Half decades. No fixed amount would do: 0.3 makes the error a hundred times larger
# where the polynomial is right and the differences are nearly exact.
_SHRINKAGES = (0.0, 0.01, 0.03, 0.1, 0.3, 1.0)


@dataclass(frozen=True)
class SharedFit:
    """The coefficients, and a root of their covariance."""

    coefficients: FloatArray
    covariance_root: FloatArray


def fit_shared(
    problem: Problem, weighting: Weighting, start: Solution, test_lack_of_fit: bool
) -> SharedFit | None:
    """Improve on `start`, which `weighting` gave; None if that cannot be done.

    With `test_lack_of_fit`, the covariances between replicated points are shrunk by the
    least amount under which the polynomial fits: the discrepancy principle.
    """
    if n_points := _count_replicated_points(problem, weighting):
        if _is_affordable(problem, n_points, _MAX_OUTPUTS_OF_POINTS):
            return _fit_points(problem, test_lack_of_fit)
    elif _is_affordable(problem, len(problem.X), _MAX_OUTPUTS_OF_RUNS):
        return _fit_runs(problem, weighting, start)
    return None


def _count_replicated_points(problem: Problem, weighting: Weighting) -> int:
    """Count the points if their replications are all that `noise` needs; else 0."""
    is_stated = (
        problem.joint_covariance is not None or problem.response_variance is not None
    )
    is_thin = len(problem.units) > 1 and weighting.name != "gls"
    if is_stated or is_thin or (points := repeated_rows(problem.X)) is None:
        return 0
    assert problem.labels is not None
    sizes = np.bincount(points)
    if np.mean(sizes > 1) < _MIN_REPLICATED_SHARE or np.median(sizes) < _MIN_RUNS:
        return 0
    # Runs with one label at one point are no independent replications.
    cells = np.sort(problem.labels * len(sizes) + points)
    return len(sizes) if np.diff(cells).all() and problem.weights.max() <= 1 else 0


def _is_affordable(problem: Problem, n_rows: int, limit: int) -> bool:
    n_outputs = n_rows * len(problem.units)
    return n_outputs <= min(limit, _MAX_ENTRIES // problem.terms.n_terms)


def _fit_points(problem: Problem, test_lack_of_fit: bool) -> SharedFit | None:
    """Fit the means of replicated points, whose scatter shows what they share."""
    data = _observations(problem, problem.outputs)
    design, span = pool_ties(data), problem.by_output.span
    estimate = estimate_noise(data, design, "pooled", unknown="exact")
    if estimate.is_unknown[0]:
        return None
    freedom = estimate.noise.observed.sum() - span.shape[1]
    for amount in _SHRINKAGES if test_lack_of_fit else _SHRINKAGES[:1]:
        noise = estimate.noise.shrunk(amount)
        fit = solve_correlated(
            problem.terms, design.points, estimate.means, noise, span
        )
        # The noise is itself an estimate, so this allows twice what it should explain.
        if fit.solution.chi_square <= 2 * freedom + 2:
            break
    return SharedFit(fit.solution.coefficients, fit.sampling_root(estimate.robust))


def _fit_runs(problem: Problem, weighting: Weighting, start: Solution) -> SharedFit:
    """Fit the runs one by one, with an offset for each label."""
    terms, labels, n_rows = problem.terms, problem.labels, len(problem.X)
    assert labels is not None
    rows = whole_rows(terms, problem.X, problem.outputs, np.ones(n_rows))
    errors = np.where(rows.observed, residuals(terms, rows, start.coefficients), np.nan)
    own = weighting.working * outer(rows.observed)
    if problem.response_shares is not None:
        own[:, 0, 0] *= problem.response_shares
        own[:, 0, 1:] = own[:, 1:, 0] = 0.0
    data = _observations(problem, errors)
    if data.gradients is None:
        data = replace(data, noise_variance=own[:, 0, 0])
    else:
        data = replace(data, joint_covariance=own)
    apart = pool_ties(replace(data, X=np.arange(float(n_rows))[:, None]))
    noise = estimate_noise(data, replace(apart, points=problem.X)).noise

    fit = solve_correlated(terms, problem.X, errors, noise, problem.by_output.span)
    scores = np.zeros((labels.max() + 1, fit.influence.shape[2]))
    np.add.at(scores, labels, np.einsum("nkr,nk->nr", fit.influence, fit.residuals))
    return SharedFit(
        start.coefficients + fit.solution.coefficients,
        clustered_root(problem, fit.solution, scores),
    )


def _observations(problem: Problem, outputs: FloatArray) -> Observations:
    """Present standardised `outputs` in the form that `noise` reads."""
    return Observations(
        problem.X,
        outputs[:, 0],
        problem.weights,
        gradients=outputs[:, 1:] if outputs.shape[1] > 1 else None,
        replication=problem.labels,
    )
