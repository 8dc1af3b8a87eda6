"""The constraints that the interior-point method holds: some pairs, and all bounds."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex._problem import Problem

# Below this many rows a batch, threads cost more than they gain.
_MIN_BATCH, _MAX_BATCHES = 40_000, 8


@dataclass(frozen=True)
class WorkingSet:
    """Rows ``normal @ plane[owner] <= value[head]``, sorted by owner, then head.

    A plane is its height and slope at its own point, so a pair's normal is 1 and then
    the step to the head. A bound on a height or a slope is a row too. Its head comes
    after the n points, and has the bound as its fixed value.
    """

    points: FloatArray  # (n, d)
    bound_normals: FloatArray  # (b, d+1)
    bound_limits: FloatArray  # (b,)
    owner: IntArray  # (m,)
    head: IntArray  # (m,)
    normal: FloatArray  # (m, d+1)

    @classmethod
    def of(cls, problem: Problem, owner: IntArray, head: IntArray) -> Self:
        """Return these pairs, and the bounds of every point."""
        n, d = problem.points.shape
        limits = np.r_[problem.ceiling, problem.upper, -problem.floor, -problem.lower]
        normals = np.vstack([np.eye(d + 1), -np.eye(d + 1)])
        finite, none = np.isfinite(limits), np.empty(0, dtype=np.int64)
        fixed = problem.points, normals[finite], limits[finite]
        empty = cls(*fixed, none, none, normals[:0])
        return empty.revised(none > 0, [(owner, head), empty.bounds(np.arange(n))])[0]

    @cached_property
    def counts(self) -> IntArray:
        """The number of each plane's rows."""
        return np.bincount(self.owner, minlength=len(self.points))

    @cached_property
    def start(self) -> IntArray:
        """Where each plane's rows begin, followed by the number of rows."""
        return np.concatenate([[0], self.counts.cumsum()])

    @cached_property
    def is_pair(self) -> BoolArray:
        """Which rows are no bounds."""
        return self.head < len(self.points)

    @property
    def is_complete(self) -> bool:
        """Whether every pair has its row."""
        n = len(self.points)
        return len(self.head) == n * (n - 1 + len(self.bound_limits))

    @cached_property
    def batches(self) -> dict[str, int]:
        """How `Threads.run` should split a loop over the planes and their rows."""
        n_batches = min(len(self.head) // _MIN_BATCH + 1, _MAX_BATCHES)
        return {"count": len(self.points), "batch": -(-len(self.points) // n_batches)}

    def bounds(self, owners: IntArray) -> tuple[IntArray, IntArray]:
        """Return the owners and the heads of all bounds on these planes."""
        heads = len(self.points) + np.arange(len(self.bound_limits))
        return np.repeat(owners, len(heads)), np.tile(heads, len(owners))

    def revised(
        self, kept: BoolArray, added: list[tuple[IntArray, IntArray]]
    ) -> tuple[Self, IntArray]:
        """Keep the marked rows, and add groups of others by their owners and heads.

        Also return where each row stood in the list of the old ones, then the new.
        """
        n = len(self.points)
        owner, head = (np.concatenate(part) for part in zip(*added, strict=True))
        normal = np.ones((len(head), self.normal.shape[1]))
        normal[:, 1:] = self.points.take(head, 0, mode="clip") - self.points[owner]
        normal[head >= n] = self.bound_normals[head[head >= n] - n]
        owner, head = (
            np.concatenate([self.owner, owner]),
            np.concatenate([self.head, head]),
        )
        keys = owner * (n + len(self.bound_limits)) + head
        source = np.concatenate([kept, np.ones(len(normal), dtype=bool)]).nonzero()[0]
        source = source[np.argsort(keys[source], kind="stable")]
        normal = np.concatenate([self.normal, normal]).take(source, axis=0)
        rows = replace(self, owner=owner[source], head=head[source], normal=normal)
        return rows, source

    def limits(self, values: FloatArray) -> FloatArray:
        """Return each row's right side, given the values at the points."""
        return np.concatenate([values, self.bound_limits])[self.head]

    def at_heads(self, numbers: FloatArray) -> FloatArray:
        """Sum one number a row at the points that are their heads."""
        n = len(self.points)
        return np.asarray(np.bincount(self.head, numbers, n)[:n], np.float64)

    def at_owners(self, numbers: FloatArray) -> FloatArray:
        """Sum one number a row at their owners, without the bounds on slopes."""
        sums = np.bincount(self.owner, numbers * self.normal[:, 0], len(self.points))
        return np.asarray(sums, np.float64)
