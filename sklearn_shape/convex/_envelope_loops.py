"""Compiled loops of the envelope method's Newton system.

The rows of plane ``i`` are ``start[i]:start[i + 1]``; see `_working_set`. Each loop takes
the planes, or the upper_values, from `begin` to `end`, so that threads can share the work.
"""

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import compiled


@compiled
def eliminate(
    start: IntArray,
    normal: FloatArray,
    stiffness: FloatArray,
    diagonal: FloatArray,
    whiteners: FloatArray,
    coupling: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Invert the Cholesky factor of each plane's block, and whiten its rows by it.

    The block is its `diagonal` plus each row's stiffness times its normal's square.
    `coupling` receives the whitened normals times the stiffness.
    """
    width = normal.shape[1]
    factor = np.empty((width, width))
    for i in range(begin, end):
        first, last = start[i], start[i + 1]
        for a in range(width):
            for b in range(a + 1):
                total = 0.0
                for r in range(first, last):
                    total += stiffness[r] * normal[r, a] * normal[r, b]
                # The relative part outweighs the rounding in a singular block's pivot.
                floor = diagonal[i, a] + 1e-15 * total
                for c in range(b):
                    total -= factor[a, c] * factor[b, c]
                if b < a:
                    factor[a, b] = total * factor[b, b]
                else:
                    factor[a, a] = 1.0 / np.sqrt(abs(total) + floor)
            for c in range(width):
                total = 1.0 if c == a else 0.0
                for b in range(a):
                    total -= factor[a, b] * whiteners[i, b, c]
                whiteners[i, a, c] = total * factor[a, a]
            for r in range(first, last):
                total = stiffness[r] * normal[r, a]
                for b in range(a):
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
    """Add to each plane's row of `out` its rows' `vectors` times their `numbers`."""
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
    """Write the product of each row's vector with its owner's row of `planes`."""
    for i in range(begin, end):
        for r in range(start[i], start[i + 1]):
            total = 0.0
            for a in range(vectors.shape[1]):
                total += vectors[r, a] * planes[i, a]
            out[r] = total


@compiled
def relieve(
    start: IntArray,
    head: IntArray,
    coupling: FloatArray,
    upper_values: FloatArray,
    begin: int,
    end: int,
) -> FloatArray:
    """Return the force that the planes take off the `upper_values` by moving with them."""
    out, plane = np.empty(upper_values.size), np.empty(coupling.shape[1])
    for j in range(out.size):
        out[j] = 0.0
    for i in range(begin, end):
        for a in range(plane.size):
            plane[a] = 0.0
        first, last = start[i], start[i + 1]
        for r in range(first, last):
            upper_value = upper_values[head[r]]
            for a in range(plane.size):
                plane[a] += coupling[r, a] * upper_value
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
    first: IntArray,
    by_head: IntArray,
    negligible: FloatArray,
    diagonal: FloatArray,
    row_indices: IntArray,
    columns: IntArray,
    entries: FloatArray,
) -> int:
    """Write what elimination leaves below the upper_values' diagonal, and count the triplets.

    Each plane's heads rise, and the rows ``by_head[first[j]:first[j + 1]]`` have the
    head j. Entry (j, k) goes to the `diagonal` instead, in absolute value, if it is
    below both ``negligible[j]`` and ``negligible[k]``.
    """
    n = negligible.size
    met, last_met = np.empty(n + 1, np.int64), np.empty(n, np.int64)
    line = np.empty(n)
    size = 0
    for j in range(n):
        n_met, last_met[j], line[j] = 0, j, 0.0
        for q in range(first[j], first[j + 1]):
            p = by_head[q]
            for r in range(start[owner[p]], p):
                k, total = head[r], 0.0
                for a in range(coupling.shape[1]):
                    total += coupling[p, a] * coupling[r, a]
                line[k] -= total
                met[n_met] = k
                n_met += last_met[k] != j
                last_met[k] = j
        for q in range(n_met):
            k = met[q]
            total, line[k] = line[k], 0.0
            if abs(total) <= negligible[j] and abs(total) <= negligible[k]:
                diagonal[j] += abs(total)
                diagonal[k] += abs(total)
            else:
                row_indices[size], columns[size], entries[size] = j, k, total
                size += 1
    return size
