"""Turn the noise of the design points into the weights of the least-squares loss."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.convex._frame import Frame
from sklearn_shape.convex._problem import Loss
from sklearn_shape.data import Design, Observations
from sklearn_shape.noise import Noise, NoiseEstimate, estimate_noise
from sklearn_shape.numerics import (
    cholesky_inverse,
    jittered_cholesky,
    outer,
)

# Each shared error costs the solver one more substitution a step.
_MAX_FACTORS = 32
# This much of an estimated shared error counts as independent. A fit that believed the
# model in full would magnify what it gets wrong about the differences between points.
_SHRINKAGE = 0.3
# Added to a correlation matrix's diagonal, so that a singular one has an inverse.
_JITTER = 1e-8
# An estimate never declares an output exact. In standardised units.
_MIN_ESTIMATED_VARIANCE = 1e-8


@dataclass(frozen=True)
class Targets:
    """The standardised (y, gradient) of each point, and their noise."""

    means: FloatArray  # (n, d+1), 0 where not observed
    noise: Noise  # in units of a typical value's variance

    @classmethod
    def of(cls, data: Observations, design: Design, frame: Frame) -> Self:
        """Return the targets at `design`, which pools `data`."""
        estimate = _estimate(data, design)
        if estimate is None:
            means = frame.y_units.apply(design.y)[:, None]
            observed = np.ones(means.shape, dtype=bool)
            noise = Noise.independent(observed, 1 / design.counts[:, None, None])
        else:
            means, noise = _standardized(estimate, design, frame)

        # Without gradients, the slopes still get their places, as not observed.
        none, more = (0, 0), (0, len(frame.outputs) - means.shape[1])
        noise = Noise(
            np.pad(noise.observed, [none, more]),
            np.pad(noise.blocks, [none, more, more]),
            np.pad(noise.factors, [none, more, none]),
            noise.between,
        )
        units = np.full(len(frame.outputs), np.sqrt(_typical_variance(noise.variances)))
        return cls(np.pad(means, [none, more]), noise.in_units(units))

    def subset(self, points: BoolArray) -> Self:
        """Keep the marked points."""
        return type(self)(self.means[points], self.noise.take(points))

    def loss(self) -> Loss:
        """Return the generalised least-squares loss, without a penalty."""
        noise = self.noise
        if noise.factors.size:
            noise = noise.shrunk(_SHRINKAGE, _MAX_FACTORS)
        variances = np.diagonal(noise.blocks, axis1=1, axis2=2)
        noisy = noise.observed & (variances > np.finfo(float).eps ** 2)
        identity = np.eye(noisy.shape[1])
        blocks = noise.blocks * outer(noisy) / (1 + _JITTER * (1 - identity))
        precision, low_rank = Noise(noisy, blocks, noise.factors).precision()
        value_precision = None
        if noise.between is not None:
            covariance = noise.between * outer(noisy[:, 0])
            np.fill_diagonal(covariance, np.where(noisy[:, 0], variances[:, 0], 1.0))
            factor = jittered_cholesky(covariance, min_jitter=_JITTER)
            value_precision = cholesky_inverse(factor) * outer(noisy[:, 0])
            precision[:, 0, 0] = 0.0
        return Loss(
            targets=self.means,
            precision=np.ascontiguousarray(precision),
            weights=noisy[:, 0] / np.where(noisy[:, 0], variances[:, 0], 1.0),
            penalty=np.zeros(len(noisy)),
            exact=noise.observed & ~noisy,
            value_precision=value_precision,
            low_rank=low_rank if low_rank.size else None,
        )


def _estimate(data: Observations, design: Design) -> NoiseEstimate | None:
    """Return None for plain rows, which get ordinary least squares."""
    if data.gradients is not None:
        estimate = estimate_noise(data, design)
        if estimate.is_unknown[0] or not estimate.noise.factors.size:
            return estimate
        # A shared error in the slopes is the derivative of that in the values, and so
        # keeps the shape. The model has the two unrelated, and would undo the better
        # means that the labels have already given.
        return replace(estimate, noise=estimate.noise.shrunk(1.0))
    if design.variance is not None:
        return estimate_noise(data, design)
    if data.replication is None:
        return None
    # Labels say which errors go together. They do not make the variances unequal.
    estimate = estimate_noise(data, design, "pooled")
    return estimate if estimate.noise.is_shared else None


def _standardized(
    estimate: NoiseEstimate, design: Design, frame: Frame
) -> tuple[FloatArray, Noise]:
    """Return the means and the noise of the outputs that the solver sees."""
    noise, width = estimate.noise, estimate.means.shape[1]
    kept, units = frame.outputs[:width], frame.units[:width]
    means = np.nan_to_num(estimate.means[:, kept])
    means[:, 0] -= frame.y_units.offset
    blocks = noise.blocks[:, kept][:, :, kept]
    noise = Noise(
        noise.observed[:, kept], blocks, noise.factors[:, kept], noise.between
    ).in_units(units)
    is_estimated = noise.observed & (design.joint_covariance is None)
    is_estimated[:, 0] &= design.variance is None
    return means / units, noise.plus_diagonal(
        np.where(is_estimated, _MIN_ESTIMATED_VARIANCE, 0.0)
    )


def _typical_variance(variances: FloatArray) -> float:
    """Return the median positive variance of the values, or else of the slopes."""
    for group in (variances[:, 0], variances):
        if (group > 0).any():
            return float(np.median(group[group > 0]))
    return 1.0
