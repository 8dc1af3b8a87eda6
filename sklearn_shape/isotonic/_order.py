"""Partial orders on nodes 0 … n − 1, each in the form that solves fastest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Grid
from sklearn_shape.isotonic._relaxation import grid_flows
from sklearn_shape.isotonic._splitters import CutSplitter, Splitter, StaircaseSplitter
from sklearn_shape.isotonic._working_set import WorkingSet
from sklearn_shape.numerics import MEMORY_ENTRIES, MIN_GRID_FILL, Threads


@dataclass(frozen=True)
class EdgeOrder:
    """The order that acyclic edges generate: row (i, j) puts node i below node j."""

    pairs: np.ndarray  # (n_edges, 2)
    n_nodes: int

    @property
    def is_chain(self) -> bool:
        """Whether the order is simply 0, 1, 2, …."""
        lower, upper = self.pairs.T
        return len(np.unique(lower[upper == lower + 1])) == self.n_nodes - 1

    def splitter(
        self, y: FloatArray, weights: FloatArray, threads: Threads
    ) -> tuple[Splitter, IntArray]:
        """Return a splitter of these values, and our nodes' places in it."""
        nodes = np.arange(self.n_nodes)
        return CutSplitter.whole(y, weights, self.pairs.T), nodes

    def edges(self, threads: Threads) -> np.ndarray:
        """Return edges that generate the order, of shape (n_edges, 2)."""
        return self.pairs


@dataclass
class DominanceOrder:
    """Distinct, sorted points; one is below another if it is so in every column."""

    grid: Grid
    _edges: np.ndarray | None = None
    _working_set: WorkingSet | None = None

    @property
    def is_chain(self) -> bool:
        """Whether the order is simply 0, 1, 2, …."""
        return len(self._deciding_ranks) == 0

    @property
    def is_scattered(self) -> bool:
        """Whether the order takes a `working_set`, and not a `splitter`."""
        return len(self._deciding_ranks) > 1 and self.grid.fill < MIN_GRID_FILL

    def working_set(self, threads: Threads) -> WorkingSet:
        """Return the solver for scattered points, which later fits share."""
        if self._working_set is None:
            self._working_set = WorkingSet(self.grid, threads)
        return self._working_set

    def splitter(
        self, y: FloatArray, weights: FloatArray, threads: Threads
    ) -> tuple[Splitter, IntArray]:
        """Return a splitter of these values, and our nodes' places in it."""
        ranks, nodes = self._deciding_ranks, np.arange(len(y))
        if len(ranks) <= 1:
            second = ranks[0] if len(ranks) else np.zeros_like(nodes)
            return StaircaseSplitter(y, weights, second), nodes
        shape = [size for size in self.grid.shape if size > 1]
        if self.grid.fill < 1:
            # Empty cells stay in as nodes without weight, to pass the order on.
            nodes, n_cells = self.grid.flat_cells, np.prod(shape)
            all_y, all_weights = (
                np.full(n_cells, y[weights.argmax()]),
                np.zeros(n_cells),
            )
            all_y[nodes], all_weights[nodes] = y, weights
            y, weights = all_y, all_weights
        ends, flows = grid_flows(y, weights, shape, threads)
        return CutSplitter.whole(y, weights, ends, flows), nodes

    def edges(self, threads: Threads) -> np.ndarray:
        """Return the fewest edges that generate the order, of shape (n_edges, 2)."""
        if self.is_chain:
            return np.arange(len(self.grid.cells) - 1)[:, None] + [0, 1]
        if self._edges is None:
            self._edges = _covering_edges(self._deciding_ranks, threads)
        return self._edges

    @cached_property
    def _deciding_ranks(self) -> IntArray:
        """A row for each column that the sorting of the points does not settle."""
        ranks = self.grid.cells.T
        return ranks[(ranks[:, 1:] < ranks[:, :-1]).any(axis=1)]


Order = EdgeOrder | DominanceOrder


def _covering_edges(ranks: IntArray, threads: Threads) -> np.ndarray:
    """List them all, in quadratic time: only a full covariance needs them."""
    from sklearn_shape.isotonic._dominance_loops import covering_edges

    narrow, n_points = np.ascontiguousarray(ranks, dtype=np.int32), ranks.shape[1]

    def edges_into(begin: int, end: int) -> np.ndarray:
        room = np.empty(((end - begin) * (begin + end - 1) // 2, 2), dtype=np.int32)
        return room[: covering_edges(narrow, begin, end, room)].copy()

    batch = max(MEMORY_ENTRIES // n_points, 1)
    return np.concatenate(threads.run(edges_into, count=n_points, batch=batch))
