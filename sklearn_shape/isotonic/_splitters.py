"""Split blocks of nodes where their fitted values must differ.

The nodes whose isotonic fit exceeds a threshold t are the upper set that maximises the
gain Σ wᵢ(yᵢ − t). The solvers rest on this; they differ in what they do next.
"""

import threading
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.isotonic._blocks import (
    EDGE_STOP,
    FIRST_EDGE,
    N_FIELDS,
    PARENT,
    block_sizes,
    consecutive_blocks,
)
from sklearn_shape.numerics import Threads

# Blocks take uneven times, which several batches a thread even out.
_BATCHES_PER_THREAD = 8


class Splitter(ABC):
    """The nodes' y and weights, with a way to find the best upper set of a block.

    `roots` is the first table of `_blocks`. Splitting reorders `members` within each
    block, so every later table must consist of parts of earlier blocks.
    """

    def __init__(
        self, y: FloatArray, weights: FloatArray, members: IntArray, roots: IntArray
    ) -> None:
        self.y, self.weights, self.roots = y, weights, roots
        # Unsigned, so that the compiled loops need not allow for negative indices.
        self.members = members.astype(np.uint32)
        self._of_thread = threading.local()

    def split(
        self, blocks: IntArray, levels: FloatArray, margin: float, threads: Threads
    ) -> IntArray:
        """Return the parts of each block whose fit strays `margin` from its level.

        Blocks share no node or edge, so the result does not depend on the threads.
        """

        def split_batch(rows: slice) -> IntArray:
            if not hasattr(self._of_thread, "scratch"):
                self._of_thread.scratch = self._scratch()
            # Only the rows that are written take memory.
            parts = np.empty((sizes[rows].sum(), N_FIELDS), dtype=np.int64)
            nodes = (self.members, self.y, self.weights)
            task = (blocks[rows], levels[rows], margin, *nodes, parts)
            parts = parts[: self._split(task, self._of_thread.scratch, threads)]
            parts[:, PARENT] += rows.start
            return parts

        if not len(blocks):
            return blocks
        sizes = block_sizes(blocks)
        work = np.cumsum(sizes + blocks[:, EDGE_STOP] - blocks[:, FIRST_EDGE])
        n_batches = _BATCHES_PER_THREAD * threads.count if threads.count > 1 else 1
        ends = np.searchsorted(work, work[-1] * np.arange(n_batches) / n_batches)
        starts = np.unique(ends).tolist()
        batches = list(map(slice, starts, [*starts[1:], len(blocks)]))
        return np.concatenate(threads.map(split_batch, batches, work[-1]))

    @abstractmethod
    def _scratch(self) -> tuple[np.ndarray, ...]:
        """Return the arrays that one thread works in."""

    @abstractmethod
    def _split(self, task: Any, scratch: Any, threads: Threads) -> int:
        """Run the compiled loop, and return the number of parts."""


class StaircaseSplitter(Splitter):
    """For the order in which both the node and its rank rise."""

    def __init__(self, y: FloatArray, weights: FloatArray, ranks: IntArray) -> None:
        roots = consecutive_blocks(np.array([len(y)]), np.array([0]))
        super().__init__(y, weights, np.arange(len(y)), roots)
        self._ranks = ranks.astype(np.uint32)
        self._n_ranks, self._first_leaf = int(ranks.max()) + 1, 64
        while self._first_leaf <= self._n_ranks:
            self._first_leaf *= 64

    def _scratch(self) -> tuple[np.ndarray, ...]:
        n_words = (self._first_leaf + self._n_ranks) // 64 + 1
        return (
            np.zeros(self._n_ranks),
            np.zeros(n_words, dtype=np.int64),
            np.empty(len(self.y)),
            np.empty(len(self.y), dtype=np.int64),
            np.empty(len(self.y), dtype=bool),
        )

    def _split(self, task: Any, scratch: Any, threads: Threads) -> int:
        from sklearn_shape.isotonic._staircase_loops import split_staircases

        arguments: Any = (*task, self._ranks, self._first_leaf, *scratch)
        return split_staircases(*arguments)


class CutSplitter(Splitter):
    """For any order. An edge's ends are counted from the start of its block.

    `flows` is where each search for a minimum cut starts. Any that are not negative
    give the same cuts. They and unsigned `ends` are reordered in place.
    """

    def __init__(
        self,
        y: FloatArray,
        weights: FloatArray,
        members: IntArray,
        roots: IntArray,
        ends: np.ndarray,
        flows: FloatArray,
    ) -> None:
        super().__init__(y, weights, members, roots)
        self._edges = (*np.ascontiguousarray(ends, dtype=np.uint32), flows)

    @classmethod
    def whole(
        cls,
        y: FloatArray,
        weights: FloatArray,
        ends: np.ndarray,
        flows: FloatArray | None = None,
    ) -> "CutSplitter":
        """Start from one block, whose edges have the (2, n_edges) `ends`."""
        roots = consecutive_blocks(np.array([len(y)]), np.array([ends.shape[1]]))
        flows = np.zeros(ends.shape[1]) if flows is None else flows
        return cls(y, weights, np.arange(len(y)), roots, ends, flows)

    @classmethod
    def within(
        cls, labels: IntArray, y: FloatArray, weights: FloatArray, edges: np.ndarray
    ) -> "CutSplitter":
        """Start from one block for each label, without the edges between blocks."""
        members, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
        places = np.argsort(members) - (np.cumsum(sizes) - sizes)[labels]
        inner = edges[labels[edges[:, 0]] == labels[edges[:, 1]]]
        # Narrow integers are sorted in linear time.
        owners = labels.astype(np.min_scalar_type(len(sizes)))[inner[:, 0]]
        roots = consecutive_blocks(sizes, np.bincount(owners, minlength=len(sizes)))
        ends = places[inner[np.argsort(owners, kind="stable")].T]
        return cls(y, weights, members, roots, ends, np.zeros(len(inner)))

    def _scratch(self) -> tuple[np.ndarray, ...]:
        n_nodes, n_edges = len(self.y), len(self._edges[0])
        return (
            *np.empty((2, 2 * n_edges), dtype=np.uint32),
            np.empty(n_edges),
            np.empty(n_nodes),
            np.empty((2, n_nodes), dtype=bool),
            np.empty((4, n_nodes + 1), dtype=np.uint32),
        )

    def _split(self, task: Any, scratch: Any, threads: Threads) -> int:
        from sklearn_shape.isotonic._cut_loops import split_by_cuts

        arguments: Any = (*task, *self._edges, *scratch, threads.cancelled)
        return split_by_cuts(*arguments)
