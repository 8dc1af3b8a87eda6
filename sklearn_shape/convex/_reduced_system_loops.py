"""Compiled loops of the Newton system.

The rows of plane ``i`` are ``start[i]:start[i + 1]``; see `_working_set`. A loop that
takes the planes from `begin` to `end` lets threads share the work. `n_tied` is 1 if
each plane's height is the value at its point, and so stays in the reduced system, and
0 if the heights are eliminated with the slopes.
"""

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import compiled


@compiled
def eliminate(
    start: IntArray,
    normal: FloatArray,
    scaling: FloatArray,
    blocks: FloatArray,
    damping: FloatArray,
    n_tied: int,
    whiteners: FloatArray,
    coupling: FloatArray,
    pivots: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Invert the Cholesky factor of each plane's block, and whiten its rows by it.

    A plane's block is its entry of `blocks`, plus `damping` on the diagonal, plus each
    row's scaling times its normal's square. `coupling` receives the whitened normals
    times the scaling. The height comes last, and `pivots` receives its pivot, by which
    a tied height is not divided.
    """
    width = normal.shape[1]
    factor = np.empty((width, width))
    for i in range(begin, end):
        first, last = start[i], start[i + 1]
        for a in range(width - 1, -1, -1):
            for b in range(width - 1, a - 1, -1):
                total = blocks[i, a, b]
                for r in range(first, last):
                    total += scaling[r] * normal[r, a] * normal[r, b]
                # The relative part outweighs the rounding in a singular block's pivot.
                floor = damping[i, a] + 1e-15 * total
                for c in range(b + 1, width):
                    total -= factor[a, c] * factor[b, c]
                if b > a:
                    factor[a, b] = total * factor[b, b]
                else:
                    pivots[i] = abs(total) + floor
                    factor[a, a] = 1.0 if a < n_tied else 1.0 / np.sqrt(pivots[i])
            for c in range(width):
                total = 1.0 if c == a else 0.0
                for b in range(a + 1, width):
                    total -= factor[a, b] * whiteners[i, b, c]
                whiteners[i, a, c] = total * factor[a, a]
            for r in range(first, last):
                total = scaling[r] * normal[r, a]
                for b in range(a + 1, width):
                    total -= factor[a, b] * coupling[r, b]
                coupling[r, a] = total * factor[a, a]


@compiled
def gather(
    start: IntArray,
    vectors: FloatArray,
    numbers: FloatArray,
    out: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Add to each plane's line of `out` its rows' `vectors` times their `numbers`."""
    for i in range(begin, end):
        for r in range(start[i], start[i + 1]):
            for a in range(vectors.shape[1]):
                out[i, a] += vectors[r, a] * numbers[r]


@compiled
def spread(
    start: IntArray,
    vectors: FloatArray,
    planes: FloatArray,
    out: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Write the product of each row's vector with its owner's line of `planes`."""
    for i in range(begin, end):
        for r in range(start[i], start[i + 1]):
            total = 0.0
            for a in range(vectors.shape[1]):
                total += vectors[r, a] * planes[i, a]
            out[r] = total


@compiled
def multiply(
    start: IntArray,
    head: IntArray,
    coupling: FloatArray,
    n_tied: int,
    values: FloatArray,
    begin: int,
    end: int,
) -> FloatArray:
    """Return `values` times what the planes' elimination takes off their matrix."""
    out, plane = np.empty(values.size), np.empty(coupling.shape[1])
    for j in range(out.size):
        out[j] = 0.0
    for i in range(begin, end):
        for a in range(plane.size):
            plane[a] = 0.0
        first, last = start[i], start[i + 1]
        for r in range(first, last):
            value = values[head[r]]
            for a in range(plane.size):
                plane[a] += coupling[r, a] * value
        if n_tied:
            out[i] += plane[0]
            plane[0] = values[i]
        for r in range(first, last):
            total = 0.0
            for a in range(plane.size):
                total += coupling[r, a] * plane[a]
            out[head[r]] += total
    return out


@compiled
def assemble(
    start: IntArray,
    owner: IntArray,
    head: IntArray,
    coupling: FloatArray,
    n_tied: int,
    negligible: FloatArray,
    diagonal: FloatArray,
    lists: IntArray,
    line: FloatArray,
    places: IntArray,
    entries: FloatArray,
) -> int:
    """Write what elimination leaves below the values' diagonal; count the entries.

    `places` receives each entry's (j, k). It goes to the `diagonal` instead, in
    absolute value, if it is below both ``negligible[j]`` and ``negligible[k]``. The
    rows are all pairs. `lists`, four lines of -1, and `line`, zeros, are work space.
    """
    # Lines 0 and 1 link the rows of each head. Line 2 lists the values that j has met,
    # and line 3 holds the last j to meet each.
    for r in range(head.size):
        lists[1, r], lists[0, head[r]] = lists[0, head[r]], r
    size = 0
    for j in range(negligible.size):
        n_met, p = 0, lists[0, j]
        while p >= 0:
            for r in range(start[owner[p]], p):
                k, total = head[r], 0.0
                for a in range(n_tied, coupling.shape[1]):
                    total += coupling[p, a] * coupling[r, a]
                line[k] -= total
                lists[2, n_met] = k
                n_met += lists[3, k] != j
                lists[3, k] = j
            p = lists[1, p]
        for q in range(n_met):
            k = lists[2, q]
            total, line[k] = line[k], 0.0
            if abs(total) <= negligible[j] and abs(total) <= negligible[k]:
                diagonal[j] += abs(total)
                diagonal[k] += abs(total)
            else:
                places[0, size], places[1, size], entries[size] = j, k, total
                size += 1
    return size
