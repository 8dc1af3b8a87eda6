"""Families: how the variance of y depends on its mean, and what else is learned of it.

Only the mean and the variance are assumed, as in quasi-likelihood (Wedderburn 1974).
A row's variance is a dispersion, which the fit learns, times `Family.variances`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy import special

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.spline._variance_function import VarianceFunction

# The least mean, as a share of y's, that a variance follows, for finite weights.
_TINY = 1e-10
_MIN_LEFT = 0.1  # of the residuals' sum, after a fit that chased the largest
_MIXING_SHARES = np.linspace(0, 0.99, 21) ** 2
_POWERS = np.linspace(1.05, 1.95, 19)


@dataclass(frozen=True)
class Fitted:
    """What a row's variance may depend on."""

    mean: FloatArray
    rates: FloatArray  # dμ/dη
    weights: FloatArray
    trends: FloatArray  # (m, n_numeric): the columns' standardised ranks
    spreads: FloatArray | None = None  # of y, by an earlier fit


@dataclass(frozen=True)
class Family:
    """The methods that the penalised IRLS loop calls."""

    links: ClassVar[tuple[str, ...]] = ("log",)  # that it allows, the default first
    bounds: ClassVar[tuple[float, float]] = (0.0, np.inf)
    support: ClassVar[str] = "at least 0"
    advice: ClassVar[str] = "Correct them, or use family='normal'."
    # Whether the variances are a law of the mean, and so follow each step of the fit.
    is_parametric: ClassVar[bool] = True

    @property
    def has_dispersion(self) -> bool:
        """Whether the variances have a common factor to learn."""
        return True

    def allows(self, y: FloatArray) -> BoolArray:
        """Mark the values that y can take."""
        return (self.bounds[0] <= y) & (y <= self.bounds[1])

    def start(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        """Return the first means, for a y of mean 1."""
        return y + np.average(y == 0, weights=weights)

    def variances(self, fitted: Fitted) -> FloatArray:
        """Return each row's variance, but for the dispersion."""
        raise NotImplementedError

    def residuals(self, errors: FloatArray, fitted: Fitted) -> FloatArray:
        """Return what the fit should regress on, given y less its fitted value."""
        return errors

    def dispersion(self, squares: FloatArray, freedom: float) -> float:
        """Return Pearson's estimate, after a fit with `freedom` degrees of freedom.

        If a few large residuals make up their sum, as rare claims do, the fit's freedom
        comes out of those few. Else it would chase them, and then find no noise.
        """
        n_effective = 3 * squares.sum() ** 2 / max(squares @ squares, 1e-300)
        left = max(1 - freedom / n_effective, _MIN_LEFT)
        return float(
            squares.mean()
            / min(left, max(1 - freedom / len(squares), 0.5 / len(squares)))
        )

    def refitted(self, y: FloatArray, fitted: Fitted) -> Self:
        """Learn the family's own parameters from the residuals."""
        return self

    def has_law(self, y: FloatArray, weights: FloatArray) -> bool:
        """Tell whether `quantiles` describes such data, in the user's units."""
        return False

    def quantiles(
        self, level: float, mean: FloatArray, variance: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """Return a quantile of new observations with these moments and weights."""
        raise NotImplementedError


@stored("spline.normal")
@dataclass(frozen=True)
class Normal(Family):
    """Any real y, with a variance function that is learned."""

    links: ClassVar[tuple[str, ...]] = ("auto", "identity", "log")
    bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    is_parametric: ClassVar[bool] = False
    function: VarianceFunction | None = None

    def start(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return y

    def variances(self, fitted: Fitted) -> FloatArray:
        if self.function is None:  # equal on the scale of η, to begin with
            return fitted.rates**2 / fitted.weights
        return self.function(fitted.mean, fitted.trends) / fitted.weights

    def dispersion(self, squares: FloatArray, freedom: float) -> float:
        return float(squares.sum() / max(len(squares) - freedom, 0.5))

    def refitted(self, y: FloatArray, fitted: Fitted) -> Self:
        function = VarianceFunction.fit(y, fitted.mean, fitted.trends, fitted.weights)
        return replace(self, function=function)


@stored("spline.poisson")
@dataclass(frozen=True)
class Poisson(Family):
    """Rates, with exposures as weights: from quasi-Poisson to negative binomial.

    `mixing` is the share of an average row's variance that comes from a random factor
    on its rate, and so does not shrink with its exposure.
    """

    mixing: float = 0.0

    def variances(self, fitted: Fitted) -> FloatArray:
        mean = np.maximum(fitted.mean, _TINY)
        return mean * ((1 - self.mixing) / fitted.weights + self.mixing * mean)

    def refitted(self, y: FloatArray, fitted: Fitted) -> Self:
        mixing = _learn(Poisson, _MIXING_SHARES, y, fitted)
        return replace(self, mixing=mixing)

    def has_law(self, y: FloatArray, weights: FloatArray) -> bool:
        return _are_whole(y * weights)

    def quantiles(
        self, level: float, mean: FloatArray, variance: FloatArray, weights: FloatArray
    ) -> FloatArray:
        from scipy.stats import nbinom

        counts = np.maximum(mean * weights, 1e-300)
        odds = np.maximum(variance * weights**2 / counts - 1, 1e-6)
        return nbinom.ppf(level, counts / odds, 1 / (1 + odds)) / weights


@stored("spline.gamma")
@dataclass(frozen=True)
class Gamma(Family):
    """Positive amounts, whose standard deviation is in proportion to their mean."""

    support: ClassVar[str] = "above 0"
    advice: ClassVar[str] = "family='tweedie' takes zeros."

    def allows(self, y: FloatArray) -> BoolArray:
        return y > 0

    def variances(self, fitted: Fitted) -> FloatArray:
        return fitted.mean**2 / fitted.weights


@stored("spline.tweedie")
@dataclass(frozen=True)
class Tweedie(Family):
    """Poisson sums of gamma amounts, whose variance is a power of their mean."""

    power: float = 1.5

    def variances(self, fitted: Fitted) -> FloatArray:
        return np.maximum(fitted.mean, _TINY) ** self.power / fitted.weights

    def refitted(self, y: FloatArray, fitted: Fitted) -> Self:
        return replace(self, power=_learn(Tweedie, _POWERS, y, fitted))

    def has_law(self, y: FloatArray, weights: FloatArray) -> bool:
        return bool((y == 0).any())

    def quantiles(
        self, level: float, mean: FloatArray, variance: FloatArray, weights: FloatArray
    ) -> FloatArray:
        # The chance of a zero is exact, and the rest is a gamma with the right moments.
        positive = -np.expm1(-(mean**2) / variance / (2 - self.power))
        shape = 1 / np.maximum(positive * (variance / mean**2 + 1) - 1, 1e-12)
        among_positive = np.maximum(1 - (1 - level) / positive, 0.0)
        return special.gammaincinv(shape, among_positive) * mean / positive / shape


@stored("spline.binomial")
@dataclass(frozen=True)
class Binomial(Family):
    """Shares, with trials as weights: from quasi-binomial to beta-binomial."""

    links: ClassVar[tuple[str, ...]] = ("logit",)
    bounds: ClassVar[tuple[float, float]] = (0.0, 1.0)
    support: ClassVar[str] = "between 0 and 1"
    advice: ClassVar[str] = "Pass shares as y, and the trials as sample_weight."
    mixing: float = 0.0  # as for `Poisson`
    is_binary: bool = False  # single trials cannot be overdispersed

    @property
    def has_dispersion(self) -> bool:
        return not self.is_binary

    def start(self, y: FloatArray, weights: FloatArray) -> FloatArray:
        return np.full(len(y), np.clip(np.average(y, weights=weights), 1e-6, 1 - 1e-6))

    def variances(self, fitted: Fitted) -> FloatArray:
        shares = (1 - self.mixing) / fitted.weights + self.mixing
        return np.maximum(fitted.rates, _TINY) * shares

    def refitted(self, y: FloatArray, fitted: Fitted) -> Self:
        if self.is_binary:
            return self
        return replace(self, mixing=_learn(Binomial, _MIXING_SHARES, y, fitted))

    def has_law(self, y: FloatArray, weights: FloatArray) -> bool:
        return self.is_binary or (_are_whole(weights) and _are_whole(y * weights))

    def quantiles(
        self, level: float, mean: FloatArray, variance: FloatArray, weights: FloatArray
    ) -> FloatArray:
        # A count plus a uniform fraction is about beta, on one more than the trials.
        trials = np.maximum(weights.round(), 1.0)
        variance = np.minimum(variance, mean * (1 - mean))
        centre = (trials * mean + 0.5) / (trials + 1)
        spread = (trials**2 * variance + 1 / 12) / (trials + 1) ** 2
        size = centre * (1 - centre) / spread - 1
        shares = special.betaincinv(centre * size, (1 - centre) * size, level)
        counts = np.minimum(np.floor(shares * (trials + 1)), trials)
        return np.where(trials == 1, level > 1 - mean, counts / trials)


FAMILIES: dict[str, type[Family]] = {
    "normal": Normal,
    "poisson": Poisson,
    "gamma": Gamma,
    "tweedie": Tweedie,
    "binomial": Binomial,
}


def _learn(
    build: Callable[[float], Family], grid: FloatArray, y: FloatArray, fitted: Fitted
) -> float:
    """Return a variance parameter's posterior mean, under a flat prior on `grid`.

    The likelihood is the normal one of the residuals, with the dispersion profiled
    out, and tempered by their kurtosis as that of a quasi-likelihood is.
    """
    variances = np.array([build(value).variances(fitted) for value in grid])
    ratios = np.square(y - fitted.mean) / variances + 1e-300
    scales = ratios.mean(axis=1)
    deviances = len(y) * np.log(scales) + np.log(variances).sum(axis=1)
    best = deviances.argmin()
    tempering = max(2.0, np.var(ratios[best] / scales[best]))
    return float(special.softmax(-deviances / tempering) @ grid)


def _are_whole(values: FloatArray) -> bool:
    return bool(np.allclose(values, values.round(), rtol=1e-6, atol=1e-6))
