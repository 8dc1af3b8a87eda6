"""Partial residuals: a curve's height at some rows, moved by those rows' errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from sklearn_shape._typing import FloatArray

_MAX_POINTS = 2000  # more would only hide one another


@dataclass(frozen=True)
class Residuals:
    """Each row's outcome, its prediction and its weight."""

    y: FloatArray
    predicted: FloatArray
    weights: FloatArray
    link: str  # on which scale a bin's error moves the curve

    def of_rows(self, places: FloatArray, heights: FloatArray) -> FloatArray:
        """Return the places and the partial residuals of evenly chosen rows."""
        points = np.column_stack([places, heights + self.y - self.predicted])
        points = points[~np.isnan(heights) & (self.weights > 0)]
        return points[:: max(-(-len(points) // _MAX_POINTS), 1)]

    def of_bins(
        self, places: FloatArray, heights: FloatArray, n_bins: int
    ) -> FloatArray:
        """Return the same for bins of about equal weight.

        Equal places share a bin, and so do all the missing cells.
        """
        used = ~np.isnan(heights) & (self.weights > 0)
        weights = self.weights[used]
        _, groups = np.unique(places[used], return_inverse=True)
        sizes = np.bincount(groups, weights)
        bins = np.arange(len(sizes))
        if len(sizes) > n_bins + 1:
            bins = (n_bins * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(int)
        bins = np.where(np.isnan(places[used]), -1, bins[groups])
        bins = np.unique(bins, return_inverse=True)[1]

        def mean(values: FloatArray) -> FloatArray:
            return np.bincount(bins, weights * values[used]) / np.bincount(
                bins, weights
            )

        curve, actual, expected = mean(heights), mean(self.y), mean(self.predicted)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.link == "logit":
                moved = expit(logit(curve) + logit(actual) - logit(expected))
            elif self.link == "log":
                moved = curve * actual / expected
            else:
                moved = curve + actual - expected
        return np.column_stack([mean(places), moved])
