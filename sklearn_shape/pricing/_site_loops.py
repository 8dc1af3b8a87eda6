"""Compiled loops of Bayesian logistic regression.

Every update replaces one outcome's likelihood ``expit(w)`` by a Gaussian *site*
``exp(-precision * w**2 / 2 + site_shift * w)``. Here ``w`` is the logit of the outcome
that happened, with the belief ``N(mean, variance)`` before that outcome.

The belief on the coefficients' departure from their prior mean has the precision
matrix ``root.T @ root``, with ``root`` upper triangular, and its mean solves
``root.T @ root @ departure = shift``. Sites add to both. The sums themselves are
never formed, so the precision matrix stays positive definite.
"""

import math

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.numerics import compiled

MOMENTS, JAAKKOLA_JORDAN, KL = 0, 1, 2

# Gauss-Hermite rules serve narrow beliefs, on whose scale expit is smooth. The two
# rules lie end to end in one array.
_N_SHORT, _N_LONG = 8, 24
_HERMITE_NODES, _HERMITE_WEIGHTS = np.hstack(
    [np.polynomial.hermite_e.hermegauss(n) for n in (_N_SHORT, _N_LONG)]
)
_PANEL_NODES, _PANEL_WEIGHTS = np.polynomial.legendre.leggauss(20)
# Panels end where expit bends, and where it has become one to rounding.
_KNOTS = np.array([-8.0, 0.0, 8.0, 36.0])
# Twice the fall in log density past which the integrand is dropped.
_REACH = 81.0
_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


@compiled
def _tilt_narrow(mean: float, variance: float) -> tuple[float, float, float, float]:
    # The derivatives of the log probability give the site without the cancellation
    # that a difference of two small variances would suffer.
    first, last = (0, _N_SHORT) if variance < 0.05 else (_N_SHORT, _N_SHORT + _N_LONG)
    std = math.sqrt(variance)
    mass = miss = miss_squared = 0.0
    for i in range(first, last):
        odds_against = math.exp(-mean - std * _HERMITE_NODES[i])
        hit = 1 / (1 + odds_against)
        weight = _HERMITE_WEIGHTS[i] * hit
        mass += weight
        miss += weight * odds_against * hit
        miss_squared += weight * (odds_against * hit) ** 2
    slope = miss / mass
    curvature = slope + slope**2 - 2 * miss_squared / mass
    precision = max(curvature / (1 - variance * curvature), 0.0)
    site_shift = slope + precision * (mean + variance * slope)
    return math.log(mass) - _LOG_SQRT_2PI, slope, precision, site_shift


@compiled
def _tilt_wide(mean: float, variance: float) -> tuple[float, float, float, float]:
    # Within a factor of two the integrand is a normal density on each side of zero,
    # which gives its peak and its reach. Positions are measured from the peak.
    peak = max(mean, 0.0)
    gap = peak - mean
    reach = _REACH * variance
    end = reach / (math.hypot(gap, math.sqrt(reach)) + gap)
    if mean > math.sqrt(reach):
        left = -math.sqrt(reach)
    else:
        decay = mean + variance
        left = -peak - reach / (math.hypot(decay, math.sqrt(reach)) + decay)

    mass = first = second = 0.0
    while left < end:
        right = 0.0 if left < 0 else end
        for knot in _KNOTS:
            if left < knot - peak < right:
                right = knot - peak
        half = (right - left) / 2
        for i in range(len(_PANEL_NODES)):
            step = left + half * (1 + _PANEL_NODES[i])
            density = math.exp(-step * (step / 2 + gap) / variance)
            weight = half * _PANEL_WEIGHTS[i] * density / (1 + math.exp(-peak - step))
            mass += weight
            first += weight * step
            second += weight * step * step
        left = right

    step = first / mass
    slope = (step + gap) / variance
    precision = max(1 / (second / mass - step * step) - 1 / variance, 0.0)
    log_scale = -gap * (gap / variance) / 2 - math.log(variance) / 2 - _LOG_SQRT_2PI
    site_shift = slope + precision * (peak + step)
    return math.log(mass) + log_scale, slope, precision, site_shift


