"""How the noise of an ordinary table varies with the fitted value and the columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.spline._link import symmetrizing_growth

# Prior deviations of the log variance's linear, quadratic and cubic terms in the fitted
# value, and of its slope along each column.
_FITTED_DEVIATIONS = (0.7, 0.25, 0.1)
_COLUMN_DEVIATION = 0.2
_SCORING_STEPS = 10


@stored("spline.variance_function")
@dataclass(frozen=True)
class VarianceFunction:
    """The relative variance of y: log-cubic in the fitted value, log-linear in trends.

    The fitted value is taken on the logarithmic scale that makes y symmetric, so a
    power of the mean is about a line.
    """

    low: float
    width: float
    growth: float
    centre: float
    spread: float
    coefficients: FloatArray
    offset: float = 0.0  # a variance that all points have in addition

    @classmethod
    def fit(
        cls, y: FloatArray, fitted: FloatArray, trends: FloatArray, counts: FloatArray
    ) -> VarianceFunction:
        """Fit the squared residuals by a penalised gamma regression."""
        low, width = y.min(), np.ptp(y) or 1.0
        growth = symmetrizing_growth((np.median(y) - low) / width)
        function = cls(low, width, growth, 0.0, 1.0, np.empty(0))
        scaled = function._scaled(fitted)
        # A fit that is constant but for rounding must not be read as a trend.
        function = replace(function, centre=scaled.mean(), spread=scaled.std() + 1e-3)
        terms = function._terms(fitted, trends)
        deviations = [
            np.inf,
            *_FITTED_DEVIATIONS,
            *[_COLUMN_DEVIATION] * trends.shape[1],
        ]
        penalties = np.power(deviations, -2.0)

        squares = counts * np.square(y - fitted) + 1e-24
        squares /= squares.mean()
        coefficients = np.zeros(len(penalties))
        for step in range(_SCORING_STEPS):
            ratios = squares * np.exp(-terms @ coefficients)
            # Heavy tails make each square say less than a normal one's would.
            dispersion = max(2.0, ratios.var()) if step > 3 else 2.0
            # Midway between Fisher's and Newton's curvature, no step overshoots far.
            curvature = (terms.T * (ratios + 1) / 2) @ terms
            coefficients += np.linalg.solve(
                curvature + np.diag(dispersion * penalties),
                (ratios - 1) @ terms - dispersion * penalties * coefficients,
            )
        coefficients[0] -= (terms @ coefficients).mean()
        return replace(function, coefficients=coefficients)

    def __call__(self, fitted: FloatArray, trends: FloatArray) -> FloatArray:
        return np.exp(self._terms(fitted, trends) @ self.coefficients) + self.offset

    def _scaled(self, fitted: FloatArray) -> FloatArray:
        shares = np.clip((fitted - self.low) / self.width, 0.0, 1.0)
        logs = np.log1p(self.growth * shares) / np.log1p(self.growth)
        return (logs - self.centre) / self.spread

    def _terms(self, fitted: FloatArray, trends: FloatArray) -> FloatArray:
        # Bounded, so that no outlier gets a variance to itself.
        u = 2.5 * np.tanh(np.column_stack([self._scaled(fitted), trends]) / 2.5)
        v = u[:, 0]
        return np.column_stack([np.ones(len(v)), v, v * v - 1, v**3 - 2 * v, u[:, 1:]])
