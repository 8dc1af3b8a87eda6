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

from typing import Any

from numba import types
from numba.extending import intrinsic

from sklearn_shape._compile import kernel
from sklearn_shape._typing import BoolArray, FloatArray, IntArray


@kernel
def staircase_upper_sets(
    members: IntArray,
    starts: IntArray,
    stops: IntArray,
    gains: FloatArray,
    is_upper: BoolArray,
    ranks: IntArray,
    drops: FloatArray,
    words: IntArray,
    first_leaf: int,
    levelled_to: IntArray,
) -> None:
    """Mark the best upper set of each block. `drops` and `words` start and end zero."""
    for block in range(len(starts)):
        for position in range(starts[block], stops[block]):
            node = members[position]
            rank, gain = ranks[node], gains[node]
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
            levelled_to[position] = rank

        lowest = 0
        for position in range(stops[block] - 1, starts[block] - 1, -1):
            node = members[position]
            rank = ranks[node]
            if (levelled_to[position] < lowest) & (lowest <= rank):  # one branch
                lowest = rank + 1
            is_upper[node] = rank >= lowest
            if drops[rank] > 0:
                drops[rank] = 0.0
                _remove(words, first_leaf + rank)


@kernel
def _insert(words: IntArray, vertex: int) -> None:
    while vertex > 1:
        was_empty = words[vertex >> 6] == 0
        words[vertex >> 6] |= 1 << (vertex & 63)
        vertex = vertex >> 6 if was_empty else 1


@kernel
def _remove(words: IntArray, vertex: int) -> None:
    while vertex > 1:
        words[vertex >> 6] &= ~(1 << (vertex & 63))
        vertex = vertex >> 6 if words[vertex >> 6] == 0 else 1


@kernel
def _last_before(words: IntArray, vertex: int, first_leaf: int) -> int:
    """Return the largest rank in the tree before the leaf `vertex`, or -1."""
    while vertex > 1:
        earlier = words[vertex >> 6] & ~(-1 << (vertex & 63))
        if earlier:
            vertex = (vertex & ~63) + 63 - _leading_zeros(earlier)
            while vertex < first_leaf:
                vertex = (vertex << 6) + 63 - _leading_zeros(words[vertex])
            return vertex - first_leaf
        vertex >>= 6
    return -1


@intrinsic
def _leading_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate
