"""Find the best hyperparameters from several starts."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._likelihood import Likelihood, Trial
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._newton import TOLERANCE, Optimum, descend

# Above this many measurements, the starts are tried on a share of the design points.
_MAX_ROWS_FOR_STARTS = 300
_COARSE_SHARE = 0.3
_LONGEST_START = 2.0
_N_RUNGS = 6
_DRAWS_PER_START = 3


def search(likelihood: Likelihood, n_starts: int, rng: np.random.Generator) -> Optimum:
    """Return the best optimum that ``n_starts`` descents reach.

    The first start is the best of a fixed ladder of length scales, and the others are
    random. A large problem descends once, from the optimum of a part of its points or
    from the ladder, whichever is better.
    """
    if not likelihood.is_free.any():
        return descend(likelihood, likelihood.evaluate(np.empty(0)))
    means = likelihood.means
    shortest = _shortest_start(means.points)
    noise_levels = (1e-3, 0.3) if means.noise_shares.any() else (1.0,)
    starts = [
        _start(likelihood, length, level)
        for length in np.geomspace(shortest, _LONGEST_START, _N_RUNGS)
        for level in noise_levels
    ]
    if (
        len(likelihood.measurements.probes) > _MAX_ROWS_FOR_STARTS
        and len(means.points) > 20
    ):
        coarse = Likelihood(_thin(means), likelihood.model, likelihood.steps)
        found = likelihood.position_of(search(coarse, n_starts, rng).trial.conditional)
        # Only the shorter rungs can find detail that the part was too sparse to show.
        starts = [found, *starts[: len(starts) // 2]]
        n_starts = 1

    best = descend(likelihood, _best_of(likelihood, starts))
    for _ in range(n_starts - 1):
        draws = (_draw(likelihood, shortest, rng) for _ in range(_DRAWS_PER_START))
        optimum = descend(likelihood, _best_of(likelihood, draws))
        # The margin keeps the seed from mattering when all starts find one optimum.
        if optimum.trial.loss < best.trial.loss - 10 * TOLERANCE:
            best = optimum
    return best


def _best_of(likelihood: Likelihood, starts: Iterable[FloatArray]) -> Trial:
    return min(map(likelihood.evaluate, starts), key=lambda trial: trial.loss)


def _shortest_start(points: FloatArray) -> float:
    """Return half the usual distance between neighbours."""
    distances, _ = KDTree(points).query(points, k=[2])
    return float(np.clip(np.median(distances) / 2, 1e-4, 0.25))


def _start(
    likelihood: Likelihood, length_scale: FloatArray | float, noise_level: float
) -> FloatArray:
    # To vary as much within the design, a smoother process needs a larger variance.
    variance = max(1.0, 3 * np.min(length_scale) ** 2)
    sizes = np.mean(np.nan_to_num(likelihood.means.outputs) ** 2, axis=0)
    noise = noise_level * np.maximum(sizes, 1e-6)
    return likelihood.position(variance, length_scale, 0.0, noise)


def _draw(
    likelihood: Likelihood, shortest: float, rng: np.random.Generator
) -> FloatArray:
    common = rng.uniform(np.log(shortest), np.log(_LONGEST_START))
    lengths = np.exp(rng.normal(common, 0.5, likelihood.means.points.shape[1]))
    return _start(likelihood, lengths, 10 ** rng.uniform(-4, 0))


def _thin(means: Means) -> Means:
    """Keep points spread through the sorted design, in a pattern that fits no grid."""
    phases = np.arange(len(means.points)) * (np.sqrt(5) - 1) / 2 % 1
    return means.take(np.flatnonzero(phases < _COARSE_SHARE))
