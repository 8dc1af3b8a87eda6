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
_COARSE_SHARE = 0.25
_MIN_POINTS_TO_THIN = 40
_LONGEST_START = 2.0
_N_RUNGS = 6
_DRAWS_PER_START = 3


def search(likelihood: Likelihood, n_starts: int, rng: np.random.Generator) -> Optimum:
    """Return the best optimum that ``n_starts`` descents reach.

    The first start is the best of a fixed ladder of length scales, and the others are
    random. A large problem tries them on a part of its points, and descends once.
    """
    means = likelihood.means
    if not likelihood.is_free.any():
        return descend(likelihood, likelihood.evaluate(np.empty(0)))
    lengths = np.geomspace(_shortest_start(means.points), _LONGEST_START, _N_RUNGS)
    is_large = len(likelihood.measurements.probes) > _MAX_ROWS_FOR_STARTS
    if is_large and len(means.points) >= _MIN_POINTS_TO_THIN:
        part = Likelihood(_thin(means), likelihood.model, likelihood.steps)
        coarse = search(part, n_starts, rng)
        start = likelihood.evaluate(likelihood.position_of(coarse.trial.conditional))
        # Short length scales can find detail that the part was too sparse to show.
        detailed = _best_of(likelihood, _ladder(likelihood, lengths[1:2]))
        if detailed.loss < start.loss:
            return descend(likelihood, detailed)
        is_alike = np.array_equal(part.is_free, likelihood.is_free)
        return descend(likelihood, start, coarse.correction if is_alike else None)

    best = descend(likelihood, _best_of(likelihood, _ladder(likelihood, lengths)))
    for _ in range(n_starts - 1):
        draws = (_draw(likelihood, lengths[0], rng) for _ in range(_DRAWS_PER_START))
        optimum = descend(likelihood, _best_of(likelihood, draws), known=best)
        # The margin keeps the seed from mattering when all starts find one optimum.
        if optimum.trial.loss < best.trial.loss - 10 * TOLERANCE:
            best = optimum
    return best


def _ladder(likelihood: Likelihood, lengths: FloatArray) -> list[FloatArray]:
    """Start at each length, with little noise and with much if it is learned."""
    levels = (1e-3, 0.3) if likelihood.means.noise_shares.any() else (1.0,)
    return [_start(likelihood, length, level) for length in lengths for level in levels]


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