@compiled
def _tilt(mean: float, variance: float) -> tuple[float, float, float, float]:
    """Integrate ``expit(w) N(w; mean, variance)``, at any scale.

    Returns the log of the integral, its derivative in ``mean``, and the precision
    and shift of the site that matches the first two moments.
    """
    # expit(w) = exp(w) expit(-w) turns a surprising outcome into an expected one,
    # so that nothing underflows.
    reflect = mean < -variance / 2
    center = -mean - variance if reflect else mean
    if variance <= 1:
        log_mass, slope, precision, site_shift = _tilt_narrow(center, variance)
    else:
        log_mass, slope, precision, site_shift = _tilt_wide(center, variance)
    if reflect:
        return log_mass + mean + variance / 2, 1 - slope, precision, 1 - site_shift
    return log_mass, slope, precision, site_shift


@compiled
def _variational_gap(
    log_precision: float, mean: float, variance: float, rule: int
) -> float:
    """Log ratio of a trial precision to the one that is stationary for its belief."""
    shrinkage = 1 / (1 + math.exp(log_precision) * variance)
    distance = abs(mean + variance / 2) * shrinkage
    variance *= shrinkage
    moment = distance**2 + (variance / 2 if rule == KL else variance)
    if moment < 1e-12:
        return log_precision - math.log(0.25)
    if rule == KL:
        log_tail, slope, _, _ = _tilt(-distance, variance)
        tail = math.exp(log_tail)
        target = (distance * (0.5 - tail) + variance * tail * slope / 2) / moment
    else:
        target = math.tanh(math.sqrt(moment) / 2) / (2 * math.sqrt(moment))
    return log_precision - math.log(target)


@compiled
def site(mean: float, variance: float, rule: int) -> tuple[float, float]:
    """Return the precision and shift that stand in for one outcome."""
    if rule == MOMENTS:
        _, _, precision, site_shift = _tilt(mean, variance)
        return precision, site_shift

    # Both variational rules have a shift of 1/2 and a precision in (0, 1/4]. Step
    # down to bracket it, then close in by the Illinois method.
    new = old = math.log(0.25)
    new_gap = old_gap = _variational_gap(new, mean, variance, rule)
    while new_gap > 0 and new > -700:
        old, old_gap = new, new_gap
        new -= 1.0
        new_gap = _variational_gap(new, mean, variance, rule)
    while abs(new - old) > 1e-11 and new_gap != 0:
        trial = new - new_gap * (new - old) / (new_gap - old_gap)
        trial_gap = _variational_gap(trial, mean, variance, rule)
        if (trial_gap > 0) == (new_gap > 0):
            old_gap /= 2
        else:
            old, old_gap = new, new_gap
        new, new_gap = trial, trial_gap
    return math.exp(new), 0.5


@compiled
def predictive_log_odds(
    means: FloatArray, variances: FloatArray, out: FloatArray
) -> None:
    """Write the log odds of ``E expit(w)`` for each normal belief on ``w``."""
    for i in range(len(means)):
        log_tail = _tilt(-abs(means[i]), variances[i])[0]
        size = max(math.log1p(-math.exp(log_tail)) - log_tail, 0.0)
        out[i] = math.copysign(size, means[i]) if means[i] != 0 else 0.0


@compiled
def _marginal(
    root: FloatArray, shift: FloatArray, rows: FloatArray, i: int, work: FloatArray
) -> tuple[float, float]:
    """Mean and variance of ``rows[i] @ departure``."""
    size = len(shift)
    for j in range(size):
        work[0, j] = rows[i, j]
        work[1, j] = shift[j]
    mean = variance = 0.0
    for j in range(size):
        row_part = work[0, j] / root[j, j]
        shift_part = work[1, j] / root[j, j]
        mean += row_part * shift_part
        variance += row_part * row_part
        for k in range(j + 1, size):
            work[0, k] -= row_part * root[j, k]
            work[1, k] -= shift_part * root[j, k]
    return mean, variance


