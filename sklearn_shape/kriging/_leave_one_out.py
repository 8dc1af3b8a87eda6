"""Leave-one-out cross-validation in closed form, at fixed hyperparameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import Conditional
from sklearn_shape.kriging._functionals import Functionals


@dataclass(frozen=True)
class HeldOut:
    """Each design point's value, as predicted from the measurements at the others.

    Where the others cannot estimate the trend, the entries are NaN.
    """

    mean: FloatArray
    variance: FloatArray  # of the prediction about the true value
    gap_variance: FloatArray  # of the prediction about the held-out reading


def leave_one_out(conditional: Conditional, inflation: float = 1.0) -> HeldOut:
    """Hold out each design point in turn, with its slopes or extrapolated points."""
    measurements, functionals = (
        conditional.measurements,
        conditional.measurements.functionals,
    )
    errors = conditional.errors(
        Functionals.values_at(functionals.points[functionals.is_value])
    )
    weights, variance = conditional.weights(errors), conditional.variance(errors)
    projection = conditional.projection()
    trend_axes, _ = np.linalg.qr(conditional.trend.basis(functionals))
    for point, rows in enumerate(functionals.rows_by_point):
        if np.linalg.norm(trend_axes[rows], ord=2) > 1 - 1e-10:
            weights[:, point] = variance[point] = np.nan
            continue
        # The cheapest change that brings the point's own weights to zero.
        change = np.linalg.solve(projection[rows, rows], weights[rows, point])
        variance[point] += weights[rows, point] @ change
        weights[:, point] -= projection[:, rows] @ change

    excess = measurements.excess_times(weights)
    variance = inflation * variance + np.einsum("rp,rp->p", weights, excess)
    noise = projection  # whose memory is free again
    noise[:] = 0.0
    measurements.add_noise(noise, conditional.learned_noise)
    own = (
        np.arange(len(functionals))[:, None] == np.flatnonzero(functionals.is_value)
    ) * 1.0
    with_readings = noise[:, functionals.is_value] + measurements.excess_times(own)
    gap_variance = variance + np.einsum("rp,rp->p", own - 2 * weights, with_readings)
    return HeldOut(measurements.readings @ weights, variance, gap_variance)


def mix(members: Sequence[HeldOut]) -> HeldOut:
    """Average the members of an ensemble; their disagreement adds to the variances."""
    means = np.array([member.mean for member in members])
    spread = means.var(axis=0)
    return HeldOut(
        means.mean(axis=0),
        np.mean([member.variance for member in members], axis=0) + spread,
        np.mean([member.gap_variance for member in members], axis=0) + spread,
    )
