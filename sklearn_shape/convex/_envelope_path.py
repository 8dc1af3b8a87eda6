"""The iterate of the envelope method, and the rules that renew its working set.

See `_envelope` for the planes and the upper_values. On the central path every row has the same
product of slack and multiplier, and its root, the *root_mu*, is how far from the optimum
a value may still be. The rules below measure in that unit.
"""

import numpy as np
from scipy.spatial import KDTree

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.convex._certificate import lower_bound
from sklearn_shape.convex._envelope_step import State, advance
from sklearn_shape.convex._envelope_system import ValueSystem, gather, spread
from sklearn_shape.convex._interior_point import COMPLIANCES, starting_bowl
from sklearn_shape.convex._limits import MAX_POINTS
from sklearn_shape.convex._problem import Problem
from sklearn_shape.convex._scanner import PairScanner
from sklearn_shape.convex._workers import Workers
from sklearn_shape.convex._working_set import WorkingSet

EXACTNESS = 1e-8  # of the surface, whatever the tolerance on the loss
# A nearly perfect fit is judged against its own small loss, down to this much a point.
LEAST_LOSS = 1e-8

_MAX_FIRST_HEADS, _NEIGHBOURS_A_HEAD = 12, 3
# Damps the slopes that no row pins down, in proportion to the complementarity.
_RIDGE, _MIN_RIDGE = 1.5, 1e-8
# The gap stays above this multiple of what the violations cost, or the path is lost.
# One wild plane counts for no more than so many root_mu.
_GAP_FACTOR, _MAX_VIOLATION = 2.0, 100.0
_UNBALANCED_SHARE = 0.1  # of the gap, which conjugate gradients may leave
_NEW_SLACK = 0.3  # in root_mu, at least
# A plane's rows make a dense block in the factor, so their number has a limit.
_OUTLIER_FORCE, _MAX_OUTLIERS, _MAX_ROWS = 15.0, 20, 3000


def _patience(n: int, d: int) -> int:
    """Return about as many conjugate gradients as one factorisation would cost.

    That grows with the separators of the upper_values, which are half of the points.
    """
    return 25 + int((n / 2) ** (1 - 1 / d) / 2)


