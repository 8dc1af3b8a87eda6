"""Choose the covariance that weighs gradients against responses."""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Observations, pool_ties, repeated_rows
from sklearn_shape.digar._problem import Problem
from sklearn_shape.digar._solver import residuals, solve
from sklearn_shape.noise import replication_scatter
from sklearn_shape.numerics import outer, standard_deviations

WEIGHTINGS = ("auto", "fixed", "variance", "mle", "gls")

# With fewer degrees of freedom for each output, an estimated covariance costs more
# than its correlations gain: it inflates the variance by about d / (freedom - d).
_FREEDOM_PER_OUTPUT = 5
# The gain in deviance, a likelihood ratio of 150, that vindicates doubted covariances.
_STRONG_EVIDENCE = 10.0
# Of more replications, an even sample of this size is used. With normal noise it gives
# a standard error to about 0.4%.
_ENOUGH_RUNS = 30_000
_ENOUGH_POINTS = 2000
# Past this multiplier a gradient's correlation with the other outputs fades. Kept, it
# would pass on the gradient's residuals times the multiplier's root, without limit.
_MAX_CORRELATED_MULTIPLIER = 10.0
# An infinite multiplier makes a gradient this much more precise than any other output.
# What is left of their pull is then as small as the rounding that more would bring.
_OVERWHELMING = 1e12


@dataclass(frozen=True)
class Weighting:
    """Covariances in standard units, each (k, k) for all rows or (n, k, k)."""

    name: str
    working: FloatArray  # what the fit assumes
    noise: FloatArray | None  # the true noise; None leaves it to the residuals


def choose_weighting(problem: Problem, name: str) -> Weighting:
    """Apply the rule called `name` to what is known of the noise."""
    given = problem.joint_covariance
    if name == "fixed":
        # Variance 1 for every output in the user's units, up to a common factor.
        variances = np.square(problem.units[0] / problem.units)
        return Weighting(name, np.diag(variances), given)

    noise = given
    if noise is None and name != "mle" and len(problem.units) > 1:
        noise = _replicated_noise(problem, name)
    if name == "mle" or noise is None:
        return Weighting("mle", np.diag(_maximum_likelihood_variances(problem)), given)

    working = _floored(noise, problem.variance_floor)
    if name == "variance":
        return Weighting(name, working * np.eye(len(problem.units)), noise)
    if name == "auto" and given is not None and problem.full_covariance is None:
        working = _own_or_pooled(problem, working)
    return Weighting("gls", working, noise)


def multiplier_factors(working: FloatArray, multipliers: FloatArray) -> FloatArray:
    """Return the (k, k) factors by which the multipliers change a covariance."""
    width = working.shape[-1]
    gains = np.append(1.0, np.where(multipliers > 0, multipliers, 1.0))[:width]
    is_infinite = np.isinf(gains)
    levels = np.maximum(gains / _MAX_CORRELATED_MULTIPLIER, 1.0)
    if is_infinite.any():
        variances = np.diagonal(working, axis1=-2, axis2=-1).reshape(-1, width)
        least = (variances / gains)[:, ~is_infinite].min()
        gains[is_infinite] = _OVERWHELMING * variances[:, is_infinite].max() / least
        levels[is_infinite] = np.finfo(float).max
    kept = np.minimum.outer(levels, levels) / np.maximum.outer(levels, levels)
    return kept / outer(np.sqrt(gains))


def _replicated_noise(problem: Problem, name: str) -> FloatArray | None:
    """Estimate one run's covariance; None hands the choice to the residuals.

    It is pooled over the points. With skewed noise a point's own covariance moves with
    its mean, so weighting by it would bias the fit.
    """
    present = np.flatnonzero(problem.counts)
    noise = np.zeros((len(problem.units),) * 2)
    freedom, needed = 0.0, 1 if name == "variance" else len(present)
    # A diagonal needs no complete rows, so each output uses all of its own.
    runs = _replications(problem, present, complete=name != "variance")
    if runs is not None and (scatter := replication_scatter(runs, pool_ties(runs))):
        noise[np.ix_(present, present)] = scatter.pooled_covariance()
        freedom = scatter.degrees_of_freedom.sum(axis=0).min()

    if freedom >= needed * (_FREEDOM_PER_OUTPUT if name == "auto" else 1):
        return _with_given_response(problem, noise)
    if name == "auto" or problem.response_variance is not None:
        return None
    raise ValueError(
        f"weighting={name!r} needs joint_covariance, or replications to estimate it "
        "from: equal rows of X, with gradients, whose outputs differ. These give "
        f"{freedom:g} of the {needed} degrees of freedom that it takes. Use "
        "weighting='auto' or 'mle' to get the weights from the residuals."
    )


