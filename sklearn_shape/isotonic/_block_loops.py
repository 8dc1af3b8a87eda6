"""Loops over blocks of nodes. `_blocks` describes their table."""

import numpy as np
from numba.extending import register_jitable

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.isotonic._blocks import START, STOP
from sklearn_shape.numerics import compiled, tiered


@tiered
@compiled
def block_means(
    blocks: IntArray,
    members: np.ndarray,
    y: FloatArray,
    weights: FloatArray,
    means: FloatArray,
) -> None:
    """Write each block's weighted mean into `means`, unless it has no weight.

    Nodes of infinite weight, where there are any, decide the mean alone.
    """
    for block in range(len(blocks)):
        # Summing differences from a member keeps a large offset from rounding them.
        anchor = y[members[blocks[block, START]]]
        total = excess = n_exact = exact_mean = 0.0
        for position in range(blocks[block, START], blocks[block, STOP]):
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


@tiered
@compiled
def spread_levels(
    blocks: IntArray, members: np.ndarray, levels: FloatArray, values: FloatArray
) -> None:
    """Write each block's level into its nodes' `values`."""
    for block in range(len(blocks)):
        for position in range(blocks[block, START], blocks[block, STOP]):
            values[members[position]] = levels[block]


@register_jitable
def fill_gains(
    nodes: np.ndarray,
    y: FloatArray,
    weights: FloatArray,
    threshold: float,
    gains: FloatArray,
) -> None:
    """Write the nodes' weighted excess over `threshold` into the start of `gains`.

    A node of infinite weight gets just enough to outweigh the rest, which forces its
    side of the split without rounding the others away.
    """
    total, any_exact = 0.0, False
    for place in range(len(nodes)):
        node = nodes[place]
        if weights[node] == np.inf:
            any_exact = True
        else:
            gains[place] = weights[node] * (y[node] - threshold)
            total += abs(gains[place])
    if any_exact:
        decisive = 2 * total if total > 0 else 1.0
        for place in range(len(nodes)):
            node = nodes[place]
            if weights[node] == np.inf:
                gains[place] = decisive if y[node] > threshold else -decisive


@register_jitable
def join_ties(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, labels: np.ndarray
) -> int:
    """Label the sets that level edges connect, by their first nodes; count them."""
    # Until the last loop, a node points to itself or to an earlier one of its block.
    for node in range(len(labels)):
        labels[node] = node
    for edge in range(len(lower)):
        one, other = lower[edge], upper[edge]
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
    return n_blocks


@tiered
@compiled
def label_ties(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, labels: np.ndarray
) -> int:
    """Call `join_ties` from outside a loop."""
    return join_ties(values, lower, upper, labels)


@tiered
@compiled
def sum_by_blocks(matrix: FloatArray, labels: IntArray, sums: FloatArray) -> None:
    """Add each row of `matrix` to the row of `sums` that its label names."""
    for row in range(len(matrix)):
        source, target = matrix[row], sums[labels[row]]
        for column in range(len(source)):
            target[column] += source[column]
