"""Split blocks of nodes where their fitted values must differ.

The nodes whose isotonic fit exceeds a threshold t are the upper set that maximises the
gain Σ wᵢ(yᵢ − t). Both solvers rest on this; they differ in what they do next.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray

# Takes (members, starts, stops, gains, is_upper), and marks the best upper sets.
# It may overwrite the gains, and each call must be on parts of the previous blocks.
Search: TypeAlias = Callable[
    [IntArray, IntArray, IntArray, FloatArray, BoolArray], None
]


@dataclass(frozen=True)
class Blocks:
    """Disjoint sets of nodes: block b is ``members[starts[b]:stops[b]]``, rising."""

    members: np.ndarray
    starts: IntArray
    stops: IntArray

    @classmethod
    def of(cls, members: IntArray, sizes: IntArray) -> "Blocks":
        """Cut `members` into consecutive blocks of these sizes."""
        stops = np.cumsum(sizes)
        # Unsigned, so that the compiled loops need not allow for negative indices.
        return cls(members.astype(np.uint32), stops - sizes, stops)

    def select(self, chosen: BoolArray) -> "Blocks":
        """Keep the chosen blocks, sharing `members`."""
        return Blocks(self.members, self.starts[chosen], self.stops[chosen])


def staircase_search(ranks: IntArray) -> Search:
    """Return the search for the order in which both the node and its rank rise."""
    from sklearn_shape.isotonic._staircase_kernels import staircase_upper_sets

    n_ranks = int(ranks.max()) + 1
    first_leaf = 64
    while first_leaf <= n_ranks:
        first_leaf *= 64
    words = np.zeros((first_leaf + n_ranks) // 64 + 1, dtype=np.int64)
    state: Any = (
        ranks.copy(),
        np.zeros(n_ranks),
        words,
        first_leaf,
        np.empty_like(ranks),
    )
    return lambda *blocks: staircase_upper_sets(*blocks, *state)


def flow_search(edges: np.ndarray, n_nodes: int) -> Search:
    """Return the search for the order that `edges` generate."""
    from sklearn_shape.isotonic._flow_kernels import fill_arcs, flow_upper_sets

    degrees = np.bincount(edges.ravel(), minlength=n_nodes)
    first = np.cumsum(degrees) - degrees
    last = first.copy()
    arcs = np.empty((2 * len(edges), 2), dtype=np.int32)
    fill_arcs(np.require(edges, np.int32, ["C", "W"]), last, arcs)
    state: Any = (first, last, arcs, np.empty(len(edges)), np.full((3, n_nodes), -1))
    return lambda *blocks: flow_upper_sets(*blocks, *state)


def split_blocks(
    search: Search,
    blocks: Blocks,
    y: FloatArray,
    weights: FloatArray,
    levels: FloatArray,
    margin: float,
) -> tuple[IntArray, BoolArray]:
    """Split each block whose fit to `y` is not within `margin` of its level throughout.

    Reorders ``blocks.members`` so that each upper part comes last. Returns where those
    parts begin, and which blocks were split.
    """
    from sklearn_shape.isotonic._block_kernels import block_gains, move_upper_last

    gains, is_upper = np.empty(len(y)), np.empty(len(y), dtype=bool)
    middles = blocks.starts.copy()
    whole = np.ones(len(middles), dtype=bool)
    # Looking on both sides finds even a node too light to have moved the level.
    for shift in (margin, -margin):
        tried = whole & (blocks.stops - blocks.starts > 1)
        part = blocks.select(tried)
        arrays = (part.members, part.starts, part.stops)
        found = np.empty_like(part.starts)
        block_gains(*arrays, y, weights, levels[tried] + shift, gains)
        search(*arrays, gains, is_upper)
        move_upper_last(*arrays, is_upper, np.empty_like(part.members), found)
        middles[tried] = found
        whole = (middles == blocks.starts) | (middles == blocks.stops)
    return middles, ~whole
