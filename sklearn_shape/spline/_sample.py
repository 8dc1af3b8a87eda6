"""From checked rows to the solver's standardised sample.

The normal family pools equal rows, and asks `noise` how uncertain they are. Single
trials pool too. The other families keep their rows, whose scatter is the dispersion.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import Observations, Scaling, pool_ties, unique_rows
from sklearn_shape.noise import Noise, estimate_noise
from sklearn_shape.numerics import component_units, outer

UNIT = Scaling(np.array(0.0), np.array(1.0))
_MAX_SEARCH_OUTPUTS = 20_000  # from which the link, the pairs and the noise are learned


@dataclass(frozen=True)
class Sample:
    """Points with k standardised components each: y, then any slopes."""

    points: FloatArray  # (m, d), NaN where missing
    outputs: FloatArray  # (m, k), 0 where not observed
    counts: FloatArray  # (m, k): the weights, 1 where not observed
    noise: Noise  # zero for the components that are learned
    is_learned: BoolArray  # (k,)
    robust: Noise | None = None  # what the intervals assume, if not `noise`
    scatter_freedom: float = np.inf  # behind y's noise, if replications showed it
    spreads: FloatArray | None = None  # (m,): of y, by an earlier fit

    @classmethod
    def of_rows(cls, points: FloatArray, y: FloatArray, weights: FloatArray) -> Sample:
        """Return an ordinary table."""
        noise = Noise.independent(np.ones((len(y), 1), bool), np.zeros((len(y), 1, 1)))
        return cls(points, y[:, None], weights[:, None], noise, np.array([True]))

    @property
    def has_slopes(self) -> bool:
        return len(self.is_learned) > 1

    @property
    def is_plain(self) -> bool:
        """Whether this is an ordinary table: values alone, of unknown noise."""
        return not self.has_slopes and bool(self.is_learned[0])

    @property
    def n_observations(self) -> int:
        return int(self.noise.observed.sum())

    def thinned(self) -> Sample:
        """Return an even part of large data; all, if the points share any noise."""
        share = _MAX_SEARCH_OUTPUTS / self.outputs.size
        if share >= 1 or self.noise.is_shared:
            return self
        # Unlike a stride, the golden ratio cannot fall in step with a grid.
        phases = np.arange(len(self.points)) * (np.sqrt(5) - 1) / 2 % 1
        return self.take(phases < share)

    def take(self, rows: slice | BoolArray) -> Sample:
        """Keep some of the points, which must not share any noise."""
        noise = Noise.independent(self.noise.observed[rows], self.noise.blocks[rows])
        arrays = self.points[rows], self.outputs[rows], self.counts[rows]
        spreads = None if self.spreads is None else self.spreads[rows]
        return Sample(*arrays, noise, self.is_learned, spreads=spreads)

    def profile(self, variances: FloatArray) -> FloatArray:
        """Return the (m, k) diagonal that the dispersions multiply, given y's part."""
        profile = 1 / self.counts
        profile[:, 0] = variances
        is_noisy = self.noise.variances > 0
        return np.where(self.is_learned, profile, is_noisy) * self.noise.observed

    def noise_freedom(self, fitted_freedom: float) -> float:
        """Return the degrees of freedom with which the size of y's noise is known."""
        if not self.is_learned[0]:
            return self.scatter_freedom
        return max(len(self.points) * (1 - fitted_freedom / self.n_observations), 1.0)


def pooled_sample(data: Observations, x_units: Scaling) -> tuple[Sample, Scaling]:
    """Return the design points of `data` with their noise, and y's units."""
    design = pool_ties(data)
    points = x_units.apply(design.points)
    # What unreplicated runs share can only be judged from their neighbours.
    unknown: Literal["learn", "guess"] = (
        "learn" if data.replication is None else "guess"
    )
    complete = replace(design, points=without_gaps(design.points))
    estimate = estimate_noise(data, complete, unknown=unknown, flexible=True)
    y_units = Scaling.standard(estimate.means[:, 0], design.counts)

    # A constant column has no scale on which its slope could be used.
    observed = estimate.noise.observed.copy()
    observed[:, 1:] &= (points[:, : observed.shape[1] - 1] > 0).any(axis=0)
    units = component_units(x_units.scale, y_units.scale)[: observed.shape[1]]
    outputs = np.where(observed, estimate.means / units, 0.0)
    outputs[:, 0] = y_units.apply(estimate.means[:, 0])
    noise, robust = _only(observed, estimate.noise.in_units(units)), None
    if estimate.robust is not estimate.noise:
        robust = _only(observed, estimate.robust.in_units(units))
    counts = np.where(observed, estimate.counts / design.counts.mean(), 1.0)
    is_learned = estimate.is_unknown & ~noise.variances.any(axis=0)

    freedom = np.inf
    if design.variance is None and estimate.scatter is not None:
        freedom = max(float(estimate.scatter.degrees_of_freedom[:, 0].sum()), 1.0)
    return Sample(points, outputs, counts, noise, is_learned, robust, freedom), y_units


def trial_sample(data: Observations, x_units: Scaling) -> Sample:
    """Return each design point's share of successes, with its number of trials."""
    design = pool_ties(data)
    return Sample.of_rows(x_units.apply(design.points), design.y, design.counts)


def row_sample(data: Observations, x_units: Scaling, y_units: Scaling) -> Sample:
    """Return all rows, with weights of mean 1, in an order that is not the user's."""
    keys = unique_rows(np.column_stack([data.X, data.y, data.weights]))[1]
    order = np.argsort(keys, kind="stable")
    return Sample.of_rows(
        x_units.apply(data.X[order]),
        y_units.apply(data.y[order]),
        data.weights[order] / data.weights.mean(),
    )


def frequency_sample(data: Observations, x_units: Scaling) -> Sample:
    """Return the distinct rows, in y's own units, with how often each occurs."""
    rows, labels = unique_rows(np.column_stack([data.X, data.y]))
    counts = np.bincount(labels, data.weights).astype(np.float64)
    counts /= min(counts.mean(), 1.0)  # Smaller weights only compare the rows.
    return Sample.of_rows(x_units.apply(rows[:, :-1]), rows[:, -1], counts)


def without_gaps(X: FloatArray) -> FloatArray:
    """Put the middle of its column in each missing cell, for what needs distances."""
    if not (is_missing := np.isnan(X)).any():
        return X
    return np.where(is_missing, Scaling.unit_range(X).invert(np.array(0.5)), X)


def _only(observed: BoolArray, noise: Noise) -> Noise:
    return replace(
        noise,
        observed=observed,
        blocks=noise.blocks * outer(observed),
        factors=noise.factors * observed[:, :, None],
    )
