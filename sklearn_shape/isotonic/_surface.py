"""Monotone functions through the fitted values, flat beyond the data."""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Grid
from sklearn_shape.numerics import MIN_GRID_FILL, interpolate, pieces

_LEAF_SIZE = 16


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

    rows: FloatArray  # each point, then its value, in the order of a k-d tree's leaves
    lows: FloatArray  # the least row under each vertex of the tree; the root is 1
    highs: FloatArray

    def __call__(self, X: FloatArray) -> FloatArray:
        least, most = self.lows[1], self.highs[1]
        below, above = self.envelope(np.clip(X, least[:-1], most[:-1]))
        return (np.maximum(below, least[-1]) + np.minimum(above, most[-1])) / 2

    def envelope(self, X: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return those two values, which are infinite where there is no such point."""
        from sklearn_shape.isotonic._dominance_loops import largest_below

        # A model that was memory-mapped from disk is read-only.
        queries, rows, lows, highs = (
            np.require(np.asarray(array), requirements=["C", "W"])
            for array in (X, self.rows, self.lows, self.highs)
        )
        below, above = np.full((2, len(X)), -np.inf)
        for some in pieces(len(X), len(rows)):  # at worst, a query visits every row
            largest_below(queries[some], rows, lows, highs, 1.0, below[some])
            largest_below(queries[some], rows, highs, lows, -1.0, above[some])
        return below, -above


def envelope(
    points: FloatArray, grid: Grid, values: FloatArray, X: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the least and the greatest rising function through `values`, at X."""
    if points.shape[1] > 1:
        return _envelope_surface(np.column_stack([points, values]), grid).envelope(X)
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
    return _envelope_surface(np.column_stack([points, values]), grid)


def _fill_cells(grid: Grid, values: FloatArray) -> FloatArray:
    """Give each empty cell the midpoint of the values that the order allows it."""
    shape = [size for size in grid.shape if size > 1]
    below, above = np.full(shape, values.min()), np.full(shape, values.max())
    below.flat[grid.flat_cells] = above.flat[grid.flat_cells] = values
    for axis in range(len(shape)):
        below = np.maximum.accumulate(below, axis)
        above = np.flip(np.minimum.accumulate(np.flip(above, axis), axis), axis)
    return ((below + above) / 2).ravel()


def _envelope_surface(rows: FloatArray, grid: Grid) -> EnvelopeSurface:
    depth = ((len(rows) - 1) // _LEAF_SIZE).bit_length()
    n_leaves = 1 << depth
    # Repeating a few points makes all leaves equally large.
    order: IntArray = np.arange(-(-len(rows) // n_leaves) * n_leaves) % len(rows)
    columns = [column for column, size in enumerate(grid.shape) if size > 1]
    for level in range(depth):
        order = order.reshape(1 << level, -1)
        keys = grid.cells[order, columns[level % len(columns)]]
        order = np.take_along_axis(order, keys.argpartition(keys.shape[1] // 2), axis=1)
    rows = rows[order.ravel()]

    leaves = rows.reshape(n_leaves, -1, rows.shape[1])
    lows, highs = np.zeros((2, 2 * n_leaves, rows.shape[1]))
    for bounds, extreme in [(lows, np.minimum), (highs, np.maximum)]:
        bounds[n_leaves:] = extreme.reduce(leaves, axis=1)
        for level in reversed(range(depth)):
            children = bounds[2 << level : 4 << level]
            bounds[1 << level : 2 << level] = extreme(children[::2], children[1::2])
    return EnvelopeSurface(rows, lows, highs)
