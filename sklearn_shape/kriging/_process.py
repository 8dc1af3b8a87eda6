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
from sklearn_shape.kriging._kernel import (
    Sums,
    Tangents,
    column_derivatives,
    covariances,
)
from sklearn_shape.kriging._warp import warp, warp_derivatives

# A quotient over s length scales is found by subtracting covariances, which loses
# eps / s**2 of its variance. Below this s, the slope at the step's midpoint stands in
# for it: their covariances agree to about s**2, and no digits are lost.
_SHORT_STEP = 0.005
_MAX_LOG_AMPLITUDE = 100.0  # keeps queries far beyond the design finite


@dataclass(frozen=True)
class _Expansion:
    """Functionals as `_kernel` takes them: one weighted site to a row.

    A long quotient enters as its far value alone, and `difference` completes it. The
    first four arrays begin with any axis that the process's fields begin with.
    """

    sites: FloatArray  # (n_rows, n_features), warped
    levels: FloatArray  # (n_rows,)
    slopes: FloatArray | None  # (n_rows, n_features), if either side has any
    features: FloatArray | None  # (n_rows, 2 * n_features), of the quadratic kernel
    originals: FloatArray  # (n_rows, n_features): the sites before the warp
    edges: IntArray  # between the rows of different sites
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
        firsts = self.edges[:-1]
        slopes, features = (
            None if array is None else np.add.reduceat(array * column, firsts)
            for array in (self.slopes, self.features)
        )
        return replace(
            self,
            sites=self.sites[firsts],
            levels=np.add.reduceat(self.levels * column[:, 0], firsts),
            slopes=slopes,
            features=features,
            originals=self.originals[firsts],
            edges=np.arange(len(self.edges)),
            rows=self.rows[:0],
        )


