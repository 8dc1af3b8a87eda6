"""What each method observes at the design points, and with what noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.kriging._expansion import expand
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._process import Process
from sklearn_shape.noise import Noise
from sklearn_shape.numerics import jittered_cholesky, outer, standard_deviations


@stored("kriging.measurements")
@dataclass(frozen=True)
class Measurements:
    """Noisy readings of functionals.

    Attributes
    ----------
    functionals : Functionals
    readings : ndarray of shape (n_rows,)
    noise_cells : ndarray of int of shape (2, n_cells)
        The row and column of each pair of functionals at one design point.
    noise : ndarray of shape (n_cells,)
        The known covariance of those pairs.
    shared_noise : ndarray of shape (n_rows, n_rows) or None
        The further covariance that common random numbers bring.
    noise_shares : ndarray of shape (n_rows, n_components)
        How much of each component's learned noise variance falls on each row.
    shared_shapes : ndarray of shape (n_shapes, n_rows, n_rows)
        Covariances of errors that runs share, whose sizes are learned after those.
    excess, shared_excess : ndarray or None
        What the intervals add to `noise` and to `shared_noise`.
    """

    functionals: Functionals
    readings: FloatArray
    noise_cells: IntArray
    noise: FloatArray
    shared_noise: FloatArray | None
    noise_shares: FloatArray
    shared_shapes: FloatArray
    excess: FloatArray | None
    shared_excess: FloatArray | None

    def add_noise(self, matrix: FloatArray, learned_noise: FloatArray) -> None:
        """Add the readings' noise covariance to ``matrix``, in place.

        Both arguments may be stacks.
        """
        n_rows, n_components = self.noise_shares.shape
        rows, columns = self.noise_cells
        matrix[..., rows, columns] += self.noise
        if self.noise_shares.any():
            rows = np.arange(n_rows)
            matrix[..., rows, rows] += (
                learned_noise[..., :n_components] @ self.noise_shares.T
            )
        if self.shared_noise is not None:
            matrix += self.shared_noise
        if self.shared_shapes.size:
            matrix += np.tensordot(
                learned_noise[..., n_components:], self.shared_shapes, 1
            )

    def excess_times(self, columns: FloatArray) -> FloatArray:
        """Multiply by the noise that the intervals assume, less that of the fit."""
        if self.excess is None:
            return np.zeros_like(columns)
        if len(self.excess) == len(columns):  # Each point has one row.
            product = self.excess[:, None] * columns
        else:
            product = sparse.coo_array((self.excess, tuple(self.noise_cells))) @ columns
        if self.shared_excess is not None:
            product += self.shared_excess @ columns
        return product

    def noise_derivatives(self, vector: FloatArray) -> FloatArray:
        """Return the Jacobian of the noise times ``vector``, in the learned sizes."""
        shared = [shape @ vector for shape in self.shared_shapes]
        return np.column_stack([self.noise_shares * vector[:, None], *shared])


def measure(
    means: Means, steps: FloatArray | None = None, extrapolation: str = "axes"
) -> Measurements:
    """Read the gradients as slopes or, given ``steps``, as difference quotients.

    A value and its linear extrapolation say just what the value and a difference
    quotient say, and the quotient stays well conditioned as the step shrinks.
    """
    n_points, n_components = means.components.shape
    n_features = means.points.shape[1]
    observed = ~np.isnan(means.components)
    if n_components == 1:
        shifts = np.empty((n_points, 0, n_features))
    else:
        shifts = _shifts(means, np.ones(n_features) if steps is None else steps)
        shifts = shifts * observed[:, 1:]
        if extrapolation == "diagonal":
            shifts = shifts[:, None, :]
        else:
            shifts = shifts[:, None, :] * np.eye(n_features)
    shifts = np.concatenate([np.zeros((n_points, 1, n_features)), shifts], axis=1)
    lengths = np.linalg.norm(shifts, axis=2)
    kept = lengths > 0
    directions = shifts / np.where(kept, lengths, 1.0)[:, :, None]
    is_value = np.zeros_like(kept)
    kept[:, 0] = is_value[:, 0] = True

    # Each functional's reading is a combination of its point's components.
    mixing = np.concatenate([is_value[:, :, None], directions], axis=2)
    mixing = mixing[:, :, :n_components]
    readings = np.einsum(
        "pro,po->pr", mixing, np.where(observed, means.components, 0.0)
    )
    noise = mixing @ means.noise.blocks @ mixing.transpose(0, 2, 1)
    rows = np.cumsum(kept).reshape(kept.shape) - 1
    point, first, second = np.nonzero(kept[:, :, None] & kept[:, None, :])
    cells = np.stack([rows[point, first], rows[point, second]])
    functionals = Functionals(
        np.repeat(means.points, kept.sum(axis=1), axis=0),
        directions[kept],
        np.zeros(kept.sum()) if steps is None else lengths[kept],
        is_value[kept],
    )

    def shared_part(noise: Noise) -> FloatArray | None:
        if not noise.factors.size:
            return _between_slopes(noise, means, functionals)
        factors = (mixing @ noise.factors)[kept]
        return factors @ factors.T

    shared, excess, shared_excess = shared_part(means.noise), None, None
    if means.robust is not None:
        blocks = mixing @ means.robust.blocks @ mixing.transpose(0, 2, 1)
        excess = (blocks - noise)[point, first, second]
        if (whole := shared_part(means.robust)) is not None:
            shared_excess = whole if shared is None else whole - shared
    return Measurements(
        functionals,
        readings[kept],
        cells,
        noise[point, first, second],
        shared,
        (mixing**2 * means.noise_shares[:, None, :])[kept],
        _shared_shapes(means, functionals),
        excess,
        shared_excess,
    )


def _between_slopes(
    noise: Noise, means: Means, functionals: Functionals
) -> FloatArray | None:
    """Extend a stated covariance between the values to the slopes.

    Under common random numbers, the values' errors are largely one smooth function of
    x, whose derivative is an error in the slopes. Values and slopes then agree, and a
    model that left this out would take their agreement for precision.
    """
    between = noise.between
    if between is None or functionals.is_value.all():
        return between
    variances = np.diag(noise.blocks[:, 0, 0])
    correlations = between / outer(standard_deviations(variances))
    # As much variance as can be is left independent, and has no derivative.
    smooth_share = -np.linalg.eigvalsh(correlations)[0]
    smooth = between + smooth_share * variances

    spline = _matern(means, 2.0)
    values = expand(spline, Functionals.values_at(means.points))
    factor = jittered_cholesky(values.covariance(), min_jitter=1e-8)
    cross = values.covariance(expand(spline, functionals))
    spread = linalg.cho_solve((factor, True), cross)
    spread[:, functionals.is_value] = np.eye(len(between))
    covariance = spread.T @ smooth @ spread
    covariance[np.ix_(functionals.is_value, functionals.is_value)] = between
    return covariance


def _shared_shapes(means: Means, functionals: Functionals) -> FloatArray:
    """Return the covariances of an offset, and of a smooth error, for each label.

    This is the model of Pearce, Poloczek and Branke (2022), with its derivatives.
    """
    if means.overlap is None:
        return np.empty((0, 0, 0))
    overlap = means.overlap[np.ix_(functionals.owners, functionals.owners)]
    process = _matern(means, 0.5 * np.sqrt(means.points.shape[1]))
    smooth = expand(process, functionals).covariance()
    return np.stack([overlap * outer(functionals.is_value), overlap * smooth])


def _matern(means: Means, length: float) -> Process:
    zeros = np.zeros(means.points.shape[1])
    return Process(
        1.0, zeros + length, zeros, zeros, quadratic_variance=0.0, roughness=1.0
    )


def _shifts(means: Means, steps: FloatArray) -> FloatArray:
    """Step forward along each axis, but inward near the upper boundary."""
    # The margin does not vary with short steps, so a search over them is smooth.
    margin = np.clip(steps, 0.5 * means.spacing, 0.5)
    return np.where(means.points + margin > 0.5 + 1e-9, -steps, steps)
