"""Points that fill a search space.

In a box they are a Latin hypercube. Under linear constraints, a large uniform sample is
clustered, and each cluster gives one point (Lekivetz and Jones, 2015).
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data._space import SearchSpace

# Improving a design costs the square of its points, and matters most for a few.
_MAX_IMPROVED_POINTS = 1_000
_OVERSAMPLING = 20  # draws for each point: to reject from, and to cluster


def sample_space(
    space: SearchSpace,
    n_points: int,
    rng: np.random.Generator,
    *,
    thorough: bool = True,
) -> FloatArray:
    """Draw up to `n_points` distinct feasible points, evenly on each column's scale.

    `thorough` is that of `SearchSpace.feasible`.
    """
    points = _latin_hypercube(space, n_points, rng, improve=False)
    if not (is_inside := space.polytope.satisfies(points)).all():
        more = space.from_unit(rng.random((_OVERSAMPLING * n_points, len(space.low))))
        points = np.vstack([points[is_inside], more[space.polytope.satisfies(more)]])
        if n_lacking := max(n_points - len(points), 0):
            points = np.vstack([points, _walk(space, more[:n_lacking], rng)])
    return space.feasible(points[:n_points], thorough=thorough)


def fill_space(
    space: SearchSpace, n_points: int, rng: np.random.Generator
) -> FloatArray:
    """Return a space-filling design: `n_points` distinct points, or all it finds."""
    improve = 2 < n_points <= _MAX_IMPROVED_POINTS
    if len(space.matrix):
        n_draws = _OVERSAMPLING * n_points
        sample = sample_space(space, n_draws, rng, thorough=False)
        if len(sample) < n_points:
            more = sample_space(space, min(n_draws, 2 * n_points + 100), rng)
            sample = space.feasible(np.vstack([sample, more]))
        if improve and len(sample) > n_points:
            return sample[_medoids(space.embed(sample), n_points)]
        return sample[:n_points]
    n_points = min(n_points, _count_points(space, n_points))
    points = _latin_hypercube(space, n_points, rng, improve and len(space.low) > 1)
    # Points that rounding has made equal give way to others, drawn at random.
    while len(points := space.feasible(points)) < n_points:
        linear = replace(space, log=space.log & ~space.integer)
        more = linear.from_unit(rng.random((n_points, len(space.low))))
        points = np.vstack([points, more])
    return points[:n_points]


def _count_points(space: SearchSpace, n_real: int) -> int:
    """Count the points of the box, taking a real range to hold `n_real` values."""
    spacing = np.spacing(np.maximum(np.abs(space.low), np.abs(space.high)))
    steps = (space.high - space.low) / np.where(space.integer, 1.0, spacing)
    return math.prod(min(int(count) + 1, n_real) for count in steps)


def _latin_hypercube(
    space: SearchSpace, n_points: int, rng: np.random.Generator, improve: bool
) -> FloatArray:
    from scipy.stats import qmc

    optimization = "random-cd" if improve else None
    cube = qmc.LatinHypercube(len(space.low), optimization=optimization, seed=rng)
    return space.from_unit(cube.random(n_points))


def _walk(
    space: SearchSpace, points: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Draw anew those columns of `points` that the constraints bear on."""
    bound = space.matrix.any(axis=0)
    # Half a step beyond each end gives the ends their share when they are rounded to.
    extra = 0.499 * (space.integer & space.is_free)
    polytope = replace(
        space.polytope,
        low=(space.low - extra)[bound],
        high=(space.high + extra)[bound],
        matrix=space.matrix[:, bound],
    )
    points[:, bound] = polytope.walk(len(points), space.log[bound], rng)
    return points


def _medoids(sample: FloatArray, n_clusters: int) -> IntArray:
    """Return the distinct rows of `sample` that are nearest to its k-means."""
    from scipy.cluster.vq import kmeans2

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        centres = kmeans2(sample, sample[:n_clusters], minit="matrix")[0]
    chosen: list[int] = []
    for centre in centres:
        distances = np.sum((sample - centre) ** 2, axis=1)
        distances[chosen] = np.inf
        chosen.append(int(distances.argmin()))
    return np.array(chosen)
