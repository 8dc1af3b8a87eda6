"""What a design point is worth: leave one out, or add one.

The hyperparameters stay as they are, so neither needs a new factorisation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import Conditional, nugget
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._measurements import measure
from sklearn_shape.kriging._probes import Probes

_ROWS_AT_ONCE = 500


@dataclass(frozen=True)
class HeldOut:
    """Each design point's value, as predicted from the measurements at the others.

    Where the others cannot estimate the trend, the entries are NaN.
    """

    mean: FloatArray
    variance: FloatArray  # of the prediction's error
    noise_covariance: FloatArray  # between the prediction and the held-out reading


def leave_one_out(conditional: Conditional) -> HeldOut:
    """Hold out each design point in turn, with its slopes or extrapolated points."""
    measurements = conditional.measurements
    probes, shared_noise = measurements.probes, measurements.shared_noise
    errors = conditional.errors(Probes.values_at(probes.points[probes.is_value]))
    weights = conditional.unwhiten(conditional.white_weights(errors))
    variance = conditional.variance(errors)
    projection = conditional.lower_projection()
    projection += np.tril(projection, -1).T
    trend_axes, _ = np.linalg.qr(probes.linear_basis() @ conditional.trend_terms)
    for point, rows in enumerate(probes.rows_by_point):
        if np.linalg.norm(trend_axes[rows], ord=2) > 1 - 1e-10:
            weights[:, point] = variance[point] = np.nan
            continue
        # The cheapest change that brings the point's own weights to zero.
        change = np.linalg.solve(projection[rows, rows], weights[rows, point])
        variance[point] += weights[rows, point] @ change
        weights[:, point] -= projection[:, rows] @ change
    noise_covariance = np.zeros_like(variance)
    if shared_noise is not None:
        noise_covariance = (weights * shared_noise[:, probes.is_value]).sum(axis=0)
    return HeldOut(measurements.readings @ weights, variance, noise_covariance)


def fill_box(points: FloatArray, log2_size: int) -> FloatArray:
    """Return nodes for averaging over the smallest box that holds ``points``."""
    nodes = qmc.Sobol(points.shape[1], scramble=False).random_base2(log2_size)
    return points.min(axis=0) + (nodes + 0.5 / len(nodes)) * np.ptp(points, axis=0)


def variance_reductions(
    conditional: Conditional,
    means: Means,
    candidates: FloatArray,
    nodes: FloatArray,
) -> FloatArray:
    """Return the fall in the mean variance over ``nodes`` that each candidate brings.

    A candidate is taken to be simulated like its nearest design point, with the same
    outputs and noise, but on random numbers of its own.
    """
    targets = conditional.errors(Probes.values_at(nodes))
    _, nearest = KDTree(means.points).query(candidates)
    independent = replace(means, shared_noise=None)
    size = max(_ROWS_AT_ONCE // means.outputs.shape[1], 1)
    reductions = []
    for start in range(0, len(candidates), size):
        batch = slice(start, start + size)
        new = measure(
            replace(independent.take(nearest[batch]), points=candidates[batch])
        )
        errors = conditional.errors(new.probes)
        cross = conditional.covariance(errors, targets)
        own = conditional.covariance(errors, errors)
        new.add_noise(own, conditional.learned_noise)
        # Repeating an exact measurement gains nothing, not rounding over rounding.
        floor = (
            nugget(new.probes) * conditional.process.covariance(new.probes).diagonal()
        )
        for rows in new.probes.rows_by_point:
            sizes, axes = np.linalg.eigh(own[rows, rows])
            sizes = np.maximum(sizes, 0.0) + floor[rows] @ axes**2
            reductions.append(((axes.T @ cross[rows]) ** 2).mean(axis=1) @ (1 / sizes))
    return np.array(reductions)
