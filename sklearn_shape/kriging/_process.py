"""The Gaussian process, and the covariances of its probes.

The surface is ``sqrt(variance) * exp(amplitude_slope @ x) * f(x)``, where ``f`` is
stationary with unit variance. Points are centred, so the amplitude is one in the
middle of the design. Derivatives are taken in ``log(variance)``, ``log(length_scale)``
and ``amplitude_slope``, in that order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.kriging._probes import Probes

# A quotient over s length scales is found by subtracting covariances, which loses
# eps / s**2 of its variance. Below this s, the slope at the step's midpoint stands in
# for it: their covariances agree to about s**2, and no digits are lost.
_SHORT_STEP = 0.005


@dataclass(frozen=True)
class _Expansion:
    """Probes as the compiled kernels take them: one weighted site to a row.

    A long quotient enters as its far value alone, and `difference` completes it.
    """

    sites: FloatArray  # (n_features, n_rows)
    weights: FloatArray  # (1 + n_features, n_rows), or one row if there are no slopes
    rows: IntArray  # the long quotients
    parents: IntArray  # the rows of their near values
    steps: FloatArray  # their steps

    def difference(self, matrix: FloatArray) -> None:
        """Turn the rows for ``f(x + h u)`` into quotients, in place."""
        if self.rows.size:
            change = matrix[self.rows] - matrix[self.parents]
            matrix[self.rows] = change / self.steps[:, None]

    def difference_transposed(self, matrix: FloatArray) -> None:
        """Multiply by the transpose of `difference`, in place."""
        if self.rows.size:
            matrix[self.rows] /= self.steps[:, None]
            parents, firsts = np.unique(self.parents, return_index=True)
            matrix[parents] -= np.add.reduceat(matrix[self.rows], firsts)

    def weighted_by(self, vector: FloatArray) -> _Expansion:
        """Return terms, one to a site, that add up to ``vector`` times the probes."""
        column = vector.reshape(-1, 1).copy()
        self.difference_transposed(column)
        is_new = np.any(self.sites[:, 1:] != self.sites[:, :-1], axis=0)
        firsts = np.flatnonzero(np.append(True, is_new))
        weights = np.add.reduceat(self.weights * column.T, firsts, axis=1)
        none = np.empty(0, dtype=np.intp)
        return _Expansion(
            self.sites[:, firsts].copy(), weights.copy(), none, none, np.empty(0)
        )


@stored("kriging.process")
@dataclass(frozen=True)
class Process:
    """A Gaussian process with mean zero.

    Attributes
    ----------
    kernel : {"gaussian", "matern"}
    variance : float
    length_scale : ndarray of shape (n_features,)
    amplitude_slope : ndarray of shape (n_features,)
    """

    kernel: str
    variance: float
    length_scale: FloatArray
    amplitude_slope: FloatArray

    def value_variance(self, points: FloatArray) -> FloatArray:
        """Return the variance of the value at each point."""
        return self.variance * self._amplitude(points) ** 2

    def covariance(self, probes: Probes, others: Probes | None = None) -> FloatArray:
        """Return the covariances of ``probes`` with ``others``, or with themselves."""
        from sklearn_shape.kriging._kernels import covariance

        left, right = self._expand_both(probes, others)
        matrix = covariance(*self._arguments(left, right), others is None)
        left.difference(matrix)
        right.difference(matrix.T)
        return matrix

    def trace_derivatives(self, probes: Probes, lower: FloatArray) -> FloatArray:
        """Return the derivatives of ``sum(lower * covariance(probes))``.

        ``lower`` is a lower triangular matrix, and is overwritten.
        """
        from sklearn_shape.kriging._kernels import weighted_derivatives

        side, _ = self._expand_both(probes, None)
        side.difference_transposed(lower)
        side.difference_transposed(lower.T)
        triangular = not side.rows.size
        arguments = self._arguments(side, side)
        return weighted_derivatives(*arguments, triangular, lower).sum(axis=1)

    def product_derivatives(
        self, probes: Probes, others: Probes, vector: FloatArray
    ) -> FloatArray:
        """Return the Jacobian of ``covariance(probes, others) @ vector``."""
        from sklearn_shape.kriging._kernels import weighted_derivatives

        left, right = self._expand_both(probes, others)
        right = right.weighted_by(vector)
        ones = np.ones((right.sites.shape[1], 1))
        result = weighted_derivatives(*self._arguments(right, left), False, ones).T
        left.difference(result)
        return result

    def _amplitude(self, points: FloatArray) -> FloatArray:
        # The bound keeps queries far beyond the design finite.
        return np.exp(np.minimum(points @ self.amplitude_slope, 100.0))

    def _arguments(
        self, left: _Expansion, right: _Expansion
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray, bool]:
        precision, matern = self.length_scale**-2.0, self.kernel == "matern"
        return left.sites, left.weights, right.sites, right.weights, precision, matern

    def _expand_both(
        self, probes: Probes, others: Probes | None
    ) -> tuple[_Expansion, _Expansion]:
        others = probes if others is None else others
        only_values = bool(probes.is_value.all() and others.is_value.all())
        left = self._expand(probes, only_values)
        return left, left if others is probes else self._expand(others, only_values)

    def _expand(self, probes: Probes, only_values: bool) -> _Expansion:
        sites, directions, is_value = probes.points, probes.directions, probes.is_value
        rows = parents = np.empty(0, dtype=np.intp)
        if probes.steps.any():
            shift = probes.steps[:, None] * directions
            is_long = shift**2 @ self.length_scale**-2.0 > _SHORT_STEP**2
            rows = np.flatnonzero(is_long)
            parents = np.flatnonzero(is_value)[probes.owners[rows]]
            sites = sites + np.where(is_long[:, None], shift, 0.5 * shift)
            directions, is_value = directions * ~is_long[:, None], is_value | is_long
        weights = np.empty((1 if only_values else 1 + sites.shape[1], len(sites)))
        # The product rule: the amplitude's own slope multiplies the value.
        weights[0] = is_value + directions @ self.amplitude_slope
        if not only_values:
            weights[1:] = directions.T
        weights *= np.sqrt(self.variance) * self._amplitude(sites)
        return _Expansion(sites.T.copy(), weights, rows, parents, probes.steps[rows])
