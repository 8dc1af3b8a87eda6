"""Compiled loops of the interior-point method's Newton system.

Row ``r`` of the constraints belongs to point ``i = owner[r]`` and reads

    value[head[r]] - value[i] - step[r] @ subgradient[i] + offset[r] >= 0.

The rows of point ``i`` are ``start[i]:start[i + 1]``. A bound on a subgradient is a
row whose head is its owner. ``tangents[i]`` is ``(value[i], *subgradient[i])``.
"""

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import compiled


@compiled
def multiply(
    owner: IntArray,
    head: IntArray,
    step: FloatArray,
    tangents: FloatArray,
    out: FloatArray,
) -> None:
    """Add the constraint matrix times `tangents` to `out`."""
    for r in range(head.size):
        i = owner[r]
        total = tangents[head[r], 0] - tangents[i, 0]
        for a in range(step.shape[1]):
            total -= step[r, a] * tangents[i, a + 1]
        out[r] += total


@compiled
def multiply_transposed(
    owner: IntArray,
    head: IntArray,
    step: FloatArray,
    multipliers: FloatArray,
    out: FloatArray,
    load: FloatArray,
) -> None:
    """Add the transposed product to `out`, and each point's multipliers to `load`."""
    for r in range(head.size):
        i, j, multiplier = owner[r], head[r], multipliers[r]
        out[j, 0] += multiplier
        out[i, 0] -= multiplier
        load[j] += multiplier
        load[i] += multiplier
        for a in range(step.shape[1]):
            out[i, a + 1] -= step[r, a] * multiplier


@compiled
def eliminate(
    start: IntArray,
    head: IntArray,
    step: FloatArray,
    stiffness: FloatArray,
    precision: FloatArray,
    ridge: FloatArray,
    factors: FloatArray,
    head_coupling: FloatArray,
    own_coupling: FloatArray,
) -> None:
    """Factor each point's subgradient block, and whiten its coupling to the values.

    `factors` receives the lower Cholesky factors, with their diagonals inverted.
    """
    n, d = own_coupling.shape
    for i in range(n):
        for a in range(d):
            own_coupling[i, a] = precision[i, a + 1, 0]
            for b in range(a + 1):
                factors[i, a, b] = precision[i, a + 1, b + 1]
        for r in range(start[i], start[i + 1]):
            for a in range(d):
                scaled = stiffness[r] * step[r, a]
                head_coupling[r, a] = 0.0 if head[r] == i else -scaled
                own_coupling[i, a] -= head_coupling[r, a]
                for b in range(a + 1):
                    factors[i, a, b] += scaled * step[r, b]
        for a in range(d):
            # The relative part outweighs the rounding in a singular block's pivot.
            floor = ridge[i] + 1e-14 * factors[i, a, a]
            for b in range(a + 1):
                total = factors[i, a, b]
                for c in range(b):
                    total -= factors[i, a, c] * factors[i, b, c]
                if b < a:
                    factors[i, a, b] = total * factors[i, b, b]
                else:
                    factors[i, a, a] = 1.0 / np.sqrt(abs(total) + floor)
            for b in range(a):
                own_coupling[i, a] -= factors[i, a, b] * own_coupling[i, b]
            own_coupling[i, a] *= factors[i, a, a]
            for r in range(start[i], start[i + 1]):
                total = head_coupling[r, a]
                for b in range(a):
                    total -= factors[i, a, b] * head_coupling[r, b]
                head_coupling[r, a] = total * factors[i, a, a]


