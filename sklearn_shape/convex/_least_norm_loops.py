"""Compiled loops that give each plane the shortest slope below all the values."""

from typing import Any

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.convex._scanner_loops import Leaves, furthest_below
from sklearn_shape.numerics import compiled


@compiled
def _enforce(
    slope: FloatArray,
    violation: float,
    n_active: int,
    normals: FloatArray,
    multipliers: FloatArray,
    basis: FloatArray,
    triangle: FloatArray,
) -> int:
    """Move `slope` onto the constraint ``normals[n_active]``, keeping its norm least.

    This is one round of the dual method of Goldfarb and Idnani (1983). The rows of
    `basis` are the normals made orthogonal, with coefficients in `triangle`. Returns
    the new number of active constraints, or -1 if they have no common point.
    """
    d, new, stale = slope.size, n_active, n_active
    multipliers[new] = 0.0
    while True:
        for k in range(stale, new + 1):
            for a in range(d):
                basis[k, a] = normals[k, a]
            for j in range(k + 1):
                total = 0.0
                for a in range(d):
                    total += basis[j, a] * basis[k, a]
                triangle[k, j] = total if j == k else total / triangle[j, j]
                for a in range(d if j < k else 0):
                    basis[k, a] -= triangle[k, j] * basis[j, a]
        squared_length = 0.0
        for a in range(d):
            squared_length += normals[new, a] ** 2
        independent = new < d and triangle[new, new] > 1e-22 * squared_length
        length = violation / triangle[new, new] if independent else np.inf

        # The last row of the work space takes the rates of the multipliers.
        released = -1
        for k in range(new - 1, -1, -1):
            rate = triangle[new, k]
            for j in range(k + 1, new):
                rate -= triangle[j, k] * triangle[-1, j]
            triangle[-1, k] = rate
            if rate > 0 and multipliers[k] < length * rate:
                released, length = k, multipliers[k] / rate
        if length == np.inf:
            return -1
        for k in range(new):
            multipliers[k] -= length * triangle[-1, k]
        multipliers[new] += length
        if independent:
            violation -= length * triangle[new, new]
            for a in range(d):
                slope[a] -= length * basis[new, a]
        if released < 0:
            return new + 1
        for k in range(released, new):
            multipliers[k] = multipliers[k + 1]
            for a in range(d):
                normals[k, a] = normals[k + 1, a]
        new, stale = new - 1, released


@compiled
def shorten(
    leaves: Leaves,
    points: FloatArray,
    heights: FloatArray,
    free: BoolArray,
    skipped: BoolArray,
    lower: FloatArray,
    upper: FloatArray,
    tolerance: float,
    slopes: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Give the `free` entries of ``slopes[begin:end]`` the least norm that is feasible.

    Plane i passes through ``heights[i]`` at its point. A slope that rounding keeps
    from settling stays as it came. The `skipped` points constrain no plane.
    """
    d = points.shape[1]
    bounds, gaps = np.empty(leaves.values.shape[0]), np.empty(leaves.values.shape[1])
    slope, multipliers = np.empty(d), np.empty(d + 1)
    normals, basis = np.empty((d + 1, d)), np.empty((d + 1, d))
    triangle = np.empty((d + 2, d + 1))
    for i in range(begin, end):
        for a in range(d):
            slope[a] = 0.0 if free[i, a] else slopes[i, a]
        n_active: Any = np.int64(0)  # A literal 0 would compile `_enforce` twice.
        for _ in range(100 + 20 * d):
            intercept, worst, excess = heights[i], -1, tolerance / 100
            for a in range(d):
                intercept -= slope[a] * points[i, a]
                beyond = max(slope[a] - upper[a], lower[a] - slope[a])
                if beyond > excess:
                    worst, excess = a, beyond
            if worst >= 0:
                for a in range(d):
                    normals[n_active, a] = 0.0
                normals[n_active, worst] = 1.0 if slope[worst] > 0 else -1.0
            else:
                j, excess = furthest_below(
                    leaves, intercept, slope, tolerance, skipped, bounds, gaps
                )
                if j < 0:
                    for a in range(d):
                        slopes[i, a] = slope[a]
                    break
                for a in range(d):
                    normals[n_active, a] = (points[j, a] - points[i, a]) * free[i, a]
            n_active = _enforce(
                slope, excess, n_active, normals, multipliers, basis, triangle
            )
            if n_active < 0:
                break
