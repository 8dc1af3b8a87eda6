"""Which points lie below which, without an n × n matrix."""

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import compiled


@compiled
def covering_edges(
    ranks: np.ndarray, upper: int, stop: int, edges: np.ndarray
) -> tuple[int, int]:
    """List the pairs (lower, upper) with no point between, for `upper` up to `stop`.

    `ranks` has a row for each column but the first, by which the points are sorted.
    Stops when `edges` might overflow, and returns the next point and the edge count.
    """
    n_columns, n_points = ranks.shape
    is_below = np.empty(n_points, dtype=np.uint8)
    covers = np.empty((n_points, n_columns), dtype=ranks.dtype)
    n_edges = 0
    while upper < stop and n_edges + upper <= len(edges):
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
        upper += 1
    return upper, n_edges


@compiled
def largest_below(
    queries: FloatArray,
    rows: FloatArray,
    lows: FloatArray,
    highs: FloatArray,
    sign: float,
    largest: FloatArray,
) -> None:
    """Raise `largest` to the largest value at a point that is below each query.

    `rows` holds the points, each followed by its value. `lows` and `highs` bound them
    in a binary tree, whose vertex v has the children 2v and 2v + 1 and whose leaves
    share the rows equally. All four are read as multiplied by `sign`.
    """
    n_columns, n_leaves = queries.shape[1], len(lows) // 2
    leaf_size = len(rows) // n_leaves
    stack = np.empty(128, dtype=np.int64)
    for query in range(len(queries)):
        best = largest[query]
        stack[0], depth = 1, 1
        while depth > 0:
            depth -= 1
            vertex = stack[depth]
            if sign * highs[vertex, n_columns] <= best:
                continue
            some_below = all_below = True
            for column in range(n_columns):
                limit = sign * queries[query, column]
                some_below &= sign * lows[vertex, column] <= limit
                all_below &= sign * highs[vertex, column] <= limit
            if all_below:
                best = sign * highs[vertex, n_columns]
            elif some_below and vertex < n_leaves:
                # The higher half first: its values prune the other.
                stack[depth] = 2 * vertex + (sign < 0)
                stack[depth + 1] = 2 * vertex + (sign > 0)
                depth += 2
            elif some_below:
                start = (vertex - n_leaves) * leaf_size
                for row in range(start, start + leaf_size):
                    below = sign * rows[row, n_columns] > best
                    for column in range(n_columns):
                        below &= (
                            sign * (rows[row, column] - queries[query, column]) <= 0
                        )
                    if below:
                        best = sign * rows[row, n_columns]
        largest[query] = best
