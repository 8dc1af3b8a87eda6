"""The covariance of one run at each point, from the scatter of the replications.

A point's own sample variance is a bad weight. Simulation output is skewed, so a point
whose few runs came out low also looks precise, and its runs may even agree by chance.
So each log variance is first predicted from the other points, and then moves toward the
point's own as far as its degrees of freedom justify (Smyth, 2004; Binois, Gramacy and
Ludkovski, 2018). The components' covariances, in units of those variances, are pooled
and shrunk likewise. With many runs, both steps end at the point's own covariance.
"""

import numpy as np
from scipy.special import digamma, polygamma

from sklearn_shape._typing import FloatArray
from sklearn_shape.noise._scatter import Scatter
from sklearn_shape.noise._smoother import Smoother
from sklearn_shape.numerics import outer

NOISE_METHODS = ("auto", "pointwise", "pooled")
# With fewer replicated points there is a level to borrow, but no shape.
MIN_POINTS_TO_SMOOTH = 5
# The rest are heuristics. doc/methods/noise_model.rst has their formulas.
# The least variance of a log variance about the smooth one, so that many runs prevail.
_MIN_ROUGHNESS = 0.01
# A point's own variance errs together with its mean, which biases a fit in proportion
# to one over the degrees of freedom. So it gains weight as their square, from here on.
_PRIOR_FREEDOM = 60.0
# The same for a log variance under skew. Without it, a mostly zero payoff with
# gradients has three times the error, and half the coverage.
_BIAS_FREEDOM = 100.0
# Of one point's own variance to its smooth one, within the pool. Without it, one wild
# run raises the noise of all the others.
_MAX_RATIO = 10.0
# Skewness and excess tail factor that count in full: about three standard errors on 30
# points by 10 normal runs, whose own variances deserve their weight.
_CLEAR_SKEWNESS, _CLEAR_TAIL = 0.45, 0.3
# Without these, the intervals under noise that multiplies the response miss by far.
_CORRELATION_PRIOR_FREEDOM = 20.0
# Tempering is halfway at one degree of freedom, and falls off beyond this many.
_TEMPERING_FREEDOM = 9.0
# In the covariance that intervals assume. The rest covers runs that agreed by chance.
_OWN_SHARE = 0.8
# A small sample's kurtosis falls far short of a heavy tail's, which this makes up for.
_TAIL_POWER = 1.5


def run_covariances(
    scatter: Scatter, points: FloatArray, method: str, correlation: float
) -> FloatArray:
    """Return the (m, k, k) covariance of one run; 0 for a component that never varies.

    `points` lie in the unit cube, and `method` is one of `NOISE_METHODS`.
    `correlation` is that of the values at different points, where runs share labels.
    """
    pooled = np.nan_to_num(scatter.pooled_covariance())
    if method == "pooled":
        return np.broadcast_to(pooled, scatter.sums.shape)
    if method == "pointwise":
        return _own_covariances(scatter, pooled)
    return _moderated_covariances(scatter, points, correlation)


def _own_covariances(scatter: Scatter, pooled: FloatArray) -> FloatArray:
    """Return the sample covariances; a point without one takes the pooled one."""
    freedom = scatter.degrees_of_freedom
    is_missing = freedom == 0
    sums = scatter.sums + outer(is_missing) * pooled
    covariances = sums / outer(np.sqrt(freedom + is_missing))
    # Fewer degrees of freedom than components give a singular matrix, which would claim
    # that some combination of them is exact.
    width = freedom.shape[1]
    least = np.min(freedom, axis=1, where=freedom > 0, initial=width)
    return covariances * np.where(np.eye(width), 1.0, (least / width)[:, None, None])


def _moderated_covariances(
    scatter: Scatter, points: FloatArray, correlation: float
) -> FloatArray:
    freedom = scatter.freedom * scatter.varies
    width = freedom.shape[1]
    smoother, skewed = Smoother(points), _skew_evidence(scatter)
    variances, tails = np.zeros_like(freedom), np.ones(width)
    for k in np.flatnonzero(scatter.varies):
        tails[k] = _tail_factor(scatter.kurtosis[:, k], freedom[:, k])
        # Points that share a replication effect err alike, which steadies their ratios.
        # The isotonic fit of an unbalanced design errs up to a fifth more without it.
        unshared = 1 - correlation**2 if k == 0 else 1.0
        # Only under normal noise is a sample variance unrelated to its mean.
        abnormal = max(skewed, min((tails[k] - 1) / _CLEAR_TAIL, 1.0))
        variances[:, k] = _moderated_variances(
            scatter.squares[:, k],
            scatter.kurtosis[:, k],
            freedom[:, k],
            smoother,
            sampling_factor=tails[k] * unshared,
            bias_freedom=_BIAS_FREEDOM * abnormal * unshared,
        )

    deviations = np.sqrt(variances)
    divisors = deviations * np.sqrt(freedom)
    own = scatter.sums / outer(np.where(divisors > 0, divisors, np.inf))
    ratios = np.diagonal(own, axis1=1, axis2=2)
    weights = freedom / np.maximum(ratios / _MAX_RATIO, 1.0)
    totals = np.maximum(freedom.sum(axis=0), 1e-300)
    pooled = (own * outer(np.sqrt(weights / totals))).sum(axis=0)
    # Few runs in all give a singular matrix, which would call a combination exact.
    kept = np.sqrt(totals / (totals + width))
    pooled *= np.where(np.eye(width), 1.0, outer(kept))

    own_weight = freedom**2 / (
        freedom**2 + (_PRIOR_FREEDOM * tails.max() + 2 * width) ** 2
    )
    blend = own * outer(np.sqrt(own_weight)) + pooled * outer(np.sqrt(1 - own_weight))
    return blend * outer(deviations)


