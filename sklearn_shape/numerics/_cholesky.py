"""Cholesky factors: plain, jittered, stacked and pivoted, and the inverse from one.

One LAPACK call on 10,000 rows cannot be interrupted, and takes ten seconds or more. So
a large matrix goes in tiles, between which Ctrl-C is answered.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics._matrices import outer, standard_deviations

# The last step must exceed the rounding that `check_covariance` lets through.
_JITTERS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
_STRIP = 64
_TILE = 512
_MAX_UNTILED_ROWS = 2500


def try_cholesky(matrix: FloatArray, *, overwrite: bool = False) -> FloatArray | None:
    """Return the lower Cholesky factor in LAPACK's order, or None if there is none.

    Only the lower triangle is read.
    """
    if len(matrix) <= _MAX_UNTILED_ROWS:
        factor, failed = linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=overwrite)
        return None if failed else factor
    factor = np.asfortranarray(matrix) if overwrite else matrix.copy(order="F")
    for tile in _tiles(len(matrix)):
        before, onward, after = np.s_[: tile.start, tile.start :, tile.stop :]
        factor[onward, tile] -= (factor[tile, before] @ factor[onward, before].T).T
        corner, failed = linalg.lapack.dpotrf(factor[tile, tile], lower=True)
        if failed:
            return None
        factor[before, tile], factor[tile, tile] = 0.0, corner
        if tile.stop < len(matrix):
            factor[after, tile] = linalg.blas.dtrsm(
                1.0, corner, factor[after, tile], side=1, lower=True, trans_a=True
            )
    return factor


def jittered_cholesky(matrix: FloatArray, *, min_jitter: float = 0.0) -> FloatArray:
    """Return the lower Cholesky factor of a positive semidefinite matrix.

    Each diagonal entry is raised by the smallest fraction of itself, from
    `min_jitter` up, that lets the factorisation succeed, so the result does not
    depend on the rows' units. Only the lower triangle is read.
    """
    diagonal = np.diag(matrix)
    positive = diagonal[diagonal > 0]
    scale = np.where(diagonal > 0, diagonal, positive.min() if positive.size else 1.0)
    for jitter in (min_jitter, *(j for j in _JITTERS if j > min_jitter)):
        raised = np.array(matrix, order="F")
        np.fill_diagonal(raised, diagonal + jitter * scale)
        factor = try_cholesky(raised, overwrite=True)
        if factor is not None and np.isfinite(np.diag(factor)).all():
            return factor
    raise np.linalg.LinAlgError("The matrix is not positive semidefinite.")


def cholesky_inverse(factor: FloatArray) -> FloatArray:
    """Return the inverse of a matrix from its lower Cholesky factor, which is spent."""
    if len(factor) > _MAX_UNTILED_ROWS:
        return _tiled_inverse(factor)
    inverse = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    # Mirrored in place and by strips, which stay in the processor's cache.
    for start in range(0, len(inverse), _STRIP):
        strip = slice(start, start + _STRIP)
        inverse[strip, :start] = inverse[:start, strip].T
        inverse[strip, strip] += np.triu(inverse[strip, strip], 1).T
    return inverse


def lower_inverse(factor: FloatArray) -> FloatArray:
    """Return the inverse's lower triangle, in LAPACK's order, and keep `factor`."""
    if len(factor) > _MAX_UNTILED_ROWS:
        return np.triu(_tiled_inverse(factor.copy())).T
    return linalg.lapack.dpotri(factor, lower=True)[0]


def covariance_roots(covariances: FloatArray) -> FloatArray:
    """Return a lower Cholesky factor of each matrix in a stack, singular or not.

    The correlations are shrunk just enough to factor, so an entry of variance zero
    keeps a row of zeros, and the result does not depend on the entries' units.
    """
    correlations = covariances / outer(standard_deviations(covariances))
    identity = np.eye(covariances.shape[-1], dtype=bool)
    deviations = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    for jitter in _JITTERS[1:]:
        with suppress(np.linalg.LinAlgError):
            shrunk = np.where(identity, 1.0, correlations / (1 + jitter))
            return deviations[..., None] * np.linalg.cholesky(shrunk)
    raise np.linalg.LinAlgError("A matrix is not positive semidefinite.")


def pivoted_cholesky(
    diagonal: FloatArray, column: Callable[[int], FloatArray], max_rank: int
) -> FloatArray:
    """Return F, of at most `max_rank` columns, with F F' close to a matrix.

    The matrix is positive semidefinite, and only the columns that explain most of it
    are ever computed. What F F' leaves of it is positive semidefinite too.
    """
    rows = np.empty((min(max_rank, len(diagonal)), len(diagonal)))
    size = max(diagonal.max(), np.finfo(float).tiny)
    left = diagonal.copy()
    for rank, row in enumerate(rows):
        # Rounded, so that rounding errors cannot decide between equal pivots.
        pivot = int((left / size).round(10).argmax())
        if left[pivot] <= 1e-9 * size:
            return rows[:rank].T
        row[:] = column(pivot) - rows[:rank, pivot] @ rows[:rank]
        row /= np.sqrt(left[pivot])
        left -= row**2
    return rows.T


def _tiled_inverse(factor: FloatArray) -> FloatArray:
    tiles = _tiles(len(factor))
    # First the factor's inverse M, and then MᵀM. In this order, no tile is overwritten
    # before its last use.
    for k, rows in enumerate(tiles):
        corner = linalg.lapack.dtrtri(factor[rows, rows], lower=True)[0]
        for columns in tiles[:k]:
            between = slice(columns.start, rows.start)
            product = factor[rows, between] @ factor[between, columns]
            factor[rows, columns] = -linalg.blas.dtrmm(1.0, corner, product, lower=1)
        factor[rows, rows] = corner
    for k, rows in enumerate(tiles):
        below = factor[rows.start :]
        for columns in tiles[: k + 1]:
            product = below[:, rows].T @ below[:, columns]
            factor[rows, columns], factor[columns, rows] = product, product.T
    return np.ascontiguousarray(factor)


def _tiles(size: int) -> list[slice]:
    return [slice(start, start + _TILE) for start in range(0, size, _TILE)]
