"""A k-d tree of points with values, which finds the points below or above a query."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import pieces

# A leaf is compared with a query in a few vector instructions.
LEAF_SIZE = 32


def leaf_order(points: np.ndarray, values: np.ndarray) -> IntArray:
    """Sort the points by halving them at the median of each column in turn.

    The first half is always a power of two of leaves, so all leaves but one are full.
    Within a leaf the `values` rise, so that a search meets the largest first.
    """
    n_points = len(points)
    depth = ((n_points - 1) // LEAF_SIZE).bit_length()
    columns = [c for c in points.T if depth and np.ptp(c) > 0] or [points[:, 0]]
    order = np.arange(n_points)
    for level in range(depth):
        keys, size = columns[level % len(columns)][order], LEAF_SIZE << (depth - level)
        n_whole = n_points - n_points % size
        whole = keys[:n_whole].reshape(-1, size).argpartition(size // 2)
        whole += np.arange(0, n_whole, size)[:, None]
        order[:n_whole] = order[whole.ravel()]
        if n_points - n_whole > size // 2:
            order[n_whole:] = order[n_whole + keys[n_whole:].argpartition(size // 2)]
    keys = np.append(values[order], np.full(-n_points % LEAF_SIZE, np.inf))
    places = keys.reshape(-1, LEAF_SIZE).argsort()
    places += np.arange(0, n_points, LEAF_SIZE)[:, None]
    return order[places.ravel()[:n_points]]


@stored("isotonic.dominance_tree")
@dataclass(frozen=True)
class DominanceTree:
    """Vertex 1 is the root, and vertex v has the children 2v and 2v + 1.

    Point i is in place ``i % LEAF_SIZE`` of leaf ``i // LEAF_SIZE``. The last point is
    repeated to fill its leaf.
    """

    leaves: FloatArray  # (n_leaves, d + 1, LEAF_SIZE): the columns, then the values
    lows: FloatArray  # (n_vertices, d + 1): the least of each under a vertex
    highs: FloatArray

    @classmethod
    def of(cls, points: FloatArray, values: FloatArray) -> Self:
        """Return the tree of points that are in `leaf_order`."""
        leaves = _in_leaves(np.column_stack([points, values]))
        return cls(leaves, *_bounds(leaves))

    def set_values(self, values: FloatArray) -> None:
        """Give the points other values, in place."""
        leaves = _in_leaves(values[:, None])
        self.leaves[:, -1:] = leaves
        self.lows[:, -1:], self.highs[:, -1:] = _bounds(leaves)

    def search(
        self, queries: FloatArray, sign: float, count: int, *, largest: bool
    ) -> tuple[np.ndarray, FloatArray]:
        """Find points that lie below each query and yet have a greater value.

        Each query is a point followed by its value. With a `sign` of -1, the points
        found lie above and have a smaller one. With `largest` they are the `count` of
        most extreme value, which takes a tree whose values are still in `leaf_order`;
        otherwise they are any `count`. The most extreme comes first.
        Returns their (n_queries, count) numbers, which end in -1 where there are
        fewer, and their values.
        """
        from sklearn_shape.isotonic._dominance_loops import search_below

        # A model that was memory-mapped from disk is read-only.
        queries, leaves, lows, highs = (
            np.require(np.asarray(array), requirements=["C", "W"])
            for array in (queries, self.leaves, self.lows, self.highs)
        )
        tree = (leaves, lows, highs) if sign > 0 else (leaves, highs, lows)
        found = np.full((len(queries), count), -1, dtype=np.int32)
        values = np.full(found.shape, -sign * np.inf)
        # At worst, a query visits every leaf.
        for some in pieces(len(queries), leaves.size // 8):
            search_below(queries[some], *tree, sign, largest, found[some], values[some])
        return found, values


def _in_leaves(rows: FloatArray) -> FloatArray:
    padded = np.concatenate([rows, rows[-1:].repeat(-len(rows) % LEAF_SIZE, axis=0)])
    return padded.reshape(-1, LEAF_SIZE, rows.shape[1]).swapaxes(1, 2).copy()


def _bounds(leaves: FloatArray) -> FloatArray:
    """Return the lows and the highs. Those of a vertex without points are crossed."""
    depth = (len(leaves) - 1).bit_length()
    bounds = np.full((2, 2 << depth, leaves.shape[1]), np.inf)
    bounds[1] = -np.inf
    for side, extreme in zip(bounds, (np.minimum, np.maximum), strict=True):
        side[1 << depth :][: len(leaves)] = extreme.reduce(leaves, axis=2)
        for level in reversed(range(depth)):
            children = side[2 << level : 4 << level]
            side[1 << level : 2 << level] = extreme(children[::2], children[1::2])
    return bounds
