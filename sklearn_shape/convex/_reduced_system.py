"""The Newton system of the interior-point method, reduced to the fitted values.

The matrix is H + Aᵀ diag(stiffness) A, with H the loss's Hessian and A the working
set. A subgradient appears only in its own point's rows, so the subgradients go by
d × d factorisations and leave a sparse, positive definite n × n matrix. Shared
errors take a term of low rank off H, which Woodbury's identity puts back.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from sklearn_shape._typing import FloatArray
from sklearn_shape.convex import _reduced_system_loops as loops
from sklearn_shape.convex._constraints import Constraints
from sklearn_shape.convex._factors import (
    conjugate_gradients,
    factor_dense,
    factor_sparse,
)
from sklearn_shape.convex._problem import Loss

_MAX_DENSE_POINTS = 250  # up to here LAPACK beats CHOLMOD

# Pairs that are far from binding leave entries below this share of the points'
# weights, and those cause most of the factor's fill. Moving them to the diagonal gives
# the exact step for slightly different weights, which the next step corrects.
_NEGLIGIBLE = 0.05


class NewtonSystem:
    """One factorisation, for several right-hand sides.

    `ridge` damps the step of whatever the loss leaves loose, one number a point.
    Raises `ArithmeticError` if rounding has made the matrix indefinite.
    A sparse system that `may_iterate` uses conjugate gradients if they prove quick.
    """

    def __init__(
        self,
        loss: Loss,
        rows: Constraints,
        stiffness: FloatArray,
        ridge: FloatArray,
        *,
        may_iterate: bool,
    ) -> None:
        n, d = rows.points.shape
        self._rows, self._stiffness = rows, stiffness
        self._factors = np.empty((n, d, d))
        self._couplings = np.empty_like(rows.step), np.empty((n, d))
        loops.eliminate(
            rows.start,
            rows.head,
            rows.step,
            stiffness,
            loss.precision,
            loss.penalty + ridge,
            self._factors,
            *self._couplings,
        )

        dense = n <= _MAX_DENSE_POINTS or loss.value_precision is not None
        cliques = np.square(np.diff(rows.start) + 1).sum() // 2
        room = min(cliques, n * n // 2) + n
        triplets = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
        triplets[2][:n] = loss.precision[:, 0, 0] + np.maximum(ridge - loss.weights, 0)
        triplets[2][:n] += rows.on_values(stiffness).sum(axis=0)
        exact = dense or loss.low_rank is not None
        size = loops.assemble(
            rows.start,
            rows.owner,
            rows.head,
            stiffness,
            *self._couplings,
            loss.weights * (0.0 if exact else _NEGLIGIBLE),
            *triplets,
        )
        lower = n, triplets[0][:size], triplets[1][:size], triplets[2][:size]
        self.is_iterative = False
        if dense:
            self._solve_values = factor_dense(*lower, loss.value_precision)
        elif may_iterate and not exact and (solve := conjugate_gradients(*lower)):
            self._solve_values, self.is_iterative = solve, True
        else:
            self._solve_values = factor_sparse(*lower)

        self._shared: FloatArray | None = None
        if (low_rank := loss.low_rank) is not None:
            idle, columns = np.zeros(len(stiffness)), np.moveaxis(low_rank, 2, 0)
            solved = np.array([self._substitute(v, idle).ravel() for v in columns])
            core = np.eye(len(solved)) - solved @ low_rank.reshape(n * (d + 1), -1)
            factor, failed = lapack.dpotrf(core, lower=True)
            if failed:
                raise ArithmeticError("The Newton matrix is not positive definite.")
            self._shared = solve_triangular(factor, solved, lower=True)
            self._low_rank = low_rank
            self._core = factor

    def solve(
        self, imbalance: FloatArray, shortfall: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the steps of the tangents and of the multipliers.

        They solve ``H @ tangents - A.T @ multipliers = imbalance`` and
        ``A @ tangents + multipliers / stiffness = shortfall``.
        """
        step = self._substitute(imbalance, self._stiffness * shortfall)
        if self._shared is not None:
            loads = np.tensordot(step, self._low_rank)
            loads = solve_triangular(self._core, loads, lower=True, check_finite=False)
            step += (loads @ self._shared).reshape(step.shape)
        excess = -shortfall
        self._rows.add_product(step, excess)
        return step, -self._stiffness * excess

    def _substitute(self, side: FloatArray, pull: FloatArray) -> FloatArray:
        """Solve for the right side ``side + A.T @ pull``, without shared errors."""
        rows, blocks = self._rows, (self._factors, *self._couplings)
        step = side.copy()
        if rows.signs.size:
            step[:, 0] += rows.signs @ rows.on_values(pull)
        loops.substitute_forward(rows.start, rows.head, rows.step, *blocks, pull, step)
        step[:, 0] = self._solve_values(step[:, 0].copy())
        loops.substitute_backward(rows.start, rows.head, *blocks, step)
        return step
