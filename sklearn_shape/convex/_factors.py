"""Solvers for the positive definite system that is left on the fitted values.

Each takes the lower triangle as (2, k) places and their entries, of which repeats are
summed, and returns a function of the right-hand side. Both raise `ArithmeticError` if
the matrix is indefinite.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.linalg import lapack

from sklearn_shape._typing import FloatArray, IntArray

Solve: TypeAlias = Callable[[FloatArray], FloatArray]


def factor_dense(
    n: int, places: IntArray, entries: FloatArray, base: FloatArray | None
) -> Solve:
    """Factor the sum of the entries and a dense `base` with LAPACK."""
    sums = np.bincount(places[1] * n + places[0], entries, n * n)
    matrix = np.asarray(sums, np.float64).reshape(n, n).T
    if base is not None:
        matrix += base.T
    factor, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise ArithmeticError("The Newton matrix is not positive definite.")
    return lambda side: lapack.dpotrs(factor, side, lower=True)[0]


def factor_sparse(n: int, places: IntArray, entries: FloatArray) -> Solve:
    """Factor the entries with CHOLMOD."""
    from cvxopt import cholmod, matrix, spmatrix

    lower = spmatrix(matrix(entries), *map(matrix, places), (n, n))
    factor = cholmod.symbolic(lower)
    cholmod.numeric(lower, factor)

    def solve(side: FloatArray) -> FloatArray:
        column = matrix(side)
        cholmod.solve(factor, column)
        return np.asarray(column)[:, 0]

    return solve