class EnvelopePath:
    """Call `step`, `scan` and `revise` in turn."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        n, d = problem.points.shape
        self.scanner = PairScanner(problem.points, workers)
        self._problem, self._workers = problem, workers
        self._y, self._weights = problem.loss.targets[:, 0], problem.loss.weights
        self._n_heads, self._patience = min(d + 2, _MAX_FIRST_HEADS), _patience(n, d)
        self._near, self._spacing = self._neighbours()
        self._is_active, self._was_woken = np.ones(n, bool), np.zeros(n, bool)
        self._worst = np.zeros(n)

        planes, rms_residual = starting_bowl(problem)
        self._spread, everyone = min(rms_residual, 1.0), np.arange(n)
        rows = WorkingSet.none(problem)
        pairs = rows.with_bounds(everyone, self._lowest(everyone, planes, self._y))
        self._rows = rows.revised(np.empty(0, dtype=bool), *pairs)[0]
        upper_values = planes[:, 0].copy()
        slacks = np.maximum(
            self._margins(planes, upper_values), _NEW_SLACK * self._spread
        )
        self.state = State(planes, upper_values, slacks, 0.1 * rms_residual**2 / slacks)

    @property
    def loss(self) -> float:
        """The objective at the iterate, feasible or not."""
        below, above = (
            self._y - self.state.planes[:, 0],
            self.state.upper_values - self._y,
        )
        return float(self._weights @ (below**2 + above**2)) / 2

    @property
    def _root_mu(self) -> FloatArray:
        return np.sqrt(self.state.complementarity / self._weights)

    def step(self) -> bool:
        """Move the iterate, unless rounding prevents it."""
        state, rows, weights = self.state, self._rows, self._weights
        on_planes = gather(rows, rows.normal, -state.multipliers, self._workers)
        on_planes[:, 0] += weights * (self._y - state.planes[:, 0])
        on_upper_values = rows.at_heads(state.multipliers) + weights * (
            self._y - state.upper_values
        )
        margins = self._margins(state.planes, state.upper_values)

        sizes = np.linalg.norm(state.planes[:, 1:], axis=1)
        rms_residual = min(np.sqrt(self.loss / len(weights) + LEAST_LOSS), 1.0)
        ridge = _RIDGE * state.complementarity / self._spread / (self._spread + sizes)
        ridge += _MIN_RIDGE * rms_residual / (1 + sizes**2)
        violations = np.minimum(self._worst, _MAX_VIOLATION * self._root_mu)
        least_gap = _GAP_FACTOR * float(rows.at_owners(state.multipliers) @ violations)
        lighter = np.minimum(weights[rows.owner], weights.take(rows.head, mode="clip"))

        for compliance in COMPLIANCES:
            give = compliance * np.minimum(state.multipliers, 100.0)
            system = ValueSystem(
                rows,
                weights,
                state.multipliers / (state.slacks + give),
                ridge,
                self._workers,
                allowance=_UNBALANCED_SHARE * state.gap,
                patience=self._patience,
                may_factor=len(weights) <= MAX_POINTS,
            )
            try:
                self.state = advance(
                    state,
                    system,
                    (on_planes, on_upper_values),
                    margins,
                    lighter,
                    least_gap,
                )
            except ArithmeticError:
                continue
            if system.is_factored:
                self._patience = 0  # the conditioning only gets worse
            return True
        return False

    def scan(self, *, thorough: bool) -> None:
        """Find the row that each plane should get, and how far it passes any upper_value."""
        state, rows, n = self.state, self._rows, len(self._y)
        self._heights = spread(rows, rows.normal, state.planes, self._workers)
        highest = np.full(n + len(rows.bound_limits), -np.inf)
        np.maximum.at(highest, rows.head, self._heights)
        self._highest = highest[:n]
        own = np.where(self._is_active, state.planes[:, 0], -np.inf)
        fit = np.minimum(np.maximum(own, self._highest), state.upper_values)
        self._found, self._worst = self.scanner.near_violations(
            state.planes,
            state.upper_values,
            np.where(fit > -np.inf, fit, state.upper_values),
            rows,
            self._spacing,
            EXACTNESS / 100 * self._spread,
            thorough=thorough,
        )
        violations = (
            self._heights - rows.upper_values(state.upper_values)
        ) * rows.normal[:, 0]
        np.maximum.at(self._worst, rows.owner, violations)

    def revise(self) -> None:
        """Retire the planes that others cover, wake those needed, and add rows.

        A plane keeps its slack rows. Without them it would drift, and meet them again.
        """
        state, rows, root_mu = self.state, self._rows, self._root_mu
        pressed = rows.at_heads(state.multipliers)
        is_covered = self._highest - self._y > root_mu
        is_covered &= rows.at_owners(state.multipliers) < 0.3 * pressed
        # A plane retires only once, or it could come and go for ever.
        staying = self._is_active & (self._was_woken | ~is_covered)
        is_woken = ~self._is_active & (self._highest < self._y)
        self._is_active = staying | is_woken
        self._was_woken |= is_woken

        planes = state.planes.copy()
        planes[~staying, 0] = self._y[~staying]
        # A woken plane starts parallel to the highest that is constrained by its point.
        wanted = np.append(np.where(is_woken, self._highest, np.nan), np.nan)
        donors = np.flatnonzero(self._heights == wanted.take(rows.head, mode="clip"))
        planes[rows.head[donors], 1:] = state.planes[rows.owner[donors], 1:]
        woken = np.flatnonzero(is_woken)
        owner, head = rows.with_bounds(
            woken, self._lowest(woken, planes, state.upper_values)
        )
        violating = np.flatnonzero(staying & (self._found >= 0))
        more_owners, more_heads = self._rows_for_outliers(violating)
        self._rows, source = rows.revised(
            staying[rows.owner],
            np.concatenate([owner, violating, *more_owners]),
            np.concatenate([head, self._found[violating], *more_heads]),
        )

        # A new row starts on the central path, with a slack that a step can close.
        is_new = source >= len(rows.head)
        slacks = state.slacks.take(source, mode="clip")
        multipliers = state.multipliers.take(source, mode="clip")
        slacks[is_new] = np.maximum(
            np.abs(self._margins(planes, state.upper_values)[is_new]),
            _NEW_SLACK * root_mu[self._rows.owner[is_new]],
        )
        multipliers[is_new] = state.complementarity / slacks[is_new]
        self.state = State(planes, state.upper_values, slacks, multipliers)

    def envelope(self) -> FloatArray:
        """Return the tangents of the planes' maximum, each lowered below all upper_values."""
        planes, problem = self.state.planes.copy(), self._problem
        planes[:, 0] -= self._worst
        planes[:, 1:] = np.clip(planes[:, 1:], problem.lower, problem.upper)
        return self.scanner.highest(planes, self._is_active)

    def lower_bound(self) -> float:
        """Return a certified bound on the least loss."""
        return lower_bound(
            self._rows, self.state.multipliers, self._y, self._weights, self._workers
        )

    def _rows_for_outliers(
        self, violating: IntArray
    ) -> tuple[list[IntArray], list[IntArray]]:
        """Let planes that press very hard double their rows.

        Such a plane spreads its force over many upper_values, and would find one a step.
        """
        state, rows, points = self.state, self._rows, self._problem.points
        forces = rows.at_owners(state.multipliers)
        usual = np.median(forces[self._is_active])
        heaviest = violating[np.argsort(-forces[violating])[:_MAX_OUTLIERS]]
        owners, heads = [], []
        for i in heaviest[forces[heaviest] > _OUTLIER_FORCE * usual]:
            height, slope = state.planes[i, 0], state.planes[i, 1:]
            margins = state.upper_values - height - (points - points[i]) @ slope
            known = rows.head[rows.start[i] : rows.start[i + 1]]
            margins[[i, self._found[i], *known[known < len(points)]]] = 0.0
            # As many as its force would fill, were each as loaded as a usual plane.
            count = int(min(len(known), forces[i] / usual, _MAX_ROWS - len(known)))
            lowest = np.argsort(margins)[: max(count, 0)]
            heads.append(lowest[margins[lowest] < -EXACTNESS * self._spread])
            owners.append(np.full(len(heads[-1]), i))
        return owners, heads

    def _margins(self, planes: FloatArray, upper_values: FloatArray) -> FloatArray:
        rows = self._rows
        return rows.upper_values(upper_values) - spread(
            rows, rows.normal, planes, self._workers
        )

    def _neighbours(self) -> tuple[IntArray, float]:
        """Return each point's nearest others, and the usual length of a first row."""
        points = self._problem.points
        tree, count = KDTree(points), _NEIGHBOURS_A_HEAD * self._n_heads + 1
        batches = self._workers.run(
            lambda begin, end: tree.query(points[begin:end], count),
            count=len(points),
            batch=500,
        )
        distances, near = (np.vstack(part) for part in zip(*batches, strict=True))
        # Of points that round to the same, the first need not be the point itself.
        near = np.where(near == np.arange(len(points))[:, None], near[:, :1], near)
        return near[:, 1:], float(np.median(distances[:, self._n_heads]))

    def _lowest(
        self, owners: IntArray, planes: FloatArray, upper_values: FloatArray
    ) -> IntArray:
        """Return each owner's neighbours whose `upper_values` lie lowest against its plane."""
        near, slopes = self._near[owners], planes[owners, 1:]
        room = upper_values[near] - np.einsum(
            "nkd,nd->nk", self._problem.points[near], slopes
        )
        lowest = room.argsort(axis=1)[:, : self._n_heads]
        return np.take_along_axis(near, lowest, axis=1)