@compiled
def assemble(
    start: IntArray,
    owner: IntArray,
    head: IntArray,
    stiffness: FloatArray,
    head_coupling: FloatArray,
    own_coupling: FloatArray,
    negligible: FloatArray,
    rows: IntArray,
    columns: IntArray,
    entries: FloatArray,
) -> int:
    """Write the lower triangle that elimination leaves on the values, as triplets.

    The first n triplets are the diagonal, which is added to. Entry (j, k) moves there,
    in absolute value, if it is below both ``negligible[j]`` and ``negligible[k]``.
    Returns the number of triplets.
    """
    n, d = own_coupling.shape
    # Linked lists of the pairs that point at each value.
    first, following = np.empty(n, np.int64), np.empty(head.size, np.int64)
    met, last_met = np.empty(n + 1, np.int64), np.empty(n, np.int64)
    line = np.empty(n)
    for j in range(n):
        rows[j], columns[j], first[j], last_met[j], line[j] = j, j, -1, -1, 0.0
    for r in range(head.size):
        if head[r] != owner[r]:
            following[r], first[head[r]] = first[head[r]], r

    size = n
    for j in range(n):
        # Value j meets others in its own point's block, then in the block of each
        # pair p that points at it. Both triangles are summed: a branch costs more.
        i, p, n_met = j, -1, 0
        while True:
            coupling = own_coupling[j] if p < 0 else head_coupling[p]
            total = 0.0 if p < 0 else stiffness[p]
            for a in range(d):
                total += coupling[a] * own_coupling[i, a]
            line[i] -= total
            met[n_met] = i
            n_met += last_met[i] != j
            last_met[i] = j
            for r in range(start[i], start[i + 1]):
                k = head[r]
                total = stiffness[r] if p < 0 and k != j else 0.0
                for a in range(d):
                    total += coupling[a] * head_coupling[r, a]
                line[k] -= total
                met[n_met] = k
                n_met += last_met[k] != j
                last_met[k] = j
            p = first[j] if p < 0 else following[p]
            if p < 0:
                break
            i = owner[p]
            # The relative part outweighs the rounding in the subtractions above.
            entries[j] += stiffness[p] * (1 + 1e-15)
            entries[i] += stiffness[p] * (1 + 1e-15)

        entries[j] += line[j]
        for q in range(n_met):
            k = met[q]
            total, line[k] = line[k], 0.0
            if k >= j:
                continue
            if abs(total) <= negligible[j] and abs(total) <= negligible[k]:
                entries[j] += abs(total)
                entries[k] += abs(total)
            else:
                rows[size], columns[size], entries[size] = j, k, total
                size += 1
    return size


@compiled
def substitute_forward(
    start: IntArray,
    head: IntArray,
    step: FloatArray,
    factors: FloatArray,
    head_coupling: FloatArray,
    own_coupling: FloatArray,
    pull: FloatArray,
    side: FloatArray,
) -> None:
    """Add the rows' `pull` to the right-hand `side`, and eliminate its subgradients."""
    n, d = own_coupling.shape
    for i in range(n):
        for a in range(d):
            total = side[i, a + 1]
            for r in range(start[i], start[i + 1]):
                total -= step[r, a] * pull[r]
            for b in range(a):
                total -= factors[i, a, b] * side[i, b + 1]
            side[i, a + 1] = total * factors[i, a, a]
            side[i, 0] -= own_coupling[i, a] * side[i, a + 1]
        pulled = 0.0
        for r in range(start[i], start[i + 1]):
            total = pull[r]
            pulled += total
            for a in range(d):
                total -= head_coupling[r, a] * side[i, a + 1]
            side[head[r], 0] += total
        side[i, 0] -= pulled


@compiled
def substitute_backward(
    start: IntArray,
    head: IntArray,
    factors: FloatArray,
    head_coupling: FloatArray,
    own_coupling: FloatArray,
    side: FloatArray,
) -> None:
    """Finish the solve in place, once ``side[:, 0]`` holds the step of the values."""
    n, d = own_coupling.shape
    for i in range(n):
        for a in range(d - 1, -1, -1):
            total = side[i, a + 1] - own_coupling[i, a] * side[i, 0]
            for r in range(start[i], start[i + 1]):
                total -= head_coupling[r, a] * side[head[r], 0]
            for b in range(a + 1, d):
                total -= factors[i, b, a] * side[i, b + 1]
            side[i, a + 1] = total * factors[i, a, a]
