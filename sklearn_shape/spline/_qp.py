"""A quadratic program whose constraints are sums of minima, for CVXOPT's `coneqp`.

    minimise w' P w / 2
    subject to own[c](w) + Σ over partners g of min over v of terms[g, v](w) ≥ 0,

where `own` and `terms` are affine.

A variable t for each minimum, below all its terms, makes this linear: some 20,000
inequalities in 1,000 more variables for eight columns. An interior-point method minds
neither their number nor that flat stretches make most of them bind at once, which slows
active sets badly. Only its Newton system is ours. With the inequalities' weights d,
write t as the d-weighted mean of its terms plus a rest. The rests then meet w only in
the sums, and drop out by a Schur complement. What is left is P, plus the terms'
scatter about their means, plus one outer product for each sum: a matrix of w's size,
built without a subtraction that could cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import jittered_cholesky

_MAX_ITERATIONS = 80
# A warm start is moved this far inside the inequalities, and a cold one's multipliers
# have this sum. With them public tables take about 8 and 16 iterations, not 21.
_WARM_SLACK = 0.01
_COLD_MULTIPLIERS = 300.0


@dataclass(frozen=True)
class Minima:
    """One partner's minima in a run of constraints."""

    constraints: slice
    variables: IntArray  # (m,): the entries of w that the terms read
    terms: FloatArray  # (n_constraints, n_corners, m)
    offsets: FloatArray  # (n_constraints, n_corners): their values at w = 0


@dataclass(frozen=True)
class Iterate:
    """Where the interior-point method stopped."""

    variables: FloatArray  # w, and then each t
    slacks: FloatArray
    multipliers: FloatArray
    gap: float  # over one plus the objective; 0 if it is within the tolerance


