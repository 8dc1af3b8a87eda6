"""The iterate of the interior-point method, and the rules that renew its working set.

Each row has a slack and a multiplier, both positive. A step is Newton's for three
conditions: the multipliers balance the loss's gradient, each slack equals its row's
margin, and each product of slack and multiplier equals a barrier parameter μ that falls
to zero. The first two are linear and need not hold at the start, so a violated pair can
join at any time: a step of length t removes the share t of its error.

On the central path a value of weight w is within about √(μ / w) of its optimum. The
rules below measure in that unit. They are matters of speed alone.
"""

from dataclasses import replace

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex._limits import MAX_POINTS
from sklearn_shape.convex._problem import Pairs, Problem
from sklearn_shape.convex._reduced_system import Effort, NewtonSystem, gather, spread
from sklearn_shape.convex._scanner import PairScanner
from sklearn_shape.convex._step import Iterate, Residuals, advance
from sklearn_shape.convex._working_set import WorkingSet
from sklearn_shape.numerics import Threads

# A nearly perfect fit is judged against its own small loss, down to this much a point.
LEAST_LOSS = 1e-8

# Damps the slopes that no row pins down, in proportion to μ. Late in the run the floor
# keeps them from drifting, and so from finding ever new pairs to violate.
_RIDGE, _MIN_RIDGE = 1.5, 1e-8
# Dual regularisation, which caps each row's scaling and so the cancellation in the
# Newton matrix. The later values serve if a factorisation fails.
_REGULARIZATIONS = (1e-11, 1e-9, 1e-7, 1e-5)
# The gap stays above this multiple of what the violations cost, or the path is lost.
# One wild plane counts for no more than so many units.
_GAP_FACTOR, _MAX_VIOLATION = 2.0, 100.0
# The least share of the gap that a step aims for, and that while pairs still join.
_CENTRING, _GROWING_CENTRING = 0.003, 0.1
_UNBALANCED_SHARE = 0.1  # of the gap, which conjugate gradients may leave
_NEW_SLACK = 0.3  # in units, at least
# A plane's rows make a dense block in the factor, so their number has a limit.
_OUTLIER_LOAD, _MAX_OUTLIERS, _MAX_ROWS = 15.0, 20, 3000


def _patience(n: int, d: int) -> int:
    """Return about as many conjugate gradients as one factorisation would cost.

    That grows with the separators of the graph of the values.
    """
    return 25 + int((n / 2) ** (1 - 1 / d) / 2)


