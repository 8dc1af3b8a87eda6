"""Compiled covariances between weighted sums of a process's value and slopes.

Column ``a`` of ``sites`` (d, m) and of ``weights`` (1 + d, m) stands for the number
``weights[0, a] * f(x) + weights[1:, a] @ grad f(x)`` at ``x = sites[:, a]``. The
process ``f`` has the correlation ``phi(q)``, where ``q = sum(precision * gap**2)``.
Two such numbers, with weights ``(v, w)`` and ``(v', w')``, have the covariance ::

    phi v v' + phi' (g v' + g' v - 2 c) + phi'' g g'

where ``g = 2 sum(precision * gap * w)``, ``g' = -2 sum(precision * gap * w')`` and
``c = sum(precision * w * w')``. When no slope is involved on either side, the weights
may have one row. The innermost loops run along ``m`` so that they vectorise.
"""

import math

import numpy as np

from sklearn_shape._compile import kernel
from sklearn_shape._typing import FloatArray

# Correlations below exp(-60) are set to zero: subnormal products slow LAPACK down.
_NEGLIGIBLE_DECAY = 60.0


@kernel
def _profile(q: float, matern: bool) -> tuple[float, float, float, float]:
    """Return the correlation and its first three derivatives in ``q``."""
    decay = math.sqrt(5.0 * q) if matern else 0.5 * q
    if decay > _NEGLIGIBLE_DECAY:
        return 0.0, 0.0, 0.0, 0.0
    tail = math.exp(-decay)
    if not matern:
        return tail, -0.5 * tail, 0.25 * tail, -0.125 * tail
    return (
        (1.0 + decay + decay * decay / 3.0) * tail,
        -5.0 / 6.0 * (1.0 + decay) * tail,
        25.0 / 12.0 * tail,
        # Infinite at zero, where it is only ever multiplied by gap**4.
        -125.0 / 24.0 * tail / (decay + 1e-100),
    )


@kernel
def _fill_terms(
    a: int,
    stop: int,
    sites: FloatArray,
    weights: FloatArray,
    other_sites: FloatArray,
    other_weights: FloatArray,
    precision: FloatArray,
    matern: bool,
    terms: FloatArray,
) -> None:
    """Write phi, its three derivatives, g, g' and c for row ``a`` into ``terms``."""
    for term in (0, 4, 5, 6):
        for b in range(stop):
            terms[term, b] = 0.0
    for k in range(sites.shape[0]):
        x, scale = sites[k, a], precision[k]
        for b in range(stop):
            terms[0, b] += scale * (x - other_sites[k, b]) ** 2
    for k in range(weights.shape[0] - 1):
        x, scale, w = sites[k, a], precision[k], weights[k + 1, a]
        for b in range(stop):
            pull = 2.0 * scale * (x - other_sites[k, b])
            terms[4, b] += pull * w
            terms[5, b] -= pull * other_weights[k + 1, b]
            terms[6, b] += scale * w * other_weights[k + 1, b]
    q, phi = -1.0, (0.0, 0.0, 0.0, 0.0)
    for b in range(stop):
        if terms[0, b] != q:  # The columns of one site share an exponential.
            q = terms[0, b]
            phi = _profile(q, matern)
        terms[0, b], terms[1, b], terms[2, b], terms[3, b] = phi


@kernel
def covariance(
    sites: FloatArray,
    weights: FloatArray,
    other_sites: FloatArray,
    other_weights: FloatArray,
    precision: FloatArray,
    matern: bool,
    symmetric: bool,
) -> FloatArray:
    """Return the (m, m') covariances; ``symmetric`` says that the sides are equal."""
    n_rows, n_columns = sites.shape[1], other_sites.shape[1]
    result = np.empty((n_rows, n_columns))
    terms = np.empty((7, n_columns))
    for a in range(n_rows):
        stop = a + 1 if symmetric else n_columns
        _fill_terms(
            a,
            stop,
            sites,
            weights,
            other_sites,
            other_weights,
            precision,
            matern,
            terms,
        )
        v = weights[0, a]
        for b in range(stop):
            v_other, g, g_other = other_weights[0, b], terms[4, b], terms[5, b]
            result[a, b] = (
                terms[0, b] * v * v_other
                + terms[1, b] * (g * v_other + g_other * v - 2.0 * terms[6, b])
                + terms[2, b] * g * g_other
            )
        if symmetric:
            for b in range(a):
                result[b, a] = result[a, b]
    return result