def _tail_factor(kurtosis: FloatArray, freedom: FloatArray) -> float:
    """Say how much more a log sample variance varies than normal noise would make it.

    That is in proportion to the kurtosis less 1.
    """
    used = ~np.isnan(kurtosis) & (freedom > 2)
    if not used.any():
        return 1.0
    if_normal = 3 * freedom[used] / (freedom[used] + 2)
    return max((kurtosis[used] - 1).sum() / (if_normal - 1).sum(), 1.0) ** _TAIL_POWER


def _moderated_variances(
    squares: FloatArray,
    kurtosis: FloatArray,
    freedom: FloatArray,
    smoother: Smoother,
    *,
    sampling_factor: float,
    bias_freedom: float,
) -> FloatArray:
    is_replicated, varies = freedom > 0, squares > 0
    if is_replicated.sum() < 2:
        return np.full(len(squares), squares.sum() / freedom.sum())
    # Runs that agree show only that the variance is small for their number. They count
    # as if one more run had differed by the usual amount. The kurtosis makes that a
    # rare event's own size, whose square is far more than its variance.
    usual = np.exp(np.log((squares * kurtosis)[varies] / freedom[varies]).mean())
    freedom = np.maximum(freedom, 1.0)
    half = freedom / 2
    squares = np.where(varies, squares, usual * freedom / (freedom + 1))
    logs = np.log(squares / 2) - digamma(half)
    chance = sampling_factor * polygamma(1, half)

    precisions = is_replicated / (chance + _MIN_ROUGHNESS)
    if is_replicated.sum() >= MIN_POINTS_TO_SMOOTH:
        expected = smoother.held_out(logs, precisions)
    else:
        others = precisions.sum() - precisions
        expected = (precisions @ logs - precisions * logs) / others
    # What chance leaves of the surprises, after two standard errors.
    surprises = (logs - expected)[is_replicated]
    margin = 1 + 2 * np.sqrt(2 / len(surprises))
    real = np.mean(surprises**2) - margin * chance[is_replicated].mean()
    real = max(real, _MIN_ROUGHNESS)
    own_weight = is_replicated * real / (real + chance * (1 + bias_freedom * chance))
    return np.exp(expected + own_weight * (logs - expected))


def tempered_covariances(
    scatter: Scatter, moderated: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return what a flexible surface should weigh by, and what its intervals assume.

    Few runs of skewed output mostly fall short of their mean, and most of all where
    they are noisy. A surface that also smooths hardest there falls shorter still. So
    under skew the weights move about halfway to the pooled ones, on a log scale, and
    less as the runs grow many.

    The correlations of values and slopes are shrunk too. Noise that multiplies the
    response makes them strong, and a fit that believes them takes its own misfit for
    such noise, and scales the whole surface down.

    The intervals go mostly by the points' own covariances, which are unbiased whatever
    the smoothing got wrong.
    """
    freedom = np.maximum(scatter.freedom, 1.0)
    variances = np.diagonal(moderated, axis1=1, axis2=2)
    ratios = variances.mean(axis=0) / np.where(variances > 0, variances, np.inf)
    pull = (
        _skew_evidence(scatter)
        / 2
        * (_TEMPERING_FREEDOM + 1)
        / (_TEMPERING_FREEDOM + freedom)
    )
    kept = outer(np.sqrt(freedom / (freedom + _CORRELATION_PRIOR_FREEDOM)))
    tempered = moderated * outer(ratios ** (pull / 2))
    tempered *= np.where(np.eye(freedom.shape[1]), 1.0, kept)

    shares = _OWN_SHARE * (scatter.degrees_of_freedom > 0)
    own = scatter.sums * outer(np.sqrt(shares / freedom))
    robust = own + moderated * outer(np.sqrt(1 - shares))
    # About the variance of Student's t, for dividing by an estimate.
    return tempered, robust * outer(np.sqrt(1 + 2 / np.maximum(freedom, 3.0)))


def _skew_evidence(scatter: Scatter) -> float:
    """Return 0 for symmetric noise, up to 1 if it is skewed or two runs cannot tell."""
    runs = scatter.degrees_of_freedom[:, 0] + 1
    used = ~np.isnan(scatter.skewness) & (runs > 2)
    if not used.any():
        return 1.0
    runs = runs[used]
    unbiased = scatter.skewness[used] * np.sqrt(runs * (runs - 1)) / (runs - 2)
    return min((np.average(unbiased, weights=runs - 2) / _CLEAR_SKEWNESS) ** 2, 1.0)
