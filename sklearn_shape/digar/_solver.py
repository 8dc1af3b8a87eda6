"""Generalised least squares on responses and gradients together.

With z the outputs of a row, H its basis stacked over the basis's Jacobian, and C the
*working* covariance, the coefficients are (Σ HᵀC⁻¹H)⁻¹ Σ HᵀC⁻¹z. They come from a QR
factorisation of the whitened equations. A covariance is one (k, k) matrix for all
rows, or an (m, k, k) stack with one for each.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.digar._equations import Rows, row_blocks, triangular_factor
from sklearn_shape.numerics import (
    Monomials,
    covariance_roots,
    outer,
    standard_deviations,
)

# The share of each variance that is added, since a covariance may be singular.
JITTER = 1e-10


@dataclass(frozen=True)
class Solution:
    """The coefficients, with what is needed to judge them."""

    coefficients: FloatArray  # (n_terms,)
    root: FloatArray  # (n_terms, rank): times its transpose, this is (Σ HᵀC⁻¹H)⁻¹
    chi_square: float  # the whitened residuals' sum of squares
    deviance: float  # -2 × the restricted log-likelihood of C, up to a constant


@dataclass(frozen=True)
class _Block:
    """Some rows, each with the same number e of whitened equations."""

    rows: IntArray  # (b,)
    whiteners: FloatArray  # (b, e, k)
    matrix: FloatArray  # (b, e, n_terms)
    log_determinant: float


def solve(
    terms: Monomials, rows: Rows, covariance: FloatArray, span: FloatArray
) -> Solution:
    """Find the best coefficients among the combinations of the columns of `span`."""
    log_determinants = []

    def equations() -> Iterator[FloatArray]:
        for block in _blocks(terms, rows, covariance):
            log_determinants.append(block.log_determinant)
            targets = block.whiteners @ rows.outputs[block.rows, :, None]
            joined = np.concatenate([block.matrix, targets], axis=2)
            yield joined.reshape(-1, terms.n_terms + 1)

    solution = solve_whitened(equations(), span)
    return replace(solution, deviance=solution.deviance + sum(log_determinants))


def solve_whitened(equations: Iterable[FloatArray], span: FloatArray) -> Solution:
    """Solve blocks of equations with unit noise, whose last column is the target."""
    n_terms, rank = span.shape
    factor = np.empty((0, n_terms + 1))
    for block in equations:
        factor = triangular_factor(np.concatenate([factor, block]))
    if rank < n_terms:
        factor = triangular_factor(
            np.column_stack([factor[:, :-1] @ span, factor[:, -1]])
        )
    root = span @ linalg.lapack.dtrtri(factor[:rank, :rank])[0]
    solved = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, -1])
    log_determinant = 2 * np.log(np.abs(np.diag(factor)[:rank])).sum()
    chi_square = np.square(factor[rank:, -1]).sum()
    return Solution(span @ solved, root, chi_square, log_determinant + chi_square)


def sampling_root(
    terms: Monomials,
    rows: Rows,
    covariance: FloatArray,
    solution: Solution,
    noise: FloatArray,
) -> FloatArray:
    """Return a root of the coefficients' covariance when the true noise is `noise`.

    This is the sandwich formula, which holds whatever working covariance was used.
    """
    if np.isnan(noise).any():
        return np.full_like(solution.root, np.nan)
    rank = solution.root.shape[1]
    meat = np.zeros((rank, rank))
    for block in _blocks(terms, rows, covariance):
        true = noise if noise.ndim == 2 else noise[block.rows]
        whitened = block.whiteners @ true @ block.whiteners.swapaxes(1, 2)
        flat = block.matrix.reshape(-1, terms.n_terms) @ solution.root
        mixed = whitened @ flat.reshape(len(whitened), -1, rank)
        meat += flat.T @ mixed.reshape(flat.shape)
    return solution.root @ symmetric_root(meat)


def symmetric_root(matrix: FloatArray) -> FloatArray:
    """Return R with R Rᵀ equal to `matrix`, which is semidefinite but for rounding."""
    # On a unit diagonal, small variances keep their accuracy beside large ones.
    scale = standard_deviations(matrix)
    values, vectors = np.linalg.eigh(matrix / outer(scale))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def row_scores(
    terms: Monomials, rows: Rows, covariance: FloatArray, coefficients: FloatArray
) -> FloatArray:
    """Return HᵀC⁻¹ times each row's residuals, with shape (m, n_terms)."""
    errors = residuals(terms, rows, coefficients)
    scores = np.empty(rows.basis.shape)
    for block in _blocks(terms, rows, covariance):
        white = errors[block.rows, None] @ block.whiteners.swapaxes(1, 2)
        scores[block.rows] = (white @ block.matrix)[:, 0]
    return scores


def residuals(terms: Monomials, rows: Rows, coefficients: FloatArray) -> FloatArray:
    """Return each row's outputs less their fitted values; 0 where not observed."""
    fitted = rows.basis @ coefficients[:, None]
    if rows.outputs.shape[1] > 1:
        slopes = terms.gradient_coefficients(coefficients)
        fitted = np.hstack([fitted, rows.basis[:, : terms.n_lower] @ slopes])
    return (rows.outputs - fitted) * rows.observed


def _blocks(terms: Monomials, rows: Rows, covariance: FloatArray) -> Iterator[_Block]:
    n_outputs = rows.outputs.shape[1]
    # Most rows of a triangular factor have no lower terms, and so no Jacobian. Only
    # their first whitened equation, the one with the response, has any unknowns.
    has_jacobian = rows.basis[:, : terms.n_lower].any(axis=1)
    for selected, n_equations in [(has_jacobian, n_outputs), (~has_jacobian, 1)]:
        indices = np.flatnonzero(selected)
        for piece in row_blocks(len(indices), terms.n_terms, n_equations):
            chosen = indices[piece]
            observed = rows.observed[chosen]
            if covariance.ndim == 2:
                is_new = np.append(True, (observed[1:] != observed[:-1]).any(axis=1))
                whiteners = _whiteners(covariance, observed[is_new])[:, :n_equations]
                whiteners = whiteners[np.cumsum(is_new) - 1]
            else:
                whiteners = _whiteners(covariance[chosen], observed)[:, :n_equations]

            basis = rows.basis[chosen]
            matrix = whiteners[:, :, :1] * basis[:, None]
            if n_equations > 1:
                matrix += whiteners[:, :, 1:] @ terms.jacobian(basis)
            diagonal = np.diagonal(whiteners, axis1=1, axis2=2)
            log_determinant = -2 * np.log(diagonal[diagonal > 0]).sum()
            yield _Block(chosen, whiteners, matrix, log_determinant)


def _whiteners(covariance: FloatArray, observed: BoolArray) -> FloatArray:
    """Return upper triangular W, with WᵀW the inverse of C's observed part."""
    deviations = standard_deviations(covariance)
    correlation = covariance * outer(observed / deviations)
    diagonal = np.arange(observed.shape[1])
    correlation[:, diagonal, diagonal] = 1 + JITTER
    # Factorising in reverse order leaves the response in the first equation only.
    lower = covariance_roots(correlation[:, ::-1, ::-1])
    return (
        np.triu(np.linalg.inv(lower[:, ::-1, ::-1])) * (observed / deviations)[:, None]
    )
