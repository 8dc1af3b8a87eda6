"""The upper set of greatest gain in any order, as a minimum cut.

Nodes of positive gain send it up the edges, which have no capacity limit, to nodes of
negative gain; flow may also be sent back. When no more can arrive, the nodes that
cannot reach an unfilled one form the best upper set (Picard, 1976). The flow is found
by first-in, first-out push and relabel (Goldberg and Tarjan, 1988).

Node v's arcs are the rows ``first[v]:last[v]`` of `arcs`. A row holds the other end,
then twice the edge's number, plus one if the arc runs down the edge.
"""

import numpy as np

from sklearn_shape._compile import kernel
from sklearn_shape._typing import BoolArray, FloatArray, IntArray

_UNREACHABLE = 1 << 40


@kernel
def fill_arcs(edges: np.ndarray, last: IntArray, arcs: np.ndarray) -> None:
    """Enter each edge at both its ends, moving `last` on from `first` as it goes."""
    for down in range(2):
        for edge in range(len(edges)):
            node = edges[edge, down]
            arcs[last[node], 0] = edges[edge, 1 - down]
            arcs[last[node], 1] = 2 * edge + down
            last[node] += 1


@kernel
def flow_upper_sets(
    members: IntArray,
    starts: IntArray,
    stops: IntArray,
    excess: FloatArray,
    is_upper: BoolArray,
    first: IntArray,
    last: IntArray,
    arcs: np.ndarray,
    flows: FloatArray,
    scratch: IntArray,
) -> None:
    """Mark the best upper set of each block, given each node's gain in `excess`.

    Arcs that leave a block are dropped for good, so later calls must be on parts of
    these blocks. `scratch` has three rows; its first starts and ends as -1.
    """
    distances, current, queue = scratch[0], scratch[1], scratch[2]
    for block in range(len(starts)):
        nodes = members[starts[block] : stops[block]]
        _restrict(nodes, first, last, arcs, flows, distances)
        while True:
            n_reached = _measure(
                nodes, excess, first, last, arcs, flows, distances, queue
            )
            n_active = 0
            for position in range(n_reached):
                node = queue[position]
                current[node] = first[node]
                if excess[node] > 0:
                    queue[n_active] = node
                    n_active += 1
            if n_active == 0:
                break
            _push(len(nodes), n_active, excess, first, last, arcs, flows, scratch)
        for node in nodes:
            is_upper[node] = distances[node] == _UNREACHABLE
            distances[node] = -1


@kernel
def _restrict(
    nodes: IntArray,
    first: IntArray,
    last: IntArray,
    arcs: np.ndarray,
    flows: FloatArray,
    distances: IntArray,
) -> None:
    """Keep only the arcs within `nodes`, and empty them."""
    for node in nodes:
        distances[node] = 0
    for node in nodes:
        kept = first[node]
        for arc in range(first[node], last[node]):
            if distances[arcs[arc, 0]] == 0:
                arcs[kept, 0], arcs[kept, 1] = arcs[arc, 0], arcs[arc, 1]
                flows[arcs[arc, 1] >> 1] = 0.0
                kept += 1
        last[node] = kept


@kernel
def _measure(
    nodes: IntArray,
    excess: FloatArray,
    first: IntArray,
    last: IntArray,
    arcs: np.ndarray,
    flows: FloatArray,
    distances: IntArray,
    queue: IntArray,
) -> int:
    """Find each node's distance to an unfilled one; queue those that have any."""
    n_reached = 0
    for node in nodes:
        distances[node] = _UNREACHABLE
        if excess[node] < 0:
            distances[node] = 0
            queue[n_reached] = node
            n_reached += 1
    position = 0
    while position < n_reached < len(nodes):
        node = queue[position]
        position += 1
        for arc in range(first[node], last[node]):
            other, code = arcs[arc, 0], arcs[arc, 1]
            if distances[other] == _UNREACHABLE and (code & 1 or flows[code >> 1] > 0):
                distances[other] = distances[node] + 1
                queue[n_reached] = other
                n_reached += 1
    return n_reached


@kernel
def _push(
    size: int,
    n_active: int,
    excess: FloatArray,
    first: IntArray,
    last: IntArray,
    arcs: np.ndarray,
    flows: FloatArray,
    scratch: IntArray,
) -> None:
    """Move the queued nodes' excess downhill, until the distances are too stale."""
    distances, current, queue = scratch[0], scratch[1], scratch[2]
    head, relabels_left = 0, size // 2 + 1
    while n_active > 0 and relabels_left > 0:
        node = queue[head]
        head = (head + 1) % size
        n_active -= 1
        while excess[node] > 0 and distances[node] < size:
            arc = current[node]
            if arc == last[node]:
                nearest = size
                for arc in range(first[node], last[node]):
                    distance, code = distances[arcs[arc, 0]], arcs[arc, 1]
                    if distance < nearest and (not code & 1 or flows[code >> 1] > 0):
                        nearest, current[node] = distance, arc
                distances[node] = nearest + 1
                relabels_left -= 1
                continue
            other, code = arcs[arc, 0], arcs[arc, 1]
            if distances[other] < distances[node]:
                amount = excess[node]
                if code & 1:
                    amount = min(amount, flows[code >> 1])
                flows[code >> 1] += -amount if code & 1 else amount
                if excess[other] <= 0 < excess[other] + amount:
                    queue[(head + n_active) % size] = other
                    n_active += 1
                excess[other] += amount
                excess[node] -= amount
            if excess[node] > 0:
                current[node] += 1
