"""Solve with the chosen weights, and find the coefficients' covariance.

============================  ============================  =========================
Errors are correlated         ``"gls"`` weighs by           Standard errors come from
============================  ============================  =========================
within a row only             each row's covariance         that, or the residuals
across rows, as stated        the whole stated covariance   that
across rows with equal label  what `noise` makes of them    the scatter of the labels
============================  ============================  =========================

The other rules always weigh each row on its own, and get the same standard errors.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.digar._cluster_robust import clustered_root, label_scores
from sklearn_shape.digar._common_random_numbers import fit_shared
from sklearn_shape.digar._correlated_rows import DenseNoise, solve_correlated
from sklearn_shape.digar._problem import Problem
from sklearn_shape.digar._solver import sampling_root, solve
from sklearn_shape.digar._surface import PolynomialSurface
from sklearn_shape.digar._weighting import (
    Weighting,
    choose_weighting,
    multiplier_factors,
    residual_noise,
)


@dataclass(frozen=True)
class Fit:
    """The polynomial, and how its gradients were weighed."""

    surface: PolynomialSurface
    rule: str
    gradient_weights: FloatArray  # (d,): beside a response, in the user's units


def fit_polynomial(problem: Problem, rule: str, multipliers: FloatArray) -> Fit:
    """Fit by `rule`, with each gradient's weight times its multiplier."""
    terms, span = problem.terms, problem.by_output.span
    weighting = choose_weighting(problem, rule)
    factors = multiplier_factors(weighting.working, multipliers)
    working = weighting.working * factors
    variances = np.diagonal(working, axis1=-2, axis2=-1)
    if working.ndim == 3:
        observed = problem.rows.observed
        variances = np.average(variances, axis=0, weights=observed + 1e-300)

    name = weighting.name
    if problem.full_covariance is not None:
        coefficients, root = _fit_stated(problem, weighting, factors)
    else:
        solution = solve(terms, problem.rows, working, span)
        coefficients, shared = solution.coefficients, None
        # A multiplier would undo the cancelling of errors that shared weights rely on.
        if (
            problem.labels is not None
            and rule in ("auto", "gls")
            and (factors == 1).all()
        ):
            shared = fit_shared(
                problem, weighting, solution, test_lack_of_fit=rule == "auto"
            )
        if shared is not None:
            name, coefficients, root = (
                "gls",
                shared.coefficients,
                shared.covariance_root,
            )
        elif problem.labels is not None:
            scores = label_scores(problem, working, solution)
            root = clustered_root(problem, solution, scores)
        else:
            noise = weighting.noise
            if noise is None:
                noise = residual_noise(problem, coefficients, variances)
            root = sampling_root(terms, problem.rows, working, solution, noise)

    surface = PolynomialSurface(
        degree=terms.degree,
        x_scaling=problem.x_scaling,
        y_scaling=problem.y_scaling,
        coefficients=coefficients,
        covariance_root=root,
        span=span if span.shape[1] < terms.n_terms else None,
    )
    weights = np.zeros(terms.n_features)
    if len(variances) > 1:
        ratios = variances[0] / variances[1:] * np.square(problem.x_scaling.scale)
        ratios[np.isinf(multipliers)] = np.inf
        weights = np.where(problem.counts[1:] > 0, ratios, 0.0)
    return Fit(surface, name, weights)


def _fit_stated(
    problem: Problem, weighting: Weighting, factors: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the coefficients and their root, given the covariance between the rows."""
    assert problem.full_covariance is not None
    observed = ~np.isnan(problem.outputs)
    is_whole = weighting.name == "gls"
    covariance = problem.full_covariance * factors[:, None] * is_whole
    rows = np.arange(len(observed))
    own = weighting.working * factors
    covariance[rows, :, rows] = own / problem.weights[:, None, None]
    fit = solve_correlated(
        problem.terms,
        problem.X,
        problem.outputs,
        DenseNoise(observed, covariance),
        problem.by_output.span,
    )
    stated = DenseNoise(observed, problem.full_covariance)
    return fit.solution.coefficients, fit.sampling_root(stated)
