"""Kriging by the textbook's dense formulas, and small problems to try it on."""

import numpy as np
from scipy.linalg import block_diag

FIXED = {
    "length_scale": np.array([0.9, 2.5]),
    "process_variance": 3.0,
    "amplitude_slope": np.array([0.4, -0.1]),
}


def surface(X):
    return np.sin(2 * X[:, 0]) + 0.1 * X[:, 1] ** 2


def slopes(X):
    return np.column_stack([2 * np.cos(2 * X[:, 0]), 0.2 * X[:, 1]])


def problem(n_points=9, seed=0, noise=0.1):
    """Return sorted points on [0, 2] x [1, 6], noisy outputs, and their covariance."""
    rng = np.random.default_rng(seed)
    X = rng.uniform([0, 1], [2, 6], (n_points, 2))
    X = X[np.argsort(X[:, 0])]
    roots = noise * (np.eye(3) + 0.4 * rng.normal(size=(n_points, 3, 3)))
    errors = np.einsum("nij,nj->ni", roots, rng.normal(size=(n_points, 3)))
    fit_params = {
        "gradients": slopes(X) + errors[:, 1:],
        "joint_covariance": roots @ roots.transpose(0, 2, 1),
    }
    return X, surface(X) + errors[:, 0], fit_params


def queries(n_queries=7):
    return np.random.default_rng(99).uniform([0, 1], [2, 6], (n_queries, 2))


def amplitude(points, X):
    middle = (X.min(axis=0) + X.max(axis=0)) / 2
    scale = np.sqrt(FIXED["process_variance"])
    return scale * np.exp((points - middle) @ FIXED["amplitude_slope"])


def value_covariance(A, B, X, kernel):
    r = np.linalg.norm((A[:, None] - B) / FIXED["length_scale"], axis=2)
    s = np.sqrt(5) * r
    shape = (
        np.exp(-(r**2) / 2) if kernel == "gaussian" else (1 + s + s**2 / 3) / np.exp(s)
    )
    return np.outer(amplitude(A, X), amplitude(B, X)) * shape


def joint_covariance(A, B, X):
    """The Gaussian kernel's covariance of values and gradients, point by point."""
    theta = 0.5 / FIXED["length_scale"] ** 2
    lift = np.eye(3)
    lift[1:, 0] = FIXED["amplitude_slope"]

    def block(a, b):
        v = 2 * theta * (a - b)
        inner = np.block([[1, v], [-v[:, None], 2 * np.diag(theta) - np.outer(v, v)]])
        size = amplitude(a, X) * amplitude(b, X) * np.exp(-theta @ (a - b) ** 2)
        return size * lift @ inner @ lift.T

    return np.block([[block(a, b) for b in B] for a in A])


def krige(covariance, cross, prior, basis, query_basis, readings):
    """Solve the bordered system of universal kriging; return mean and covariance."""
    n_terms = basis.shape[1]
    system = np.block([[covariance, basis], [basis.T, np.zeros((n_terms, n_terms))]])
    right = np.vstack([cross, query_basis.T])
    solution = np.linalg.solve(system, right)
    return readings @ solution[:-n_terms], prior - right.T @ solution


def trend_basis(points, trend):
    ones = np.ones((len(points), 1))
    return ones if trend == "constant" else np.hstack([ones, points])


def gradient_kriging(X, y, gradients, noise, Q, trend):
    """Predict each query's value and gradient; `noise` covers all outputs."""

    def basis(points):
        full = np.vstack(
            [np.block([[1, x], [np.zeros((2, 1)), np.eye(2)]]) for x in points]
        )
        return full[:, :1] if trend == "constant" else full

    readings = np.column_stack([y, gradients]).ravel()
    seen = ~np.isnan(readings)
    mean, covariance = krige(
        (joint_covariance(X, X, X) + noise)[seen][:, seen],
        joint_covariance(X, Q, X)[seen],
        joint_covariance(Q, Q, X),
        basis(X)[seen],
        basis(Q),
        readings[seen],
    )
    return mean.reshape(-1, 3), covariance[::3, ::3]


def extrapolated(X, y, fit_params, steps, extrapolation):
    """Return the points, values and noise of GESK, as the dissertation builds them."""
    margin = np.maximum(steps, 0.5 * np.ptp(X, axis=0) / (np.sqrt(len(X)) - 1))
    points, values, noise = [], [], []
    for x, value, gradient, covariance in zip(X, y, *fit_params.values(), strict=True):
        shift = np.where(x + margin > X.max(axis=0), -steps, steps)
        shifts = np.vstack(
            [[0, 0], np.diag(shift) if extrapolation == "axes" else shift]
        )
        mixing = np.column_stack([np.ones(len(shifts)), shifts])
        points.append(x + shifts)
        values.append(value + shifts @ gradient)
        noise.append(mixing @ covariance @ mixing.T)
    return np.vstack(points), np.concatenate(values), block_diag(*noise)


def value_kriging(points, values, noise, Q, X, kernel, trend="constant"):
    return krige(
        value_covariance(points, points, X, kernel) + noise,
        value_covariance(points, Q, X, kernel),
        value_covariance(Q, Q, X, kernel),
        trend_basis(points, trend),
        trend_basis(Q, trend),
        values,
    )
