"""Turn the noise of the design points into the weights of the least-squares loss.

Errors that the points share make the covariance ``B + F F'``, with ``B`` block
diagonal. If ``B = L L'`` and ``inv(L) F = U S W'``, its inverse is ``inv(B) - V V'``
with ``V = inv(L') U S / sqrt(1 + S²)``, so no matrix of points by points is needed.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.convex._frame import Frame
from sklearn_shape.convex._problem import Loss
from sklearn_shape.data import Design, Observations
from sklearn_shape.noise import Noise, NoiseEstimate, estimate_noise
from sklearn_shape.numerics import (
    cholesky_inverse,
    covariance_roots,
    jittered_cholesky,
    outer,
)

# Each shared error costs the solver one more substitution a step.
_MAX_FACTORS = 32
# Only this much of a shared error counts as shared. A fit that trusted the model in
# full would magnify whatever the model gets wrong about the differences between points.
_SHARED = 0.7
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
        noise = self.noise
        fields = noise.observed[points], noise.blocks[points], noise.factors[points]
        between = None if noise.between is None else noise.between[points][:, points]
        return type(self)(self.means[points], Noise(*fields, between))

    def loss(self) -> Loss:
        """Return the generalised least-squares loss, without a penalty."""
        noise = _with_few_factors(self.noise)
        variances = np.diagonal(noise.blocks, axis1=1, axis2=2)
        noisy = noise.observed & (variances > np.finfo(float).eps ** 2)
        whiteners = _whiteners(noise.blocks, noisy)
        if _are_diagonal(whiteners):  # Many tiny products would cost a third of a fit.
            precision = np.square(whiteners)
        else:
            precision = whiteners.swapaxes(1, 2) @ whiteners
        value_precision = low_rank = None
        if noise.between is not None:
            covariance = noise.between * outer(noisy[:, 0])
            np.fill_diagonal(covariance, np.where(noisy[:, 0], variances[:, 0], 1.0))
            factor = jittered_cholesky(covariance, min_jitter=_JITTER)
            value_precision = cholesky_inverse(factor) * outer(noisy[:, 0])
            precision[:, 0, 0] = 0.0
        if noise.factors.size:
            axes, sizes = _principal_axes(whiteners @ noise.factors)
            low_rank = whiteners.swapaxes(1, 2) @ axes * (sizes / np.hypot(1, sizes))
        return Loss(
            targets=self.means,
            precision=precision,
            weights=noisy[:, 0] / np.where(noisy[:, 0], variances[:, 0], 1.0),
            penalty=np.zeros(len(noisy)),
            exact=noise.observed & ~noisy,
            value_precision=value_precision,
            low_rank=low_rank,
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
        noise = Noise.independent(estimate.noise.observed, estimate.noise.within_points)
        return replace(estimate, noise=noise)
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
    floors = _MIN_ESTIMATED_VARIANCE * is_estimated[:, None] * np.eye(len(kept))
    return means / units, replace(noise, blocks=noise.blocks + floors)


def _typical_variance(variances: FloatArray) -> float:
    """Return the median positive variance of the values, or else of the slopes."""
    for group in (variances[:, 0], variances):
        if (group > 0).any():
            return float(np.median(group[group > 0]))
    return 1.0


def _with_few_factors(noise: Noise) -> Noise:
    """Keep the largest shared errors, and treat the others as independent."""
    if not noise.factors.size:
        return noise
    deviations = np.sqrt(noise.variances)[:, :, None]
    axes, sizes = _principal_axes(noise.factors / np.where(deviations, deviations, 1))
    factors = deviations * axes * sizes
    shares = np.where(np.arange(len(sizes)) < _MAX_FACTORS, _SHARED, 0.0)
    moved = (1 - shares) * factors @ factors.swapaxes(1, 2)
    kept = np.sqrt(_SHARED) * factors[:, :, :_MAX_FACTORS]
    return replace(noise, blocks=noise.blocks + moved, factors=kept)


def _principal_axes(factors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the left singular vectors of (n, d+1, r) `factors`, and the values."""
    flat = factors.reshape(-1, factors.shape[2])
    axes, sizes, _ = linalg.svd(flat, full_matrices=False, lapack_driver="gesvd")
    return axes.reshape(*factors.shape[:2], -1), sizes


def _are_diagonal(matrices: FloatArray) -> bool:
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    return bool(np.count_nonzero(matrices) == np.count_nonzero(diagonals))


def _whiteners(covariances: FloatArray, used: BoolArray) -> FloatArray:
    """Return W with W'W the inverse of each matrix on its `used` rows, else 0."""
    identity = np.eye(used.shape[1])
    variances = np.where(used, np.diagonal(covariances, axis1=1, axis2=2), 1.0)
    if _are_diagonal(covariances):
        whiteners = np.zeros(covariances.shape)
        np.einsum("nii->ni", whiteners)[:] = used / np.sqrt(variances)
        return whiteners
    covariances = covariances * outer(used) * (1 - identity)
    covariances = covariances / (1 + _JITTER) + variances[:, None] * identity
    return np.linalg.inv(covariance_roots(covariances)) * outer(used)
