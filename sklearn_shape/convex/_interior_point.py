"""A primal-dual interior-point method whose set of pairs grows while it runs.

Each iteration adds every point's most violated pair, placed on the central path so
that nothing restarts, and takes one step of Mehrotra's predictor-corrector method
with Gondzio's centrality corrections.

It solves the program of `_problem` on the working set. Each row has a slack and a
multiplier, both positive. A step is Newton's for three conditions: the rows' forces
balance the loss's gradient, each slack equals its row's margin, and each product of
slack and multiplier equals a target that falls to zero. The first two are linear and
need not hold at the start, so a violated pair can join at any time: a step of length t
removes the share t of its error. The residual measures all three, over all pairs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.convex._constraints import Constraints
from sklearn_shape.convex._problem import Control, Problem, Solution
from sklearn_shape.convex._reduced_system import NewtonSystem

# Takes the tangents, the working set and a threshold. Returns the owners, heads and
# violations of the pairs outside the set that are violated by more, one an owner.
PairSearch: TypeAlias = Callable[
    [FloatArray, Constraints, float], tuple[IntArray, IntArray, FloatArray]
]

_TO_BOUNDARY = 0.99
_MIN_CENTRING = 0.03
_MAX_CORRECTIONS = 2
# Late in the run this holds still the subgradients that no pair pins down. They would
# otherwise drift, and keep finding new pairs to violate.
_MIN_RIDGE = 1e-7
# Caps each row's stiffness, and so the cancellation in the Newton matrix. The later
# values serve if a factorisation fails.
COMPLIANCES = (1e-11, 1e-9, 1e-7, 1e-5)
# Early in a run the factor is at its fullest and the matrix is well conditioned, so a
# large problem starts with conjugate gradients.
_MIN_ITERATIVE_POINTS, _MIN_ITERATIVE_RESIDUAL = 2500, 1e-3
# Below this complementarity, so many steps without a gain mean that none will come.
_ROUNDING, _PATIENCE = 1e-16, 20


@dataclass(frozen=True)
class _Iterate:
    """A point of the method, or a step between two."""

    tangents: FloatArray  # (n, d+1)
    slacks: FloatArray  # (m,)
    multipliers: FloatArray  # (m,)

    @property
    def complementarity(self) -> float:
        """The mean product of slack and multiplier."""
        return float(self.slacks @ self.multipliers) / max(len(self.slacks), 1)

    def lengths(self, step: Self) -> tuple[float, float]:
        """Return the longest primal and dual moves, up to 1, that stay interior."""
        primal = np.min(step.slacks / self.slacks, initial=-_TO_BOUNDARY)
        dual = np.min(step.multipliers / self.multipliers, initial=-_TO_BOUNDARY)
        return -_TO_BOUNDARY / primal, -_TO_BOUNDARY / dual

    def moved(self, step: Self, primal: float, dual: float) -> Self:
        """Return the point reached by moves of these lengths."""
        return type(self)(
            self.tangents + primal * step.tangents,
            self.slacks + primal * step.slacks,
            self.multipliers + dual * step.multipliers,
        )


def minimize(
    problem: Problem,
    control: Control,
    pairs: tuple[IntArray, IntArray],
    search: PairSearch | None = None,
) -> Solution:
    """Solve `problem` subject to `pairs` (owners, heads) and those `search` finds."""
    rows = Constraints.of(problem, *pairs)
    point, spread, softness = _starting_point(problem, rows)
    scale = 1 + problem.loss.diagonal
    scale[:, 1:] += problem.loss.penalty[:, None]
    best = Solution(point.tangents, np.inf, 0)
    may_iterate = len(problem.points) >= _MIN_ITERATIVE_POINTS

    for n_iter in range(control.max_iter + 1):
        if search is not None and n_iter > 0:
            found = search(point.tangents, rows, control.tol / 4)
            point, rows = _admit(point, rows, softness, *found)
        loss, gradient = problem.loss.evaluate(point.tangents)
        forces, load = rows.forces(point.multipliers)
        imbalance, margins = forces - gradient, rows.margins(point.tangents)
        gap = point.multipliers @ (point.slacks + np.abs(margins - point.slacks))
        # A nearly perfect fit is judged against its own small loss, down to a floor.
        loss += control.tol * len(scale)
        rms_residual = min(np.sqrt(loss / len(scale)), 1.0)
        # Twice, to leave room for the choice of subgradients that follows.
        violation = -2 * margins.min(initial=0.0)
        stationarity = np.abs(imbalance / (rms_residual * scale + load[:, None])).max()
        residual = float(max(violation, stationarity, gap / loss))
        if n_iter > 0:
            control.report(residual)
            if residual < best.residual:
                best = Solution(point.tangents, residual, n_iter)
        stalled = point.complementarity < _ROUNDING and n_iter > best.n_iter + _PATIENCE
        if best.residual <= control.tol or n_iter == control.max_iter or stalled:
            break

        ridge = point.complementarity / (2 * spread**2) + _MIN_RIDGE * rms_residual
        ridge /= 1 + np.square(point.tangents[:, 1:]).max(axis=1)
        system = _factor(problem, rows, point, ridge, may_iterate)
        if system is None:
            break
        # The conditioning only gets worse, and the last digits need exact steps.
        may_iterate = system.is_iterative and residual > _MIN_ITERATIVE_RESIDUAL
        point = _advance(point, system, imbalance, margins)
    return Solution(best.tangents, best.residual, n_iter)


def starting_bowl(problem: Problem) -> tuple[FloatArray, float]:
    """Return the tangents of a shallow bowl on the linear trend, and its rms_residual."""
    points, loss = problem.points, problem.loss
    seen = loss.weights > 0
    basis = np.insert(points, 0, 1.0, axis=1)
    trend = np.linalg.lstsq(basis[seen], loss.targets[seen, 0], rcond=1e-4)[0]
    trend[1:] = np.clip(trend[1:], problem.lower, problem.upper)
    trend[0] = np.clip(trend[0], problem.floor, problem.ceiling)
    tangents = np.tile(trend, (len(points), 1))
    tangents[:, 0] = basis @ trend

    rms_residual = max(np.sqrt(2 * loss.evaluate(tangents)[0] / len(points)), 1e-6)
    squares = np.square(points).sum(axis=1)
    tangents += (
        0.1
        * min(rms_residual, 1.0)
        * np.column_stack([squares - squares.mean(), 2 * points])
    )
    return tangents, rms_residual


def _starting_point(
    problem: Problem, rows: Constraints
) -> tuple[_Iterate, float, float]:
    """Return the first iterate, with two scales of the problem.

    The *spread* is how far values may lie from the trend. The *softness* turns the
    root of a complementarity into a slack; it is below 1 only under heavy weights.
    """
    tangents, rms_residual = starting_bowl(problem)
    spread = min(rms_residual, 1.0)
    slacks = np.maximum(rows.margins(tangents), 0.3 * spread)
    return (
        _Iterate(tangents, slacks, 0.1 * rms_residual**2 / slacks),
        spread,
        spread / rms_residual,
    )


def _admit(
    point: _Iterate,
    rows: Constraints,
    softness: float,
    owner: IntArray,
    head: IntArray,
    violations: FloatArray,
) -> tuple[_Iterate, Constraints]:
    """Add pairs, each with the mean complementarity and a slack that can be closed."""
    if not owner.size:
        return point, rows
    target, places = point.complementarity, rows.start[owner]
    slacks = np.maximum(violations, 0.3 * softness * np.sqrt(target))
    grown = _Iterate(
        point.tangents,
        np.insert(point.slacks, places, slacks),
        np.insert(point.multipliers, places, target / slacks),
    )
    return grown, rows.with_pairs(owner, head)


def _factor(
    problem: Problem,
    rows: Constraints,
    point: _Iterate,
    ridge: FloatArray,
    may_iterate: bool,
) -> NewtonSystem | None:
    for compliance in COMPLIANCES:
        stiffness = point.multipliers / (
            point.slacks + compliance * np.minimum(point.multipliers, 100.0)
        )
        try:
            return NewtonSystem(
                problem.loss, rows, stiffness, ridge, may_iterate=may_iterate
            )
        except ArithmeticError:
            continue
    return None


def _advance(
    point: _Iterate, system: NewtonSystem, imbalance: FloatArray, margins: FloatArray
) -> _Iterate:
    """Take one step along the central path."""
    slacks, multipliers = point.slacks, point.multipliers
    ratios = slacks / multipliers

    def toward(products: FloatArray | float) -> _Iterate:
        """Return the Newton step toward these products of slack and multiplier."""
        aim = products / multipliers
        tangents, change = system.solve(imbalance, aim - margins)
        return _Iterate(tangents, aim - slacks - ratios * change, change)

    step = toward(0.0)
    if not slacks.size:
        return point.moved(step, 1.0, 1.0)
    length = min(point.lengths(step))
    progress = point.moved(step, length, length).complementarity / point.complementarity
    target = max(progress**3, _MIN_CENTRING) * point.complementarity
    products = target - length * step.slacks * step.multipliers
    step = toward(products)
    lengths = point.lengths(step)

    for _ in range(_MAX_CORRECTIONS):
        if min(lengths) > 0.9:
            break
        # Look a little further, and pull the products that stray there back.
        further = min(1.3 * min(lengths) + 0.2, 1.0)
        trial = point.moved(step, further, further)
        reached = trial.slacks * trial.multipliers
        stray = np.clip(reached, 0.1 * target, 10 * target) - reached
        products = products + np.maximum(stray, -10 * target) / further
        corrected = toward(products)
        longer = point.lengths(corrected)
        if min(longer) < 1.01 * min(lengths):
            break
        step, lengths = corrected, longer
    return point.moved(step, *lengths)
