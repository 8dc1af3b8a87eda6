"""Convex regression as a general quadratic program for Clarabel."""

import clarabel
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

# With these the objective is right to about 1e-6; tighter ones only cost more rounds.
_VIOLATION = 1e-6
_PAIRS_A_ROUND = 3


def all_pairs(X, y):
    """Return the fitted values, from one program that holds every pair."""
    return _solve(X, y, ~np.eye(len(X), dtype=bool))[0]


def constraint_generation(X, y):
    """Return the fitted values, adding each point's most violated pairs in rounds."""
    n, d = X.shape
    rows = np.arange(n)[:, None]
    chosen = np.zeros((n, n), dtype=bool)
    chosen[rows, KDTree(X).query(X, 2 * d + 3)[1][:, 1:]] = True
    while True:
        values, slopes = _solve(X, y, chosen)
        excess = (values - (slopes * X).sum(axis=1))[:, None] + slopes @ X.T - values
        excess[chosen] = 0
        if excess.max() <= _VIOLATION:
            return values
        worst = np.argpartition(-excess, _PAIRS_A_ROUND)[:, :_PAIRS_A_ROUND]
        chosen[rows, worst] |= excess[rows, worst] > _VIOLATION


def _solve(X, y, chosen):
    n, d = X.shape
    i, j = np.nonzero(chosen)
    entries = np.column_stack([np.ones(len(i)), -np.ones(len(i)), X[j] - X[i]])
    columns = np.column_stack([i, j, n + d * i[:, None] + np.arange(d)])
    places = np.repeat(np.arange(len(i)), d + 2), columns.ravel()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.diags(np.pad(np.ones(n), (0, n * d)), format="csc"),
        np.pad(-y, (0, n * d)),
        sparse.csc_matrix((entries.ravel(), places), (len(i), n * (d + 1))),
        np.zeros(len(i)),
        [clarabel.NonnegativeConeT(len(i))],
        settings,
    ).solve()
    unknowns = np.array(solution.x)
    return unknowns[:n], unknowns[n:].reshape(n, d)
