"""The Newton system of the interior-point method, reduced to the values.

The matrix is H + Aᵀ diag(scaling) A, with H the loss's Hessian, A the working set, and
the scaling a row's multiplier over its slack. A plane appears only in its own rows, so
each goes by a (d+1) × (d+1) factorisation. That leaves the Schur complement, a sparse,
positive definite n × n matrix. Shared errors take a term of low rank off H, which
Woodbury's identity puts back.

Conjugate gradients need no matrix, and are quick while the scaling is mild, or when a
few large facets tie distant points together. The second is just when a sparse factor
would be full. So they come first, and CHOLMOD takes over once they are slow.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.convex import _reduced_system_loops as loops
from sklearn_shape.convex._factors import Solve, factor_dense, factor_sparse
from sklearn_shape.convex._problem import Loss
from sklearn_shape.convex._working_set import WorkingSet
from sklearn_shape.numerics import Threads

_MAX_DENSE_POINTS = 250  # up to here LAPACK beats CHOLMOD
# Before a sparse factorisation, rows whose scaling is below the first share of their
# head's weight lose their coupling to other values, and entries below the second move
# to the diagonal. Both keep the matrix definite and the factor sparse, and the next
# step corrects for them. A tied problem must reach stationarity, so it drops less.
_SOFT, _NEGLIGIBLE, _NEGLIGIBLE_TIED = 1e-2, 0.2, 0.05


@dataclass(frozen=True)
class Effort:
    """How hard conjugate gradients should try.

    They get `patience` iterations to bring the weighted squares of their residual
    below `allowance`. If they fail, the system is factored if it `may_factor`.
    """

    allowance: float
    patience: int
    may_factor: bool


class NewtonSystem:
    """The system of one iteration, for several right-hand sides.

    If the planes are `tied`, each one's height is the value at its point. Otherwise
    the loss counts for the heights and for the values alike. `ridge`, shaped like the
    planes, damps the step of whatever the loss leaves loose. Raises `ArithmeticError`,
    when made or when used, if rounding has made the matrix indefinite.
    """

    def __init__(
        self,
        loss: Loss,
        rows: WorkingSet,
        scaling: FloatArray,
        ridge: FloatArray,
        effort: Effort,
        threads: Threads,
        *,
        tied: bool,
    ) -> None:
        n, width = loss.targets.shape
        self._loss, self._rows, self._scaling = loss, rows, scaling
        self._effort, self._threads, self._n_tied = effort, threads, int(tied)
        self._weights = np.maximum(loss.weights, ridge[:, 0]) if tied else loss.weights
        damping = ridge + loss.penalty[:, None]
        damping[:, 0] = self._weights - loss.weights
        self._whiteners, pivots = np.empty((n, width, width)), np.empty(n)
        self._coupling = np.empty_like(rows.normal)
        threads.run(
            loops.eliminate,
            *(rows.start, rows.normal, scaling, loss.precision, damping, self._n_tied),
            *(self._whiteners, self._coupling, pivots),
            **rows.batches,
        )
        # The relative part outweighs the rounding in the subtraction.
        self._before = rows.at_heads(scaling) * (1 + 1e-15)
        self._before += pivots if tied else loss.weights
        eliminated = self._coupling[:, self._n_tied :]
        squares = np.einsum("ra,ra->r", eliminated, eliminated)
        self._diagonal = self._before - rows.at_heads(squares)
        self._guess = np.zeros(n)

        self._is_dense = n <= _MAX_DENSE_POINTS or loss.value_precision is not None
        # Woodbury's identity would magnify the errors of an approximate solve.
        self._is_exact = self._is_dense or loss.low_rank is not None
        self._factored = self._factor() if self._is_exact else None
        if loss.low_rank is not None:
            columns, idle = np.moveaxis(loss.low_rank, 2, 0), np.zeros(len(scaling))
            solved = [self._substitute(v, np.zeros(n), idle)[0] for v in columns]
            core = np.eye(len(solved)) - np.tensordot(np.array(solved), loss.low_rank)
            try:
                self._core = cho_factor(core, check_finite=False)
            except np.linalg.LinAlgError as error:
                raise ArithmeticError(error) from error

    @property
    def is_factored(self) -> bool:
        """Whether conjugate gradients have been given up."""
        return self._factored is not None

    def solve(
        self, on_planes: FloatArray, on_values: FloatArray, shortfall: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the steps of the planes, the values and the multipliers.

        They remove the dual residuals `on_planes` and `on_values`, and raise each
        row's margin by its `shortfall`, less its multiplier's step over its scaling.
        """
        steps = self._substitute(on_planes, on_values, shortfall)
        if (low_rank := self._loss.low_rank) is None:
            return steps
        loads = np.tensordot(steps[0], low_rank)
        loads = cho_solve(self._core, loads, check_finite=False)
        return self._substitute(on_planes + low_rank @ loads, on_values, shortfall)

    def _substitute(
        self, on_planes: FloatArray, on_values: FloatArray, shortfall: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Solve without the shared errors."""
        rows, scaling, coupling = self._rows, self._scaling, self._coupling
        white = np.einsum("nab,nb->na", self._whiteners, on_planes)
        white += gather(rows, coupling, -shortfall, self._threads)
        if self._n_tied:
            on_values, white[:, 0] = on_values + white[:, 0], 0.0
        multipliers = scaling * shortfall
        passed = multipliers + spread(rows, coupling, white, self._threads)
        values = self._solve_values(on_values + rows.at_heads(passed))
        at_rows = np.concatenate([values, 0 * rows.bound_limits])[rows.head]
        white += gather(rows, coupling, at_rows, self._threads)
        if self._n_tied:
            white[:, 0] = values
        multipliers += spread(rows, coupling, white, self._threads) - scaling * at_rows
        return np.einsum("nab,na->nb", self._whiteners, white), values, multipliers

    def _solve_values(self, side: FloatArray) -> FloatArray:
        if self._factored is None:
            if self._effort.patience:
                self._guess, is_close = self._iterate(side)
                if is_close or not self._effort.may_factor:
                    return self._guess
            self._factored = self._factor()
        return self._factored(side)

    def _iterate(self, side: FloatArray) -> tuple[FloatArray, bool]:
        """Run conjugate gradients, in units that make every weight 1."""
        rows, n = self._rows, len(side)
        units, padded = self._weights**-0.5, np.zeros(n + len(rows.bound_limits))
        structure = rows.start, rows.head, self._coupling, self._n_tied

        def multiply(x: FloatArray) -> FloatArray:
            product = np.multiply(units, x, out=padded[:n]) * self._before
            run = self._threads.run
            for part in run(loops.multiply, *structure, padded, **rows.batches):
                product -= part[:n]
            return units * product

        inverse = self._weights / np.maximum(self._diagonal, self._weights)
        x, unfinished = cg(
            LinearOperator((n, n), multiply, dtype=np.float64),
            units * side,
            self._guess / units,
            rtol=0.0,
            atol=np.sqrt(self._effort.allowance),
            maxiter=self._effort.patience,
            M=LinearOperator((n, n), lambda r: inverse * r, dtype=np.float64),
        )
        return units * x, not unfinished

    def _factor(self) -> Solve:
        """Factor the matrix of the values. One that is coupled to none stays out."""
        n = len(self._weights)
        diagonal, places, entries = self._assemble()
        if self._is_dense:
            places = np.hstack([np.tile(np.arange(n), (2, 1)), places])
            entries = np.append(diagonal, entries)
            return factor_dense(n, places, entries, self._loss.value_precision)
        if not entries.size:
            return lambda side: side / diagonal
        is_coupled = np.zeros(n, dtype=bool)
        is_coupled[places] = True
        coupled, ranks = np.flatnonzero(is_coupled), is_coupled.cumsum() - 1
        solve_coupled = factor_sparse(
            len(coupled),
            ranks[np.hstack([np.tile(coupled, (2, 1)), places])],
            np.append(diagonal[coupled], entries),
        )

        def solve(side: FloatArray) -> FloatArray:
            values = side / diagonal
            values[coupled] = solve_coupled(side[coupled])
            return values

        return solve

    def _assemble(self) -> tuple[FloatArray, IntArray, FloatArray]:
        """Return the diagonal, and the (2, k) places and the entries below it."""
        rows, n = self._rows, len(self._weights)
        weights = np.zeros(n) if self._is_exact else self._loss.weights
        least = np.append(_SOFT * weights, np.inf + rows.bound_limits)
        firm = np.flatnonzero(self._scaling > least[rows.head])
        owner, head = rows.owner[firm], rows.head[firm]
        coupling = self._coupling.take(firm, axis=0)
        counts = np.bincount(owner, minlength=n)
        room = min(int(counts @ counts), n * n) // 2 + self._n_tied * len(firm)
        places, entries = np.empty((2, room), dtype=np.int64), np.empty(room)
        diagonal = self._diagonal.copy()
        size = loops.assemble(
            *(np.append(0, counts.cumsum()), owner, head, coupling, self._n_tied),
            (_NEGLIGIBLE_TIED if self._n_tied else _NEGLIGIBLE) * weights,
            diagonal,
            *(np.full((4, max(len(firm), n + 1)), -1), np.zeros(n)),
            *(places, entries),
        )
        if self._n_tied:  # a tied height couples its own value to each of its heads
            own = slice(size, size := size + len(firm))
            places[:, own] = np.maximum(owner, head), np.minimum(owner, head)
            entries[own] = -coupling[:, 0]
        return diagonal, places[:, :size], entries[:size]


def gather(
    rows: WorkingSet, vectors: FloatArray, numbers: FloatArray, threads: Threads
) -> FloatArray:
    """Return for each plane the sum of its rows' `vectors` times their `numbers`."""
    out = np.zeros((len(rows.points), vectors.shape[1]))
    threads.run(loops.gather, rows.start, vectors, numbers, out, **rows.batches)
    return out


def spread(
    rows: WorkingSet, vectors: FloatArray, planes: FloatArray, threads: Threads
) -> FloatArray:
    """Return the product of each row's vector with its owner's line of `planes`."""
    out = np.empty(len(vectors))
    threads.run(loops.spread, rows.start, vectors, planes, out, **rows.batches)
    return out
