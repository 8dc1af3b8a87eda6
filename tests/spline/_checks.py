"""Checks and tables that several test modules share."""

import numpy as np

SIGNS = {True: 1, False: -1, "convex": 1, "concave": -1, None: 0}


def assert_has_shape(predict, model, X, tolerance, n_points=50_000):
    """Step along each column from random points, near the rows and far outside."""
    rng = np.random.default_rng(0)
    reach = np.ptp(X, axis=0) * rng.choice([0.3, 1, 30], (n_points, X.shape[1]))
    points = X[rng.integers(len(X), size=n_points)]
    points = points + reach * rng.uniform(-1, 1, points.shape)
    middle = predict(points)
    shapes = zip(model.increasing, model.curvature, strict=True)
    for j, (direction, curvature) in enumerate(shapes):
        step = np.zeros(points.shape)
        step[:, j] = reach[:, j] * 10 ** rng.uniform(-3, 0, n_points)
        low, high = predict(points - step), predict(points + step)
        assert (SIGNS[direction] * (high - middle)).min() >= -tolerance
        assert (SIGNS[curvature] * (high - 2 * middle + low)).min() >= -tolerance
    return middle


def covered(intervals, truths):
    return np.mean((intervals[:, 0] <= truths) & (truths <= intervals[:, 1]))


def rmse(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2))
