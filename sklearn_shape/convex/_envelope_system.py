"""The Newton system of the envelope method, reduced to the upper_values.

A plane appears only in its own rows, so each goes by a (d+1) × (d+1) factorisation.
That leaves the upper_values' weights plus a positive semidefinite term for each plane, and
only the upper_values that some plane presses on are coupled at all.

Conjugate gradients need no matrix, and are quick while the rows are soft, or when a
few large facets tie distant points together. The second is just when a sparse factor
would be full. So they come first, and CHOLMOD takes over once they are slow.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_shape._typing import FloatArray
from sklearn_shape.convex import _envelope_loops as loops
from sklearn_shape.convex._factors import Solve, factor_sparse
from sklearn_shape.convex._workers import Workers
from sklearn_shape.convex._working_set import WorkingSet

# Before factoring, rows softer than the first share of their upper_value's weight lose their
# coupling to other upper_values, and entries below the second move to the diagonal. Both keep
# the matrix definite and the factor sparse, and the next step corrects for them.
_SOFT, _NEGLIGIBLE = 1e-2, 0.2


class ValueSystem:
    """The system of one iteration, for several right-hand sides.

    `ridge` damps the step of each plane's slope. Conjugate gradients get `patience`
    iterations to bring the weighted squares of the forces that they leave unbalanced
    below `allowance`. If they fail, the system is factored if it `may_factor`, which
    raises `ArithmeticError` should rounding have made it indefinite.
    """

    def __init__(
        self,
        rows: WorkingSet,
        weights: FloatArray,
        stiffness: FloatArray,
        ridge: FloatArray,
        workers: Workers,
        *,
        allowance: float,
        patience: int,
        may_factor: bool,
    ) -> None:
        self._rows, self._weights, self._stiffness = rows, weights, stiffness
        self._workers, self._allowance = workers, allowance
        self._patience, self._may_factor = patience, may_factor
        n, width = len(weights), rows.normal.shape[1]
        self._whiteners = np.empty((n, width, width))
        self._coupling = np.empty_like(rows.normal)
        workers.run(
            loops.eliminate,
            rows.start,
            rows.normal,
            stiffness,
            np.column_stack([weights, *[ridge] * (width - 1)]),
            self._whiteners,
            self._coupling,
            **rows.batches,
        )
        # The relative part outweighs the rounding in the subtraction.
        self._rigid = weights + rows.at_heads(stiffness) * (1 + 1e-15)
        squares = np.einsum("ra,ra->r", self._coupling, self._coupling)
        self._diagonal = self._rigid - rows.at_heads(squares)
        self._guess = np.zeros(n)
        self._factored: Solve | None = None

    @property
    def is_factored(self) -> bool:
        """Whether conjugate gradients have been given up."""
        return self._factored is not None

    def solve(
        self, on_planes: FloatArray, on_upper_values: FloatArray, shortfall: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the steps of the planes, the upper_values and the multipliers.

        They balance the given forces, and raise each row's margin by its `shortfall`,
        less its multiplier's step over its stiffness.
        """
        rows, stiffness, coupling = self._rows, self._stiffness, self._coupling
        white = np.einsum("nab,nb->na", self._whiteners, on_planes)
        white += gather(rows, coupling, -shortfall, self._workers)
        pull = stiffness * shortfall
        passed = pull + spread(rows, coupling, white, self._workers)
        upper_values = self._solve_upper_values(on_upper_values + rows.at_heads(passed))
        at_rows = np.append(upper_values, 0 * rows.bound_limits)[rows.head]
        white += gather(rows, coupling, at_rows, self._workers)
        pull += spread(rows, coupling, white, self._workers) - stiffness * at_rows
        return np.einsum("nab,na->nb", self._whiteners, white), upper_values, pull

    def _solve_upper_values(self, side: FloatArray) -> FloatArray:
        if self._factored is None:
            if self._patience:
                self._guess, is_close = self._iterate(side)
                if is_close or not self._may_factor:
                    return self._guess
            self._factored = self._factor()
        return self._factored(side)

    def _iterate(self, side: FloatArray) -> tuple[FloatArray, bool]:
        """Run conjugate gradients, in units that make every weight 1."""
        rows, n = self._rows, len(side)
        units, padded = self._weights**-0.5, np.zeros(n + len(rows.bound_limits))
        structure = rows.start, rows.head, self._coupling

        def multiply(x: FloatArray) -> FloatArray:
            product = np.multiply(units, x, out=padded[:n]) * self._rigid
            parts = self._workers.run(loops.relieve, *structure, padded, **rows.batches)
            for part in parts:
                product -= part[:n]
            return units * product

        inverse = self._weights / np.maximum(self._diagonal, self._weights)
        x, unfinished = cg(
            LinearOperator((n, n), multiply, dtype=np.float64),
            units * side,
            self._guess / units,
            rtol=0.0,
            atol=np.sqrt(self._allowance),
            maxiter=self._patience,
            M=LinearOperator((n, n), lambda r: inverse * r, dtype=np.float64),
        )
        return units * x, not unfinished

    def _factor(self) -> Solve:
        """Factor the matrix of the upper_values that are coupled."""
        rows, n = self._rows, len(self._weights)
        least = np.append(_SOFT * self._weights, np.inf + rows.bound_limits)
        firm = np.flatnonzero(self._stiffness > least[rows.head])
        owner, head = rows.owner[firm], rows.head[firm]
        counts = np.bincount(owner, minlength=n)
        start = np.append(0, counts.cumsum())
        table = sparse.csr_array((np.arange(len(firm)), head, start), (n, n)).tocsc()
        room = min(int(counts @ counts), n * n) // 2
        row_indices, columns = np.empty((2, room), dtype=np.int64)
        diagonal, entries = self._diagonal.copy(), np.empty(room)
        size = loops.assemble(
            start,
            owner,
            head,
            self._coupling.take(firm, axis=0),
            table.indptr.astype(np.int64),
            table.data,
            _NEGLIGIBLE * self._weights,
            diagonal,
            row_indices,
            columns,
            entries,
        )
        if not size:
            return lambda side: side / diagonal
        is_coupled = np.zeros(n, dtype=bool)
        is_coupled[row_indices[:size]] = is_coupled[columns[:size]] = True
        coupled, places = np.flatnonzero(is_coupled), is_coupled.cumsum() - 1
        solve_coupled = factor_sparse(
            len(coupled),
            places[np.append(coupled, row_indices[:size])],
            places[np.append(coupled, columns[:size])],
            np.append(diagonal[coupled], entries[:size]),
        )

        def solve(side: FloatArray) -> FloatArray:
            upper_values = side / diagonal
            upper_values[coupled] = solve_coupled(side[coupled])
            return upper_values

        return solve


def gather(
    rows: WorkingSet, vectors: FloatArray, numbers: FloatArray, workers: Workers
) -> FloatArray:
    """Return for each plane the sum of its rows' `vectors` times their `numbers`."""
    out = np.zeros((len(rows.points), vectors.shape[1]))
    workers.run(loops.gather, rows.start, vectors, numbers, out, **rows.batches)
    return out


def spread(
    rows: WorkingSet, vectors: FloatArray, planes: FloatArray, workers: Workers
) -> FloatArray:
    """Return the product of each row's vector with its owner's row of `planes`."""
    out = np.empty(len(vectors))
    workers.run(loops.spread, rows.start, vectors, planes, out, **rows.batches)
    return out
