"""Solvers for the positive definite system that is left on the fitted values.

Each takes the lower triangle as triplets, with the diagonal first, and returns a
function of the right-hand side. The factorisations raise `ArithmeticError` if the
matrix is indefinite.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import cg

from sklearn_shape._typing import FloatArray, IntArray

Solve: TypeAlias = Callable[[FloatArray], FloatArray]

# The next step corrects what an inexact one leaves, so a few digits are enough.
_RELATIVE_ERROR = 1e-3
_MAX_TRIAL_ITERATIONS = 100


def factor_dense(
    n: int, i: IntArray, j: IntArray, entries: FloatArray, base: FloatArray | None
) -> Solve:
    """Factor the sum of the triplets and a dense `base` with LAPACK."""
    matrix = np.zeros((n, n), order="F") if base is None else base.copy().T
    matrix[i, j] += entries
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise ArithmeticError("The Newton matrix is not positive definite.")
    return lambda side: lapack.dpotrs(factor, side, lower=True)[0]


def factor_sparse(n: int, i: IntArray, j: IntArray, entries: FloatArray) -> Solve:
    """Factor the triplets with CHOLMOD."""
    from cvxopt import cholmod, matrix, spmatrix

    lower = spmatrix(matrix(entries), matrix(i), matrix(j), (n, n))
    factor = cholmod.symbolic(lower)
    cholmod.numeric(lower, factor)

    def solve(side: FloatArray) -> FloatArray:
        column = matrix(side)
        cholmod.solve(factor, column)
        return np.asarray(column)[:, 0]

    return solve


def conjugate_gradients(
    n: int, i: IntArray, j: IntArray, entries: FloatArray
) -> Solve | None:
    """Return an iterative solver, or None if a trial shows that it would be slow."""
    if not (entries[:n] > 0).all():
        return None
    scale = entries[:n] ** -0.5
    lower = sparse.csr_array((entries * scale[i] * scale[j], (i, j)), shape=(n, n))
    matrix = lower + sparse.tril(lower, -1).T

    def iterate(side: FloatArray, limit: int) -> tuple[FloatArray, int]:
        return cg(matrix, scale * side, rtol=_RELATIVE_ERROR, maxiter=limit)

    if iterate(np.random.default_rng(0).normal(size=n), _MAX_TRIAL_ITERATIONS)[1]:
        return None
    return lambda side: scale * iterate(side, 4 * _MAX_TRIAL_ITERATIONS)[0]