class CentralPath:
    """Call `step`, `scan` and `revise` in turn.

    Without a `scanner`, the first `pairs` are all that must hold.
    """

    tied = True  # each plane passes through the value at its own point

    def __init__(
        self,
        problem: Problem,
        pairs: Pairs,
        scanner: PairScanner | None,
        threads: Threads,
    ) -> None:
        n, d = problem.points.shape
        self.problem, self.scanner, self._threads = problem, scanner, threads
        self.rows = WorkingSet.of(problem, *pairs)
        # Chains of neighbours condition the matrix too badly for conjugate gradients.
        self._patience = 0 if scanner is None else _patience(n, d)
        self._found, self.worst = np.full(n, -1), np.zeros(n)
        weights = problem.loss.weights
        self._weights = np.where(weights > 0, weights, 1.0)

        planes, rms_residual = starting_bowl(problem)
        self._extent = problem.loss.extent
        # How far the values may lie from the trend.
        self.scale, values = min(rms_residual, self._extent), planes[:, 0].copy()
        slacks = np.maximum(self._margins(planes, values), _NEW_SLACK * self.scale)
        self.move(Iterate(planes, values, slacks, 0.1 * rms_residual**2 / slacks))

    def move(self, point: Iterate) -> None:
        """Make `point` the iterate, and find its residuals."""
        self.point, rows = point, self.rows
        loss, of_planes, of_values = self._objective()
        self.residuals = Residuals(
            loss,
            gather(rows, rows.normal, -point.multipliers, self._threads) - of_planes,
            rows.at_heads(point.multipliers) - of_values,
            self._margins(point.planes, point.values),
        )

    def _objective(self) -> tuple[float, FloatArray, FloatArray]:
        """Return the loss at the iterate, and its gradients in planes and values."""
        loss, gradient = self.problem.loss.evaluate(self.point.planes)
        return loss, gradient, np.zeros(len(gradient))

    def step(self) -> bool:
        """Move the iterate, unless rounding prevents it."""
        point, rows, weights = self.point, self.rows, self._weights
        extent, reaches = self._extent, self.problem.reaches
        slopes = point.planes[:, 1:] * reaches[1:]
        sizes = np.sqrt(np.einsum("nd,nd->n", slopes, slopes))
        rms_residual = min(
            np.sqrt(self.residuals.loss / len(weights) + LEAST_LOSS), 1.0
        )
        ridge = _RIDGE * point.mu / self.scale / (self.scale + sizes)
        ridge += _MIN_RIDGE * rms_residual / (1 + (sizes / extent) ** 2)
        ridge = np.outer(ridge, reaches**2)
        violations = np.minimum(self.worst, _MAX_VIOLATION * self._unit)
        least_gap = max(
            _GAP_FACTOR * float(rows.at_owners(point.multipliers) @ violations),
            (_GROWING_CENTRING if self._found.max() >= 0 else _CENTRING) * point.gap,
        )
        lighter = np.minimum(weights[rows.owner], weights.take(rows.head, mode="clip"))
        effort = Effort(
            _UNBALANCED_SHARE * point.gap, self._patience, len(weights) <= MAX_POINTS
        )

        for regularization in _REGULARIZATIONS:
            give = regularization * np.minimum(point.multipliers, 100 * extent)
            scaling = point.multipliers / (point.slacks + give)
            try:
                system = NewtonSystem(
                    *(self.problem.loss, rows, scaling, ridge, effort, self._threads),
                    tied=self.tied,
                )
                self.move(advance(point, self.residuals, system, lighter, least_gap))
            except ArithmeticError:
                continue
            if system.is_factored:
                self._patience = 0  # the conditioning only gets worse
            return True
        return False

    def scan(self, threshold: float, *, thorough: bool) -> None:
        """Find the pair that each plane should get, and its `worst` violation.

        Pairs outside the working set count if they pass the `threshold`, and distant
        ones may be overlooked unless the scan is `thorough`.
        """
        point, rows, n = self.point, self.rows, len(self.worst)
        self._found, self.worst = np.full(n, -1), np.zeros(n)
        owners, guide = self._prepare_scan()
        if self.scanner is not None and not rows.is_complete:
            leaves = self.scanner.leaves(point.values, guide)
            self._found, self.worst = self.scanner.violated(
                leaves, point.planes, owners, rows, threshold, thorough=thorough
            )
        margins = self.residuals.margins
        violated = np.flatnonzero((margins < 0) & rows.is_pair)
        np.maximum.at(self.worst, rows.owner[violated], -margins[violated])

    def revise(self) -> None:
        """Add the pairs that the last scan found.

        A plane keeps its slack rows. Without them it would drift, and meet them again.
        """
        if (violating := np.flatnonzero(self._found >= 0)).size:
            kept = np.ones(len(self.rows.head), dtype=bool)
            self._renew(kept, self._violated_pairs(violating))

    @property
    def _unit(self) -> FloatArray:
        return np.sqrt(self.point.mu / self._weights)

    def _prepare_scan(self) -> tuple[IntArray, FloatArray]:
        """Return the planes to scan, and a smooth guide to the values."""
        return np.arange(len(self.worst)), self.point.values

    def _renew(self, kept: BoolArray, added: list[Pairs]) -> None:
        """Start each new row on the central path, with a slack that can be closed."""
        point, unit = self.point, self._unit
        self.rows, source = self.rows.revised(kept, added)
        is_new = source >= len(kept)
        slacks = point.slacks.take(source, mode="clip")
        multipliers = point.multipliers.take(source, mode="clip")
        slacks[is_new] = np.maximum(
            np.abs(self._margins(point.planes, point.values)[is_new]),
            _NEW_SLACK * unit[self.rows.owner[is_new]],
        )
        multipliers[is_new] = point.mu / slacks[is_new]
        self.move(replace(point, slacks=slacks, multipliers=multipliers))

    def _violated_pairs(self, violating: IntArray) -> list[Pairs]:
        """Return one pair for each plane, but let the most loaded double their rows.

        The plane of an outlier spreads its load over many values, and would find one
        a step.
        """
        point, rows, points = self.point, self.rows, self.problem.points
        loads = rows.at_owners(point.multipliers * rows.is_pair)
        used = np.sort(loads[rows.counts > 0])
        usual = used[len(used) // 2]
        pairs = [(violating, self._found[violating])]
        heaviest = violating[np.argsort(-loads[violating])[:_MAX_OUTLIERS]]
        for i in heaviest[loads[heaviest] > _OUTLIER_LOAD * usual]:
            height, slope = point.planes[i, 0], point.planes[i, 1:]
            margins = point.values - height - (points - points[i]) @ slope
            known = rows.head[rows.start[i] : rows.start[i + 1]]
            margins[[i, self._found[i], *known[known < len(points)]]] = 0.0
            # As many as its load would fill, were each as loaded as a usual plane.
            count = int(min(len(known), loads[i] / usual, _MAX_ROWS - len(known)))
            lowest = np.argsort(margins)[: max(count, 0)]
            heads = lowest[margins[lowest] < -LEAST_LOSS * self.scale]
            pairs.append((np.full(len(heads), i), heads))
        return pairs

    def _margins(self, planes: FloatArray, values: FloatArray) -> FloatArray:
        rows = self.rows
        return rows.limits(values) - spread(rows, rows.normal, planes, self._threads)


def starting_bowl(problem: Problem) -> tuple[FloatArray, float]:
    """Return the tangents of a shallow bowl on the trend, and its rms residual."""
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
        * min(rms_residual, loss.extent)
        * np.column_stack([squares - squares.mean(), 2 * points])
    )
    return tangents, rms_residual
