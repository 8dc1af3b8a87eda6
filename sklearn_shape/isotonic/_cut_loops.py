"""Split blocks of any order by minimum cuts.

Each side of a cut falls into connected parts, which no edge relates, so each becomes a
block of its own. A block's nodes and edges are kept together and numbered from zero, so
that all but the largest are solved within the processor's cache.
"""

import numpy as np
from numba.extending import register_jitable

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.isotonic._block_loops import fill_gains, join_ties
from sklearn_shape.isotonic._blocks import (
    EDGE_STOP,
    FIRST_EDGE,
    IS_UPPER,
    PARENT,
    START,
    STOP,
)
from sklearn_shape.isotonic._flow_loops import fill_arcs, minimum_cut
from sklearn_shape.numerics import compiled, tiered


@tiered
@compiled
def split_by_cuts(
    blocks: IntArray,
    levels: FloatArray,
    margin: float,
    members: np.ndarray,
    y: FloatArray,
    weights: FloatArray,
    parts: IntArray,
    all_lower: np.ndarray,
    all_upper: np.ndarray,
    all_flows: FloatArray,
    heads: np.ndarray,
    codes: np.ndarray,
    flows: FloatArray,
    all_excess: FloatArray,
    flags: BoolArray,
    scratch: np.ndarray,
    cancelled: BoolArray,
) -> int:
    """Write the parts of the blocks that split into `parts`, and return their number.

    The arrays from `heads` to `scratch` are working space.
    """
    is_upper, is_queued, n_parts = flags[0], flags[1], 0
    for block in range(len(blocks)):
        nodes = members[blocks[block, START] : blocks[block, STOP]]
        begin, end = blocks[block, FIRST_EDGE], blocks[block, EDGE_STOP]
        lower, upper = all_lower[begin:end], all_upper[begin:end]
        start_flows = all_flows[begin:end]
        excess, first = all_excess[: len(nodes)], scratch[3][: len(nodes) + 1]
        fill_arcs(lower, upper, first, heads, codes)
        for edge in range(len(lower)):
            flows[edge] = start_flows[edge]

        # Looking on both sides finds even a node too light to have moved the level.
        for shift in (margin, -margin):
            fill_gains(nodes, y, weights, levels[block] + shift, excess)
            for edge in range(len(lower)):
                excess[lower[edge]] -= flows[edge]
                excess[upper[edge]] += flows[edge]
            graph = (first, heads, codes, flows, excess, scratch[0])
            n_upper = minimum_cut(graph, is_upper, is_queued, scratch[1:], cancelled)
            if cancelled[0]:
                return 0
            if 0 < n_upper < len(nodes):
                labels, places = scratch[0][: len(nodes)], scratch[1]
                n_found = join_ties(is_upper, lower, upper, labels)
                found = parts[n_parts : n_parts + n_found]
                _lay_out(blocks, block, is_upper, lower, upper, labels, found)
                _move_nodes(members, nodes, labels, found, places, scratch[2])
                edges, spare = (all_lower, all_upper, all_flows), (heads, codes, flows)
                _move_edges(edges, begin, end, labels, found, places, spare)
                n_parts += n_found
                break
    return n_parts


@register_jitable
def _lay_out(
    blocks: IntArray,
    block: int,
    is_upper: BoolArray,
    lower: np.ndarray,
    upper: np.ndarray,
    labels: np.ndarray,
    parts: IntArray,
) -> None:
    """Give each part its room within the block's, and leave it empty."""
    for part in range(len(parts)):
        parts[part, STOP] = parts[part, EDGE_STOP] = 0
    for node in range(len(labels)):
        parts[labels[node], STOP] += 1
        parts[labels[node], IS_UPPER] = is_upper[node]
    for edge in range(len(lower)):
        part = labels[lower[edge]]
        parts[part, EDGE_STOP] += part == labels[upper[edge]]
    start, first_edge = blocks[block, START], blocks[block, FIRST_EDGE]
    for part in range(len(parts)):
        n_nodes, n_edges = parts[part, STOP], parts[part, EDGE_STOP]
        parts[part, START] = parts[part, STOP] = start
        parts[part, FIRST_EDGE] = parts[part, EDGE_STOP] = first_edge
        parts[part, PARENT] = block
        start, first_edge = start + n_nodes, first_edge + n_edges


@register_jitable
def _move_nodes(
    members: np.ndarray,
    nodes: np.ndarray,
    labels: np.ndarray,
    parts: IntArray,
    places: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Move each node into its part, in order, and note its place there."""
    for node in range(len(nodes)):
        spare[node] = nodes[node]
    for node in range(len(nodes)):
        part = labels[node]
        members[parts[part, STOP]] = spare[node]
        places[node] = parts[part, STOP] - parts[part, START]
        parts[part, STOP] += 1


@register_jitable
def _move_edges(
    edges: tuple[np.ndarray, ...],
    begin: int,
    end: int,
    labels: np.ndarray,
    parts: IntArray,
    places: np.ndarray,
    spare: tuple[np.ndarray, ...],
) -> None:
    """Move each edge and its starting flow into its part; drop those that were cut."""
    (lower, upper, flows), (old_lower, old_upper, old_flows) = edges, spare
    n_kept = 0
    for edge in range(begin, end):
        old_lower[n_kept], old_upper[n_kept] = lower[edge], upper[edge]
        old_flows[n_kept] = flows[edge]
        n_kept += labels[lower[edge]] == labels[upper[edge]]
    for edge in range(n_kept):
        low, high = old_lower[edge], old_upper[edge]
        slot = parts[labels[low], EDGE_STOP]
        parts[labels[low], EDGE_STOP] = slot + 1
        lower[slot], upper[slot] = places[low], places[high]
        flows[slot] = old_flows[edge]
