"""The upper set of greatest gain in an order of two columns.

Sweep the nodes along the first column. Let F(h) be the best gain so far among upper
sets that now hold every node of rank h or more in the second column. F never rises
with h, so it is kept as its drops, F(h) − F(h + 1). A node of positive gain deepens
the drop at its rank. A node of negative gain fills the nearest drops at or below its
rank, and over the ranks that it levels, the best set leaves that node out.

The ranks that have a drop are kept in a 64-way tree of bits, so each step takes nearly
constant time. Vertex v of the tree is bit v % 64 of word v // 64, its parent is
v // 64, and rank r is the leaf `first_leaf` + r.
"""

import numpy as np
from numba.extending import register_jitable

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.isotonic._bit_loops import highest_bit
from sklearn_shape.isotonic._block_loops import fill_gains
from sklearn_shape.isotonic._blocks import (
    EDGE_STOP,
    FIRST_EDGE,
    IS_UPPER,
    PARENT,
    START,
    STOP,
)
from sklearn_shape.numerics import compiled, tiered


@tiered
@compiled
def split_staircases(
    blocks: IntArray,
    levels: FloatArray,
    margin: float,
    members: np.ndarray,
    y: FloatArray,
    weights: FloatArray,
    parts: IntArray,
    ranks: np.ndarray,
    first_leaf: int,
    drops: FloatArray,
    words: IntArray,
    gains: FloatArray,
    scratch: IntArray,
    is_upper: BoolArray,
) -> int:
    """Write the parts of the blocks that split into `parts`, and return their number.

    The arrays from `drops` on are working space; it and `words` start and end zero.
    """
    n_parts = 0
    for block in range(len(blocks)):
        start, stop = blocks[block, START], blocks[block, STOP]
        nodes = members[start:stop]
        # Looking on both sides finds even a node too light to have moved the level.
        for shift in (margin, -margin):
            fill_gains(nodes, y, weights, levels[block] + shift, gains)
            _mark(nodes, gains, ranks, first_leaf, drops, words, scratch, is_upper)
            middle = start + _move_upper_last(nodes, is_upper, scratch)
            if start < middle < stop:
                for side in range(2):
                    parts[n_parts, START] = middle if side else start
                    parts[n_parts, STOP] = stop if side else middle
                    parts[n_parts, FIRST_EDGE] = parts[n_parts, EDGE_STOP] = 0
                    parts[n_parts, PARENT], parts[n_parts, IS_UPPER] = block, side
                    n_parts += 1
                break
    return n_parts


@register_jitable
def _mark(
    nodes: np.ndarray,
    gains: FloatArray,
    ranks: np.ndarray,
    first_leaf: int,
    drops: FloatArray,
    words: IntArray,
    levelled_to: IntArray,
    is_upper: BoolArray,
) -> None:
    """Mark the best upper set of `nodes`, by their places."""
    for place in range(len(nodes)):
        rank, gain = np.int64(ranks[nodes[place]]), gains[place]
        if gain > 0:
            drops[rank] += gain
            _insert(words, first_leaf + rank)
        while gain < 0:
            rank = _last_before(words, first_leaf + rank + 1, first_leaf)
            if rank < 0:
                break
            gain += drops[rank]
            drops[rank] = max(gain, 0.0)
            if gain <= 0:
                _remove(words, first_leaf + rank)
        levelled_to[place] = rank

    lowest = np.int64(0)
    for place in range(len(nodes) - 1, -1, -1):
        rank = np.int64(ranks[nodes[place]])
        if (levelled_to[place] < lowest) & (lowest <= rank):  # one branch
            lowest = rank + 1
        is_upper[place] = rank >= lowest
        if drops[rank] > 0:
            drops[rank] = 0.0
            _remove(words, first_leaf + rank)


@register_jitable
def _move_upper_last(nodes: np.ndarray, is_upper: BoolArray, spare: IntArray) -> int:
    """Put the upper nodes last, in order, and return where they begin."""
    n_lower = n_upper = 0
    for place in range(len(nodes)):
        nodes[n_lower] = spare[n_upper] = nodes[place]
        n_upper += is_upper[place]
        n_lower += not is_upper[place]
    for offset in range(n_upper):
        nodes[n_lower + offset] = spare[offset]
    return n_lower


@register_jitable
def _insert(words: IntArray, vertex: int) -> None:
    while vertex > 1:
        was_empty = words[vertex >> 6] == 0
        words[vertex >> 6] |= np.int64(1) << (vertex & 63)
        vertex = vertex >> 6 if was_empty else 1


@register_jitable
def _remove(words: IntArray, vertex: int) -> None:
    while vertex > 1:
        words[vertex >> 6] &= ~(np.int64(1) << (vertex & 63))
        vertex = vertex >> 6 if words[vertex >> 6] == 0 else 1


@register_jitable
def _last_before(words: IntArray, vertex: int, first_leaf: int) -> int:
    """Return the largest rank in the tree before the leaf `vertex`, or -1."""
    while vertex > 1:
        earlier = words[vertex >> 6] & ~(np.int64(-1) << (vertex & 63))
        if earlier:
            vertex = (vertex & ~63) + highest_bit(earlier)
            while vertex < first_leaf:
                vertex = (vertex << 6) + highest_bit(words[vertex])
            return vertex - first_leaf
        vertex >>= 6
    return -1
