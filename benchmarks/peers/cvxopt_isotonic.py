"""Isotonic regression as a general quadratic program for cvxopt."""

import cvxopt
import numpy as np

_OPTIONS = {"show_progress": False}


def fit(y, edges, covariance=None):
    """Return the fitted values for the order that `edges` give."""
    n_edges = len(edges)
    constraints = cvxopt.spmatrix(
        np.tile([1.0, -1.0], n_edges),
        np.repeat(np.arange(n_edges), 2),
        edges.ravel().astype(np.int64),
        (n_edges, len(y)),
    )
    if covariance is None:
        quadratic, linear = cvxopt.spmatrix(1.0, range(len(y)), range(len(y))), -y
    else:
        precision = np.linalg.inv(covariance)
        quadratic, linear = cvxopt.matrix(precision), -precision @ y
    solution = cvxopt.solvers.qp(
        quadratic,
        cvxopt.matrix(linear),
        constraints,
        cvxopt.matrix(0.0, (n_edges, 1)),
        options=_OPTIONS,
    )
    return np.array(solution["x"]).ravel()
