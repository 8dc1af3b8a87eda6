"""Rules that blend unbiased estimates with a deterministic approximation.

In the notation of Nelson, Schmeiser, Taaffe and Wang (1997), with Y the simulation's
estimate and A the approximation: ``gaps`` is A - Y, ``variances`` is the squared
standard error of Y, and a rule returns the weight w in w Y + (1 - w) A.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import check_number, check_option

METHODS = ("binary", "fixed", "linear", "bayes", "empirical_bayes")

# Stands in for a variance of zero, relative to the gaps' own variance.
_EXACT = 1e-14


@dataclass(frozen=True)
class Blend:
    """The estimate is weights × Y + (1 - weights) × (A - bias)."""

    weights: FloatArray
    bias: float = 0.0
    bias_std: float | None = None

    def corrections(self, gaps: FloatArray) -> FloatArray:
        """Return the estimates less the approximation."""
        return -(self.weights * gaps + (1 - self.weights) * self.bias)


@dataclass(frozen=True)
class Rule:
    """A method with the one setting that it reads, if any."""

    method: str
    setting: float = 0.0

    def blend(self, gaps: FloatArray, variances: FloatArray) -> Blend:
        """Weigh each estimate against its approximation."""
        errors = np.sqrt(variances)
        match self.method:
            case "binary":
                return Blend(np.where(np.abs(gaps) < self.setting * errors, 0.0, 1.0))
            case "fixed":
                return Blend(np.full(gaps.shape, self.setting))
            case "linear":
                return Blend(_share(gaps, errors))
            case "bayes":
                return Blend(_share(self.setting, errors), bias_std=self.setting)
        bias, bias_std = _estimate_bias(gaps, errors)
        return Blend(_share(bias_std, errors), bias, bias_std)


def check_rule(method: Any, threshold: Any, weight: Any, bias_std: Any) -> Rule:
    """Validate the settings, and keep the one that `method` needs."""
    method = check_option(method, "method", METHODS)
    threshold = check_number(threshold, "threshold", at_least=0)
    if weight is not None or method == "fixed":
        weight = check_number(weight, "weight", at_least=0, at_most=1)
    if bias_std is not None or method == "bayes":
        bias_std = check_number(bias_std, "bias_std", at_least=0)
    settings = {"binary": threshold, "fixed": weight, "bayes": bias_std}
    return Rule(method, settings.get(method, 0.0))


def _share(bias: FloatArray | float, errors: FloatArray) -> FloatArray:
    """Return bias² / (bias² + errors²), which is 1 for an exact estimate."""
    total = np.hypot(bias, errors)
    return np.divide(bias, total, out=np.ones(errors.shape), where=errors > 0) ** 2


def _estimate_bias(gaps: FloatArray, errors: FloatArray) -> tuple[float, float]:
    """Estimate the mean and spread of the points' biases (Paule and Mandel, 1982).

    The spread is that at which the gaps scatter exactly as much as they should.
    """
    center, scale = gaps.mean(), gaps.std()
    if scale == 0:
        return float(center), 0.0
    gaps = (gaps - center) / scale
    variances = np.maximum(np.square(errors / scale), _EXACT)

    def mean(spread: float) -> float:
        return np.average(gaps, weights=1 / (spread**2 + variances))

    def excess(spread: float) -> float:
        squares = np.square(gaps - mean(spread)) / (spread**2 + variances)
        return squares.sum() - (len(gaps) - 1)

    # At a spread of 2 the sum is at most a quarter of the number of gaps.
    spread = optimize.brentq(excess, 0, 2, xtol=1e-14) if excess(0) > 0 else 0.0
    return float(center + scale * mean(spread)), float(scale * spread)
