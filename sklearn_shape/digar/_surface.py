"""A fitted polynomial with its uncertainty, in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Scaling
from sklearn_shape.digar._equations import row_blocks
from sklearn_shape.numerics import Monomials, monomials

# A combination of coefficients is determined if at most this share of it lies outside
# the span of the data.
_DETERMINED = 1e-7


@stored("digar.surface")
@dataclass(frozen=True)
class PolynomialSurface:
    """Coefficients for standardised X and y, in which predictions lose no digits."""

    degree: int
    x_scaling: Scaling
    y_scaling: Scaling
    coefficients: FloatArray  # (n_terms,)
    covariance_root: FloatArray  # (n_terms, rank)
    span: FloatArray | None  # (n_terms, rank), orthonormal; None at full rank

    @property
    def terms(self) -> Monomials:
        """The basis."""
        return monomials(len(self.x_scaling.scale), self.degree)

    def mean(self, X: FloatArray) -> FloatArray:
        """Return the polynomial at each row."""
        return self.y_scaling.invert(self._map(X, lambda b: b @ self.coefficients))

    def std(self, X: FloatArray) -> FloatArray:
        """Return the standard error of `mean`."""
        return self._map(X, self._standard_errors) * self.y_scaling.scale

    def draws(
        self, X: FloatArray, n_draws: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return (n, n_draws) values of random polynomials; NaN if undetermined."""
        root = self.covariance_root
        errors = root @ rng.standard_normal((root.shape[1], n_draws))
        draws = self._map(X, lambda b: b @ (self.coefficients[:, None] + errors))
        if self.span is not None:
            draws[np.isinf(self.std(X))] = np.nan
        return self.y_scaling.invert(draws)

    def gradient(self, X: FloatArray) -> FloatArray:
        """Return the gradient of `mean`."""
        slopes = self.terms.gradient_coefficients(self.coefficients)
        gradients = self._map(X, lambda basis: basis[:, : len(slopes)] @ slopes)
        return gradients * (self.y_scaling.scale / self.x_scaling.scale)

    def expanded(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the coefficients in X's units, their covariance and their errors."""
        # In extreme units these may not be representable; predictions do not use them.
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = self.terms.expand(self.x_scaling.offset, self.x_scaling.scale)
            matrix *= self.y_scaling.scale
            coefficients = matrix @ self.coefficients
            coefficients[0] += self.y_scaling.offset
            root = matrix @ self.covariance_root
            return coefficients, root @ root.T, self._standard_errors(matrix)

    def _standard_errors(self, combinations: FloatArray) -> FloatArray:
        errors = np.linalg.norm(combinations @ self.covariance_root, axis=1)
        if self.span is not None:
            outside = combinations - combinations @ self.span @ self.span.T
            sizes = np.abs(combinations).max(axis=1)
            errors[np.abs(outside).max(axis=1) > _DETERMINED * sizes] = np.inf
        return errors

    def _map(
        self, X: FloatArray, function: Callable[[FloatArray], FloatArray]
    ) -> FloatArray:
        """Apply `function` to the basis, a block of rows at a time."""
        terms = self.terms
        blocks = (X[rows] for rows in row_blocks(len(X), terms.n_terms))
        return np.concatenate(
            [function(terms.evaluate(self.x_scaling.apply(block))) for block in blocks]
        )
