"""Convex functions through the fitted values, in standardised units.

Each has ``tangents(points)``: an (n, d+1) array of the value and a subgradient.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import unique_rows
from sklearn_shape.numerics import (
    CACHE_ENTRIES,
    interpolate,
    interpolate_gradient,
    pieces,
)


@stored("convex.max_affine")
@dataclass(frozen=True)
class MaxAffine:
    """The maximum of planes, each given by its value and slope at an anchor.

    In one column the anchors rise, and each plane is the highest at its own.
    """

    anchors: FloatArray  # (k, d)
    values: FloatArray  # (k,)
    slopes: FloatArray  # (k, d)
    tolerance: float  # planes this close in height are tied

    @classmethod
    def through(
        cls, points: FloatArray, tangents: FloatArray, tolerance: float, *, thin: bool
    ) -> Self:
        """Keep the tangent planes at `points`; if `thin`, not those that repeat."""
        values, slopes = tangents[:, 0], tangents[:, 1:]
        if not thin:
            return cls(points, values, slopes, tolerance)
        original = _first_equal(np.round(slopes / (100 * tolerance)))
        rises = np.einsum("nd,nd->n", slopes[original], points - points[original])
        kept = np.abs(values[original] + rises - values) > tolerance / 2
        kept[original] = True
        return cls(points[kept], values[kept], slopes[kept], tolerance)

    def tangents(self, points: FloatArray) -> FloatArray:
        """Return the value and a subgradient at each point.

        At a kink the slope is that of the tied plane with the nearest anchor, so an
        anchor gets its own.
        """
        if points.shape[1] == 1:
            return self._tangents_on_a_line(points[:, 0])
        intercepts = self.values - np.einsum("kd,kd->k", self.slopes, self.anchors)
        result = np.empty((len(points), points.shape[1] + 1))
        # At least 16 points a piece, or reading the planes would cost the most.
        cost_each = min(len(intercepts), CACHE_ENTRIES // 16)
        for piece in pieces(len(points), cost_each, CACHE_ENTRIES):
            block = points[piece]
            heights = block @ self.slopes.T
            heights += intercepts
            highest = heights.max(axis=1)
            # Flat, because a 2-D search is several times slower.
            tied = np.flatnonzero(heights >= (highest - self.tolerance)[:, None])
            rows, planes = np.divmod(tied, len(intercepts))
            distances = np.abs(block[rows] - self.anchors[planes]).sum(axis=1)
            firsts = np.searchsorted(rows, np.arange(len(block)))
            nearest = planes[np.lexsort((distances, rows))[firsts]]
            result[piece, 0] = highest
            result[piece, 1:] = self.slopes[nearest]
        return result

    def _tangents_on_a_line(self, x: FloatArray) -> FloatArray:
        anchors, slopes = self.anchors[:, 0], self.slopes[:, 0]
        after = np.searchsorted(anchors, x, side="right")
        sides = np.clip([after - 1, after], 0, len(anchors) - 1)
        heights = self.values[sides] + slopes[sides] * (x - anchors[sides])
        chosen = np.where(heights[1] > heights[0] + self.tolerance / 100, *sides[::-1])
        return np.column_stack([heights.max(axis=0), slopes[chosen]])


@stored("convex.multilinear")
@dataclass(frozen=True)
class Multilinear:
    """Multilinear interpolation on a grid, which keeps convexity along each axis.

    Beyond a face of the grid it rises at the face's steepest outward slope. Extending
    the cells themselves would give their far corners negative weights, and so bend the
    other axes the wrong way.
    """

    axes: tuple[FloatArray, ...]
    values: FloatArray  # one dimension for each axis

    def tangents(self, points: FloatArray) -> FloatArray:
        """Return the value and the gradient at each point."""
        inside = np.clip(points, *np.transpose([axis[[0, -1]] for axis in self.axes]))
        grid = self.axes, self.values, inside
        result = np.column_stack([interpolate(*grid), interpolate_gradient(*grid)])
        for k, axis in enumerate(self.axes):
            faces = np.moveaxis(self.values, k, 0)
            first = (faces[1] - faces[0]).min() / (axis[1] - axis[0])
            last = (faces[-1] - faces[-2]).max() / (axis[-1] - axis[-2])
            beyond = points[:, k] - inside[:, k]
            slopes = np.where(beyond < 0, first, last)
            result[:, 0] += slopes * beyond
            np.copyto(result[:, k + 1], slopes, where=beyond != 0)
        return result


def _first_equal(rows: FloatArray) -> IntArray:
    """Return the index of the first row that equals each row."""
    labels = unique_rows(rows)[1]
    return np.unique(labels, return_index=True)[1][labels]
