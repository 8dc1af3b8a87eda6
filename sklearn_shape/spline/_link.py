"""Links: the maps from the linear predictor η to the mean of the standardised y."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Scaling

_MAX_EXPONENT = 100.0  # so that squares and their sums stay finite
_MAX_LOG_STEP = 2.0  # beyond it the tangent of the exponential is off fourfold
_HEADROOM = 2.0  # a learned link is exact up to this multiple of the greatest y
_ORIGINS = (2.0, 1.0)  # over that of the lognormal, which the extremes make rough
_MIN_GROWTH = 0.1  # a smaller one is too near the identity to be worth a fit


@stored("spline.identity_link")
@dataclass(frozen=True)
class Link:
    """The identity, whose methods the other links override."""

    is_linear: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "identity"

    def inverse(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean μ, and its derivative dμ/dη."""
        return eta, np.ones(eta.shape)

    def predictor(self, mean: FloatArray) -> FloatArray:
        """Return the η of each mean, as a start for the iterations."""
        return mean

    def relative_curvature(self, eta: FloatArray) -> FloatArray:
        """Return μ'' / μ', which observed slopes need."""
        return np.zeros(eta.shape)

    def trusted_share(self, eta: FloatArray, steps: FloatArray) -> float:
        """Return how much of some steps in η to take, as the tangent may overshoot."""
        return 1.0

    def report(self, y_units: Scaling) -> tuple[float, float, float]:
        """Return η's factor and offset in the user's terms, and the origin."""
        return float(y_units.scale), float(y_units.offset), 0.0

    def chord(self, rises: FloatArray) -> FloatArray:
        """Return the rises in η whose tangent at their end goes on as the mean came."""
        return rises

    def extrapolate(self, rises: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return what linear rises beyond the data add to η, and its derivative."""
        return rises, np.ones(rises.shape)


@stored("spline.logit_link")
@dataclass(frozen=True)
class Logit(Link):
    """η is the log odds."""

    is_linear: ClassVar[bool] = False

    @property
    def name(self) -> str:
        return "logit"

    def inverse(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean = expit(eta)
        return mean, mean * expit(-eta)

    def predictor(self, mean: FloatArray) -> FloatArray:
        return logit(mean)

    def relative_curvature(self, eta: FloatArray) -> FloatArray:
        return -np.tanh(eta / 2)

    def trusted_share(self, eta: FloatArray, steps: FloatArray) -> float:
        # Only toward even odds does the curvature grow, and far out it is still slight.
        inward = -np.sign(eta) * steps / np.maximum(abs(eta) / 2, _MAX_LOG_STEP)
        return 1 / max(inward.max(), 1.0)


@stored("spline.log_link")
@dataclass(frozen=True)
class Log(Link):
    """The mean is ``origin + exp(growth * η) / growth``.

    A negative growth reflects it, for a mean that saturates below its origin.

    Beyond the data a column's rise t is damped to log(1 + t), so that the mean goes on
    linearly. That map rises, and its exponential is convex, so it keeps every shape
    that the link allows. Where the exponent passes `ceiling`, the mean follows its
    tangent, so that effects which never met in the data cannot multiply without bound.
    """

    is_linear: ClassVar[bool] = False
    growth: float
    origin: float
    ceiling: float = _MAX_EXPONENT

    @property
    def name(self) -> str:
        return "log" if self.growth > 0 else "reflected log"

    def inverse(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        exponent = self.growth * eta
        rates = np.exp(np.clip(exponent, -_MAX_EXPONENT, self.ceiling))
        heights = rates * (1 + np.maximum(exponent - self.ceiling, 0.0))
        return self.origin + heights / self.growth, rates

    def predictor(self, mean: FloatArray) -> FloatArray:
        heights = self.growth * (mean - self.origin)
        if heights.min() <= 1e-9:  # Those at or below the origin join the lowest tenth.
            heights = np.maximum(heights, np.quantile(heights[heights > 1e-9], 0.1))
        return np.log(heights) / self.growth

    def relative_curvature(self, eta: FloatArray) -> FloatArray:
        return np.where(self.growth * eta < self.ceiling, self.growth, 0.0)

    def trusted_share(self, eta: FloatArray, steps: FloatArray) -> float:
        return _MAX_LOG_STEP / max((self.growth * steps).max(), _MAX_LOG_STEP)

    def chord(self, rises: FloatArray) -> FloatArray:
        away = np.maximum(self.growth * rises, 0.0)
        return np.where(away > 0, -np.expm1(-away) / self.growth, rises)

    def extrapolate(self, rises: FloatArray) -> tuple[FloatArray, FloatArray]:
        away = np.maximum(self.growth * rises, 0.0)
        return np.where(away > 0, np.log1p(away) / self.growth, rises), 1 / (1 + away)

    def report(self, y_units: Scaling) -> tuple[float, float, float]:
        origin = float(y_units.invert(np.array(self.origin)))
        is_zero = abs(origin) < 1e-12 * abs(y_units.offset)
        offset = np.sign(self.growth) * np.log(y_units.scale / abs(self.growth))
        return abs(self.growth), float(offset), origin * (not is_zero)


def symmetrizing_growth(median: float) -> float:
    """Return the a for which log(1 + ax) on [0, 1] is halfway up at `median`."""
    return max(1 - 2 * median, 1e-6) / max(median, 1e-4) ** 2


def _candidates(y: FloatArray, n_columns: int) -> list[Link]:
    """Return the links worth weighing for a `y` of mean 0, the identity first.

    The origin is that of the three-parameter lognormal through the least, median and
    greatest y. It moves with y, so the fit does not depend on where y's zero lies.
    """
    low, width = y.min(), np.ptp(y)
    # The origin is one more parameter, which only a line's residuals can show.
    if width == 0 or len(y) <= n_columns + 3:
        return [Link()]
    # Of the distinct values: a heap at one end would draw the origin right up to it.
    median = np.median(np.unique(((y - low) / width).round(9)))
    side = 1 if median < 0.5 else -1  # toward the long tail
    near, far = (low, y.max())[::side]
    origin = float(near - side * width / symmetrizing_growth(min(median, 1 - median)))
    if abs(origin) * _MIN_GROWTH > 1:
        return [Link()]
    origins = np.array(_ORIGINS) * origin
    return [
        Link(),
        *(Log(-1 / o, o, np.log(_HEADROOM * (1 - far / o))) for o in origins.tolist()),
    ]


def normal_links(
    name: str, y: FloatArray, y_units: Scaling, curvatures: IntArray
) -> list[Link]:
    """Return the links that `name` stands for, for a `y` standardised to mean 0."""
    if name == "log":
        if y_units.offset <= 0:
            raise ValueError(
                f"link='log' needs y to have a positive mean; got {y_units.offset:g}."
            )
        growth = float(y_units.scale / y_units.offset)
        return [Log(growth, -1 / growth)]
    # A convex y need not have a convex logarithm.
    if name == "identity" or curvatures.any():
        return [Link()]
    return _candidates(y, len(curvatures))