@stored("kriging.process")
@dataclass(frozen=True)
class Process:
    """A Gaussian process with mean zero; the module gives its formula.

    For variances and covariances of rows without steps, each field may have a first
    axis that lists processes.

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
        if side.features is None:
            return side.levels**2
        return side.levels**2 + np.einsum("...f,...f", side.features, side.features)

    def covariance(
        self, functionals: Functionals, others: Functionals | None = None
    ) -> FloatArray:
        """Return the covariances of `functionals` with `others`, or with themselves."""
        return self._covariance(*self._expand_both(functionals, others))

    def upper_covariance(self, functionals: Functionals) -> FloatArray:
        """Return `covariance`, of which only the upper triangle is to be read."""
        side, _ = self._expand_both(functionals, None)
        return self._covariance(side, side, upper=not side.rows.size)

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

    def trace_derivatives(
        self, functionals: Functionals, weights: FloatArray
    ) -> FloatArray:
        """Return the derivatives of ``sum(weights * covariance(functionals)) / 2``.

        `weights` is a symmetric matrix, and is overwritten.
        """
        side, _ = self._expand_both(functionals, None)
        side.difference_transposed(weights)
        side.difference_transposed(weights.T)
        return self._derivatives(side, side, weights).sum(axis=0)

    def product_derivatives(
        self, functionals: Functionals, others: Functionals, vector: FloatArray
    ) -> FloatArray:
        """Return the Jacobian of ``covariance(functionals, others) @ vector``."""
        side, other = self._expand_both(functionals, others)
        result = self._derivatives(other.weighted_by(vector), side)
        side.difference(result)
        return result

    def _covariance(
        self, left: _Expansion, right: _Expansion, upper: bool = False
    ) -> FloatArray:
        sums, roughness = self._sums(left), np.reshape(self.roughness, -1)
        matrices = covariances(
            sums, sums if right is left else self._sums(right), roughness, upper
        )
        if left.levels.ndim > 1:
            return matrices
        left.difference(matrices[0])
        right.difference(matrices[0].T)
        return matrices[0]

    def _sums(self, side: _Expansion) -> Sums:
        """Measure the sites in length scales, and stack even a single process."""
        stack = ... if side.levels.ndim > 1 else None
        lengths, sites = self.length_scale[..., None, :], side.sites
        if len(side.edges) <= sites.shape[-2]:
            sites = sites.take(side.edges[:-1], axis=-2)
        return Sums(
            (sites / lengths)[stack],
            side.edges,
            side.levels[stack],
            None if side.slopes is None else (side.slopes / lengths)[stack],
            None if side.features is None else side.features[stack],
        )

    def _derivatives(
        self, left: _Expansion, right: _Expansion, weights: FloatArray | None = None
    ) -> FloatArray:
        """Sum the covariances' derivatives down each column.

        Symmetric `weights` make the two sides' parts equal, so only one's is counted.
        """
        tangents, moves = self._tangents(right)
        left_tangents, left_moves = (
            self._tangents(left) if weights is None else (None, 0 * moves)
        )
        totals, by_columns, by_roughness = column_derivatives(
            self._sums(left),
            self._sums(right),
            float(self.roughness),
            tangents,
            weights=weights,
            left_tangents=left_tangents,
        )
        by_quadratic = np.zeros(len(totals))
        if left.features is not None and right.features is not None:
            sums = (
                left.features.sum(axis=0)
                if weights is None
                else weights @ left.features
            )
            by_warp = moves * sums + right.features * left_moves.sum(axis=0)
            by_columns[:, 2] += by_warp.reshape(len(totals), 2, -1).sum(axis=1)
            by_quadratic = (right.features * sums).sum(axis=1)
        share = 1.0 if weights is None else 0.5
        return np.column_stack(
            [
                share * totals,
                by_columns.reshape(len(totals), -1),
                share * by_quadratic,
                share * by_roughness,
            ]
        )

    def _tangents(self, side: _Expansion) -> tuple[Tangents, FloatArray]:
        """Differentiate the rows in the log lengths, amplitude slopes and warps.

        Also differentiate the quadratic kernel's features in the warps.
        """
        sites, lengths, tilts = side.sites, self.length_scale, self.amplitude_slope
        slopes = np.zeros_like(sites) if side.slopes is None else side.slopes
        tangents = Tangents(*np.zeros((4, len(sites), 3, len(lengths))))
        tangents.sites[:, 0], tangents.slopes[:, 0] = (
            -sites / lengths,
            -slopes / lengths,
        )
        tangents.log_scale[:, 1], tangents.levels[:, 1] = sites, slopes
        if side.features is None:  # The warp comes and goes with that kernel.
            return tangents, np.empty((len(sites), 0))
        shifts, log_stretches = warp_derivatives(side.originals, self.warp)
        turns = slopes * log_stretches
        tangents.sites[:, 2], tangents.slopes[:, 2] = shifts / lengths, turns / lengths
        tangents.log_scale[:, 2], tangents.levels[:, 2] = tilts * shifts, tilts * turns

        # Recover the features' ingredients, as the rows may since have been merged.
        moved = (side.levels - slopes @ tilts)[:, None] * shifts + turns
        bent = 4 * (sites * moved + slopes * shifts)
        scale = self._feature_scale() / self._amplitude(sites)[:, None]
        return tangents, np.hstack([scale * moved, scale * bent])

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

        sites, features, slopes = points, None, None
        if np.any(self.quadratic_variance):
            sites, stretch = warp(points, self.warp[..., None, :])
            linear, square = sites, sites
            if not only_values:
                directions = directions * stretch
                linear = sites * is_value[:, None] + directions
                square = linear + directions
            scale = self._feature_scale()[..., None, :]
            terms = scale * linear, 2 * scale * sites * square
            features = np.concatenate(terms, axis=-1)

        levels = amplitude = self._amplitude(sites)
        edges = np.arange(len(points) + 1)
        if not only_values:
            is_new = (points[1:] != points[:-1]).any(axis=1)
            edges = edges[np.concatenate([[True], is_new, [True]])]
            # The product rule: the amplitude's own slope multiplies the value.
            rise = (directions @ self.amplitude_slope[..., None])[..., 0]
            levels = amplitude * (is_value + rise)
            slopes = amplitude[..., None] * directions
        steps = functionals.steps[rows]
        return _Expansion(
            sites, levels, slopes, features, points, edges, rows, parents, steps
        )
