"""Loops over blocks of nodes. Block b is ``members[starts[b]:stops[b]]``."""

import numpy as np

from sklearn_shape._compile import kernel
from sklearn_shape._typing import BoolArray, FloatArray, IntArray


@kernel
def block_means(
    members: IntArray,
    starts: IntArray,
    stops: IntArray,
    y: FloatArray,
    weights: FloatArray,
    means: FloatArray,
) -> None:
    """Write each block's weighted mean into `means`, unless it has no weight.

    Nodes of infinite weight, where there are any, decide the mean alone.
    """
    for block in range(len(starts)):
        # Summing differences from a member keeps a large offset from rounding them.
        anchor = y[members[starts[block]]]
        total = excess = n_exact = exact_mean = 0.0
        for position in range(starts[block], stops[block]):
            node = members[position]
            if weights[node] == np.inf:
                n_exact += 1
                exact_mean += (y[node] - exact_mean) / n_exact
            else:
                total += weights[node]
                excess += weights[node] * (y[node] - anchor)
        if n_exact > 0:
            means[block] = exact_mean
        elif total > 0:
            means[block] = anchor + excess / total


@kernel
def block_gains(
    members: IntArray,
    starts: IntArray,
    stops: IntArray,
    y: FloatArray,
    weights: FloatArray,
    thresholds: FloatArray,
    gains: FloatArray,
) -> None:
    """Write each node's weighted excess over its block's threshold into `gains`.

    A node of infinite weight gets just enough to outweigh the rest of its block, which
    forces its side of the split without rounding the others away.
    """
    for block in range(len(starts)):
        total, any_exact = 0.0, False
        for position in range(starts[block], stops[block]):
            node = members[position]
            if weights[node] == np.inf:
                any_exact = True
            else:
                gains[node] = weights[node] * (y[node] - thresholds[block])
                total += abs(gains[node])
        if any_exact:
            decisive = 2 * total if total > 0 else 1.0
            for position in range(starts[block], stops[block]):
                node = members[position]
                if weights[node] == np.inf:
                    gains[node] = decisive if y[node] > thresholds[block] else -decisive


@kernel
def move_upper_last(
    members: IntArray,
    starts: IntArray,
    stops: IntArray,
    is_upper: BoolArray,
    scratch: IntArray,
    middles: IntArray,
) -> None:
    """Put each block's upper nodes last, in order, and note where they begin."""
    for block in range(len(starts)):
        middle, n_upper = starts[block], 0
        for position in range(starts[block], stops[block]):
            node = members[position]
            members[middle] = scratch[n_upper] = node
            n_upper += is_upper[node]
            middle += not is_upper[node]
        for offset in range(n_upper):
            members[middle + offset] = scratch[offset]
        middles[block] = middle


@kernel
def label_ties(values: FloatArray, edges: IntArray, labels: IntArray) -> None:
    """Label the blocks that level edges connect, in the order of their first nodes."""
    # Until the last loop, a node points to itself or to an earlier one of its block.
    for node in range(len(labels)):
        labels[node] = node
    for edge in range(len(edges)):
        one, other = edges[edge, 0], edges[edge, 1]
        if values[one] >= values[other]:
            while labels[one] != labels[other]:
                if labels[one] < labels[other]:
                    one, other = other, one
                parent = labels[one]
                labels[one] = labels[other]
                one = parent
    n_blocks = 0
    for node in range(len(labels)):
        parent = labels[node]
        labels[node] = n_blocks if parent == node else labels[parent]
        n_blocks += parent == node


@kernel
def sum_by_blocks(matrix: FloatArray, labels: IntArray, sums: FloatArray) -> None:
    """Add each row of `matrix` to the row of `sums` that its label names."""
    for row in range(len(matrix)):
        source, target = matrix[row], sums[labels[row]]
        for column in range(len(source)):
            target[column] += source[column]
