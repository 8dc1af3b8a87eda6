"""Decide where the noise of each component comes from, and put the parts together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import Design, Observations, Scaling, pool_ties
from sklearn_shape.noise._cells import Cells, mean_correlation
from sklearn_shape.noise._common_random_numbers import (
    share_replicated_noise,
    share_unreplicated_noise,
)
from sklearn_shape.noise._moderated import run_covariances, tempered_covariances
from sklearn_shape.noise._neighbours import neighbour_variance
from sklearn_shape.noise._noise import Noise
from sklearn_shape.noise._scatter import (
    Scatter,
    component_counts,
    component_means,
    replication_scatter,
)
from sklearn_shape.noise._smooth_error import without_smooth_error
from sklearn_shape.numerics import covariance_roots, outer, standard_deviations


@dataclass(frozen=True)
class NoiseEstimate:
    """The means of k components (y, then any slopes) at m points, and their errors.

    All is in the user's units.

    Attributes
    ----------
    means : ndarray of shape (m, k)
        NaN where not observed. With labels on an unbalanced design, these are better
        than the plain means, and the noise is theirs.
    counts : ndarray of shape (m, k)
        The summed weights of the runs behind each mean.
    variances : ndarray of shape (m, k)
        Those of the plain means.
    noise : Noise
        What a fit should weigh the means by.
    robust : Noise
        What intervals should assume: a prediction ``w @ means`` has the variance
        ``w @ robust @ w``. It is `noise` itself, unless runs share their labels or
        the fit is flexible.
    is_unknown : ndarray of bool of shape (k,)
        The components whose noise was neither stated nor shown by replications.
    scatter : Scatter or None
        That of the replications, if there are any and it was needed.
    """

    means: FloatArray
    counts: FloatArray
    variances: FloatArray
    noise: Noise
    robust: Noise
    is_unknown: BoolArray
    scatter: Scatter | None


def estimate_noise(
    data: Observations,
    design: Design,
    method: str = "auto",
    *,
    unknown: Literal["guess", "learn", "exact"] = "guess",
    flexible: bool = False,
) -> NoiseEstimate:
    """Return the means of `design`, which pools `data`, with their noise.

    `method` is one of `NOISE_METHODS`. `unknown` says what becomes of a component whose
    replications are too few. "guess" judges it by the neighbouring points. "learn"
    leaves it at zero, for a model that learns it by likelihood. "exact" goes by any
    replications at all, and is zero without them.

    `flexible` says that the fit can follow any smooth surface, and so cannot tell a
    smooth error from the truth. The working noise then leaves such errors out, and
    tempers estimated variances. The robust noise does neither.
    """
    means, counts = component_means(design), component_counts(design)
    observed, width = counts > 0, counts.shape[1]
    points = Scaling.unit_range(design.points).apply(design.points)
    is_stated = np.full(width, design.joint_covariance is not None)
    is_stated[0] = design.variance is not None
    cells = None if data.replication is None else Cells.of(data, design)
    cells = cells if cells is not None and cells.are_shared else None

    scatter, plain = None, design
    if cells is not None or not is_stated.all():
        if is_stated.any():
            data = data.without_noise()
            # The same order of the points, whichever way `design` was sorted.
            plain = pool_ties(replace(data, X=design.labels[:, None].astype(float)))
        scatter = replication_scatter(data, plain)
    is_replicated = _is_replicated(scatter, observed, unknown)
    is_unknown = ~is_stated & ~is_replicated

    guess = unknown == "guess"
    per_run = np.zeros((len(means), width, width))
    if scatter is not None and is_replicated.any():
        shared = 0.0 if cells is None else mean_correlation(data, plain, cells, scatter)
        per_run = run_covariances(scatter, points, method, shared) * outer(
            is_replicated
        )
    for k in np.flatnonzero(is_unknown & observed.any(axis=0) & guess):
        seen = observed[:, k]
        per_run[:, k, k] = neighbour_variance(
            points[seen], means[seen, k], counts[seen, k]
        )
    to_means = outer(1 / np.sqrt(np.where(observed, counts, np.inf)))
    blocks = per_run * to_means
    noise = robust = _with_stated(Noise.independent(observed, blocks), design)
    variances = noise.variances

    if cells is not None and is_replicated[0]:
        best, working, robust = share_replicated_noise(
            data,
            plain,
            cells,
            points,
            per_run,
            adjust=not is_stated.any(),
            relative=flexible,
        )
        if is_stated.any():
            robust = _rescaled(robust, blocks, noise.blocks)
            noise = _rescaled(working, blocks, noise.blocks)
        else:
            means, noise = best, working
    elif cells is not None and guess:
        noise = robust = share_unreplicated_noise(noise, design, cells, points)
    elif flexible and noise.between is not None:
        noise = without_smooth_error(noise, points)
    elif flexible and method == "auto" and (is_replicated & ~is_stated).any():
        assert scatter is not None
        to_means *= outer(is_replicated)
        noise, robust = (
            _with_stated(Noise.independent(observed, each * to_means), design)
            for each in tempered_covariances(scatter, per_run)
        )
    return NoiseEstimate(means, counts, variances, noise, robust, is_unknown, scatter)


def _is_replicated(
    scatter: Scatter | None, observed: BoolArray, unknown: str
) -> BoolArray:
    """Tell which components have replications enough to go by."""
    width = observed.shape[1]
    if scatter is None:
        return np.zeros(width, dtype=bool)
    freedom = scatter.freedom
    at_most_points = 2 * (freedom > 0).sum(axis=0) > observed.sum(axis=0)
    # A handful of runs beat a guess from the neighbours, but not a likelihood.
    enough = {"exact": 0, "guess": 2 * width + 2, "learn": np.inf}[unknown]
    return scatter.varies & (at_most_points | (freedom.sum(axis=0) >= enough))


def _with_stated(noise: Noise, design: Design) -> Noise:
    """Put what the user stated in the place of the estimates."""
    if design.joint_covariance is not None:
        return replace(noise, blocks=design.joint_covariance)
    if design.variance is None:
        return noise
    # The value keeps its estimated correlation with the slopes, unless that might not
    # fit with its stated correlation with the other values.
    scale = np.ones(noise.observed.shape)
    scale[:, 0] = np.sqrt(design.variance) / standard_deviations(noise.blocks)[:, 0]
    scale[:, 0] *= design.covariance is None
    blocks = noise.blocks * outer(scale)
    blocks[:, 0, 0] = design.variance
    between = None
    if design.covariance is not None:
        between = design.covariance.copy()
        np.fill_diagonal(between, 0.0)
    return replace(noise, blocks=blocks, between=between)


def _rescaled(noise: Noise, old: FloatArray, new: FloatArray) -> Noise:
    """Map each point's errors so that the covariance `old` becomes `new`."""
    is_idle = np.diagonal(old, axis1=1, axis2=2) == 0
    identity = np.eye(old.shape[1])
    deviations = standard_deviations(old)
    correlations = old / outer(deviations) + is_idle[:, :, None] * identity
    roots = covariance_roots(new)
    maps = roots @ np.linalg.inv(covariance_roots(correlations)) / deviations[:, None]
    # What the runs never showed, such as a stated slope that never varied, is unshared.
    unshared = roots * is_idle[:, None, :]
    blocks = maps @ noise.blocks @ maps.swapaxes(1, 2)
    blocks += unshared @ unshared.swapaxes(1, 2)
    return Noise(noise.observed, blocks, maps @ noise.factors)
