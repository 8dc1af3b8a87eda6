"""Compare all planes with all points, without visiting most of the pairs.

The points are grouped in small boxes, the *leaves*, each with a plane below its values,
its *floor*. The most that a plane can rise above a floor within the box is found from
the two slopes, and if that is nothing, none of the leaf's points is violated.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex import _scanner_loops as loops
from sklearn_shape.convex._working_set import WorkingSet
from sklearn_shape.numerics import Threads, pieces

_LEAF_SIZE, _NEAR_LEAVES = 32, 100


class PairScanner:
    """Checks planes against all points, skipping the boxes that they pass below."""

    def __init__(self, points: FloatArray, threads: Threads) -> None:
        n, d = points.shape
        self._points, self.threads = points, threads
        # The loops over a leaf are vectorised, and most leaves are skipped.
        self._batch = pieces(n, n * d // 4)[0].stop
        order = in_boxes(points)
        self._homes = np.argsort(order) // _LEAF_SIZE
        order = np.pad(order, (0, -len(order) % _LEAF_SIZE), mode="edge")
        self._members = order.reshape(-1, _LEAF_SIZE)
        self._coordinates = points[self._members].swapaxes(1, 2).copy()
        low, high = self._coordinates.min(axis=2).T, self._coordinates.max(axis=2).T
        self._centres, self._radii = (high + low).copy() / 2, (high - low).copy() / 2
        self._offsets = self._coordinates - self._centres.T[:, :, None]
        centred = self._offsets - self._offsets.mean(axis=2, keepdims=True)
        self._regression = np.linalg.pinv(centred, 1e-6)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._points)

    @cached_property
    def _near_leaves(self) -> IntArray:
        centres = self._centres.T
        near = KDTree(centres).query(centres, min(_NEAR_LEAVES, len(centres)))[1]
        return near.reshape(len(centres), -1)

    @cached_property
    def _spacing(self) -> float:
        """The usual distance to the farthest corner of a simplex of neighbours."""
        n, d = self._points.shape
        sample = self._points[:: n // _LEAF_SIZE + 1]
        return float(np.median(self._tree.query(sample, [min(d + 3, n)])[0]))

    def neighbours(self, count: int) -> IntArray:
        """Return each point's `count` nearest others, or all that there are."""
        points, tree = self._points, self._tree
        ranks = np.arange(1, min(count + 1, len(points)) + 1)
        batches = self.threads.run(
            lambda begin, end: tree.query(points[begin:end], ranks)[1],
            count=len(points),
            batch=500,
        )
        near = np.vstack(batches)
        # Of points that round to the same, the first need not be the point itself.
        near = np.where(near == np.arange(len(points))[:, None], near[:, :1], near)
        return near[:, 1:]

    def violated(
        self,
        leaves: loops.Leaves,
        planes: FloatArray,
        owners: IntArray,
        known: WorkingSet,
        threshold: float,
        *,
        thorough: bool = False,
    ) -> tuple[IntArray, FloatArray]:
        """Scan the planes of `owners` against the values that they have no row for.

        Return each plane's best new head, or -1, and its worst violation beyond
        `threshold`. The best has the largest violation over its distance. On a flat
        stretch the largest violation itself would be at the same point for every
        plane. A plane that violates anything gets a head, but only a `thorough` scan
        is sure to find the best and the worst.
        """
        n = len(planes)
        found, worst = np.full(n, -1), np.zeros(n)
        owners = owners[known.counts[owners] < n - 1 + len(known.bound_limits)]
        if owners.size:
            self.threads.run(
                loops.steepest_violated,
                *(leaves, self._near_leaves, self._homes, self._points, planes, owners),
                *(known.start, known.head, self._spacing, threshold, thorough),
                *(found, worst),
                count=len(owners),
                batch=self._batch,
            )
        return found, worst

    def highest(self, planes: FloatArray, used: BoolArray) -> FloatArray:
        """Return the value and slope at each point of the highest `used` plane."""
        points, slopes = self._points, planes[used, 1:]
        intercepts = planes[used, 0] - np.einsum("nd,nd->n", slopes, points[used])
        best = np.zeros(len(points), dtype=np.int64)
        self.threads.run(
            loops.highest_planes,
            self.leaves(np.zeros(len(points))),
            intercepts,
            slopes.T.copy(),
            best,
            count=len(self._members),
            batch=self._batch // _LEAF_SIZE + 1,
        )
        values = intercepts[best] + np.einsum("nd,nd->n", slopes[best], points)
        return np.column_stack([values, slopes[best]])

    def leaves(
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