@kernel
def weighted_derivatives(
    sites: FloatArray,
    weights: FloatArray,
    other_sites: FloatArray,
    other_weights: FloatArray,
    precision: FloatArray,
    matern: bool,
    lower: bool,
    multipliers: FloatArray,
) -> FloatArray:
    """Sum ``multipliers`` times the covariances' derivatives down each column.

    The result has shape (1 + 2 d, m'). Its rows are the derivatives in the logarithms
    of the variance and of the length scales, then in the slopes of the log amplitude.
    One column of ``multipliers`` serves all columns. With ``lower``, only the lower
    triangle is summed.
    """
    n_features, n_rows, n_columns = sites.shape[0], sites.shape[1], other_sites.shape[1]
    result = np.zeros((1 + 2 * n_features, n_columns))
    terms = np.empty((7, n_columns))
    # Each entry, and its derivatives in q, g, g', v and v', times its multiplier.
    parts = np.empty((6, n_columns))
    for a in range(n_rows):
        stop = a + 1 if lower else n_columns
        _fill_terms(
            a,
            stop,
            sites,
            weights,
            other_sites,
            other_weights,
            precision,
            matern,
            terms,
        )
        for b in range(stop):
            multiplier = multipliers[a, b if multipliers.shape[1] > 1 else 0]
            for order in range(4):
                terms[order, b] *= multiplier
        v = weights[0, a]
        for b in range(stop):
            v_other, g, g_other = other_weights[0, b], terms[4, b], terms[5, b]
            phi0, phi1, phi2, phi3 = terms[0, b], terms[1, b], terms[2, b], terms[3, b]
            mixed = g * v_other + g_other * v - 2.0 * terms[6, b]
            parts[0, b] = phi0 * v * v_other + phi1 * mixed + phi2 * g * g_other
            parts[1, b] = phi1 * v * v_other + phi2 * mixed + phi3 * g * g_other
            result[0, b] += parts[0, b]
        for k in range(n_features):
            x, scale, by_slope = sites[k, a], -2.0 * precision[k], 1 + n_features + k
            for b in range(stop):
                result[1 + k, b] += scale * parts[1, b] * (x - other_sites[k, b]) ** 2
                result[by_slope, b] += parts[0, b] * (x + other_sites[k, b])
        if weights.shape[0] == 1:
            continue
        for b in range(stop):
            v_other, g, g_other = other_weights[0, b], terms[4, b], terms[5, b]
            parts[2, b] = terms[1, b] * v_other + terms[2, b] * g_other
            parts[3, b] = terms[1, b] * v + terms[2, b] * g
            parts[4, b] = terms[0, b] * v_other + terms[1, b] * g_other
            parts[5, b] = terms[0, b] * v + terms[1, b] * g
        for k in range(n_features):
            x, scale, by_slope = sites[k, a], -4.0 * precision[k], 1 + n_features + k
            w = weights[k + 1, a]
            for b in range(stop):
                w_other, gap = other_weights[k + 1, b], x - other_sites[k, b]
                result[1 + k, b] += scale * (
                    gap * (w * parts[2, b] - w_other * parts[3, b])
                    - terms[1, b] * w * w_other
                )
            for b in range(stop):
                w_other = other_weights[k + 1, b]
                result[by_slope, b] += w * parts[4, b] + w_other * parts[5, b]
    return result
