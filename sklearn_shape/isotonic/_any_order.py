"""Isotonic generalised least squares on an order that is given by its edges."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import (
    as_float_array,
    check_bounds,
    check_observations,
    pool_ties,
)
from sklearn_shape.isotonic._order import EdgeOrder
from sklearn_shape.isotonic._project import Targets, project
from sklearn_shape.numerics import Threads


def isotonic_gls(
    y: ArrayLike,
    edges: ArrayLike,
    sample_weight: ArrayLike | None = None,
    noise_covariance: ArrayLike | None = None,
    *,
    noise_variance: ArrayLike | None = None,
    y_min: float | None = None,
    y_max: float | None = None,
    n_jobs: int | None = None,
) -> FloatArray:
    """Return the values closest to `y` that obey any acyclic order.

    Parameters
    ----------
    y : array-like of shape (n_nodes,)
        The observed values.
    edges : array-like of int of shape (n_edges, 2)
        Row (i, j) demands ``z[i] <= z[j]``. Repeated and redundant edges are allowed.
    sample_weight : array-like of shape (n_nodes,), default=None
        How many times each value counts. A node of weight zero still passes the order
        on, and gets some value that obeys it.
    noise_covariance : array-like of shape (n_nodes, n_nodes), default=None
        The covariance of the noise in `y`.
    noise_variance : float or array-like of shape (n_nodes,), default=None
        The variance of each value, in place of `noise_covariance`. Zero means exact.
    y_min, y_max : float, default=None
        Bounds on the result.
    n_jobs : int, default=None
        The number of threads, as in :class:`IsotonicGLS`.

    Returns
    -------
    z : ndarray of shape (n_nodes,)

    See Also
    --------
    IsotonicGLS : The estimator, for the order that the columns of X define.

    Examples
    --------
    A control that is no better than either of two treatments:

    >>> from sklearn_shape import isotonic_gls
    >>> isotonic_gls([3.0, 1.0, 5.0], edges=[(0, 1), (0, 2)])
    array([2., 2., 5.])
    """
    bounds = check_bounds(y_min, y_max)
    observed = as_float_array(y, "y")
    if observed.ndim != 1 or not observed.size:
        raise ValueError(
            f"y must be a non-empty vector, one number for each node; got shape "
            f"{observed.shape}."
        )
    n_nodes = len(observed)
    order = EdgeOrder(_check_edges(edges, n_nodes), n_nodes)
    nodes = np.arange(n_nodes)[:, None]
    design = pool_ties(
        check_observations(
            None, nodes, observed, sample_weight, noise_variance, noise_covariance
        )
    )
    kept = design.points[:, 0].astype(np.int64)
    targets = Targets(design.y, design.weights, design.covariance)
    with Threads(n_jobs) as threads:
        if len(kept) < n_nodes:
            values, weights = np.full(n_nodes, design.y[0]), np.zeros(n_nodes)
            values[kept], weights[kept] = design.y, design.weights
            if design.covariance is not None:
                # Solve without the weightless nodes, then fit those in around the rest.
                inner = _restrict(order, weights > 0)
                values[kept] = project(targets, inner, bounds, threads).values
                weights[kept] = np.inf
            targets = Targets(values, weights)
        return project(targets, order, bounds, threads).values


def _check_edges(edges: Any, n_nodes: int) -> IntArray:
    pairs = as_float_array(edges, "edges")
    if pairs.size == 0:
        return np.empty((0, 2), dtype=np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(
            f"edges must have shape (n_edges, 2), one pair of nodes a row; got shape "
            f"{pairs.shape}."
        )
    bad = (pairs % 1 != 0) | (pairs < 0) | (pairs >= n_nodes)
    if bad.any():
        raise ValueError(
            f"edges must hold positions in y, from 0 to {n_nodes - 1}; got "
            f"{pairs[bad][0]:g}."
        )
    checked = pairs.astype(np.int64)
    labels = connected_components(_adjacency(checked, n_nodes), connection="strong")[1]
    on_cycle = labels[checked[:, 0]] == labels[checked[:, 1]]
    if on_cycle.any():
        lower, upper = checked[on_cycle][0]
        raise ValueError(
            f"edges has a cycle through the edge ({lower}, {upper}). To force values "
            "to be equal, merge them into one node."
        )
    return checked


def _adjacency(edges: np.ndarray, n_nodes: int) -> sparse.csr_matrix:
    """Return the edges as a matrix, for SciPy's graph routines."""
    return sparse.csr_matrix((np.ones(len(edges)), tuple(edges.T)), (n_nodes, n_nodes))


def _restrict(order: EdgeOrder, kept: BoolArray) -> EdgeOrder:
    """Return the order among the kept nodes, with paths through the others as edges."""
    lower, upper = order.pairs.T
    pairs = [order.pairs[kept[lower] & kept[upper]]]
    onward = _adjacency(order.pairs[~kept[lower]], order.n_nodes)
    for dropped in np.unique(upper[kept[lower] & ~kept[upper]]):
        reached = breadth_first_order(onward, dropped, return_predecessors=False)
        ends = np.meshgrid(
            lower[kept[lower] & (upper == dropped)], reached[kept[reached]]
        )
        pairs.append(np.stack(ends, axis=-1).reshape(-1, 2))
    positions = np.cumsum(kept) - 1
    return EdgeOrder(positions[np.concatenate(pairs)], int(kept.sum()))
