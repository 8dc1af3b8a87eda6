"""Partial orders on nodes 0 … n − 1, each in the form that solves fastest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Grid
from sklearn_shape.isotonic._relaxation import grid_flows
from sklearn_shape.isotonic._splitters import CutSplitter, Splitter, StaircaseSplitter
from sklearn_shape.numerics import MIN_GRID_FILL
from sklearn_shape.numerics._threads import Threads

# Finding the edges takes quadratic time, and solving takes 48 bytes an edge.
MAX_SCATTERED_POINTS = 200_000
MAX_EDGES = 60_000_000
_EDGES_AT_ONCE = 1 << 20
_POINTS_PER_TASK = 256
_POINTS_SAMPLED = 128
_ADVICE = (
    "Round X onto a grid that it fills to at least a quarter, or use at most two "
    "columns: neither has a limit."
)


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

    @property
    def is_chain(self) -> bool:
        """Whether the order is simply 0, 1, 2, …."""
        return len(self._deciding_ranks) == 0

    def splitter(
        self, y: FloatArray, weights: FloatArray, threads: Threads
    ) -> tuple[Splitter, IntArray]:
        """Return a splitter of these values, and our nodes' places in it."""
        ranks, nodes = self._deciding_ranks, np.arange(len(y))
        if len(ranks) <= 1:
            second = ranks[0] if len(ranks) else np.zeros_like(nodes)
            return StaircaseSplitter(y, weights, second), nodes
        if self.grid.fill < MIN_GRID_FILL:
            return CutSplitter.whole(y, weights, self.edges(threads).T), nodes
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
    from sklearn_shape.isotonic._dominance_loops import covering_edges

    n_points = ranks.shape[1]
    if n_points > MAX_SCATTERED_POINTS:
        raise ValueError(
            f"X has {n_points:,} scattered points in three or more columns, and the "
            f"limit is {MAX_SCATTERED_POINTS:,}. {_ADVICE}"
        )
    narrow = np.ascontiguousarray(ranks, dtype=np.int32)
    counts: list[int] = []

    def edges_into(points: range) -> np.ndarray:
        room = np.empty((min(n_points * len(points), _EDGES_AT_ONCE), 2), np.int32)
        parts, point = [], points.start
        while point < points.stop:
            point, n_edges = covering_edges(narrow, point, points.stop, room)
            parts.append(room[:n_edges].copy())
            counts.append(n_edges)
            _refuse_edges(sum(counts))
        return np.concatenate(parts)

    if n_points**2 > 4 * MAX_EDGES:  # or else no order has that many
        # The middle point of each of some equal runs stands for its run.
        sample = (np.arange(_POINTS_SAMPLED) + 0.5) * n_points // _POINTS_SAMPLED
        sizes = [len(edges_into(range(p, p + 1))) for p in sample.astype(int).tolist()]
        error = np.std(sizes) / np.sqrt(len(sizes))
        _refuse_edges(n_points * (np.mean(sizes) - 4 * error))
        counts.clear()
    points, step = range(n_points), _POINTS_PER_TASK
    tasks = [points[start : start + step] for start in points[::step]]
    return np.concatenate(threads.map(edges_into, tasks, n_points**2 // step))


def _refuse_edges(n_edges: float) -> None:
    if n_edges > MAX_EDGES:
        raise ValueError(
            f"The order of X's points needs more than {MAX_EDGES:,} constraints, "
            f"which is the limit. {_ADVICE}"
        )
