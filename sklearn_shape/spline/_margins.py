"""One column's B-splines, and the kinds of function that its effect may be made of.

A numeric column lies on [0, 1] and gets a cubic spline, or a line if it has two values.
An unordered one holds the numbers of its levels, and gets an indicator for each: the
B-splines of degree 0. A column with missing cells gets one more indicator, for them.
A function is written by its values at the Greville abscissae, which reproduces lines
exactly and keeps monotone functions monotone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.spline._link import symmetrizing_growth
from sklearn_shape.spline._placement import place_knots

MAX_PAIR_FUNCTIONS = 10
_MAX_SUMMARY_POINTS = 5000  # enough for the means and covariances that scale a prior


@stored("spline.margin")
@dataclass(frozen=True)
class Margin:
    """The B-splines of one column.

    `pair_functions` holds the coefficients of the few centred functions through which
    the column interacts. For a cubic they are the column itself, its rank, and ever
    rougher curves along the rank; for a periodic one, its harmonics; and for levels,
    the commonest ones' indicators.
    """

    knots: FloatArray
    degree: int
    pair_functions: FloatArray  # (size, n_functions)
    has_missing: bool = False
    is_periodic: bool = False

    @property
    def n_splines(self) -> int:
        """The number of B-splines."""
        return len(self.knots) - self.degree - 1

    @property
    def size(self) -> int:
        """The number of coefficients: the B-splines', then that of a missing cell."""
        return self.n_splines + self.has_missing

    @cached_property
    def abscissae(self) -> FloatArray:
        """The B-splines' coefficients of the function x."""
        window = np.full(self.degree, 1 / self.degree)
        return np.convolve(self.knots[1:-1], window, "valid")

    @cached_property
    def slopes(self) -> FloatArray:
        """The matrix from a spline's coefficients to those of its derivative."""
        differences = np.diff(np.eye(self.n_splines, self.size), axis=0)
        return differences / np.diff(self.abscissae)[:, None]

    @cached_property
    def corners(self) -> FloatArray:
        """Values of the pair functions whose convex hull holds all that they take."""
        if self.degree > 0:
            return self.pair_functions
        return np.unique(self.pair_functions, axis=0)  # Rare levels are all alike.

    def places(self, x: FloatArray) -> IntArray:
        """Return the coefficient of each level: -1 for one that the fit did not see."""
        missing = self.n_splines if self.has_missing else -1
        return np.where(np.isnan(x), missing, x).astype(np.int64)

    def evaluate(
        self, x: FloatArray, coefficients: FloatArray, derivative: int = 0
    ) -> FloatArray:
        """Evaluate splines within their range; what the fit did not see gives zeros."""
        if self.degree == 0:
            places = self.places(x)
            values = coefficients[places]
            values[(places < 0) | (derivative > 0)] = 0.0
            return values
        own = np.ascontiguousarray(coefficients[: self.n_splines])
        values = BSpline.construct_fast(self.knots, own, self.degree)(x, derivative)
        is_known = self.has_missing and not derivative
        values[np.isnan(x)] = coefficients[-1] if is_known else 0.0
        return values


# The prior of an effect is a sum over kinds. Each kind is the (size, rank) factor of a
# covariance, scaled so that its functions have mean 0 and variance 1 over the data.
# Levels have None: their effects are independent, and need no matrix.
Kinds = dict[str, FloatArray | None]


def level_margin(codes: FloatArray) -> tuple[Margin, Kinds]:
    """Describe an unordered column, or a constant one, whose codes count from 0."""
    is_missing = np.isnan(codes)
    n_levels = int(codes.max(initial=0, where=~is_missing)) + 1
    knots = np.linspace(-0.5, n_levels - 0.5, n_levels + 1)
    has_missing = bool(is_missing.any() and not is_missing.all())
    margin = Margin(knots, 0, np.empty((1, 0)), has_missing)
    if margin.size == 1:
        return margin, {}
    shares = np.bincount(margin.places(codes)) / len(codes)
    commonest = np.argsort(-shares, kind="stable")[:MAX_PAIR_FUNCTIONS]
    commonest = commonest[:1] if margin.size == 2 else commonest
    indicators = np.arange(margin.size)[:, None] == commonest
    functions = (indicators - shares[commonest]) / np.sqrt(1 - shares @ shares)
    return replace(margin, pair_functions=functions), {"levels": None}


def numeric_margin(
    x: FloatArray, max_knots: int, *, has_slopes: bool, is_periodic: bool
) -> tuple[Margin, Kinds]:
    """Describe a numeric column, from its values at the design points."""
    is_missing = np.isnan(x)
    known = np.sort(x[~is_missing])
    if not len(known) or known[0] == known[-1]:
        return level_margin(0 * x)
    if is_periodic:
        margin, kinds = _periodic_margin(known, max_knots)
    else:
        margin, kinds = _spline_margin(known, max_knots, has_slopes)
    if not is_missing.any():
        return margin, dict(kinds)

    def padded(functions: FloatArray) -> FloatArray:
        return np.pad(functions, [(0, 1), (0, 0)])

    indicator = np.arange(margin.size + 1) == margin.size
    return (
        replace(margin, pair_functions=padded(margin.pair_functions), has_missing=True),
        {kind: padded(factor) for kind, factor in kinds.items()}
        | {"missing": indicator[:, None] - is_missing.mean()},
    )


