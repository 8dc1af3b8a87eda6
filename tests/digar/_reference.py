"""DiGAR from its definition, with dense matrices and no shortcut."""

import numpy as np
from scipy import linalg
from sklearn.preprocessing import PolynomialFeatures


def stacked_basis(X, degree):
    """Return H, of shape (n, 1 + d, n_terms)."""
    powers = PolynomialFeatures(degree).fit(X).powers_
    blocks = [np.prod(X[:, None] ** powers, axis=2)]
    for j, unit in enumerate(np.eye(X.shape[1], dtype=int)):
        lowered = np.maximum(powers - unit, 0)
        blocks.append(powers[:, j] * np.prod(X[:, None] ** lowered, axis=2))
    return np.stack(blocks, axis=1)


def dense_fit(X, y, gradients, degree, working, noise=None):
    """Return the coefficients and their covariance, for whole noise matrices."""
    z = np.column_stack([y, gradients]).ravel()
    seen = ~np.isnan(z)
    H = stacked_basis(X, degree).reshape(len(z), -1)[seen]
    weighted = np.linalg.solve(working[np.ix_(seen, seen)], H).T
    estimator = np.linalg.solve(weighted @ H, weighted)
    noise = working if noise is None else noise
    return estimator @ z[seen], estimator @ noise[np.ix_(seen, seen)] @ estimator.T


def block_diagonal(covariance, n_rows):
    covariance = np.asarray(covariance, dtype=float)
    return linalg.block_diag(
        *np.broadcast_to(covariance, (n_rows, *covariance.shape[-2:]))
    )


def noisy_polynomial(seed, n_points=30, n_features=2, degree=2, repeats=1, missing=0.0):
    """Return X, y and gradients with correlated noise."""
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.uniform(-1, 2, (n_points, n_features)), repeats, axis=0)
    H = stacked_basis(X, degree)
    mixing = rng.normal(size=(n_features + 1,) * 2) / 3
    z = H @ rng.normal(size=H.shape[2]) + rng.normal(size=H.shape[:2]) @ mixing
    z[:, 1:][rng.random(X.shape) < missing] = np.nan
    return X, z[:, 0], z[:, 1:]


def coefficients(model):
    return np.append(model.intercept_, model.coef_)
