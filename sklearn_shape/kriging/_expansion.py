"""Functionals of a `Process`, written as weighted sums of its stationary part.

The warp moves each site, and the amplitude and the product rule give the weights. A
long difference quotient enters as its far value alone, and `_difference` completes it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._kernel import (
    Sums,
    Tangents,
    column_derivatives,
    covariances,
)
from sklearn_shape.kriging._process import Process
from sklearn_shape.kriging._warp import warp, warp_derivatives

# A quotient over s length scales is found by subtracting covariances, which loses
# eps / s**2 of its variance. Below this s, the slope at the step's midpoint stands in
# for it: their covariances agree to about s**2, and no digits are lost.
_SHORT_STEP = 0.005


@dataclass(frozen=True)
class Expansion:
    """One weighted site to a row; `expand` builds it.

    If `process` is a stack, so are the next four arrays, the variances and covariances.
    """

    process: Process
    sites: FloatArray  # (n_rows, n_features), warped
    levels: FloatArray  # (n_rows,): the weights on the values
    slopes: FloatArray | None  # (n_rows, n_features): those on the slopes, if any
    features: FloatArray | None  # (n_rows, 2 * n_features): of the quadratic kernel
    originals: FloatArray  # (n_rows, n_features): the sites before the warp
    edges: IntArray  # between the rows of different sites
    quotients: IntArray  # the rows of the long ones
    parents: IntArray  # the rows of their near values
    steps: FloatArray  # their steps

    def value_variances(self) -> FloatArray:
        """Return the variance of each row, all of which are values."""
        if self.features is None:
            return self.levels**2
        return self.levels**2 + np.einsum("...f,...f", self.features, self.features)

    def covariance(
        self, other: Expansion | None = None, upper: bool = False
    ) -> FloatArray:
        """Return the covariances with the rows of `other`, or among these.

        With `upper`, only the upper triangle of the latter is to be read.
        """
        other = self if other is None else other
        roughness = np.reshape(self.process.roughness, -1)
        upper = upper and not self.quotients.size
        matrices = covariances(self._sums, other._sums, roughness, upper)
        if self.levels.ndim > 1:
            return matrices
        self._difference(matrices[0])
        other._difference(matrices[0].T)
        return matrices[0]

    def trace_derivatives(self, weights: FloatArray) -> FloatArray:
        """Return the derivatives of ``sum(weights * covariance()) / 2``.

        `weights` is overwritten. It is symmetric, so one side's changes give the half.
        """
        self._difference_transposed(weights)
        self._difference_transposed(weights.T)
        result = self._derivatives(self, weights).sum(axis=0)
        result[[0, -2, -1]] /= 2  # These belong to neither side.
        return result

    def product_derivatives(self, other: Expansion, vector: FloatArray) -> FloatArray:
        """Return the Jacobian of ``covariance(other) @ vector``."""
        result = self._derivatives(other._weighted_by(vector))
        self._difference(result)
        return result

    def _derivatives(
        self, other: Expansion, weights: FloatArray | None = None
    ) -> FloatArray:
        """Do as `column_derivatives`, with these rows as the columns."""
        tangents, moves = self._tangents
        totals, by_columns, by_roughness = column_derivatives(
            other._sums,
            self._sums,
            float(self.process.roughness),
            tangents,
            weights=weights,
            left_tangents=other._tangents[0] if weights is None else None,
        )
        by_quadratic = np.zeros(len(totals))
        if self.features is not None and other.features is not None:
            if weights is None:
                sums, moved = other.features.sum(axis=0), other._tangents[1].sum(axis=0)
                by_warp = moves * sums + self.features * moved
            else:
                sums = weights @ other.features
                by_warp = moves * sums
            by_columns[2] += np.add(*np.hsplit(by_warp, 2)).T
            by_quadratic = np.einsum("...f,...f", self.features, sums)
        by_columns = by_columns.reshape(-1, len(totals))
        return np.vstack([totals, by_columns, by_quadratic, by_roughness]).T

    @cached_property
    def _sums(self) -> Sums:
        """The rows in length scales, and as a stack even for a single process."""
        stack = ... if self.levels.ndim > 1 else None
        lengths, sites = self.process.length_scale[..., None, :], self.sites
        if len(self.edges) <= sites.shape[-2]:
            sites = sites.take(self.edges[:-1], axis=-2)
        return Sums(
            (sites / lengths)[stack],
            self.edges,
            self.levels[stack],
            None if self.slopes is None else (self.slopes / lengths)[stack],
            None if self.features is None else self.features[stack],
        )

    @cached_property
    def _tangents(self) -> tuple[Tangents, FloatArray]:
        """The rows' derivatives in the log lengths, amplitude slopes and warps.

        Then those of the quadratic kernel's features in the warps.
        """
        process, sites = self.process, self.sites
        lengths, tilts = process.length_scale, process.amplitude_slope
        slopes = np.zeros_like(sites) if self.slopes is None else self.slopes
        arrays = np.zeros((4, 3, *sites.T.shape))
        log_scale, by_site, by_level, by_slope = arrays.swapaxes(2, 3)
        by_site[0], by_slope[0] = sites / -lengths, slopes / -lengths
        log_scale[1], by_level[1] = sites, slopes
        if self.features is None:  # The warp comes and goes with that kernel.
            return Tangents(*arrays), np.empty((len(sites), 0))
        shifts, log_stretches = warp_derivatives(self.originals, process.warp)
        turns = slopes * log_stretches
        by_site[2], by_slope[2] = shifts / lengths, turns / lengths
        log_scale[2], by_level[2] = tilts * shifts, tilts * turns

        # Recover the features' ingredients, as the rows may since have been merged.
        moved = (self.levels - slopes @ tilts)[:, None] * shifts + turns
        bent = 4 * (sites * moved + slopes * shifts)
        scale = process.feature_scale() / process.amplitude(sites)[:, None]
        return Tangents(*arrays), np.hstack([scale * moved, scale * bent])

    def _difference(self, matrix: FloatArray) -> None:
        """Turn the rows for ``f(x + h u)`` into quotients, in place."""
        if self.quotients.size:
            change = matrix[self.quotients] - matrix[self.parents]
            matrix[self.quotients] = change / self.steps[:, None]

    def _difference_transposed(self, matrix: FloatArray) -> None:
        """Multiply by the transpose of `_difference`, in place."""
        if self.quotients.size:
            matrix[self.quotients] /= self.steps[:, None]
            parents, firsts = np.unique(self.parents, return_index=True)
            matrix[parents] -= np.add.reduceat(matrix[self.quotients], firsts)

    def _weighted_by(self, vector: FloatArray) -> Expansion:
        """Return terms, one to a site, that add up to `vector` times the rows."""
        column, firsts = vector.reshape(-1, 1).copy(), self.edges[:-1]
        self._difference_transposed(column)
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
            quotients=self.quotients[:0],
        )


def expand(process: Process, functionals: Functionals) -> Expansion:
    """Apply the functionals to `process`, or without steps to each in a stack."""
    points, directions = functionals.points, functionals.directions
    is_value = functionals.is_value
    quotients = parents = np.empty(0, dtype=np.intp)
    if functionals.steps.any():
        shift = functionals.steps[:, None] * directions
        is_long = shift**2 @ process.length_scale**-2.0 > _SHORT_STEP**2
        quotients = np.flatnonzero(is_long)
        parents = np.flatnonzero(is_value)[functionals.owners[quotients]]
        points = points + np.where(is_long[:, None], shift, 0.5 * shift)
        directions, is_value = directions * ~is_long[:, None], is_value | is_long

    edges, has_slopes = np.arange(len(points) + 1), not is_value.all()
    if has_slopes:
        is_new = (points[1:] != points[:-1]).any(axis=1)
        edges = edges[np.concatenate([[True], is_new, [True]])]

    sites, features, slopes = points, None, None
    if np.any(process.quadratic_variance):
        strength = process.warp[..., None, :]
        if has_slopes:
            warped, counts = warp(points[edges[:-1]], strength), np.diff(edges)
            sites, stretch = (array.repeat(counts, -2) for array in warped)
            directions = directions * stretch
            linear = sites * is_value[:, None] + directions
            square = linear + directions
        else:
            sites = linear = square = warp(points, strength)[0]
        scale = process.feature_scale()[..., None, :]
        terms = scale * linear, 2 * scale * sites * square
        features = np.concatenate(terms, axis=-1)

    levels = amplitude = process.amplitude(sites)
    if has_slopes:
        # The product rule: the amplitude's own slope multiplies the value.
        rise = (directions @ process.amplitude_slope[..., None])[..., 0]
        levels, slopes = (
            amplitude * (is_value + rise),
            amplitude[..., None] * directions,
        )
    steps = functionals.steps[quotients]
    return Expansion(
        process,
        sites,
        levels,
        slopes,
        features,
        points,
        edges,
        quotients,
        parents,
        steps,
    )
