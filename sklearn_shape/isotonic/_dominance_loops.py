"""Which points lie below which, without an n × n matrix."""

import numpy as np
from numba.extending import register_jitable

from sklearn_shape._typing import FloatArray
from sklearn_shape.isotonic._bit_loops import highest_bit
from sklearn_shape.numerics import compiled, tiered

_SCRAMBLE = 40503  # 2¹⁶ over the golden ratio, for Fibonacci hashing


@tiered
@compiled
def covering_edges(ranks: np.ndarray, begin: int, end: int, edges: np.ndarray) -> int:
    """List and count the pairs (lower, upper) with no point between, for some uppers.

    `ranks` has a row for each column but the first, by which the points are sorted.
    """
    n_columns, n_points = ranks.shape
    is_below = np.empty(n_points, dtype=np.uint8)
    covers = np.empty((n_points, n_columns), dtype=ranks.dtype)
    n_edges = 0
    for upper in range(begin, end):
        for lower in range(upper):
            is_below[lower] = 1
        for column in range(n_columns):
            row, limit = ranks[column], ranks[column, upper]
            for lower in range(upper):
                is_below[lower] &= row[lower] <= limit

        # Going backwards, any point between `lower` and `upper` has been seen, and is
        # a cover itself or lies below one.
        n_covers = 0
        for lower in range(upper - 1, -1, -1):
            if not is_below[lower]:
                continue
            for column in range(n_columns):
                covers[n_covers, column] = ranks[column, lower]
            found = 0
            while True:
                hides = True
                for column in range(n_columns):
                    hides &= covers[n_covers, column] <= covers[found, column]
                if hides:
                    break
                found += 1
            if found == n_covers:
                n_covers += 1
                edges[n_edges, 0], edges[n_edges, 1] = lower, upper
                n_edges += 1
            # A cover that hid one point is likely to hide more, so try it sooner.
            for column in range(n_columns):
                kept = covers[found >> 1, column]
                covers[found >> 1, column] = covers[found, column]
                covers[found, column] = kept
    return n_edges


@tiered
@compiled
def search_below(
    queries: FloatArray,
    leaves: FloatArray,
    lows: FloatArray,
    highs: FloatArray,
    sign: float,
    largest: bool,
    found: np.ndarray,
    values: FloatArray,
) -> None:
    """Fill `found` and `values` as `DominanceTree.search` describes.

    All coordinates and values are read as multiplied by `sign`.
    """
    last, first_leaf, room = queries.shape[1] - 1, len(lows) // 2, found.shape[1]
    size = leaves.shape[2]
    flip = 0 if sign > 0 else size - 1  # so that a higher bit is a larger value
    stack = np.empty(64, dtype=np.int64)
    for query in range(len(queries)):
        bar, n_found = sign * queries[query, last], 0
        stack[0], depth = 1, 1
        while depth > 0:
            depth -= 1
            vertex = stack[depth]
            is_promising = sign * highs[vertex, last] > bar
            for column in range(last):
                limit = sign * queries[query, column]
                is_promising &= sign * lows[vertex, column] <= limit
            if not is_promising:
                continue
            if vertex < first_leaf:
                left = 2 * vertex
                if largest:  # the larger values first, which prune the others
                    side = int(sign * highs[left + 1, last] >= sign * highs[left, last])
                else:  # as if at random, so that queries do not all find the same
                    side = ((query + vertex) * _SCRAMBLE >> 15) & 1
                stack[depth], stack[depth + 1] = left + 1 - side, left + side
                depth += 2
                continue

            leaf = vertex - first_leaf
            places = _places(leaves, leaf, last, sign, bar, flip) ^ ((1 << size) - 1)
            for column in range(last):
                limit = sign * queries[query, column]
                places &= _places(leaves, leaf, column, sign, limit, flip)
                if places == 0:
                    break
            while places:
                bit = highest_bit(places)
                places ^= 1 << bit
                value = leaves[leaf, last, bit ^ flip]
                if sign * value <= bar:  # the bar has risen, past all that follow
                    break
                slot, n_found = min(n_found, room - 1), min(n_found + 1, room)
                while slot > 0 and sign * values[query, slot - 1] < sign * value:
                    found[query, slot] = found[query, slot - 1]
                    values[query, slot] = values[query, slot - 1]
                    slot -= 1
                found[query, slot] = leaf * size + (bit ^ flip)
                values[query, slot] = value
                if n_found == room:
                    bar = sign * values[query, room - 1] if largest else np.inf


@register_jitable
def _places(
    leaves: FloatArray, leaf: int, column: int, sign: float, limit: float, flip: int
) -> int:
    """Return a bit for each place of a leaf, set if it does not pass `limit`."""
    bits = 0
    for place in range(leaves.shape[2]):
        bits |= int(sign * leaves[leaf, column, place] <= limit) << (place ^ flip)
    return bits


@tiered
@compiled
def drop_implied(points: FloatArray, sign: float, found: np.ndarray) -> None:
    """Put -1 in place of each point that lies below an earlier one of its row."""
    kept = np.empty((found.shape[1], points.shape[1]))
    for row in range(len(found)):
        n_kept = 0
        for slot in range(found.shape[1]):
            if found[row, slot] < 0:
                continue
            for column in range(points.shape[1]):
                kept[n_kept, column] = sign * points[found[row, slot], column]
            is_implied = False
            for earlier in range(n_kept):
                is_below = True
                for column in range(points.shape[1]):
                    is_below &= kept[n_kept, column] <= kept[earlier, column]
                is_implied |= is_below
            found[row, slot] = -1 if is_implied else found[row, slot]
            n_kept += 0 if is_implied else 1
