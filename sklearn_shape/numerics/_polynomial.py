"""The monomials of several variables, with their derivatives."""

from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray


def count_terms(n_features: int, degree: int) -> int:
    """Count the monomials of at most this degree, the constant included."""
    return comb(n_features + degree, degree)


class Monomials:
    """All monomials up to a degree, ordered as in ``PolynomialFeatures``.

    The terms below the top degree come first and are called the *lower* terms. Every
    derivative of a term is a multiple of a lower term.

    Attributes
    ----------
    powers : ndarray of shape (n_terms, n_features)
        The exponent of each feature in each term.
    raised : ndarray of shape (n_lower, n_features)
        The index of the product of a lower term and a feature.
    """

    def __init__(self, n_features: int, degree: int) -> None:
        terms = [
            factors
            for order in range(degree + 1)
            for factors in combinations_with_replacement(range(n_features), order)
        ]
        index = {factors: position for position, factors in enumerate(terms)}
        self.n_features = n_features
        self.degree = degree
        self.n_terms = len(terms)
        self.n_lower = count_terms(n_features, degree - 1)
        self.powers: IntArray = np.array(
            [np.bincount(np.array(term, int), minlength=n_features) for term in terms]
        )
        self.raised: IntArray = np.array(
            [
                [index[tuple(sorted((*term, j)))] for j in range(n_features)]
                for term in terms[: self.n_lower]
            ]
        )
        # Each term after the constant is an earlier term times one feature.
        self._products = [(index[term[:-1]], term[-1]) for term in terms[1:]]

    def evaluate(self, X: FloatArray) -> FloatArray:
        """Return every term at every row, with shape (n_rows, n_terms)."""
        basis = np.empty((len(X), self.n_terms), order="F")
        basis[:, 0] = 1.0
        for term, (parent, feature) in enumerate(self._products, start=1):
            np.multiply(basis[:, parent], X[:, feature], out=basis[:, term])
        return basis

    def partial(self, basis: FloatArray, feature: int) -> FloatArray:
        """Differentiate evaluated terms in one feature, reading only the lower ones."""
        exponents = self.powers[: self.n_lower, feature] + 1
        derivative = np.zeros((len(basis), self.n_terms))
        derivative[:, self.raised[:, feature]] = basis[:, : self.n_lower] * exponents
        return derivative

    def jacobian(self, basis: FloatArray) -> FloatArray:
        """Stack `partial` for all features: (n_rows, n_features, n_terms)."""
        jacobian = np.zeros((len(basis), self.n_features, self.n_terms))
        exponents = self.powers[: self.n_lower] + 1
        features = np.arange(self.n_features)
        jacobian[:, features, self.raised] = basis[:, : self.n_lower, None] * exponents
        return jacobian

    def gradient_coefficients(self, coefficients: FloatArray) -> FloatArray:
        """Write a polynomial's gradient in the lower terms: (n_lower, n_features)."""
        return coefficients[self.raised] * (self.powers[: self.n_lower] + 1)

    def expand(self, center: FloatArray, scale: FloatArray) -> FloatArray:
        """Map coefficients in ``(x - center) / scale`` to coefficients in ``x``."""
        matrix = np.zeros((self.n_terms, self.n_terms), order="F")
        matrix[0, 0] = 1.0
        for term, (parent, feature) in enumerate(self._products, start=1):
            lower = matrix[: self.n_lower, parent] / scale[feature]
            matrix[self.raised[:, feature], term] = lower
            matrix[: self.n_lower, term] -= center[feature] * lower
        return matrix


@lru_cache(maxsize=8)
def monomials(n_features: int, degree: int) -> Monomials:
    """Return a shared `Monomials`, whose tables take longer to build than to use."""
    return Monomials(n_features, degree)
