"""A normal belief on the coefficients of a logistic regression."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import pieces

_INTEGRAL_STEPS = 2_000  # in the steps of `pieces`


@stored("pricing.belief")
@dataclass(frozen=True)
class Belief:
    """A normal belief, in coordinates that keep large offsets out of the algebra.

    Attributes
    ----------
    origin : ndarray of shape (n_features,)
        The point from which features are measured. Zero without an intercept.
    prior_mean : ndarray of shape (n_coefficients,)
        The intercept, if any, comes first and is the logit at ``origin``.
    root : ndarray of shape (n_coefficients, n_coefficients)
        Upper Cholesky factor of the precision matrix.
    shift : ndarray of shape (n_coefficients,)
        The precision matrix times the mean's departure from ``prior_mean``.
    """

    origin: FloatArray
    prior_mean: FloatArray
    root: FloatArray
    shift: FloatArray

    def __post_init__(self) -> None:
        size = len(self.shift)
        check_shapes(self, prior_mean=(size,), root=(size, size), shift=(size,))
        check_shapes(self, origin=(size - self.has_intercept,))

    @classmethod
    def from_moments(
        cls, origin: FloatArray, mean: FloatArray, covariance_factor: FloatArray
    ) -> "Belief":
        """Build a prior from its mean and lower Cholesky factor in the user's units."""
        size = len(mean)
        whitener = solve_triangular(covariance_factor, np.eye(size), lower=True)
        root = np.linalg.qr(whitener @ _move_intercept(-origin, size), mode="r")
        root *= np.sign(np.diag(root))[:, None]
        return cls.from_root(origin, mean, root)

    @classmethod
    def from_root(
        cls, origin: FloatArray, mean: FloatArray, root: FloatArray
    ) -> "Belief":
        """Build a prior from its mean in the user's units, and its ``root``."""
        size = len(mean)
        return cls(origin, _move_intercept(origin, size) @ mean, root, np.zeros(size))

    @property
    def has_intercept(self) -> bool:
        return len(self.shift) > len(self.origin)

    def rows(self, X: FloatArray) -> FloatArray:
        """Return the vectors that multiply the coefficients, one for each row of X."""
        if not self.has_intercept:
            return X
        moved = X - self.origin
        # 0.1 + 0.2 beside 0.3 must not make a constant column look as if it varied.
        moved[np.abs(moved) <= 4 * np.spacing(np.abs(self.origin))] = 0
        return np.column_stack([np.ones(len(X)), moved])

    def logits(self, X: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the variance of the logit at each row of X."""
        mean, variance = np.empty((2, len(X)))
        with np.errstate(over="ignore", invalid="ignore"):
            departure = self._whiten(self.shift)
            # A triangular solve does some twenty products in a step.
            for piece in pieces(
                len(X), len(departure) ** 2 // 20 + 20 * len(departure)
            ):
                rows = self.rows(X[piece])
                whitened = self._whiten(rows.T)
                mean[piece] = rows @ self.prior_mean + departure @ whitened
                variance[piece] = np.einsum("ij,ij->j", whitened, whitened)
        refuse_overflow(mean, variance)
        return mean, variance

    def coefficients(self, noise: FloatArray | float = 0.0) -> FloatArray:
        """Return the mean coefficients of :meth:`rows`, or draws from the belief.

        Standard normal ``noise`` of shape (n_draws, n_coefficients) gives draws.
        """
        whitened = self._whiten(self.shift) + noise
        return self.prior_mean + solve_triangular(self.root, whitened.T).T

    def mean(self) -> FloatArray:
        """Return the coefficients' mean in the user's units."""
        return _move_intercept(-self.origin, len(self.shift)) @ self.coefficients()

    def covariance(self) -> FloatArray:
        """Return the coefficients' covariance in the user's units."""
        whitened = self._whiten(_move_intercept(-self.origin, len(self.shift)).T)
        return whitened.T @ whitened

    def _whiten(self, vectors: FloatArray) -> FloatArray:
        return solve_triangular(self.root, vectors, trans="T", check_finite=False)


def predictive_log_odds(means: FloatArray, variances: FloatArray) -> FloatArray:
    """Return the log odds of a win, averaged over normal beliefs on the logit."""
    from sklearn_shape.pricing import _site_loops

    log_odds = np.empty(len(means))
    for piece in pieces(len(means), _INTEGRAL_STEPS):
        _site_loops.predictive_log_odds(means[piece], variances[piece], log_odds[piece])
    return log_odds


def refuse_overflow(*arrays: FloatArray) -> None:
    """Raise if a computation from finite inputs has left the range of floats."""
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError(
            "X is too large for the scale of the belief: a logit or its variance "
            "overflows. Check the units of X and of the prior."
        )


def check_shapes(record: object, **shapes: tuple[int, ...]) -> None:
    """Refuse a record that would send a compiled loop outside an array."""
    for name, shape in shapes.items():
        if getattr(getattr(record, name), "shape", None) != shape:
            raise ValueError(f"{name} must be an array of shape {shape}.")


def _move_intercept(step: FloatArray, size: int) -> FloatArray:
    """Return the map of the coefficients when the origin moves by ``step``."""
    matrix = np.eye(size)
    if size > len(step):
        matrix[0, 1:] = step
    return matrix
