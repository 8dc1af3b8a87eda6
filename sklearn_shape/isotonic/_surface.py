"""Monotone functions through the fitted values, flat beyond the data."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Grid
from sklearn_shape.isotonic._tree import DominanceTree, leaf_order
from sklearn_shape.numerics import MIN_GRID_FILL, interpolate


@stored("isotonic.grid_surface")
@dataclass(frozen=True)
class GridSurface:
    """Multilinear interpolation of values that rise along every axis of a grid."""

    axes: tuple[FloatArray, ...]
    values: FloatArray  # one for each cell, with the last axis running fastest

    def __call__(self, X: FloatArray) -> FloatArray:
        return interpolate(self.axes, self.values, X)


@stored("isotonic.envelope_surface")
@dataclass(frozen=True)
class EnvelopeSurface:
    """The midpoint of the largest value below a query and the smallest above it."""

    tree: DominanceTree

    @classmethod
    def through(cls, points: FloatArray, values: FloatArray) -> Self:
        """Return the surface of `values` that rise with the `points`."""
        order = leaf_order(points, values)
        return cls(DominanceTree.of(points[order], values[order]))

    def __call__(self, X: FloatArray) -> FloatArray:
        least, most = self.tree.lows[1], self.tree.highs[1]
        X = np.clip(X, least[:-1], most[:-1])
        below, above = self.envelope(X, least[-1], most[-1])
        return (below + above) / 2

    def envelope(
        self, X: FloatArray, floor: float, ceiling: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return those two values, but at least `floor` and at most `ceiling`."""
        # Near queries take the same branches through the same part of the tree.
        order = leaf_order(X, X[:, 0])
        queries = np.column_stack([X[order], np.empty(len(X))])
        below, above = np.empty((2, len(X)))
        for extreme, sign, bar in [(below, 1.0, floor), (above, -1.0, ceiling)]:
            queries[:, -1] = bar
            found, values = self.tree.search(queries, sign, 1, largest=True)
            extreme[order] = np.where(found < 0, bar, values)[:, 0]
        return below, above


def envelope(
    points: FloatArray, values: FloatArray, X: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the least and the greatest rising function through `values`, at X."""
    if points.shape[1] > 1:
        return EnvelopeSurface.through(points, values).envelope(X, -np.inf, np.inf)
    padded, knots = np.concatenate([[-np.inf], values, [np.inf]]), points[:, 0]
    return (
        padded[np.searchsorted(knots, X[:, 0], side="right")],
        padded[np.searchsorted(knots, X[:, 0], side="left") + 1],
    )


def monotone_surface(
    points: FloatArray, grid: Grid, values: FloatArray
) -> GridSurface | EnvelopeSurface:
    """Extend `values`, which rise with the sorted `points` on `grid`, everywhere."""
    if points.shape[1] == 1:
        rises = np.diff(values) > 0
        is_knot = np.append(True, rises) | np.append(rises, True)
        return GridSurface((points[is_knot, 0],), values[is_knot])
    if grid.fill == 1:
        return GridSurface(grid.axes, values)
    if grid.fill >= MIN_GRID_FILL:
        return GridSurface(grid.axes, _fill_cells(grid, values))
    return EnvelopeSurface.through(points, values)


def _fill_cells(grid: Grid, values: FloatArray) -> FloatArray:
    """Give each empty cell the midpoint of the values that the order allows it."""
    shape = [size for size in grid.shape if size > 1]
    below, above = np.full(shape, values.min()), np.full(shape, values.max())
    below.flat[grid.flat_cells] = above.flat[grid.flat_cells] = values
    for axis in range(len(shape)):
        below = np.maximum.accumulate(below, axis)
        above = np.flip(np.minimum.accumulate(np.flip(above, axis), axis), axis)
    return ((below + above) / 2).ravel()
