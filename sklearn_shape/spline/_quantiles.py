"""Quantiles, by a smoothed pinball loss about a location–scale model.

The data say little of a far quantile on its own. So a pilot fit of the mean μ and the
spread σ comes first, and proposes ``μ + z σ``, where z is that quantile of the
standardised residuals. This is the centre of the quantile's prior. The evidence then
learns how far each term departs from it, under the quantile's own loss (Fasiolo and
others 2021), with the bandwidth of convolution smoothing (Fernandes and others 2021).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.spline._evidence import Posterior
from sklearn_shape.spline._family import Family, Fitted, Normal
from sklearn_shape.spline._fit import Report, Result, Specification, select_models
from sklearn_shape.spline._irls import Learned, Linearized, learn
from sklearn_shape.spline._link import Link
from sklearn_shape.spline._mode import Mode, find_mode
from sklearn_shape.spline._predictive import at_rows
from sklearn_shape.spline._sample import Sample
from sklearn_shape.spline._shape import Shape
from sklearn_shape.spline._surface import Surface
from sklearn_shape.spline._uncertainty import describe

_FENCE = 2.0  # beyond the middle nine tenths of y's values, in their range
_FIRST_DEPARTURE = 0.01  # of a prior's usual first variances
_MIN_BANDWIDTH = 1e-3  # in spreads; ties at the quantile would make it zero


@dataclass(frozen=True)
class Pinball(Family):
    """The pinball loss of residuals over their spread, smoothed by a logistic kernel.

    Its score is divided by the residuals' density, which makes it a residual itself,
    with the variance of a sample quantile.
    """

    level: float
    bandwidth: float = 1.0
    smoothed_level: float = 0.5  # at which the smoothed loss is least at the quantile
    density: float = 1.0
    score_variance: float = 1.0

    @property
    def has_dispersion(self) -> bool:
        return False

    def variances(self, fitted: Fitted) -> FloatArray:
        assert fitted.spreads is not None
        variance = self.score_variance / self.density**2
        return variance * fitted.spreads**2 / fitted.weights

    def residuals(self, errors: FloatArray, fitted: Fitted) -> FloatArray:
        assert fitted.spreads is not None
        below = expit(-errors / fitted.spreads / self.bandwidth)
        return (self.smoothed_level - below) * fitted.spreads / self.density

    def refitted(self, y: FloatArray, fitted: Fitted) -> Self:
        assert fitted.spreads is not None
        residuals, weights = (y - fitted.mean) / fitted.spreads, fitted.weights
        # The kernel spans a part of the nearer tail, and less of it as the rows grow.
        tail = min(self.level, 1 - self.level)
        reach = tail * min(1.5 * (weights.sum() * tail) ** -0.25, 0.9)
        levels = self.level + np.array([-reach, 0.0, reach])
        low, quantile, high = weighted_quantiles(residuals, weights, levels)
        # A logistic distribution's deviation is π / √3 of its scale.
        bandwidth = max((high - low) / 2 * np.sqrt(3) / np.pi, _MIN_BANDWIDTH)
        below = expit((quantile - residuals) / bandwidth)
        smoothed = np.average(below, weights=weights)
        return replace(
            self,
            bandwidth=bandwidth,
            smoothed_level=smoothed,
            density=np.average(below * (1 - below), weights=weights) / bandwidth
            + 1e-12,
            score_variance=max(
                np.average((below - smoothed) ** 2, weights=weights),
                tail * (1 - tail) / 4,
            ),
        )


def winsorized(y: FloatArray) -> FloatArray:
    """Draw in the wild values, which must not lead the pilot fit."""
    values = np.unique(y)
    outer = min(-(-len(values) // 20), (len(values) - 2) // 4) if len(values) > 1 else 0
    low, high = values[outer], values[-1 - outer]
    return np.clip(y, low - _FENCE * (high - low), high + _FENCE * (high - low))


def fit_quantiles(
    sample: Sample,
    wanted: Specification,
    links: Sequence[Link],
    levels: FloatArray,
    report: Report,
) -> list[Result]:
    """Fit each quantile of `sample`, whose counts are frequencies."""
    y, counts = winsorized(sample.outputs[:, 0]), sample.counts[:, 0]
    tame = Sample.of_rows(sample.points, y, counts / counts.mean())
    learned = select_models(tame, wanted, Normal(), links, report)[0][1]
    pilot = find_mode(learned, tame, wanted.shape, report)
    first = describe(pilot, wanted.shape, 1.0)

    basis = pilot.terms.basis
    fitted = at_rows(Surface(basis, (first,)), sample.points, np.ones(len(y)))
    spreads = np.sqrt(Normal().refitted(y, fitted).variances(fitted))
    size = np.sqrt(np.average(((y - fitted.mean) / spreads) ** 2, weights=counts))
    spreads *= max(size, 1e-6)
    sample = replace(sample, spreads=spreads)
    residuals = (sample.outputs[:, 0] - fitted.mean) / spreads
    held = _shared_columns(wanted.shape) if len(levels) > 1 else []

    results = []
    for level, z in zip(
        levels, weighted_quantiles(residuals, counts, levels), strict=True
    ):
        proposal = np.clip(fitted.mean + z * spreads, y.min(), y.max())
        proposed = replace(tame, outputs=proposal[:, None]).thinned()
        centre = _projected(pilot, proposed, wanted.shape, held, report)
        mode = _departed(centre, sample, wanted.shape, Pinball(level), report)
        member = describe(mode, wanted.shape, 1.0)
        # The pilot's error is in the prior's centre, and so adds to the departure's.
        member = replace(
            member,
            covariance=member.covariance + first.covariance,
            gains=first.gains,
            level_variances=member.level_variances + first.level_variances,
            extrapolation_variances=member.extrapolation_variances
            + first.extrapolation_variances,
            lack_of_fit=first.lack_of_fit,
        )
        results.append(Result(Surface(basis, (member,)), [mode], [pilot]))
    return results


def uncrossed(values: FloatArray, curvatures: IntArray) -> IntArray:
    """Return which of the rising levels' (n, q) `values` stands for each level.

    Sorting keeps every direction (Chernozhukov and others 2010). A running maximum
    also keeps convexity, and a running minimum concavity.
    """
    places = np.arange(values.shape[1])
    if (curvatures > 0).any():
        is_record = values == np.maximum.accumulate(values, axis=1)
        return np.maximum.accumulate(is_record * places, axis=1)
    if (curvatures < 0).any():
        return places[-1] - uncrossed(-values[:, ::-1], -curvatures)[:, ::-1]
    return np.argsort(values, axis=1, kind="stable")


def weighted_quantiles(
    values: FloatArray, weights: FloatArray, levels: FloatArray
) -> FloatArray:
    """Interpolate between the values, each at the middle of its weight."""
    order = np.argsort(values, kind="stable")
    places = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    return np.interp(levels, places, values[order])


def _shared_columns(shape: Shape) -> list[int]:
    """Beside convex columns, concave ones survive a maximum only if all share them."""
    has_convex = (shape.curvatures > 0).any()
    return np.flatnonzero((shape.curvatures < 0) & has_convex).tolist()


def _projected(
    pilot: Mode, proposed: Sample, shape: Shape, held: list[int], report: Report
) -> Mode:
    """Return the spline of the shape that is nearest to the proposed values."""
    prior = replace(pilot.posterior.prior, centre=pilot.coefficients, held=held)
    # The spread may change along a column on which the mean does not.
    state = replace(pilot.state, variances=pilot.state.variances + prior.start())
    terms = pilot.terms.with_sample(proposed)
    state = replace(state, reference=pilot.coefficients)
    posterior = Posterior(prior, Linearized(terms, state).equations(), state.variances)
    learned = Learned(terms, state, posterior, pilot.coefficients)
    return find_mode(learned, proposed, shape, report)


def _departed(
    centre: Mode, sample: Sample, shape: Shape, family: Pinball, report: Report
) -> Mode:
    """Fit the quantile's own loss, under a prior about `centre`."""
    prior = replace(centre.posterior.prior, centre=centre.coefficients)
    terms = centre.terms.with_sample(sample.thinned())
    state = replace(
        centre.state,
        family=family,
        variances=_FIRST_DEPARTURE * prior.start(),
        dispersions=np.ones(1),
    )
    fitted = Linearized(terms, state).fitted
    state = replace(state, family=family.refitted(terms.sample.outputs[:, 0], fitted))
    learned = learn(prior, terms, state, lambda: report("quantiles"))
    return find_mode(learned, sample, shape, report)
