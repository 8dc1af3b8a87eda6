"""Compiled searches for the points below a plane, and for the highest plane."""

from typing import NamedTuple

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import compiled


class Leaves(NamedTuple):
    """Boxes of nearby points, each with a plane (its floor) below all their values.

    The long axis comes last, so that the loops over it are vectorised.
    """

    members: IntArray  # (n_leaves, size)
    coordinates: FloatArray  # (n_leaves, d, size)
    values: FloatArray  # (n_leaves, size)
    centres: FloatArray  # (d, n_leaves)
    radii: FloatArray  # (d, n_leaves)
    floor_heights: FloatArray  # (n_leaves,), at the centres
    floor_slopes: FloatArray  # (d, n_leaves)


@compiled
def steepest_violated(
    leaves: Leaves,
    near: IntArray,
    homes: IntArray,
    points: FloatArray,
    planes: FloatArray,
    owners: IntArray,
    start: IntArray,
    head: IntArray,
    spacing: float,
    threshold: float,
    thorough: bool,
    found: IntArray,
    worst: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Find for each plane of ``owners[begin:end]`` the largest violation over distance.

    Plane i passes over the points ``head[start[i]:start[i + 1]]``, and its own. `worst`
    receives the largest violation that was met, which is the largest if `thorough`.
    Otherwise the search ends with the leaves `near` the plane's home leaf, if the best
    was in the nearest quarter of them.
    """
    members, coordinates, values, centres, radii, heights, slopes = leaves
    n, d = points.shape
    bounds, gaps = np.empty(values.shape[0]), np.empty(values.shape[1])
    slope, last_skipped = np.empty(d), np.empty(n + 2 * d + 2, np.int64)
    for j in range(n):
        last_skipped[j] = 0
    for place in range(begin, end):
        i = owners[place]
        intercept, last_skipped[i], steepest = planes[i, 0], i + 1, 0.0
        for a in range(d):
            slope[a] = planes[i, a + 1]
            intercept -= slope[a] * points[i, a]
        for r in range(start[i], start[i + 1]):
            last_skipped[head[r]] = i + 1
        # The most that the plane rises above each leaf's floor.
        for leaf in range(bounds.size):
            bounds[leaf] = intercept - heights[leaf]
        for a in range(d):
            rate = slope[a]
            for leaf in range(bounds.size):
                tilt = abs(rate - slopes[a, leaf]) * radii[a, leaf]
                bounds[leaf] += rate * centres[a, leaf] + tilt
        own, n_near, best_turn = homes[i], near.shape[1], 0
        for turn in range(-n_near, bounds.size if n_near < bounds.size else 0):
            if turn == 0 and 4 * best_turn < -3 * n_near and not thorough:
                break
            leaf = near[own, turn + n_near] if turn < 0 else turn
            bound = bounds[leaf]
            if bound <= threshold:
                continue
            if steepest > 0 and (bound <= worst[i] or not thorough):
                squares = spacing * spacing
                for a in range(d):
                    apart = abs(centres[a, leaf] - points[i, a]) - radii[a, leaf]
                    squares += apart * apart if apart > 0 else 0.0
                if bound * bound <= steepest * squares:
                    continue
            for k in range(gaps.size):
                gaps[k] = intercept - values[leaf, k]
            for a in range(d):
                rate = slope[a]
                for k in range(gaps.size):
                    gaps[k] += rate * coordinates[leaf, a, k]
            n_violated = 0
            for k in range(gaps.size):
                n_violated += gaps[k] > threshold
            for k in range(gaps.size if n_violated else 0):
                if gaps[k] > threshold and last_skipped[members[leaf, k]] != i + 1:
                    squares = spacing * spacing
                    for a in range(d):
                        apart = coordinates[leaf, a, k] - points[i, a]
                        squares += apart * apart
                    if gaps[k] > worst[i]:
                        worst[i] = gaps[k]
                    if gaps[k] * gaps[k] > steepest * squares:
                        best_turn = turn
                        found[i], steepest = (
                            members[leaf, k],
                            gaps[k] * gaps[k] / squares,
                        )


@compiled
def highest_planes(
    leaves: Leaves,
    intercepts: FloatArray,
    slopes: FloatArray,
    best: IntArray,
    begin: int,
    end: int,
) -> None:
    """Find the highest plane, of (d, n_planes) `slopes`, at each point of some leaves.

    The highest at a leaf's centre serves as its floor.
    """
    members, coordinates, values, centres, radii, _, _ = leaves
    bounds, highest = np.empty(intercepts.size), np.empty(values.shape[1])
    for leaf in range(begin, end):
        for p in range(bounds.size):
            bounds[p] = intercepts[p]
        for a in range(slopes.shape[0]):
            centre = centres[a, leaf]
            for p in range(bounds.size):
                bounds[p] += slopes[a, p] * centre
        top, level = 0, bounds[0]
        for p in range(bounds.size):
            if bounds[p] > level:
                top, level = p, bounds[p]
        for a in range(slopes.shape[0]):
            rate, radius = slopes[a, top], radii[a, leaf]
            for p in range(bounds.size):
                bounds[p] += abs(slopes[a, p] - rate) * radius
        for k in range(highest.size):
            highest[k] = -np.inf
        for p in range(bounds.size):
            for k in range(highest.size if bounds[p] >= level else 0):
                height = intercepts[p]
                for a in range(slopes.shape[0]):
                    height += slopes[a, p] * coordinates[leaf, a, k]
                if height > highest[k]:
                    highest[k], best[members[leaf, k]] = height, p
