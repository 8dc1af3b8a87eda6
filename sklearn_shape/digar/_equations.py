"""Reduce observations to a few rows that have the same least-squares problem.

A row's *outputs* are its response followed by its gradient. Each is modelled as a
linear function of the row's basis, so rows that share their noise and their missing
entries can be replaced by the triangular factor of [basis, outputs].
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import unique_rows
from sklearn_shape.numerics import CACHE_ENTRIES, Monomials, count_terms, pieces

_MAX_ENTRIES = 1 << 27  # 1 GiB in the largest matrix; a fit holds a few of them


@dataclass(frozen=True)
class Rows:
    """Rows of a least-squares problem, already multiplied by their weights' roots."""

    basis: FloatArray  # (m, n_terms)
    outputs: FloatArray  # (m, n_outputs), 0 where not observed
    observed: BoolArray  # (m, n_outputs)


def refuse_oversized(n_features: int, degree: int, n_rows: int = 0) -> None:
    """Raise if the equations, or `n_rows` rows kept whole, would not fit in memory."""
    # Either of these alone is too large, and counting their terms would be slow.
    if max(n_features, degree) < _MAX_ENTRIES**0.5:
        n_terms = count_terms(n_features, degree)
        n_equations = n_terms + n_features * count_terms(n_features, degree - 1)
        if n_terms * max(n_equations, n_rows) <= _MAX_ENTRIES:
            return
    rows = f" at {n_rows:,} rows that cannot be merged" if n_rows else ""
    raise ValueError(
        f"The basis of degree={degree} in {n_features:,} features{rows} would take "
        f"more than {_MAX_ENTRIES * 8 >> 30} GiB. Lower the degree or use fewer "
        "features; StochasticKrigingRegressor follows curvature without a basis."
    )


def whole_rows(
    terms: Monomials, X: FloatArray, outputs: FloatArray, weights: FloatArray
) -> Rows:
    """Return one row for each observation, where NaN marks a missing output."""
    refuse_oversized(terms.n_features, terms.degree, len(X))
    roots = np.sqrt(weights)[:, None]
    observed = ~np.isnan(outputs)
    basis = terms.evaluate(X)
    basis *= roots
    return Rows(basis, np.where(observed, outputs, 0.0) * roots, observed)


def merged_rows(
    terms: Monomials, X: FloatArray, outputs: FloatArray, weights: FloatArray
) -> Rows:
    """Like `whole_rows`, but merge the rows that miss the same outputs."""
    width = terms.n_terms + outputs.shape[1]
    groups, rare = _group_by_missing(outputs, min_size=2 * width)
    parts = [whole_rows(terms, X[rare], outputs[rare], weights[rare])]
    if any(rows is not None for rows in groups):
        X = np.ascontiguousarray(X)  # whole rows are gathered much faster
    parts += [_merge(terms, X, outputs, weights, rows) for rows in groups]
    return stack_rows(parts)


def stack_rows(parts: Sequence[Rows]) -> Rows:
    """Put several sets of rows one below the other."""
    return Rows(
        np.concatenate([part.basis for part in parts]),
        np.concatenate([part.outputs for part in parts]),
        np.concatenate([part.observed for part in parts]),
    )


def triangular_factor(matrix: FloatArray) -> FloatArray:
    """Return the R of a QR factorisation, without zero rows. May overwrite `matrix`."""
    if matrix.size == 0:
        return matrix
    width = matrix.shape[1]
    packed = linalg.lapack.dgeqrf(matrix, lwork=64 * width, overwrite_a=True)[0]
    return np.triu(packed[:width])


def row_blocks(n_rows: int, width: int, n_equations: int = 1) -> list[slice]:
    """Cut rows of `n_equations` each into blocks that stay in the cache.

    A block is at least twice as tall as wide, or the triangle that is factorised again
    with each would cost more than the new rows.
    """
    limit = max(CACHE_ENTRIES, 2 * width**2)
    return pieces(n_rows, width * n_equations, limit) if n_rows else []


def _merge(
    terms: Monomials,
    X: FloatArray,
    outputs: FloatArray,
    weights: FloatArray,
    group: IntArray | None,
) -> Rows:
    """Factorise a group of rows, or all, that miss the same outputs, block by block."""
    if group is not None:
        X, outputs, weights = (a.take(group, axis=0) for a in (X, outputs, weights))
    observed = ~np.isnan(outputs[0])
    width = terms.n_terms + len(observed)
    factor = np.empty((0, width))
    for rows in row_blocks(len(X), width):
        block = np.empty((len(factor) + len(X[rows]), width), order="F")
        block[: len(factor)] = factor
        fresh = block[len(factor) :]
        fresh[:, : terms.n_terms] = terms.evaluate(X[rows])
        fresh[:, terms.n_terms :] = outputs[rows]
        fresh[:, terms.n_terms + np.flatnonzero(~observed)] = 0.0
        fresh *= np.sqrt(weights[rows])[:, None]
        factor = triangular_factor(block)
    basis, values = np.hsplit(factor, [terms.n_terms])
    return Rows(basis, values, np.tile(observed, (len(factor), 1)))


def _group_by_missing(
    outputs: FloatArray, min_size: int
) -> tuple[Sequence[IntArray | None], IntArray]:
    """Return the rows of each common pattern of missing outputs, and all the others."""
    missing = np.isnan(outputs)
    if len(outputs) < min_size:
        return [], np.arange(len(outputs))
    if not missing.any() or (missing == missing[0]).all():
        return [None], np.arange(0)
    # Each stretch of 52 outputs becomes one exact float.
    stretches = np.split(missing, range(52, missing.shape[1], 52), axis=1)
    codes = [np.einsum("nk,k", s, 2.0 ** np.arange(s.shape[1])) for s in stretches]
    labels = unique_rows(np.column_stack(codes))[1]
    sizes = np.bincount(labels)
    # Short integers get a radix sort.
    order = np.argsort(labels.astype(np.min_scalar_type(len(sizes))), kind="stable")
    common = sizes >= min_size
    ends = np.cumsum(sizes)
    groups = [order[ends[i] - sizes[i] : ends[i]] for i in np.flatnonzero(common)]
    return groups, order[np.repeat(~common, sizes)]
