"""Find the likeliest hyperparameters from several starts."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._descent import Optimum, descend, tolerance
from sklearn_shape.kriging._likelihood import Likelihood, Trial
from sklearn_shape.kriging._means import Means

# Above this many measurements, the starts are tried on a share of the design points.
MAX_ROWS_FOR_STARTS = 300
_COARSE_SHARE = 0.25  # at a 64th of the cost
_MIN_POINTS_TO_THIN = 40  # A part of fewer than ten says nothing of the length scales.
_ROWS_OF_PART = 2500  # of a huge problem, and at most half of it
_MIN_LEAD = 0.05  # in log-likelihood
_LONGEST_START = 2.0  # in widths of the design, over which all longer ones look alike
# As shares of the components' size, where noise is learned. The likelihood often has
# one peak where all is signal, and one where much is noise.
_LOW_NOISE, _DETAIL_NOISE, _HIGH_NOISE = 1e-3, 0.03, 0.3
_N_RUNGS = 6  # about a factor of two apart
_DRAWS_PER_START = 3  # A screening costs little beside a descent from a hopeless start.
_MAX_MEAN_SQUARE = 1.25  # beyond chance, for thousands of whitened residuals


def search(likelihood: Likelihood, n_starts: int, rng: np.random.Generator) -> Optimum:
    """Return the best optimum that ``n_starts`` descents reach.

    The first start is the best of a fixed ladder of length scales, and the others are
    random. A large problem tries them on a part of its points.
    """
    points = likelihood.means.points
    if not likelihood.is_free.any():
        return descend(likelihood, likelihood.evaluate(np.empty(0)))
    lengths = np.geomspace(_shortest_start(points), _LONGEST_START, _N_RUNGS)
    is_large = len(likelihood.measurements.functionals) > MAX_ROWS_FOR_STARTS
    if is_large and len(points) >= _MIN_POINTS_TO_THIN:
        return _search_from_part(likelihood, n_starts, rng, lengths[1])

    best = descend(likelihood, _best_of(likelihood, _ladder(likelihood, lengths)))
    for _ in range(n_starts - 1):
        draws = (_draw(likelihood, lengths[0], rng) for _ in range(_DRAWS_PER_START))
        optimum = descend(likelihood, _best_of(likelihood, draws), known=best)
        # The margin keeps the seed from mattering when all starts find one optimum.
        margin = max(_MIN_LEAD, 3 * tolerance(likelihood))
        if optimum.trial.loss < best.trial.loss - margin:
            best = optimum
    return best


def _search_from_part(
    likelihood: Likelihood, n_starts: int, rng: np.random.Generator, short: float
) -> Optimum:
    n_rows = len(likelihood.measurements.functionals)
    is_huge = n_rows > likelihood.model.settings.max_rows_to_descend
    share = min(_ROWS_OF_PART / n_rows, 0.5) if is_huge else _COARSE_SHARE
    thinned = part_of(likelihood.means, share, clustered=is_huge)
    part = Likelihood(thinned, likelihood.model, likelihood.steps)
    coarse = search(part, n_starts, rng)
    position = likelihood.position_of(part, coarse.trial.position)
    if len(thinned.points) < _MIN_POINTS_TO_THIN:
        position = likelihood.cautious(position)
    start = likelihood.evaluate(position)
    if is_huge and _explains(start):
        curvature = likelihood.curvature(start)
        identity = np.eye(len(curvature))
        return Optimum(likelihood, start, curvature, identity, coarse.converged)

    # Short length scales can find detail that the part was too sparse to show.
    detailed = likelihood.evaluate(_start(likelihood, short, _DETAIL_NOISE))
    if detailed.loss < start.loss:
        return descend(likelihood, detailed)
    is_alike = np.array_equal(part.is_free, likelihood.is_free)
    return descend(likelihood, start, coarse.correction if is_alike else None)


def _explains(trial: Trial) -> bool:
    """Say whether the whitened residuals are no larger than the model expects."""
    return bool(np.square(trial.conditional.white_residuals).mean() < _MAX_MEAN_SQUARE)


def _ladder(likelihood: Likelihood, lengths: FloatArray) -> list[FloatArray]:
    """Start at each length, with little noise and with much if it is learned."""
    levels = (
        (_LOW_NOISE, _HIGH_NOISE) if likelihood.means.noise_shares.any() else (1.0,)
    )
    return [_start(likelihood, length, level) for length in lengths for level in levels]


def _best_of(likelihood: Likelihood, starts: Iterable[FloatArray]) -> Trial:
    positions = np.array(list(starts))
    return likelihood.evaluate(positions[likelihood.losses(positions).argmin()])


def _shortest_start(points: FloatArray) -> float:
    """Return half the distance between neighbours, where the design is dense."""
    distances, _ = KDTree(points).query(points, k=[2])
    return float(np.clip(np.quantile(distances, 0.25, method="lower") / 2, 1e-4, 0.25))


def _start(
    likelihood: Likelihood, length_scale: FloatArray | float, noise_level: float
) -> FloatArray:
    # To vary as much within the design, a smoother process needs a larger variance.
    # Without that, the OTL circuit of the benchmarks has a third more error.
    variance = max(1.0, 3 * np.min(length_scale) ** 2)
    sizes = np.mean(np.nan_to_num(likelihood.means.components) ** 2, axis=0)
    noise = noise_level * np.maximum(sizes, 1e-6)
    return likelihood.position(variance, length_scale, noise)


def _draw(
    likelihood: Likelihood, shortest: float, rng: np.random.Generator
) -> FloatArray:
    common = rng.uniform(np.log(shortest), np.log(_LONGEST_START))
    is_drawn = np.isnan(likelihood.model.length_scale)  # so no constant column counts
    logs = np.full(len(is_drawn), np.inf)
    logs[is_drawn] = rng.normal(common, 0.5, is_drawn.sum())
    return _start(
        likelihood, np.exp(logs if is_drawn.any() else common), 10 ** rng.uniform(-4, 0)
    )


def part_of(means: Means, share: float, clustered: bool) -> Means:
    """Keep points spread through the sorted design, in a pattern that fits no grid.

    With `clustered`, a third of them are neighbours instead, which show fine detail.
    """
    n_points = len(means.points)
    phases = np.arange(n_points) * (np.sqrt(5) - 1) / 2 % 1
    is_kept = phases < share * (2 / 3 if clustered else 1)
    if clustered:
        distances = np.linalg.norm(means.points - means.points[n_points // 2], axis=1)
        order = np.argsort(distances.round(9), kind="stable")
        is_kept[order[: int(share * n_points / 3)]] = True
    return means.take(np.flatnonzero(is_kept))
