"""The Gaussian process, and the covariances of its functionals.

With ``u`` the warped point, the surface is ::

    sqrt(variance) * exp(amplitude_slope @ u) * f(u) + a @ u + b @ u**2

``f`` is stationary with unit variance. Its correlation is Matérn 5/2 for the share
``roughness`` of that variance, and Gaussian for the rest. The independent normal
coefficients ``a`` and ``b`` make a quadratic kernel. Points are centred, so
the amplitude is one in the middle of the design.

`Process.unpack` fixes the order of the hyperparameters, in which derivatives come too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.special import expit

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._warp import warp, warp_derivatives

# A quotient over s length scales is found by subtracting covariances, which loses
# eps / s**2 of its variance. Below this s, the slope at the step's midpoint stands in
# for it: their covariances agree to about s**2, and no digits are lost.
_SHORT_STEP = 0.005
_MAX_LOG_AMPLITUDE = 100.0  # keeps queries far beyond the design finite


@dataclass(frozen=True)
class _Expansion:
    """Functionals as the compiled loops take them: one weighted site to a column.

    A long quotient enters as its far value alone, and `difference` completes it.
    """

    sites: FloatArray  # (n_features, n_rows), warped
    weights: FloatArray  # (1 + n_features, n_rows), or one row if there are no slopes
    features: FloatArray  # (2 * n_features, n_rows), or no row without that prior
    originals: FloatArray  # (n_rows, n_features): the sites before the warp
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
        """Return terms, one to a site, that add up to ``vector`` times the rows."""
        column = vector.reshape(-1, 1).copy()
        self.difference_transposed(column)
        is_new = np.any(self.sites[:, 1:] != self.sites[:, :-1], axis=0)
        firsts = np.flatnonzero(np.append(True, is_new))
        return replace(
            self,
            sites=self.sites[:, firsts].copy(),
            weights=np.add.reduceat(self.weights * column.T, firsts, axis=1).copy(),
            features=np.add.reduceat(self.features * column.T, firsts, axis=1),
            originals=self.originals[firsts],
            rows=self.rows[:0],
        )


@stored("kriging.process")
@dataclass(frozen=True)
class Process:
    """A Gaussian process with mean zero; the module gives its formula.

    For `covariances` alone, each field may have a first axis that lists processes.

    Attributes
    ----------
    variance : float
    length_scale, amplitude_slope, warp : ndarray of shape (n_features,)
    quadratic_variance : float
        About the variance that the quadratic kernel adds over the design.
    roughness : float
    """

    variance: Any
    length_scale: FloatArray
    amplitude_slope: FloatArray
    warp: FloatArray
    quadratic_variance: Any
    roughness: Any

    @classmethod
    def unpack(cls, vector: FloatArray) -> Process:
        """Read hyperparameters that may each take any real value, along the last axis.

        They are the log variance, the log length scales, the amplitude slopes, the
        warps, the log quadratic variance, and the log odds of the roughness.
        """
        d = vector.shape[-1] // 3 - 1
        return cls(
            np.exp(vector[..., 0]),
            np.exp(vector[..., 1 : 1 + d]),
            vector[..., 1 + d : 1 + 2 * d],
            vector[..., 1 + 2 * d : 1 + 3 * d],
            np.exp(vector[..., -2]),
            expit(vector[..., -1]),
        )

    def value_variance(self, points: FloatArray) -> FloatArray:
        """Return the variance of the value at each point."""
        side = self._expand(Functionals.values_at(points), only_values=True)
        return side.weights[0] ** 2 + np.square(side.features).sum(axis=0)

    def covariance(
        self, functionals: Functionals, others: Functionals | None = None
    ) -> FloatArray:
        """Return the covariances of `functionals` with `others`, or with themselves."""
        return self._covariance(*self._expand_both(functionals, others))

    def covariance_with(
        self, others: Functionals
    ) -> Callable[[Functionals], FloatArray]:
        """Return `covariance` for fixed `others`, which are then expanded only once."""
        expand_others = cache(partial(self._expand, others))
        others_are_values = bool(others.is_value.all())

        def covariance(functionals: Functionals) -> FloatArray:
            only_values = others_are_values and bool(functionals.is_value.all())
            left = self._expand(functionals, only_values)
            return self._covariance(left, expand_others(only_values))

        return covariance

    def covariances(self, functionals: Functionals) -> FloatArray:
        """Return `covariance` for each of a list of processes; no row has a step."""
        from sklearn_shape.kriging._covariance_loops import covariance

        side = self._expand(functionals, bool(functionals.is_value.all()))
        matrices = np.empty((len(self.variance), len(functionals), len(functionals)))
        sides = zip(side.sites, side.weights, side.features, strict=True)
        for each, precision, roughness, matrix in zip(
            sides,
            self.length_scale**-2.0,
            self.roughness.tolist(),
            matrices,
            strict=True,
        ):
            covariance(each, each, precision, roughness, True, matrix)
        return matrices

    def trace_derivatives(
        self, functionals: Functionals, lower: FloatArray
    ) -> FloatArray:
        """Return the derivatives of ``sum(lower * covariance(functionals))``.

        ``lower`` is a lower triangular matrix, and is overwritten.
        """
        side, _ = self._expand_both(functionals, None)
        side.difference_transposed(lower)
        side.difference_transposed(lower.T)
        return self._derivatives(side, side, not side.rows.size, lower).sum(axis=1)

    def product_derivatives(
        self, functionals: Functionals, others: Functionals, vector: FloatArray
    ) -> FloatArray:
        """Return the Jacobian of ``covariance(functionals, others) @ vector``."""
        left, right = self._expand_both(functionals, others)
        right = right.weighted_by(vector)
        ones = np.ones((right.sites.shape[1], 1))
        result = self._derivatives(right, left, False, ones).T
        left.difference(result)
        return result

    def _covariance(self, left: _Expansion, right: _Expansion) -> FloatArray:
        from sklearn_shape.kriging._covariance_loops import covariance

        matrix = np.empty((left.sites.shape[1], right.sites.shape[1]))
        covariance(
            (left.sites, left.weights, left.features),
            (right.sites, right.weights, right.features),
            self.length_scale**-2.0,
            float(self.roughness),
            left is right,
            matrix,
        )
        left.difference(matrix)
        right.difference(matrix.T)
        return matrix

    def _derivatives(
        self, left: _Expansion, right: _Expansion, lower: bool, multipliers: FloatArray
    ) -> FloatArray:
        """Sum ``multipliers`` times the covariances' derivatives down each column."""
        from sklearn_shape.kriging._derivative_loops import weighted_derivatives

        shifts, feature_shifts = self._warp_shifts(left)
        other_shifts, other_feature_shifts = (
            (shifts, feature_shifts) if right is left else self._warp_shifts(right)
        )
        result = weighted_derivatives(
            (left.sites, left.weights, shifts),
            (right.sites, right.weights, other_shifts),
            self.length_scale**-2.0,
            self.amplitude_slope.copy(),
            float(self.roughness),
            lower,
            multipliers,
        )
        if left.features.size:
            d = len(self.warp)
            sums = left.features @ multipliers
            by_warp = (
                feature_shifts @ multipliers * right.features
                + sums * other_feature_shifts
            )
            result[1 + 2 * d : 1 + 3 * d] += by_warp[:d] + by_warp[d:]
            result[-2] = (sums * right.features).sum(axis=0)
        return result

    def _warp_shifts(self, side: _Expansion) -> tuple[FloatArray, FloatArray]:
        """Differentiate the sites, log stretches and features in the warps."""
        d, n_rows = side.sites.shape
        if not side.features.size:  # The warp comes and goes with the features.
            return np.empty((0, n_rows)), side.features
        by_site, by_stretch = (a.T for a in warp_derivatives(side.originals, self.warp))
        # Recover the features' ingredients, as the rows may since have been merged.
        rise = side.weights[1:] if len(side.weights) > 1 else np.zeros((d, 1))
        level = side.weights[0] - self.amplitude_slope @ rise
        scale = self._feature_scale()[:, None] / self._amplitude(side.sites.T)
        moved = level * by_site + rise * by_stretch
        bent = 4 * (side.sites * moved + rise * by_site)
        feature_shifts = np.vstack([scale * moved, scale * bent])
        return np.vstack([by_site, by_stretch]).copy(), feature_shifts

    def _amplitude(self, sites: FloatArray) -> FloatArray:
        logs = (sites @ self.amplitude_slope[..., None])[..., 0]
        logs = np.minimum(np.maximum(logs, -_MAX_LOG_AMPLITUDE), _MAX_LOG_AMPLITUDE)
        return np.sqrt(self.variance)[..., None] * np.exp(logs)

    def _feature_scale(self) -> FloatArray:
        """Return the standard deviation of each slope ``a``; ``b`` has twice that."""
        matters = np.isfinite(self.length_scale)
        n_columns = np.maximum(matters.sum(axis=-1), 1)
        return matters * np.sqrt(12 * self.quadratic_variance / n_columns)[..., None]

    def _expand_both(
        self, functionals: Functionals, others: Functionals | None
    ) -> tuple[_Expansion, _Expansion]:
        others = functionals if others is None else others
        only_values = bool(functionals.is_value.all() and others.is_value.all())
        left = self._expand(functionals, only_values)
        return left, left if others is functionals else self._expand(
            others, only_values
        )

    def _expand(self, functionals: Functionals, only_values: bool) -> _Expansion:
        points, directions, is_value = (
            functionals.points,
            functionals.directions,
            functionals.is_value,
        )
        rows = parents = np.empty(0, dtype=np.intp)
        if functionals.steps.any():
            shift = functionals.steps[:, None] * directions
            is_long = shift**2 @ self.length_scale**-2.0 > _SHORT_STEP**2
            rows = np.flatnonzero(is_long)
            parents = np.flatnonzero(is_value)[functionals.owners[rows]]
            points = points + np.where(is_long[:, None], shift, 0.5 * shift)
            directions, is_value = directions * ~is_long[:, None], is_value | is_long

        sites, features = points, np.empty((0, len(points)))
        if np.any(self.quadratic_variance):
            sites, stretch = warp(points, self.warp[..., None, :])
            directions = directions * stretch
            levels, scale = (
                sites * is_value[:, None],
                self._feature_scale()[..., None, :],
            )
            terms = levels + directions, 2 * sites * (levels + 2 * directions)
            features = np.concatenate([scale * t for t in terms], axis=-1).swapaxes(
                -1, -2
            )

        amplitude = self._amplitude(sites)
        if only_values:
            weights = amplitude[..., None, :]
        else:
            # The product rule: the amplitude's own slope multiplies the value.
            level = is_value[:, None] + directions @ self.amplitude_slope[..., None]
            weights = np.concatenate([level, directions], axis=-1).swapaxes(-1, -2)
            weights = weights * amplitude[..., None, :]
        sites, steps = sites.swapaxes(-1, -2).copy(), functionals.steps[rows]
        return _Expansion(
            sites, weights.copy(), features.copy(), points, rows, parents, steps
        )
