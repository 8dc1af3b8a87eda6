"""Standardise the observations, and turn them into rows for the solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import Observations, Scaling
from sklearn_shape.digar._by_output import OutputEquations, equations_by_output
from sklearn_shape.digar._equations import (
    Rows,
    merged_rows,
    row_blocks,
    stack_rows,
    whole_rows,
)
from sklearn_shape.numerics import Monomials, component_units, jittered_cholesky, outer

# An exact response gets this share of the mean variance of the others.
_EXACT_SHARE = 1e-10
# Noise below this share of an output's mean square counts as none.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class Problem:
    """Observations of k outputs in standard units: y alone, or y and its gradient."""

    terms: Monomials
    x_scaling: Scaling
    y_scaling: Scaling
    units: FloatArray  # (k,): one standard unit of each output, in the user's units
    X: FloatArray  # (n, d)
    outputs: FloatArray  # (n, k), NaN where not observed
    weights: FloatArray  # (n,)
    rows: Rows
    by_output: OutputEquations
    overlaps: FloatArray  # (k, k): summed weights of the rows with both outputs
    counts: FloatArray  # (k,): the number of observations of each output
    mean_squares: FloatArray  # (k,), positive
    response_variance: float | None  # of a typical y, if the noise of y alone is given
    response_shares: FloatArray | None  # (n,): each y's variance over that, if unequal
    joint_covariance: FloatArray | None  # (n, k, k)
    full_covariance: FloatArray | None  # (n, k, n, k), with the weights included
    labels: IntArray | None  # (n,), from 0; None unless some rows share theirs

    @property
    def variance_floor(self) -> FloatArray:
        """The variance that stands in for zero, so that weights stay finite."""
        return _NEGLIGIBLE * self.mean_squares


def build_problem(terms: Monomials, data: Observations, used: BoolArray) -> Problem:
    """Prepare `data`, with only those columns of the gradients that are `used`."""
    if data.gradients is None or (np.isnan(data.gradients) | ~used).all():
        used = np.zeros_like(used)
    X = np.asfortranarray(data.X)  # every later step works down the columns
    x_scaling = Scaling.standard(X, data.weights)
    y_scaling = Scaling.standard(data.y, data.weights)
    X, y = x_scaling.apply(X), y_scaling.apply(data.y)
    units = component_units(x_scaling.scale, y_scaling.scale)[
        : None if used.any() else 1
    ]
    outputs = np.empty((len(y), len(units)))
    outputs[:, 0] = y
    if data.gradients is not None and used.any():
        np.divide(data.gradients, np.where(used, units[1:], np.nan), out=outputs[:, 1:])

    variance = shares = joint = full = None
    if data.full_covariance is not None:
        sizes = np.sqrt(data.weights)[:, None] * units
        full = data.full_covariance[:, : len(units), :, : len(units)]
        full = full / sizes / sizes[:, :, None, None]
    if data.joint_covariance is not None:
        joint = data.joint_covariance[:, : len(units), : len(units)] / outer(units)
        rows = whole_rows(terms, X, outputs, data.weights)
    elif data.noise_variance is not None or data.noise_covariance is not None:
        rows, variance, shares = _equalised_rows(terms, X, outputs, data)
        variance = variance / units[0] / units[0]
    else:
        rows = merged_rows(terms, X, outputs, data.weights)

    overlaps, counts = _count_observed(outputs, data.weights)
    sums = np.square(rows.outputs).sum(axis=0)
    mean_squares = np.divide(
        sums, np.diag(overlaps), out=np.ones_like(sums), where=sums > 0
    )
    mean_squares[0] = 1.0
    return Problem(
        terms=terms,
        x_scaling=x_scaling,
        y_scaling=y_scaling,
        units=units,
        X=X,
        outputs=outputs,
        weights=data.weights,
        rows=rows,
        by_output=equations_by_output(terms, rows),
        overlaps=overlaps,
        counts=counts,
        mean_squares=mean_squares,
        response_variance=variance,
        response_shares=shares,
        joint_covariance=joint,
        full_covariance=full,
        labels=_shared_labels(data.replication),
    )


def unmerged_rows(problem: Problem) -> Iterator[tuple[slice, Rows]]:
    """Yield the equations of `problem.rows` run by run, with the runs' places."""
    terms, shares = problem.terms, problem.response_shares
    is_response = np.arange(len(problem.units)) == 0
    for rows in row_blocks(len(problem.X), terms.n_terms):
        X, outputs = problem.X[rows], problem.outputs[rows]
        weights = problem.weights[rows]
        if shares is not None:
            responses = np.where(is_response, outputs, np.nan)
            yield rows, whole_rows(terms, X, responses, weights / shares[rows])
            outputs = np.where(is_response, np.nan, outputs)
        yield rows, whole_rows(terms, X, outputs, weights)


def _shared_labels(replication: IntArray | None) -> IntArray | None:
    """Number the labels without gaps, unless they are all equal or all different."""
    if replication is None:
        return None
    is_used = np.bincount(replication) > 0
    if not 1 < is_used.sum() < len(replication):
        return None
    return (np.cumsum(is_used) - 1)[replication]


def _equalised_rows(
    terms: Monomials, X: FloatArray, outputs: FloatArray, data: Observations
) -> tuple[Rows, float, FloatArray | None]:
    """Make the responses independent, all with the mean variance, which is returned.

    Where that takes any change, the gradients go in rows of their own, and each
    response's variance over the mean is returned too.
    """
    covariance = data.noise_covariance
    variances = np.asarray(
        data.noise_variance if covariance is None else np.diag(covariance)
    )
    typical = float(np.average(variances, weights=data.weights))
    if typical == 0 or (covariance is None and np.ptp(variances) == 0):
        return merged_rows(terms, X, outputs, data.weights), typical, None

    shares = np.maximum(variances / typical, _EXACT_SHARE)
    if covariance is None:
        responses = merged_rows(terms, X, outputs[:, :1], data.weights / shares)
        basis, values = responses.basis, responses.outputs
    else:
        responses = whole_rows(terms, X, outputs[:, :1], data.weights / shares)
        correlation = covariance / typical / outer(np.sqrt(shares))
        np.fill_diagonal(correlation, 1.0)
        factor = jittered_cholesky(correlation, min_jitter=_EXACT_SHARE)
        basis = linalg.solve_triangular(factor, responses.basis, lower=True)
        values = linalg.solve_triangular(factor, responses.outputs, lower=True)

    is_response = np.arange(outputs.shape[1]) == 0
    parts = [Rows(basis, values * is_response, np.tile(is_response, (len(basis), 1)))]
    if outputs.shape[1] > 1:
        gradients = np.where(is_response, np.nan, outputs)
        parts.append(merged_rows(terms, X, gradients, data.weights))
    return stack_rows(parts), typical, shares


def _count_observed(
    outputs: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    observed = ~np.isnan(outputs)
    width = outputs.shape[1]
    if observed.all():
        overlaps = np.full((width, width), weights.sum())
        n_rows = np.full(width, float(len(weights)))
    else:
        overlaps, n_rows = np.zeros((width, width)), np.zeros(width)
        for rows in row_blocks(len(weights), width):
            block = observed[rows].astype(np.float64)
            overlaps += (block.T * weights[rows]) @ block
            n_rows += np.ones(len(block)) @ block
    # Weights above 1 count as repeated rows; smaller ones only give a row's precision.
    return overlaps, np.maximum(np.diag(overlaps), n_rows)