def solve_program(
    precision: FloatArray,
    own: FloatArray,
    offsets: FloatArray,
    minima: Sequence[Minima],
    tolerance: float,
    start: Iterate | None = None,
) -> Iterate:
    """Solve to a duality gap of `tolerance`, from the end of a like program if given.

    The constraints should be scaled so that a violation of 1 costs about 1.
    """
    import cvxopt

    system = _System(precision, own, minima)
    size, forms = len(precision), system.forms
    limits = np.concatenate([offsets, *(block.offsets.ravel() for block in minima)])
    sums = offsets.copy()
    for block in minima:
        sums[block.constraints] += block.offsets.min(axis=1)
    # The start has slacks of 1, so the numbers should be near that.
    unit = max(1.0, -sums.min())
    transposed = forms.T.tocsr()

    def objective(x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0) -> None:
        _view(y)[:] *= beta
        _view(y)[:size] += alpha * (precision @ _view(x)[:size])

    def constraints(
        x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        product = (forms if trans == "N" else transposed) @ _view(x)
        _view(y)[:] = beta * _view(y) - alpha * product

    def factor(scaling: dict[str, Any]) -> Callable[[Any, Any, Any], None]:
        roots = _view(scaling["di"]).copy()
        solve = system.factor(roots**2)

        def step(x: Any, y: Any, z: Any) -> None:
            _view(x)[:] = solve(_view(x) - transposed @ (roots**2 * _view(z)))
            _view(z)[:] = -roots * (forms @ _view(x) + _view(z))

        return step

    count = len(limits)
    x, slacks = np.zeros(forms.shape[1]), np.ones(count)
    multipliers = np.full(count, _COLD_MULTIPLIERS / count)
    if start is not None:
        x, slacks = start.variables / unit, np.maximum(start.slacks / unit, _WARM_SLACK)
        multipliers = np.maximum(start.multipliers / unit, 1 / count / slacks)
    found = cvxopt.solvers.coneqp(
        objective,
        cvxopt.matrix(np.zeros(forms.shape[1])),
        constraints,
        cvxopt.matrix(limits / unit),
        initvals=dict(
            zip("xsz", map(cvxopt.matrix, [x, slacks, multipliers]), strict=True)
        ),
        kktsolver=factor,
        options={
            "show_progress": False,
            "abstol": tolerance / unit,
            "reltol": 1e-9,
            "feastol": max(tolerance / 1000, 1e-7),
            "maxiters": _MAX_ITERATIONS,
        },
    )
    gap = found["gap"] / (unit**-2 + found["primal objective"])
    x, slacks, multipliers = (unit * _view(found[key]) for key in "xsz")
    return Iterate(x, slacks, multipliers, 0.0 if found["status"] == "optimal" else gap)


def _view(vector: Any) -> FloatArray:
    return np.asarray(vector)[:, 0]


class _System:
    """The inequalities ``forms @ (w, t) >= 0``: the sums, then the terms of each t."""

    def __init__(
        self, precision: FloatArray, own: FloatArray, minima: Sequence[Minima]
    ) -> None:
        self.precision, self.own, self.minima = precision, own, minima
        numbers = np.arange(len(own))
        self.owners = np.concatenate(
            [numbers[:0], *(numbers[m.constraints] for m in minima)]
        )
        size, n_minima = own.shape[1], len(self.owners)
        totals = (np.ones(n_minima), (self.owners, np.arange(n_minima)))
        rows = [
            sparse.hstack(
                [sparse.csr_array(own), sparse.csr_array(totals, (len(own), n_minima))],
                format="csr",
            )
        ]
        # Each partner's share of the t, and of the inequalities.
        self.parts, first, start = [], 0, len(own)
        for block in minima:
            count, n_corners, width = block.terms.shape
            entries = np.pad(block.terms, [(0, 0), (0, 0), (0, 1)], constant_values=-1)
            columns = np.empty(entries.shape, dtype=np.int32)
            columns[:, :, :-1] = block.variables
            columns[:, :, -1] = size + first + np.arange(count)[:, None]
            starts = np.arange(0, entries.size + 1, width + 1)
            shape = (count * n_corners, size + n_minima)
            rows.append(
                sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape)
            )
            self.parts.append(
                (slice(first, first + count), slice(start, start + shape[0]))
            )
            first, start = first + count, start + shape[0]
        self.forms = sparse.vstack(rows, format="csr")
        # The entries of w that each t's terms read, as a sparse matrix stores them.
        read = [m.variables for m in minima for _ in m.terms]
        self.pattern = (
            np.concatenate([numbers[:0], *read]),
            np.cumsum([0, *map(len, read)]),
        )

    def factor(self, weights: FloatArray) -> Callable[[FloatArray], FloatArray]:
        """Return a solver for P plus the weighted products of the forms."""
        matrix, sums = self.precision.copy(), self.own.copy()
        totals, entries = np.empty(len(self.owners)), [np.empty(0)]
        for block, (t, rows) in zip(self.minima, self.parts, strict=True):
            d = weights[rows].reshape(block.terms.shape[:2])
            totals[t] = d.sum(axis=1)
            mean = (d / totals[t, None])[:, None] @ block.terms
            scatter = (block.terms - mean) * np.sqrt(d)[:, :, None]
            scatter = scatter.reshape(d.size, -1)
            matrix[block.variables[:, None], block.variables] += scatter.T @ scatter
            entries.append(mean.ravel())
            sums[block.constraints, block.variables] += mean[:, 0]
        means = sparse.csr_array(
            (np.concatenate(entries), *self.pattern), (len(totals), len(matrix))
        )

        transposed = means.T

        def by_constraint(values: FloatArray) -> FloatArray:
            return np.bincount(self.owners, values, len(sums)).astype(np.float64)

        schur_weights = 1 / (1 / weights[: len(sums)] + by_constraint(1 / totals))
        scaled = sums * np.sqrt(schur_weights)[:, None]
        matrix += scaled.T @ scaled
        factor = jittered_cholesky(matrix)

        def solve(right: FloatArray) -> FloatArray:
            on_w, on_t = right[: len(factor)], right[len(factor) :]
            offsets = by_constraint(on_t / totals)
            reduced = on_w + transposed @ on_t - (schur_weights * offsets) @ sums
            w = linalg.cho_solve((factor, True), reduced, check_finite=False)
            multipliers = schur_weights * (sums @ w + offsets)
            return np.append(w, means @ w + (on_t - multipliers[self.owners]) / totals)

        return solve
