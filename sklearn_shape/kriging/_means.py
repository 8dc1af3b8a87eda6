"""The design points' mean components and their noise, in standardised units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Design, Observations, Scaling
from sklearn_shape.kriging._settings import Settings
from sklearn_shape.noise import Noise, estimate_noise, label_overlap
from sklearn_shape.numerics import component_units


@stored("kriging.means")
@dataclass(frozen=True)
class Means:
    """The pooled components of each design point, in standardised units.

    A component is the value or a partial derivative: there are 1 or 1 + n_features.

    Attributes
    ----------
    points : ndarray of shape (n_points, n_features)
        In the unit cube centred on the origin.
    components : ndarray of shape (n_points, n_components)
        NaN where a derivative was not observed.
    noise : Noise
        What is stated, or shown by replications.
    variances : ndarray of shape (n_points,)
        The values' whole variances, of which `noise` may leave a common error out.
    noise_shares : ndarray of shape (n_points, n_components)
        Where a component's noise is to be learned, one over the number of runs; else 0.
    scatter, degrees_of_freedom : ndarray of shape (n_components,)
        What replications say about the noise to be learned: their sum of squares
        about their means, and its degrees of freedom.
    robust : Noise or None
        What the intervals assume in place of `noise`, where the two differ.
    overlap : ndarray of shape (n_points, n_points) or None
        Where the error that runs share is to be learned, how far their labels overlap.
    """

    points: FloatArray
    components: FloatArray
    noise: Noise
    variances: FloatArray
    noise_shares: FloatArray
    scatter: FloatArray
    degrees_of_freedom: FloatArray
    robust: Noise | None = None
    overlap: FloatArray | None = None

    @property
    def spacing(self) -> float:
        """The distance between neighbours, were the points on a regular grid."""
        n_varying = max(int(np.count_nonzero(np.ptp(self.points, axis=0))), 1)
        return 1.0 / max(len(self.points) ** (1.0 / n_varying) - 1.0, 1.0)

    def total_variances(self, learned_noise: FloatArray) -> FloatArray:
        """Return the variance of each point's mean response, with its learned parts."""
        variances = self.variances + self.noise_shares[:, 0] * learned_noise[0]
        if self.overlap is None:
            return variances
        shared = learned_noise[self.components.shape[1] :].sum()
        return variances + shared * self.overlap.diagonal()

    def take(self, chosen: IntArray) -> Means:
        """Keep the chosen points, for a search: without what only intervals need."""
        overlap = self.overlap
        return replace(
            self,
            points=self.points[chosen],
            components=self.components[chosen],
            noise=self.noise.take(chosen),
            variances=self.variances[chosen],
            noise_shares=self.noise_shares[chosen],
            robust=None,
            overlap=None if overlap is None else overlap[np.ix_(chosen, chosen)],
        )

    def without_gradients(self) -> Means:
        """Keep the values, for a search."""
        return replace(
            self,
            components=self.components[:, :1],
            noise=self.noise.of_values(),
            noise_shares=self.noise_shares[:, :1],
            scatter=self.scatter[:1],
            degrees_of_freedom=self.degrees_of_freedom[:1],
            robust=None,
        )


def dropped_columns(gradients: FloatArray | None, components: FloatArray) -> IntArray:
    """Return the columns of the runs' `gradients` that the means' components lack."""
    if gradients is None:
        return np.empty(0, dtype=np.int64)
    given = np.flatnonzero(np.isfinite(gradients).any(axis=0))
    return np.setdiff1d(
        given, np.flatnonzero(np.isfinite(components[:, 1:]).any(axis=0))
    )


def choose_units(design: Design) -> tuple[Scaling, Scaling]:
    """Return the scalings of X, to the centred unit cube, and of y."""
    box = Scaling.unit_range(design.points)
    x_scaling = Scaling(box.offset + np.ptp(design.points, axis=0) / 2, box.scale)
    y_scaling = Scaling.standard(design.y)
    if design.gradients is not None:
        # Level values with steep slopes between them are no level surface.
        rise = np.abs(np.nan_to_num(design.gradients) * box.scale).mean()
        if rise / len(design.y) > 10 * np.ptp(design.y):
            y_scaling = Scaling(y_scaling.offset, np.asarray(rise / len(design.y)))
    return x_scaling, y_scaling


def standardize(
    data: Observations,
    design: Design,
    method: str,
    settings: Settings,
    x_scaling: Scaling,
    y_scaling: Scaling,
) -> Means:
    """Estimate the noise of `design`, which pools `data`, and change units."""
    flexible = design.covariance is None or not settings.takes_covariance_whole
    estimate = estimate_noise(data, design, method, unknown="learn", flexible=flexible)
    width = estimate.means.shape[1]
    units = component_units(x_scaling.scale, y_scaling.scale)[:width]
    components = (estimate.means - y_scaling.offset * (np.arange(width) == 0)) / units

    counts, is_unknown = estimate.counts, estimate.is_unknown
    shares = is_unknown / np.where(counts > 0, counts, np.inf)
    squares, freedom = np.zeros(width), np.zeros(width)
    if (scatter := estimate.scatter) is not None:
        squares = scatter.squares.sum(axis=0) / units / units * is_unknown
        freedom = scatter.degrees_of_freedom.sum(axis=0) * (squares > 0)
    noise, robust = estimate.noise, estimate.robust
    return Means(
        x_scaling.apply(design.points),
        components,
        noise.in_units(units),
        estimate.variances[:, 0] / units[0] / units[0],
        shares,
        squares,
        freedom,
        robust=None if robust is noise else robust.in_units(units),
        overlap=None if robust.is_shared else label_overlap(data, design),
    )