@compiled
def _add_precision(root: FloatArray, weight: float, work: FloatArray) -> None:
    """Add ``weight * outer(work[0], work[0])``, of either sign, to the precision."""
    before = 1.0
    for j in range(len(root)):
        if work[0, j] == 0:
            continue
        part = work[0, j] / root[j, j]
        after = before + weight * part * part
        keep = math.sqrt(before / after)
        take = keep * weight * part / before
        for k in range(j, len(root)):
            entry = root[j, k]
            root[j, k] = keep * entry + take * work[0, k]
            work[0, k] -= part * entry
        before = after


@compiled
def sweep(
    root: FloatArray,
    shift: FloatArray,
    rows: FloatArray,
    offsets: FloatArray,
    sites: FloatArray,
    rule: int,
    damping: float,
    work: FloatArray,
) -> float:
    """Refit each row's site in turn, changing ``root``, ``shift`` and ``sites``.

    The logit of outcome ``i`` is ``offsets[i] + rows[i] @ departure``. A new outcome
    has a site of zeros. Returns how far the belief moved, in standard deviations.
    """
    change = 0.0
    for i in range(len(rows)):
        mean, variance = _marginal(root, shift, rows, i, work)
        rest = 1 - sites[i, 0] * variance
        if rest < 1e-12:  # What the other outcomes say here is lost to rounding.
            continue
        cavity_mean = offsets[i] + (mean - sites[i, 1] * variance) / rest
        precision, site_shift = site(cavity_mean, variance / rest, rule)
        more_precision = (1 - damping) * (precision - sites[i, 0])
        more_shift = (1 - damping) * (site_shift - precision * offsets[i] - sites[i, 1])

        sites[i, 0] += more_precision
        sites[i, 1] += more_shift
        for j in range(len(shift)):
            shift[j] += more_shift * rows[i, j]
            work[0, j] = rows[i, j]
        _add_precision(root, more_precision, work)
        change += abs(more_precision) * variance
        change += abs(more_shift - more_precision * mean) * math.sqrt(variance)
    return change


@compiled
def rescale_prior(
    root: FloatArray,
    rows: FloatArray,
    n_seen: int,
    center: FloatArray,
    spread: FloatArray,
    adaptive: BoolArray,
    prior_std: float,
    first: int,
    last: int,
    work: FloatArray,
) -> None:
    """Add rows to the running ``center`` and ``spread``, and move the prior with them.

    Apart from the columns that are not ``adaptive``, the prior's precision is
    ``(outer(center, center) + diag(spread**2)) / prior_std**2``. ``center`` starts with
    one if there is an intercept, and is otherwise all zero.

    One call does the columns from ``first`` up to ``last``. Calls must cover them all
    in order, with the same ``work``.
    """
    weight = 1 / prior_std**2
    centered = center[0] != 0
    for j in range(first, last):
        work[1, j] = center[j]
        if not adaptive[j]:
            continue
        old = spread[j]
        norm = old * math.sqrt(n_seen)
        for i in range(len(rows)):
            step = rows[i, j] - center[j]
            if centered:
                center[j] += step / (n_seen + i + 1)
                step *= math.sqrt((n_seen + i) / (n_seen + i + 1))
            norm = math.hypot(norm, step)
        new = spread[j] = norm / math.sqrt(n_seen + len(rows))
        if old > 0:
            for k in range(len(center)):
                work[0, k] = old if k == j else 0.0
            _add_precision(root, weight * ((new / old) ** 2 - 1), work)
        elif new > 0:  # The column has been zero, so no other entry involves it.
            root[j, j] = new / prior_std

    if last < len(center):
        return
    # Adding before removing keeps the matrix definite in between.
    for j in range(len(center)):
        work[0, j] = center[j]
    _add_precision(root, weight, work)
    for j in range(len(center)):
        work[0, j] = work[1, j]
    _add_precision(root, -weight, work)
