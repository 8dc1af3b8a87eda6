"""Compiled derivatives of the covariances of `_covariance_loops`, in its notation.

A length scale changes the precision. An amplitude slope scales both weights of a row,
and adds to its ``v``. A warp moves the site, stretches ``w``, and through both changes
the amplitude. Each derivative is the chain rule over q, g, g', c, v and v'.
"""

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._covariance_loops import (
    Side,
    row_terms,
    site_end,
    site_terms,
)
from sklearn_shape.numerics import compiled


@compiled
def weighted_derivatives(
    left: Side,
    right: Side,
    precision: FloatArray,
    amplitude_slope: FloatArray,
    roughness: float,
    lower: bool,
    multipliers: FloatArray,
) -> FloatArray:
    """Sum ``multipliers`` times the covariances' derivatives down each column.

    The result has a row for each hyperparameter of `Process.unpack`, and leaves the
    features out. A side's third array has the derivatives in the warps of its sites and
    then of their log stretches, or no rows if there is no warp. One column of
    ``multipliers`` serves all columns. With ``lower``, only the lower triangle counts.
    """
    sites, weights, _ = left
    other_sites, other_weights, _ = right
    d, n_rows, n_columns = sites.shape[0], sites.shape[1], other_sites.shape[1]
    result = np.zeros((3 + 3 * d, n_columns))
    phi, row = np.empty((8, n_columns)), np.empty((4, n_columns))
    # Times the multiplier: the entry and its derivatives in q, g' and v', summed over a
    # site's rows; and one row's derivatives in g, v and -2 c.
    sums, own = np.zeros((4, n_columns)), np.empty((3, n_columns))
    g_other, times, end, stop = phi[7], np.empty(n_columns), 0, n_columns
    for a in range(n_rows):
        if a == end:
            end = site_end(sites, a)
            stop = end if lower else n_columns
            site_terms(sites[:, a], stop, right, precision, roughness, phi)
        row_terms(a, stop, left, right, precision, g_other, row)
        for b in range(stop):
            times[b] = multipliers[a, b if multipliers.shape[1] > 1 else 0]
        for order, total in ((0, sums[0]), (1, sums[1]), (4, result[2 + 3 * d])):
            for b in range(stop):
                total[b] += times[b] * (
                    phi[order, b] * row[1, b]
                    + phi[order + 1, b] * row[2, b]
                    + phi[order + 2, b] * row[3, b]
                )
        if weights.shape[0] > 1:
            v = weights[0, a]
            for place in range(2):
                first, second, total = phi[1 - place], phi[2 - place], sums[2 + place]
                for b in range(stop):
                    total[b] += times[b] * (first[b] * v + second[b] * row[0, b])
                for b in range(stop):
                    own[place, b] = times[b] * (
                        first[b] * other_weights[0, b] + second[b] * g_other[b]
                    )
            for b in range(stop):
                own[2, b] = times[b] * phi[1, b]
            _add_row(a, stop, left, right, precision, amplitude_slope, own, result)
        if a + 1 == end:
            _add_site(a, stop, left, right, precision, amplitude_slope, sums, result)
    return result


@compiled
def _add_row(
    a: int,
    stop: int,
    left: Side,
    right: Side,
    precision: FloatArray,
    amplitude_slope: FloatArray,
    own: FloatArray,
    result: FloatArray,
) -> None:
    """Add the derivatives that pass through row ``a``'s own ``w``."""
    sites, weights, shifts = left
    other_sites, other_weights, other_shifts = right
    d = sites.shape[0]
    for k in range(d):
        x, scale, w = sites[k, a], 2.0 * precision[k], weights[k + 1, a]
        if w == 0.0:
            continue
        for b in range(stop):
            by_g = (x - other_sites[k, b]) * own[0, b]
            by_c = other_weights[k + 1, b] * own[2, b]
            result[1 + k, b] -= 2.0 * scale * w * (by_g - by_c)
            result[1 + d + k, b] += w * own[1, b]
        if shifts.shape[0]:
            shift, stretch, tilt = shifts[k, a], shifts[d + k, a], amplitude_slope[k]
            for b in range(stop):
                moved = shift - other_shifts[k, b] + (x - other_sites[k, b]) * stretch
                turned = other_weights[k + 1, b] * (stretch + other_shifts[d + k, b])
                result[1 + 2 * d + k, b] += w * (
                    scale * (own[0, b] * moved - own[2, b] * turned)
                    + tilt * stretch * own[1, b]
                )


@compiled
def _add_site(
    a: int,
    stop: int,
    left: Side,
    right: Side,
    precision: FloatArray,
    amplitude_slope: FloatArray,
    sums: FloatArray,
    result: FloatArray,
) -> None:
    """Add the other derivatives for all rows at ``a``'s site, and clear ``sums``."""
    sites, _, shifts = left
    other_sites, other_weights, other_shifts = right
    d, has_slopes = sites.shape[0], other_weights.shape[0] > 1
    for k in range(d):
        x, scale, tilt = sites[k, a], 2.0 * precision[k], amplitude_slope[k]
        # Without slopes, the sums that this multiplies are zero.
        w_other = other_weights[k + 1 if has_slopes else 0]
        for b in range(stop):
            gap = x - other_sites[k, b]
            by_gap = gap * sums[1, b] - 2.0 * w_other[b] * sums[2, b]
            result[1 + k, b] -= scale * gap * by_gap
        for b in range(stop):
            by_level = sums[0, b] * (x + other_sites[k, b])
            result[1 + d + k, b] += by_level + w_other[b] * sums[3, b]
        if shifts.shape[0]:
            shift = shifts[k, a]
            for b in range(stop):
                gap, spread = x - other_sites[k, b], shift - other_shifts[k, b]
                pull = w_other[b] * other_shifts[d + k, b]
                result[1 + 2 * d + k, b] += scale * (
                    sums[1, b] * gap * spread
                    - sums[2, b] * (spread * w_other[b] + gap * pull)
                ) + tilt * (
                    sums[0, b] * (shift + other_shifts[k, b]) + pull * sums[3, b]
                )
    for b in range(stop):
        result[0, b] += sums[0, b]
        sums[0, b] = sums[1, b] = sums[2, b] = sums[3, b] = 0.0
