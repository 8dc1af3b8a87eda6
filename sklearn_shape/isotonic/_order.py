"""Partial orders on nodes 0 … n − 1, each in the form that solves fastest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_shape._typing import IntArray
from sklearn_shape.data import Grid
from sklearn_shape.isotonic._upper_sets import Search, flow_search, staircase_search

# A design this full is solved and interpolated on its whole grid.
MIN_GRID_FILL = 0.25
# Finding the edges takes quadratic time, and solving takes 32 bytes an edge.
MAX_SCATTERED_POINTS = 200_000
MAX_EDGES = 60_000_000
_EDGES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class EdgeOrder:
    """The order that acyclic edges generate: row (i, j) puts node i below node j."""

    edges: np.ndarray  # (n_edges, 2)
    n_nodes: int

    @property
    def is_chain(self) -> bool:
        """Whether the order is simply 0, 1, 2, …."""
        lower, upper = self.edges.T
        return len(np.unique(lower[upper == lower + 1])) == self.n_nodes - 1

    def search(self) -> tuple[Search, IntArray, int]:
        """Return a search for upper sets, our nodes' places in it, and its size."""
        search = flow_search(self.edges, self.n_nodes)
        return search, np.arange(self.n_nodes), self.n_nodes


@dataclass(frozen=True)
class DominanceOrder:
    """Distinct, sorted points; one is below another if it is so in every column."""

    grid: Grid

    @property
    def is_chain(self) -> bool:
        """Whether the order is simply 0, 1, 2, …."""
        return len(self._deciding_ranks) == 0

    def search(self) -> tuple[Search, IntArray, int]:
        """Return a search for upper sets, our nodes' places in it, and its size."""
        ranks = self._deciding_ranks
        nodes = np.arange(len(self.grid.cells))
        if len(ranks) <= 1:
            search = staircase_search(ranks[0] if len(ranks) else np.zeros_like(nodes))
            return search, nodes, len(nodes)
        if self.grid.fill < MIN_GRID_FILL:
            return flow_search(self.edges, len(nodes)), nodes, len(nodes)
        # Empty cells stay in as nodes without weight, to pass the order on.
        shape = [size for size in self.grid.shape if size > 1]
        n_cells = int(np.prod(shape))
        search = flow_search(_grid_edges(shape), n_cells)
        return search, self.grid.flat_cells, n_cells

    @cached_property
    def edges(self) -> np.ndarray:
        """The fewest edges that generate the order, of shape (n_edges, 2)."""
        if self.is_chain:
            return _grid_edges([len(self.grid.cells)])
        return _covering_edges(self._deciding_ranks)

    @cached_property
    def _deciding_ranks(self) -> IntArray:
        """A row for each column that the sorting of the points does not settle."""
        ranks = self.grid.cells.T
        return ranks[(ranks[:, 1:] < ranks[:, :-1]).any(axis=1)]


Order = EdgeOrder | DominanceOrder


def _grid_edges(shape: list[int]) -> np.ndarray:
    cells = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    lines = (np.moveaxis(cells, axis, -1) for axis in range(len(shape)))
    pairs = (np.stack([line[..., :-1], line[..., 1:]], axis=-1) for line in lines)
    return np.concatenate([pair.reshape(-1, 2) for pair in pairs])


def _covering_edges(ranks: IntArray) -> np.ndarray:
    from sklearn_shape.isotonic._dominance_kernels import covering_edges

    n_points = ranks.shape[1]
    advice = (
        "Round X onto a grid that it fills to at least a quarter, or use at most two "
        "columns: neither has a limit."
    )
    if n_points > MAX_SCATTERED_POINTS:
        raise ValueError(
            f"X has {n_points:,} scattered points in three or more columns, and the "
            f"limit is {MAX_SCATTERED_POINTS:,}. {advice}"
        )
    narrow = np.ascontiguousarray(ranks, dtype=np.int32)
    parts, point = [], 0
    while point < n_points:
        part = np.empty((min(n_points**2, _EDGES_AT_ONCE), 2), dtype=np.int32)
        point, n_edges = covering_edges(narrow, point, part)
        parts.append(part[:n_edges])
        if sum(map(len, parts)) > MAX_EDGES:
            raise ValueError(
                f"The order of X's points needs more than {MAX_EDGES:,} constraints, "
                f"which is the limit. {advice}"
            )
    return np.concatenate(parts)
