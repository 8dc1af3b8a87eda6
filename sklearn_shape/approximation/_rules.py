"""Rules that blend unbiased estimates with a deterministic approximation.

In the notation of Nelson, Schmeiser, Taaffe and Wang (1997), with Y the simulation's
estimate and A the approximation: ``gaps`` is A - Y, ``noise`` is the covariance V of Y,
and a rule returns the weight w in w Y + (1 - w) A.

Under the Bayesian rules the gaps are normal about a common bias b, with covariance
τ²I + V. The posterior mean is Y + V (τ²I + V)⁻¹ (gaps - b). That is the same blend
where V is diagonal; otherwise each point also learns its error from the others.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import check_number, check_option
from sklearn_shape.noise import Noise

METHODS = ("binary", "fixed", "linear", "bayes", "empirical_bayes")

# Stands in for a variance of zero, relative to the gaps' own variance.
_EXACT = 1e-14


@dataclass(frozen=True)
class Blend:
    """The simulation's shares, and the estimates less the approximation."""

    weights: FloatArray
    corrections: FloatArray
    bias: float = 0.0
    bias_std: float | None = None


@dataclass(frozen=True)
class Rule:
    """A method with the one setting that it reads, if any."""

    method: str
    setting: float = 0.0

    def blend(self, gaps: FloatArray, noise: Noise) -> Blend:
        """Weigh each estimate against its approximation."""
        errors = np.sqrt(noise.variances[:, 0])
        match self.method:
            case "binary":
                weights = np.where(np.abs(gaps) < self.setting * errors, 0.0, 1.0)
            case "fixed":
                weights = np.full(gaps.shape, self.setting)
            case "linear":
                weights = _share(gaps, errors)
            case "bayes":
                return _posterior(gaps, noise, 0.0, self.setting)
            case _:
                return _posterior(gaps, noise, *_estimate_bias(gaps, noise))
        return Blend(weights, -weights * gaps)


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


def _posterior(gaps: FloatArray, noise: Noise, bias: float, bias_std: float) -> Blend:
    weights = _share(bias_std, np.sqrt(noise.variances[:, 0]))
    corrections = -(weights * gaps + (1 - weights) * bias)
    if noise.is_shared:
        total = noise.plus_diagonal(np.full((len(gaps), 1), bias_std**2))
        errors = noise.multiply(total.solve((gaps - bias)[:, None, None]))
        corrections = errors[:, 0, 0] - gaps
    return Blend(weights, corrections, bias, bias_std)


def _estimate_bias(gaps: FloatArray, noise: Noise) -> tuple[float, float]:
    """Estimate the biases' mean and standard deviation (Paule and Mandel, 1982).

    The latter is that at which the gaps scatter exactly as much as they should.
    """
    center, scale = gaps.mean(), gaps.std()
    if scale == 0:
        return float(center), 0.0
    columns = np.column_stack([np.ones(len(gaps)), (gaps - center) / scale])[:, None]
    noise = noise.in_units(np.array([scale]))
    blocks = np.maximum(noise.blocks, _EXACT)

    def fit(bias_std: float) -> tuple[float, float]:
        """Return the gaps' best mean, and their whitened squares about it."""
        ones, white = (
            replace(noise, blocks=blocks + bias_std**2).whiten(columns)[:, 0].T
        )
        mean = ones @ white / (ones @ ones)
        return mean, np.square(white - mean * ones).sum()

    def excess(bias_std: float) -> float:
        return fit(bias_std)[1] - (len(gaps) - 1)

    # At a bias_std of 2 the sum is at most a quarter of the number of gaps.
    bias_std = optimize.brentq(excess, 0, 2, xtol=1e-14) if excess(0) > 0 else 0.0
    return float(center + scale * fit(bias_std)[0]), float(scale * bias_std)
