"""The user's choices, and the normal priors of what they leave open.

The hyperparameters form one vector: those of `Process.unpack`, then the logarithms of
the noise variances that are learned. All are in standardised units.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import expit

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.kriging._settings import Settings
from sklearn_shape.kriging._trend import Trend


class Kind(IntEnum):
    """The parts of the vector, in their order."""

    VARIANCE = 0
    LENGTH = 1
    SLOPE = 2
    WARP = 3
    QUADRATIC = 4
    ROUGHNESS = 5
    NOISE = 6


@dataclass(frozen=True)
class Model:
    """The user's choices. A hyperparameter that is NaN is to be fitted."""

    settings: Settings
    trend: Trend
    variance: float
    length_scale: FloatArray
    amplitude_slope: FloatArray
    extrapolation: str = "axes"
    warp_centre: FloatArray | float = 0.0  # what the fitted warps are added to

    def fixed(self) -> FloatArray:
        """Return the process's part of the vector."""
        is_adaptive = self.settings.is_adaptive
        # A constant column has neither an amplitude slope nor a warp.
        warps = np.where(is_adaptive & np.isnan(self.amplitude_slope), np.nan, 0.0)
        return np.hstack(
            [
                np.log(self.variance),
                np.log(self.length_scale),
                self.amplitude_slope,
                warps,
                np.nan if is_adaptive else -np.inf,
                self.settings.log_odds,
            ]
        )


@dataclass(frozen=True)
class Prior:
    """A normal prior on the free hyperparameters, and the bounds of their search."""

    centre: FloatArray
    precision: FloatArray
    lower: FloatArray
    upper: FloatArray

    def penalty(self, positions: FloatArray) -> FloatArray:
        """Return the negative log density, up to a constant, along the last axis."""
        offsets = positions - self.centre
        return 0.5 * (offsets @ self.precision * offsets).sum(axis=-1)


_BOUNDS = {
    Kind.VARIANCE: (-30.0, 30.0),
    Kind.LENGTH: (np.log(1e-6), np.log(1e4)),
    Kind.SLOPE: (-20.0, 20.0),
    Kind.WARP: (-10.0, 10.0),
    Kind.QUADRATIC: (-30.0, 30.0),
    Kind.ROUGHNESS: (-30.0, 30.0),
    Kind.NOISE: (-30.0, 30.0),
}
# The centre, each entry's own standard deviation, and that of a shift which all entries
# of the kind share. A named kernel has weak priors, and is close to plain likelihood.
_NAMED = {
    Kind.VARIANCE: (0.0, 30.0, 0.0),
    Kind.LENGTH: (np.log(0.5), 2.0, 2.2),
    Kind.SLOPE: (0.0, 1.1, 0.0),
    Kind.NOISE: (np.log(0.01), 5.0, 0.0),
}
# The priors of ``kernel="auto"`` are heuristics, firm enough to tame its many choices.
# doc/methods/kriging.rst gives them, and the benchmarks kriging_* show what they do.
_ADAPTIVE = {
    Kind.VARIANCE: (0.0, 1.5, 0.0),  # about y's own, within a factor of 20
    Kind.LENGTH: (np.log(0.85), 0.7, 0.7),  # about the design's width, to a factor of 7
    Kind.SLOPE: _NAMED[Kind.SLOPE],
    Kind.WARP: (0.0, 0.5, 0.5),  # one end stretched up to 4 times as much as the other
    Kind.QUADRATIC: (-1.0, 3.0, 0.0),  # anything from absent to dominant
    Kind.ROUGHNESS: (0.0, 3.0, 0.0),  # likewise
    Kind.NOISE: _NAMED[Kind.NOISE],
}
# Points lie farther apart in more columns, so that centre grows as this power of their
# number. Without it, a sum of sines in five columns has a twentieth more error.
_LENGTH_POWER = 0.3
# The length scale that parts short from long, and how sharply. Without the gates, the
# damped cosine and Friedman's function have 1.6 times the error.
_GATE_LENGTH, _GATE_POWER = 0.2, 4.0
_LONG_AMPLITUDE = 0.03  # what a long length scale keeps of its slope, to be led back by
# Without this, smooth functions have 1.2 to 3.6 times the error.
_ROUGHNESS_PER_LOG_LENGTH = 6.0


def choose_prior(settings: Settings, kinds: IntArray) -> Prior:
    """Return the prior of free hyperparameters of these kinds."""
    n_columns = max(int(np.sum(kinds == Kind.LENGTH)), 1)
    table = _ADAPTIVE if settings.is_adaptive else _NAMED
    rows = [(*table[kind], *_BOUNDS[kind]) for kind in map(Kind, kinds)]
    centre, own, common, lower, upper = np.reshape(rows, (-1, 5)).T
    if settings.is_adaptive:
        centre[kinds == Kind.LENGTH] += _LENGTH_POWER * np.log(n_columns)
    covariance = np.diag(own**2) + common**2 * (kinds[:, None] == kinds)
    # A Gaussian kernel with long length scales is far too sure of itself, and needs
    # the rough part. With short ones it bends freely, and that part only blurs it.
    pairs = np.outer(kinds == Kind.ROUGHNESS, kinds == Kind.LENGTH)
    lift = np.eye(len(kinds)) + _ROUGHNESS_PER_LOG_LENGTH / n_columns * pairs
    covariance = lift @ covariance @ lift.T
    return Prior(centre, np.linalg.inv(covariance), lower, upper)


def gates(log_lengths: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return factors on the amplitude slopes and then the warps, and their slopes.

    Both let a surface change faster at one end. Under a short length scale that is an
    oscillation that grows, which a warp would only detune. Under a long one it is a
    curve that steepens, where the amplitude slope overfits.
    """
    is_long = expit(_GATE_POWER * (log_lengths - np.log(_GATE_LENGTH)))
    rates = _GATE_POWER * is_long * (1 - is_long)
    reach = 1 - _LONG_AMPLITUDE
    factors = np.concatenate([1 - reach * is_long, is_long], axis=-1)
    return factors, np.concatenate([-reach * rates, rates], axis=-1)
