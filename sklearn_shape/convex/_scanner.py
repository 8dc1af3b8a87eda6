"""Compare all planes with all points, without visiting most of the pairs.

The points are grouped in small boxes, the *leaves*, each with a plane below its values,
its *floor*. The most that a plane can rise above a floor within the box is found from
the two slopes, and if that is nothing, none of the leaf's points is violated.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex import _least_norm_loops as least_norm
from sklearn_shape.convex import _scanner_loops as loops
from sklearn_shape.convex._constraints import Constraints
from sklearn_shape.convex._problem import Problem
from sklearn_shape.convex._workers import Workers
from sklearn_shape.convex._working_set import WorkingSet

_LEAF_SIZE, _NEAR_LEAVES = 32, 100
# The most points times planes times columns² in a batch: well under a second's work.
_OPERATIONS_AT_ONCE = 300_000_000


class PairScanner:
    """Checks planes against all points, skipping the boxes that they pass below."""

    def __init__(self, points: FloatArray, workers: Workers) -> None:
        n, d = points.shape
        self._points, self._workers = points, workers
        self._batches = {"count": n, "batch": _OPERATIONS_AT_ONCE // (n * d * d) + 1}
        order = in_boxes(points)
        order = np.pad(order, (0, -len(order) % _LEAF_SIZE), mode="edge")
        self._members = order.reshape(-1, _LEAF_SIZE)
        self._coordinates = points[self._members].swapaxes(1, 2).copy()
        low, high = self._coordinates.min(axis=2), self._coordinates.max(axis=2)
        self._centres, self._radii = (
            (high + low).T.copy() / 2,
            (high - low).T.copy() / 2,
        )
        self._offsets = self._coordinates - self._centres.T[:, :, None]
        centred = self._offsets - self._offsets.mean(axis=2, keepdims=True)
        self._regression = np.linalg.pinv(centred, 1e-6)

    @cached_property
    def _near_leaves(self) -> IntArray:
        centres = self._centres.T
        near = KDTree(centres).query(centres, min(_NEAR_LEAVES, len(centres)))[1]
        return near.reshape(len(centres), -1)

    def violated_pairs(
        self, tangents: FloatArray, known: Constraints, threshold: float
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """Return each plane's worst pair outside `known`, if beyond `threshold`."""
        head, violations = self._scan(tangents, known.start, known.head, threshold)
        owner = np.flatnonzero(head >= 0)
        return owner, head[owner], violations[owner]

    def violations(self, tangents: FloatArray) -> FloatArray:
        """Return how far each plane rises above the fitted values, at least 0."""
        nothing = np.zeros(len(tangents) + 1, dtype=np.int64)
        return self._scan(tangents, nothing, nothing, 0.0)[1]

    def near_violations(
        self,
        planes: FloatArray,
        upper_values: FloatArray,
        fit: FloatArray,
        known: WorkingSet,
        spacing: float,
        threshold: float,
        *,
        thorough: bool,
    ) -> tuple[IntArray, FloatArray]:
        """Scan the planes that have rows against the `upper_values` that they have none to.

        Return each one's best new head, or -1, and its worst violation. The
        best has the largest violation over its distance. On a flat stretch the largest
        violation itself would be at the same point for every plane. `fit` is a smooth
        guide to the upper_values, and `spacing` a distance between neighbours.
        """
        found, worst = np.full(len(upper_values), -1), np.zeros(len(upper_values))
        self._workers.run(
            loops.steepest_violated,
            self._leaves(upper_values, fit),
            self._near_leaves,
            self._points,
            planes,
            known.start,
            known.head,
            spacing,
            threshold,
            thorough,
            found,
            worst,
            **self._batches,
        )
        return found, worst

    def highest(self, planes: FloatArray, used: BoolArray) -> FloatArray:
        """Return the value and slope at each point of the highest `used` plane."""
        points, slopes = self._points, planes[used, 1:]
        intercepts = planes[used, 0] - np.einsum("nd,nd->n", slopes, points[used])
        best = np.zeros(len(points), dtype=np.int64)
        self._workers.run(
            loops.highest_planes,
            self._leaves(np.zeros(len(points))),
            intercepts,
            slopes.T.copy(),
            best,
            count=len(self._members),
            batch=self._batches["batch"] // _LEAF_SIZE + 1,
        )
        values = intercepts[best] + np.einsum("nd,nd->n", slopes[best], points)
        return np.column_stack([values, slopes[best]])

    def shortened(
        self,
        tangents: FloatArray,
        problem: Problem,
        tolerance: float,
        *,
        feasible: bool = False,
    ) -> FloatArray:
        """Return `tangents` with the least-norm subgradients that fit their values.

        Tangents that are known to be `feasible` save a scan.
        """
        values = tangents[:, 0]
        slopes = np.clip(tangents[:, 1:], problem.lower, problem.upper)
        # Each plane may violate as much as it does now, so that a solution exists.
        allowance = np.full(len(values), tolerance)
        if not feasible:
            allowance += self.violations(np.column_stack([values, slopes]))
        self._workers.run(
            least_norm.shorten,
            self._leaves(values),
            self._points,
            values - allowance,
            problem.loss.diagonal[:, 1:] == 0,
            np.zeros(len(values), dtype=bool),
            problem.lower,
            problem.upper,
            tolerance,
            slopes,
            **self._batches,
        )
        return np.column_stack([values, np.clip(slopes, problem.lower, problem.upper)])

    def _scan(
        self, tangents: FloatArray, start: IntArray, head: IntArray, threshold: float
    ) -> tuple[IntArray, FloatArray]:
        values, slopes = tangents[:, 0], tangents[:, 1:].copy()
        intercepts = values - np.einsum("nd,nd->n", slopes, self._points)
        found = np.empty(len(values), dtype=np.int64)
        violations = np.full(len(values), threshold)
        planes = self._leaves(values), intercepts, slopes
        self._workers.run(
            loops.most_violated,
            *planes,
            start,
            head,
            found,
            violations,
            **self._batches,
        )
        return found, violations

    def _leaves(
        self, values: FloatArray, guide: FloatArray | None = None
    ) -> loops.Leaves:
        """Put floors just below the values, parallel to them or to a `guide`."""
        values = values[self._members]
        guide = values if guide is None else guide[self._members]
        slopes = np.einsum("lk,lkd->ld", guide, self._regression)
        heights = (values - np.einsum("ld,ldk->lk", slopes, self._offsets)).min(axis=1)
        return loops.Leaves(
            self._members,
            self._coordinates,
            values,
            self._centres,
            self._radii,
            heights,
            slopes.T.copy(),
        )


def in_boxes(points: FloatArray, members: IntArray | None = None) -> IntArray:
    """Order the points as a k-d tree whose leaves, but for the last, are full."""
    members = np.arange(len(points)) if members is None else members
    n_leaves = -(-len(members) // _LEAF_SIZE)
    if n_leaves == 1:
        return members
    box = points[members]
    cut = n_leaves // 2 * _LEAF_SIZE
    members = members[np.argpartition(box[:, np.ptp(box, axis=0).argmax()], cut)]
    return np.concatenate([in_boxes(points, half) for half in np.split(members, [cut])])