def _spline_margin(
    x: FloatArray, max_knots: int, has_slopes: bool
) -> tuple[Margin, dict[str, FloatArray]]:
    placed = place_knots(x, max_knots)
    if placed.n_values == 2 and not has_slopes:
        margin = Margin(np.array([0.0, 0.0, 1.0, 1.0]), 1, np.empty((0, 0)))
        line = _Moments(margin, x).standardize(margin.abscissae)
        return replace(margin, pair_functions=line), {"line": line}

    margin = Margin(np.pad(placed.breaks, 3, "edge"), 3, np.empty((0, 0)))
    moments = _Moments(margin, x)
    bulk, rank = placed.bulk(margin.abscissae), placed.rank(margin.abscissae)
    line, rank_line = moments.standardize(bulk), moments.standardize(rank)
    rank_curves = moments.curves(rank)
    steps = np.tri(margin.size, margin.size - 1, -1) * np.sqrt(np.diff(rank))
    kinds = {
        "line": line,
        "logarithm": moments.standardize(
            _symmetric(bulk, float(np.median(placed.bulk(x))))
        ),
        "curves": moments.curves(bulk),
        "ranks": moments.standardize(np.hstack([rank_line, rank_curves])),
        "steps": moments.standardize(steps),
    }
    if placed.has_far_values:
        kinds["far line"] = moments.standardize(margin.abscissae)
    n_curves = min(MAX_PAIR_FUNCTIONS, placed.n_values + has_slopes) - 2
    # Products of ranks, unlike those of skewed values, are not led by a few outliers.
    functions = [line, rank_line, moments.leading(rank_curves, n_curves)]
    return replace(margin, pair_functions=np.hstack(functions)), kinds


def _periodic_margin(
    x: FloatArray, n_knots: int
) -> tuple[Margin, dict[str, FloatArray]]:
    """Use even knots, and priors whose every function has the period 1."""
    knots = np.arange(-3, n_knots + 4) / n_knots
    margin = Margin(knots, 3, np.empty((0, 0)), is_periodic=True)
    frequencies = np.repeat(np.arange(1, n_knots // 2 + 1), 2)
    phases = np.resize([0, 0.25], len(frequencies))
    waves = np.cos(2 * np.pi * (np.outer(margin.abscissae, frequencies) - phases))
    # Scaled over the whole cycle, as the data may cover only a part of it.
    waves = np.sqrt(2) * (waves - margin.evaluate(x, waves).mean(axis=0))

    def spectrum(decay: int) -> FloatArray:
        sizes = 1.0 / frequencies**decay
        return waves * sizes / np.linalg.norm(sizes)

    kinds = {"cycle": waves[:, :2] / np.sqrt(2), "harmonics": spectrum(2)}
    functions = (waves / frequencies**2)[:, :MAX_PAIR_FUNCTIONS]
    return replace(margin, pair_functions=functions), kinds | {"steps": spectrum(1)}


def _symmetric(x: FloatArray, median: float) -> FloatArray:
    """Take the shifted logarithm, or its mirror image, that centres the median."""
    if median > 0.5:
        return -_symmetric(1 - x, 1 - median)
    # A steeper one would be an indicator of the least value.
    return np.log1p(symmetrizing_growth(max(median, 0.02)) * x)


class _Moments:
    """The means and covariances of a margin's splines over the sorted data."""

    def __init__(self, margin: Margin, x: FloatArray) -> None:
        # With the far end, so that even a thinned sample of a lopsided column varies.
        x = np.append(x[:: -(-len(x) // _MAX_SUMMARY_POINTS)][:-1], 1.0)
        splines = margin.evaluate(x, np.eye(margin.size))
        self._mean = splines.mean(axis=0)
        self._covariance = np.cov(splines.T, bias=True)

    def standardize(self, functions: FloatArray) -> FloatArray:
        """Centre the functions, and scale them so that their variances sum to 1."""
        centred = (functions - self._mean @ functions).reshape(len(functions), -1)
        return centred / np.sqrt(np.sum(centred * (self._covariance @ centred)))

    def curves(self, scale: FloatArray) -> FloatArray:
        """Factor an integrated random walk along `scale`, less its linear trend."""
        widths = scale[2:] - scale[:-2]
        hinges = np.maximum(scale[:, None] - scale[1:-1], 0.0) * np.sqrt(widths)
        line = self.standardize(scale)
        return self.standardize(hinges - line @ (line.T @ self._covariance @ hinges))

    def leading(self, factor: FloatArray, count: int) -> FloatArray:
        """Return the `count` principal components of the functions in `factor`."""
        # The ridge orders the functions that vanish at all the data.
        covariance = self._covariance + 1e-6 * np.eye(len(factor)) / len(factor)
        axes = np.linalg.eigh(factor.T @ covariance @ factor)[1]
        return factor @ axes[:, ::-1][:, :count]
