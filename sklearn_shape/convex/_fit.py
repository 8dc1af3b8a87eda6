"""Choose the solver and the interpolation that suit a problem."""

from dataclasses import replace

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.convex._exact import solve_exactly
from sklearn_shape.convex._hull import LowerHull
from sklearn_shape.convex._limits import MAX_POINTS
from sklearn_shape.convex._problem import Control, Problem, Solution, independent_loss
from sklearn_shape.convex._surface import MaxAffine, Multilinear
from sklearn_shape.data import Grid

Interpolant = MaxAffine | LowerHull | Multilinear

# Up to here the envelope form gains little, and has more to compile.
_MAX_POINTS_FOR_PAIRS = 500
_MAX_ENVELOPE_STEPS = 200  # it seldom takes half of them
_ROUNDING = 1e-10  # of a residual; the other form would do no better

# The solvers are imported where they are used, because they load numba.


def fit_interpolant(
    problem: Problem, control: Control, *, grid: Grid | None, hull: bool = False
) -> tuple[Interpolant, Solution]:
    """Solve `problem`, and extend its fitted values to a function.

    With the `grid` of its points, the fit is convex along each axis only.
    """
    points, loss = problem.points, problem.loss
    has_slopes = loss.diagonal[:, 1:].any() or loss.exact[:, 1:].any()
    # Where the loss decides the subgradients, each point keeps its own.
    thin = not (has_slopes or loss.penalty.any())
    if points.shape[1] == 1:
        solution = solve_exactly(_solve_one_column, problem, control)
        tangents = solution.tangents
        if hull or not has_slopes:
            tangents = _chords(problem, tangents)
        return MaxAffine.through(
            points, tangents, control.tol / 100, thin=thin
        ), solution

    if grid is not None:
        from sklearn_shape.convex._grid import solve_on_grid

        solution = solve_on_grid(problem, control, grid)
        values = solution.tangents[:, 0].reshape(grid.shape)
        return Multilinear(grid.axes, values), solution

    if problem.is_plain and len(points) > _MAX_POINTS_FOR_PAIRS:
        from sklearn_shape.convex._envelope import EXACTNESS

        solution, tolerance = _solve_plain(problem, control), EXACTNESS
    else:
        from sklearn_shape.convex._pairs import solve_all_pairs

        solution = solve_exactly(solve_all_pairs, problem, control)
        tolerance = control.tol
    if hull:
        values = solution.tangents[:, 0]
        return LowerHull.through(points, values, problem.lower, problem.upper), solution
    surface = MaxAffine.through(points, solution.tangents, tolerance, thin=thin)
    if problem.has_far_values and not control.gap_only:
        # The plane of a huge value can pass the small ones by its rounding alone.
        values = solution.tangents[:, 0]
        excess = (surface.tangents(points)[:, 0] - values) / (1 + np.abs(values))
        solution = replace(solution, residual=max(solution.residual, excess.max()))
    return surface, solution


def _solve_plain(problem: Problem, control: Control) -> Solution:
    """Solve the envelope form, and the general one should that make no headway."""
    from sklearn_shape.convex._envelope import solve_envelope

    if len(problem.points) > MAX_POINTS or control.max_iter <= _MAX_ENVELOPE_STEPS:
        return solve_envelope(problem, control)
    first = solve_envelope(problem, replace(control, max_iter=_MAX_ENVELOPE_STEPS))
    if first.residual <= max(control.tol, _ROUNDING):
        return first

    from sklearn_shape.convex._pairs import solve_all_pairs

    tol, left = min(control.tol, 1e-8), control.max_iter - first.n_iter
    second = solve_all_pairs(problem, replace(control, tol=tol, max_iter=left))
    best = min(first, second, key=lambda solution: solution.residual)
    return replace(best, n_iter=first.n_iter + second.n_iter)


def _solve_one_column(problem: Problem, control: Control) -> Solution:
    from sklearn_shape.convex._knots import solve_spline

    loss = problem.loss
    if loss.value_precision is None and loss.low_rank is None:
        solution = solve_spline(problem, control)
        values = solution.tangents[:, 0]
        if problem.floor <= values.min() and values.max() <= problem.ceiling:
            return solution

    from sklearn_shape.convex._interior_point import minimize

    # Correlated noise, and bounds on the values that bind, need the general solver.
    # Projecting its answer removes the tolerated violations, which the chords between
    # close points would magnify.
    solution = minimize(problem, control, _pairs_at_all_scales(len(problem.points)))
    observed = (loss.diagonal > 0).astype(np.float64)
    nearest = replace(problem, loss=independent_loss(solution.tangents, observed))
    return replace(solution, tangents=solve_spline(nearest, control).tangents)


def _pairs_at_all_scales(n: int) -> tuple[IntArray, IntArray]:
    """Pair the neighbours on a line, then those among every second point, and so on.

    The first imply all others, but alone they let tiny violations add up to a bend.
    """
    chains = [
        np.append(np.arange(0, n - 1, 1 << k), n - 1) for k in range(n.bit_length())
    ]
    left = np.concatenate([chain[:-1] for chain in chains])
    right = np.concatenate([chain[1:] for chain in chains])
    left, right = np.unique([left, right], axis=1)
    return np.append(left, right), np.append(right, left)


def _chords(problem: Problem, tangents: FloatArray) -> FloatArray:
    """Replace the subgradients by the slopes of the chords to the next points."""
    if len(tangents) == 1:
        return tangents
    values, subgradients = tangents.T
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.diff(values) / np.diff(problem.points[:, 0])
    # A chord lies between its ends' subgradients, whatever rounding says.
    slopes = np.fmin(np.fmax(slopes, subgradients[:-1]), subgradients[1:])
    return np.column_stack([values, np.append(slopes, slopes[-1])])
