"""Scattered points in three or more columns, without listing their order's edges.

Few of those edges bind, and most of these join near points. So the fit is first solved
on each point's edges to the nearest points below it. Then a k-d tree finds the pairs
that the fit puts out of order, their edges join the working set, and only the blocks
that they touch are solved again. Each block is optimal for its own edges, so once no
pair is out of order the fit is exact. Each round raises the loss, so none repeats.
"""

from collections.abc import Callable
from itertools import count

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import Grid
from sklearn_shape.isotonic._relaxation import edge_flows
from sklearn_shape.isotonic._solution import Solution
from sklearn_shape.isotonic._splitters import CutSplitter, Splitter
from sklearn_shape.isotonic._tree import DominanceTree, leaf_order
from sklearn_shape.numerics import CACHE_ENTRIES, Threads

# Either takes about 3 GB: a point about a kilobyte, and an edge at most 48 bytes.
MAX_POINTS = 2_000_000
MAX_EDGES = 60_000_000
# The points to look for below each one. The time varies little from 8 to 24.
_N_WANTED = 16
# Rounding could make rounds on different blocks undo each other. After this many, each
# round solves all blocks together, and so must end or find a new edge.
_MAX_LOCAL_ROUNDS = 50
# The numbers and values that a batch finds stay in the cache.
_QUERIES_PER_BATCH = CACHE_ENTRIES // (2 * _N_WANTED)

Partition = Callable[[Splitter], Solution]


class WorkingSet:
    """The points of a grid, renumbered so that near ones lie together in memory."""

    def __init__(self, grid: Grid, threads: Threads) -> None:
        n_points = len(grid.cells)
        _refuse_size(n_points, MAX_POINTS, "scattered points in three or more columns")
        # Of the points below another, the nearest have the largest sum of ranks.
        heights = grid.cells.sum(axis=1)
        self._order = leaf_order(grid.cells, heights)
        self._points = grid.cells[self._order].astype(np.float64)
        self._tree = DominanceTree.of(self._points, heights[self._order])
        nodes, no_bar = np.arange(n_points), np.full(n_points, -np.inf)
        self._nearest, self._with_more = self._search(nodes, no_bar, 1.0, threads, True)

    def solve(
        self, y: FloatArray, weights: FloatArray, partition: Partition, threads: Threads
    ) -> Solution:
        """Project `y` onto the whole order."""
        y, weights, ends = y[self._order], weights[self._order], self._nearest
        first = partition(_splitter(y, weights, ends, np.zeros(ends.shape[1], bool)))
        values, residual = first.values, first.residual
        # The points that may have one out of order below them, or above them.
        look_down = _merged(self._with_more, ends[1, values[ends[0]] > values[ends[1]]])
        look_up = look_down[:0]
        for n_rounds in count():
            self._tree.set_values(values)
            down, more_down = self._search(look_down, values, 1.0, threads, False)
            up, more_up = self._search(look_up, values, -1.0, threads, False)
            violated = np.hstack([down, up[::-1]])
            if not violated.size:
                break
            ends = np.hstack([ends, violated])
            _refuse_size(ends.shape[1], MAX_EDGES, "constraints that may bind")
            is_open = _touched_blocks(values, ends, violated[0])
            is_open |= n_rounds >= _MAX_LOCAL_ROUNDS
            nodes, places = np.flatnonzero(is_open), np.cumsum(is_open, dtype="u4")
            inner = ends.compress(is_open[ends[0]] & is_open[ends[1]], axis=1)
            binds = values[inner[0]] >= values[inner[1]]
            inner = places[inner] - np.uint32(1)
            again = partition(_splitter(y[nodes], weights[nodes], inner, binds))
            look_down = _merged(nodes[again.values < values[nodes]], more_down)
            look_up = _merged(nodes[again.values > values[nodes]], more_up)
            values[nodes], residual = again.values, max(residual, again.residual)
        fitted = np.empty(len(y))
        fitted[self._order] = values
        return Solution(fitted, residual)

    def _search(
        self,
        nodes: IntArray,
        bars: FloatArray,
        sign: float,
        threads: Threads,
        nearest: bool,
    ) -> tuple[np.ndarray, IntArray]:
        """Pair `nodes` with points that lie below them and have more than their bars.

        A `sign` of -1 mirrors that. Returns the (2, n_pairs) points and nodes, and the
        nodes that may have more such points.
        """
        from sklearn_shape.isotonic._dominance_loops import drop_implied

        def search(begin: int, end: int) -> tuple[np.ndarray, IntArray]:
            some = nodes[begin:end]
            queries = np.column_stack([self._points[some], bars[some]])
            found = self._tree.search(queries, sign, _N_WANTED, largest=nearest)[0]
            with_more = some[found[:, -1] >= 0]
            np.minimum(found, len(self._points) - 1, out=found)  # the last is repeated
            found[found == some[:, None]] = -1
            drop_implied(self._points, sign, found)
            # By slot, so that a sweep never waits for the edge before.
            slots, rows = np.nonzero(found.T >= 0)
            pairs = [found[rows, slots], some[rows]]
            return np.array(pairs, dtype=np.uint32), with_more

        if not len(nodes):
            return np.empty((2, 0), dtype=np.uint32), nodes
        batches = threads.run(search, count=len(nodes), batch=_QUERIES_PER_BATCH)
        pairs, with_more = zip(*batches, strict=True)
        return np.hstack(pairs), np.concatenate(with_more)


def _splitter(
    y: FloatArray, weights: FloatArray, ends: np.ndarray, binds: BoolArray
) -> Splitter:
    """Keep the edges that `binds` marks, and those on which a rough solution has flow.

    That leaves a fifth of them, in many small parts. A mistake shows in the next round.
    """
    flows = edge_flows(y, weights, ends)
    if flows is None:
        return CutSplitter.whole(y, weights, ends.copy())
    kept = binds | (flows > 0)
    return CutSplitter.whole(y, weights, ends.compress(kept, axis=1), flows[kept])


def _merged(nodes: np.ndarray, others: np.ndarray) -> IntArray:
    return np.flatnonzero(np.bincount(np.concatenate([nodes, others])))


def _touched_blocks(values: FloatArray, ends: np.ndarray, nodes: IntArray) -> BoolArray:
    """Mark all that is joined to `nodes` by edges that are level or out of order."""
    from sklearn_shape.isotonic._block_loops import label_ties

    labels = np.empty(len(values), dtype=np.uint32)
    is_touched = np.zeros(label_ties(values, ends[0], ends[1], labels), dtype=bool)
    is_touched[labels[nodes]] = True
    return is_touched[labels]


def _refuse_size(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"X has {size:,} {unit}, and the limit is {limit:,}. Round X onto a grid "
            "that it fills to at least a quarter, or use at most two columns: neither "
            "has a limit."
        )
