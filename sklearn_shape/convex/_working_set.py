"""The working set of the envelope method: which planes are held below which upper_values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex._problem import Problem

# Below this many rows a batch, threads cost more than they gain.
_MIN_BATCH, _MAX_BATCHES = 40_000, 8


@dataclass(frozen=True)
class WorkingSet:
    """Rows ``upper_value[head] - normal @ plane[owner] >= 0``, sorted by owner, then head.

    A plane is its height and slope at its own point, so a normal is 1 and then the
    step to the head. A bound on a slope is a row too. Its head comes after the n
    points, and its upper_value is fixed at the bound.
    """

    points: FloatArray  # (n, d)
    bound_normals: FloatArray  # (b, d+1)
    bound_limits: FloatArray  # (b,)
    owner: IntArray  # (m,)
    head: IntArray  # (m,)
    normal: FloatArray  # (m, d+1)

    @classmethod
    def none(cls, problem: Problem) -> Self:
        """Return the empty working set."""
        d = problem.points.shape[1]
        upper_values = np.append(problem.upper, -problem.lower)
        normals = np.vstack([np.eye(d, d + 1, k=1), -np.eye(d, d + 1, k=1)])
        finite, empty = np.isfinite(upper_values), np.empty(0, dtype=np.int64)
        return cls(
            problem.points,
            normals[finite],
            upper_values[finite],
            empty,
            empty,
            normals[:0],
        )

    @cached_property
    def counts(self) -> IntArray:
        """The number of each plane's rows."""
        return np.bincount(self.owner, minlength=len(self.points))

    @cached_property
    def start(self) -> IntArray:
        """Where each plane's rows begin, followed by the number of rows."""
        return np.append(0, self.counts.cumsum())

    @property
    def batches(self) -> dict[str, int]:
        """How `Workers.run` should split a loop over the planes and their rows."""
        n_batches = min(len(self.head) // _MIN_BATCH + 1, _MAX_BATCHES)
        return {"count": len(self.points), "batch": -(-len(self.points) // n_batches)}

    def with_bounds(
        self, owners: IntArray, heads: IntArray
    ) -> tuple[IntArray, IntArray]:
        """List as owners and heads each owner's row of `heads`, and all its bounds."""
        bounds = len(self.points) + np.arange(len(self.bound_limits))
        heads = np.hstack([heads, np.tile(bounds, (len(owners), 1))])
        return np.repeat(owners, heads.shape[1]), heads.ravel()

    def revised(
        self, kept: BoolArray, owner: IntArray, head: IntArray
    ) -> tuple[Self, IntArray]:
        """Keep the marked rows and add others.

        Also return where each row stood in the list of the old ones, then the new.
        """
        n = len(self.points)
        normal = np.ones((len(head), self.normal.shape[1]))
        normal[:, 1:] = self.points.take(head, 0, mode="clip") - self.points[owner]
        normal[head >= n] = self.bound_normals[head[head >= n] - n]
        owner, head = np.append(self.owner, owner), np.append(self.head, head)
        keys = owner * (n + len(self.bound_limits)) + head
        source = np.flatnonzero(np.append(kept, np.ones(len(normal), dtype=bool)))
        source = source[np.argsort(keys[source], kind="stable")]
        normal = np.vstack([self.normal, normal]).take(source, axis=0)
        fixed = self.points, self.bound_normals, self.bound_limits
        return type(self)(*fixed, owner[source], head[source], normal), source

    def upper_values(self, upper_values: FloatArray) -> FloatArray:
        """Return each row's upper_value, given those of the points."""
        return np.append(upper_values, self.bound_limits)[self.head]

    def at_heads(self, numbers: FloatArray) -> FloatArray:
        """Sum one number a row at the points that are their heads."""
        n = len(self.points)
        return np.asarray(np.bincount(self.head, numbers, n)[:n], np.float64)

    def at_owners(self, numbers: FloatArray) -> FloatArray:
        """Sum one number a row at their owners, without the bounds."""
        sums = np.bincount(self.owner, numbers * self.normal[:, 0], len(self.points))
        return np.asarray(sums, np.float64)
