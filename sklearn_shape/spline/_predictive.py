"""How a new observation strays from the fitted mean.

Its variance is the family's, learned anew from the single rows, plus that of the mean.
Counts and amounts with zeros then follow their family's law. Any other y follows the
training rows' own standardised residuals, whatever their skew.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.spline._family import Family, Fitted
from sklearn_shape.spline._sample import Sample
from sklearn_shape.spline._surface import Located, Surface

_MAX_RESIDUALS = 500  # order statistics that are kept


@stored("spline.predictive")
@dataclass(frozen=True)
class Predictive:
    """The noise of one row, in y's standardised units."""

    family: Family
    dispersion: float
    weight_unit: float  # the user's weight that counts as 1
    has_law: bool
    levels: FloatArray  # the chance that a new residual falls below each of these
    residuals: FloatArray
    freedom: float

    @classmethod
    def fit(
        cls,
        surface: Surface,
        family: Family,
        rows: Sample,
        *,
        fitted_share: float,
        weight_unit: float,
        has_law: bool,
    ) -> Predictive:
        """Learn it from `rows`, of whose variance the fit took up `fitted_share`."""
        y, fitted = rows.outputs[:, 0], at_rows(surface, rows.points, rows.counts[:, 0])
        family = family.refitted(y, fitted)
        residuals = (y - fitted.mean) / np.sqrt(family.variances(fitted))
        freedom = max(len(y) * (1 - fitted_share), 0.5)
        residuals *= np.sqrt(len(y) / freedom)
        dispersion = float(np.mean(residuals**2)) + 1e-300
        ranks = np.unique(np.linspace(0, len(y) - 1, _MAX_RESIDUALS).astype(np.int64))
        return cls(
            family,
            dispersion,
            weight_unit,
            has_law,
            (ranks + 1) / (len(y) + 1),
            np.sort(residuals)[ranks] / np.sqrt(dispersion),
            max(freedom, 1.0),
        )

    def variances(
        self, surface: Surface, points: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return the variance of new observations about the fitted mean."""
        fitted = at_rows(surface, points, weights / self.weight_unit)
        noise = self.dispersion * self.family.variances(fitted)
        return noise + surface.deviations(points) ** 2

    def quantile(
        self, level: float, mean: FloatArray, variance: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return a quantile of new observations, from moments in the user's units."""
        if np.isinf(variance).all():
            return np.full(len(mean), self.family.bounds[level > 0.5])
        if self.has_law:
            return self.family.quantiles(level, mean, variance, weights)
        # Beyond the most extreme residual, the tail goes on as Student's does.
        known, wanted = (stdtrit(self.freedom, p) for p in (self.levels, level))
        residual = wanted + np.interp(wanted, known, self.residuals - known)
        return np.clip(mean + residual * np.sqrt(variance), *self.family.bounds)


def at_rows(surface: Surface, points: FloatArray, weights: FloatArray) -> Fitted:
    """Return what a family needs to know of some rows, under a fitted surface."""
    rates = surface.leader.link.inverse(surface.predictor(points))[1]
    trends = surface.basis.trends(Located.at(surface.basis, points).inside)
    return Fitted(surface.values(points), rates, weights, trends)
