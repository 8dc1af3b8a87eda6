"""A slow, independent solver, and the random problems that it checks."""

import numpy as np
from scipy.optimize import lsq_linear


def all_pairs(X):
    """Every (i, j) with X[i] <= X[j]; equal rows get both directions."""
    below = (X[:, None] <= X[None]).all(axis=2)
    np.fill_diagonal(below, False)
    return np.argwhere(below)


def reference_fit(y, covariance, edges, y_min=None, y_max=None):
    """Solve the QP as a least-distance problem (Lawson and Hanson, 1974)."""
    identity = np.eye(len(y))
    edges = np.reshape(edges, (-1, 2)).astype(int)
    rows, limits = (
        [identity[edges[:, 1]] - identity[edges[:, 0]]],
        [np.zeros(len(edges))],
    )
    for sign, bound in [(1, y_min), (-1, y_max)]:
        if bound is not None:
            rows.append(sign * identity)
            limits.append(np.full(len(y), sign * bound))
    rows, limits = np.vstack(rows), np.concatenate(limits)
    if not len(rows):
        return y
    # With z = y + root @ u, minimise |u| subject to rows @ z >= limits.
    variances, axes = np.linalg.eigh(covariance / covariance.max())
    root = axes * np.sqrt(np.maximum(variances, 0))
    root[np.diag(covariance) == 0] = 0
    scale = 10 * max(np.ptp(y), np.abs(limits - rows @ y).max(), 1e-3)
    system = np.vstack([(rows @ root).T, (limits - rows @ y) / scale])
    target = np.append(np.zeros(len(y)), 1.0)
    multipliers = lsq_linear(system, target, (0, np.inf), method="bvls", tol=1e-14).x
    residual = system @ multipliers - target
    return y - scale * root @ residual[:-1] / residual[-1]


def random_covariance(rng, size):
    """Strong correlations of both signs, and unequal variances."""
    factors = rng.normal(size=(size, 3))
    deviations = rng.uniform(0.3, 2, size)
    return (factors @ factors.T + 0.1 * np.eye(size)) * np.outer(deviations, deviations)


def full_grid(*shape):
    return np.indices(shape).reshape(len(shape), -1).T.astype(float)


def _with_holes(rng, X):
    return X[rng.random(len(X)) < 0.7]


# One for each path through the solvers and the surfaces.
DESIGNS = {
    "chain": lambda rng: rng.normal(size=(30, 1)),
    "chain with ties": lambda rng: rng.integers(12, size=(30, 1)).astype(float),
    "chain in three columns": lambda rng: rng.normal(size=(25, 1)) * [1, 2, 0],
    "grid": lambda rng: rng.permutation(full_grid(5, 6) ** 1.5),
    "grid with holes": lambda rng: _with_holes(rng, full_grid(7, 6)),
    "3-D grid": lambda rng: rng.permutation(full_grid(3, 4, 3)),
    "3-D grid with holes": lambda rng: _with_holes(rng, full_grid(4, 1, 3, 4)),
    "3-D grid with ties": lambda rng: rng.integers(3, size=(40, 3)).astype(float),
    "scattered 2-D": lambda rng: rng.normal(size=(40, 2)),
    "scattered 2-D with ties": lambda rng: rng.integers(15, size=(40, 2)).astype(float),
    "scattered 3-D": lambda rng: rng.normal(size=(40, 3)),
    "scattered 5-D with ties": lambda rng: rng.integers(4, size=(45, 5)).astype(float),
}
