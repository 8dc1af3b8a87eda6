"""Coordinate-wise convexity: only the neighbours along a grid's axes form pairs.

On a line, planes that stay below their two neighbours' values have rising chords, and
so stay below all the line's values. The pairs are then few enough to hold from the
start.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.convex._exact import solve_exactly
from sklearn_shape.convex._interior_point import minimize
from sklearn_shape.convex._problem import (
    Control,
    Loss,
    Problem,
    Solution,
    independent_loss,
)
from sklearn_shape.data import Grid


def solve_on_grid(problem: Problem, control: Control, grid: Grid) -> Solution:
    """Return tangents at all cells of `grid`, in C order, the empty cells included.

    An empty cell is a point of weight zero, so the fit extends to the whole grid.
    """
    seen = np.zeros(math.prod(grid.shape), dtype=bool)
    seen[np.ravel_multi_index(tuple(grid.cells.T), grid.shape)] = True
    mesh = np.meshgrid(*grid.axes, indexing="ij")
    points = np.column_stack([coordinate.ravel() for coordinate in mesh])
    whole = replace(problem, points=points, loss=_spread(problem.loss, seen))
    solver = partial(minimize, pairs=_axis_neighbours(grid.shape))
    solution = solve_exactly(solver, whole, control)
    if seen.all() or solution.residual > control.tol:
        return solution

    # The data leave empty cells a range of values, unbounded at a corner. Take those
    # nearest to the smoothest completion.
    targets, precisions = np.zeros((2, *solution.tangents.shape))
    targets[:, 0] = _smoothest(grid, solution.tangents[:, 0], seen)
    precisions[~seen, 0] = 1.0
    exact = np.zeros(targets.shape, dtype=bool)
    exact[seen, 0] = True
    completion = replace(whole, loss=independent_loss(targets, precisions, exact))
    filled = solve_exactly(solver, completion, control)
    residual = max(solution.residual, filled.residual)
    n_iter = max(solution.n_iter, filled.n_iter)
    return Solution(filled.tangents, residual, n_iter, solution.gap)


def _spread(loss: Loss, seen: BoolArray) -> Loss:
    """Return `loss` on all cells, with zeros in the empty ones."""
    fields = {}
    for name, values in vars(loss).items():
        if values is None:
            continue
        if name != "value_precision":
            fields[name] = np.zeros((len(seen), *values.shape[1:]), values.dtype)
            fields[name][seen] = values
        else:
            fields[name] = np.zeros((len(seen), len(seen)))
            fields[name][np.ix_(seen, seen)] = values
    return Loss(**fields)


def _axis_neighbours(shape: tuple[int, ...]) -> tuple[IntArray, IntArray]:
    cells = np.arange(math.prod(shape)).reshape(shape)
    before = [np.delete(cells, -1, axis).ravel() for axis in range(len(shape))]
    after = [np.delete(cells, 0, axis).ravel() for axis in range(len(shape))]
    return np.concatenate(before + after), np.concatenate(after + before)


def _smoothest(grid: Grid, values: FloatArray, seen: BoolArray) -> FloatArray:
    """Fill the cells not `seen` so that the slopes along the axes change least."""
    roughness = sparse.csr_array((len(values), len(values)))
    for k, axis in enumerate(grid.axes):
        widths = np.diff(axis) / np.diff(axis).mean()
        identity = sparse.eye(len(axis), format="csr")
        slopes = sparse.diags(1 / widths) @ (identity[1:] - identity[:-1])
        slope_changes = slopes[1:] - slopes[:-1]
        # A little of the slopes themselves settles what their changes leave open.
        along = sparse.csr_array(
            slope_changes.T @ slope_changes + 1e-6 * slopes.T @ slopes
        )
        outer, inner = math.prod(grid.shape[:k]), math.prod(grid.shape[k + 1 :])
        roughness += sparse.kron(
            sparse.kron(sparse.eye(outer), along), sparse.eye(inner)
        )
    rows = roughness.tocsr()[~seen]
    filled = values.copy()
    filled[~seen] = spsolve(rows[:, ~seen].tocsc(), -rows[:, seen] @ values[seen])
    return filled