def _replications(
    problem: Problem, present: IntArray, complete: bool
) -> Observations | None:
    """Return the outputs `present` of replicated points, with a point's number as X."""
    labels = repeated_rows(problem.X)
    if labels is None:
        return None
    is_used = np.ones(len(labels), dtype=bool)
    if complete and (problem.counts[present] < problem.counts[0]).any():
        is_used &= ~np.isnan(problem.outputs[:, present]).any(axis=1)
    sizes = np.bincount(labels, np.maximum(problem.weights, 1.0) * is_used)
    points = np.flatnonzero(sizes > 1)
    if not points.size:
        return None
    stride = min(sizes[points].sum() // _ENOUGH_RUNS, len(points) // _ENOUGH_POINTS)
    is_chosen = np.zeros(len(sizes), dtype=bool)
    is_chosen[points[:: max(int(stride), 1)]] = True
    rows = np.flatnonzero(is_used & is_chosen[labels])
    if (step := len(rows) // _ENOUGH_RUNS) > 3:
        # Few points with many runs: evenly through each point's y, not its row order.
        keys = 4.0 * labels[rows] + np.arctan(problem.outputs[rows, 0])
        rows = rows[np.argsort(keys)[step // 2 :: step]]
    outputs = np.asfortranarray(problem.outputs[rows][:, present])
    return Observations(
        labels[rows, None].astype(np.float64),
        outputs[:, 0],
        problem.weights[rows],
        gradients=outputs[:, 1:],
    )


def _maximum_likelihood_variances(problem: Problem) -> FloatArray:
    start, floor = problem.mean_squares.copy(), problem.variance_floor
    if len(start) == 1:
        return start
    # An output that the polynomial can interpolate has an unbounded likelihood, so it
    # keeps its starting value.
    free = problem.counts > problem.terms.n_lower
    free[0] = problem.counts[0] > problem.terms.n_terms
    if problem.response_variance is not None:
        start[0], free[0] = max(problem.response_variance, floor[0]), False
    totals = np.diag(problem.overlaps)
    return problem.by_output.maximum_likelihood_variances(start, free, totals, floor)


def residual_noise(
    problem: Problem, coefficients: FloatArray, variances: FloatArray
) -> FloatArray:
    """Estimate one run's covariance from a diagonally weighted fit, or give NaN."""
    errors = residuals(problem.terms, problem.rows, coefficients)
    freedom = problem.counts - problem.by_output.leverages(variances)
    inflation = problem.counts / np.where(freedom > 1e-9, freedom, np.nan)
    overlaps = np.where(problem.overlaps > 0, problem.overlaps, 1.0)
    # Weights below 1 make a row noisier without making it a fraction of a row.
    scale = np.sqrt(inflation * np.diag(overlaps) / np.maximum(problem.counts, 1))
    scale[problem.counts == 0] = 0.0
    return _with_given_response(problem, errors.T @ errors / overlaps * outer(scale))


def _with_given_response(problem: Problem, noise: FloatArray) -> FloatArray:
    """Replace the estimated variance of y by a given one; keep the correlations."""
    given = problem.response_variance
    if given is not None:
        estimated = noise[0, 0]
        cross = noise[0] * np.sqrt(given / estimated) if estimated > 0 else 0.0
        noise[0] = noise[:, 0] = cross
        noise[0, 0] = given
    return noise


def _floored(covariance: FloatArray, floor: FloatArray) -> FloatArray:
    return np.where(np.eye(len(floor)), np.maximum(covariance, floor), covariance)


def _own_or_pooled(problem: Problem, covariances: FloatArray) -> FloatArray:
    """Average the rows' covariances, unless they explain the data clearly better.

    Sample covariances of a few runs are too noisy to weigh their own rows by. Their
    mark is that the correlations differ from row to row.
    """
    rows, terms, span = problem.rows, problem.terms, problem.by_output.span
    correlations = covariances / outer(standard_deviations(covariances))
    complete = rows.observed.sum(axis=1) == rows.observed.sum(axis=1).max()
    if np.ptp(correlations[complete], axis=0).max() < 1e-6:
        return covariances
    counts = np.maximum(rows.observed.sum(axis=0), 1)
    pooled = _floored(
        covariances.sum(axis=0) / outer(np.sqrt(counts)), problem.variance_floor
    )
    own, common = (solve(terms, rows, c, span).deviance for c in (covariances, pooled))
    return covariances if own < common - _STRONG_EVIDENCE else pooled
