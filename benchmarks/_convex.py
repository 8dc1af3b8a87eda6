"""The problems that the convex benchmarks share."""

import numpy as np

from sklearn_shape.simulation import SquareRootUtility

# The two utility functions of Lim (2010), each with the corners of its box.
UTILITY_2D = SquareRootUtility(), (0.8, 0.1), (0.86, 0.16)
UTILITY_3D = SquareRootUtility(weights=(5, 10, 15)), (0.8, 0.6, 0.1), (0.86, 0.66, 0.16)


def bowl(n_points, n_columns, seed=0):
    """Return uniform points of [-1, 1]ᵈ, and their squared norms plus noise."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n_points, n_columns))
    return X, np.square(X).sum(axis=1) + 0.3 * rng.normal(size=n_points)


def grid(low, high, side):
    """Return `side` even steps along each edge of a box."""
    axes = np.linspace(low, high, side).T
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
