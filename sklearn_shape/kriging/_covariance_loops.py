"""Compiled covariances between weighted sums of a process's value and slopes.

Column ``a`` of ``sites`` (d, m) and of ``weights`` (1 + d, m) stands for the number
``weights[0, a] * f(x) + weights[1:, a] @ grad f(x)`` at ``x = sites[:, a]``. The
process ``f`` has the correlation ``phi(q)``, where ``q = sum(precision * gap**2)``.
Two such numbers, with weights ``(v, w)`` and ``(v', w')``, have the covariance ::

    phi v v' + phi' (g v' + g' v - 2 c) + phi'' g g'

where ``g = 2 sum(precision * gap * w)``, ``g' = -2 sum(precision * gap * w')`` and
``c = sum(precision * w * w')``. When no slope is involved on either side, the weights
may have one row.

Neighbouring rows at one site share all but ``g`` and ``c``, and a slope along an axis
has one ``w``. So the loops over the d columns run once a site, not once a row, and the
cost of an entry does not grow with d. The innermost loops, along ``m``, vectorise.
"""

import math

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import compiled

# Sites, weights, and a third array that each function names.
Side = tuple[FloatArray, FloatArray, FloatArray]

# Correlations below exp(-60) are set to zero: subnormal products slow LAPACK down.
_NEGLIGIBLE_DECAY = 60.0


@compiled
def site_end(sites: FloatArray, first: int) -> int:
    """Return the first row after ``first`` that is at another site."""
    for a in range(first + 1, sites.shape[1]):
        for k in range(sites.shape[0]):
            if sites[k, a] != sites[k, first]:
                return a
    return sites.shape[1]


@compiled
def site_terms(
    site: FloatArray,
    stop: int,
    right: Side,
    precision: FloatArray,
    roughness: float,
    terms: FloatArray,
) -> None:
    """Write what all rows at ``site`` share, for the columns before ``stop``.

    The 8 rows of ``terms`` get phi and three derivatives; phi and two derivatives, each
    differentiated in the log odds of the roughness; and g'.
    """
    other_sites, other_weights, _ = right
    for b in range(stop):
        terms[0, b] = terms[7, b] = 0.0
    for k in range(len(site)):
        x, scale = site[k], precision[k]
        for b in range(stop):
            terms[0, b] += scale * (x - other_sites[k, b]) ** 2
        if other_weights.shape[0] > 1:
            for b in range(stop):
                pull = 2.0 * scale * (x - other_sites[k, b])
                terms[7, b] -= pull * other_weights[k + 1, b]

    q, smooth, rough0, rough1, rough2, rough3 = -1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    smoothness = 1.0 - roughness
    for b in range(stop):
        if terms[0, b] != q:  # The columns of one site share their exponentials.
            q = terms[0, b]
            smooth = rough0 = rough1 = rough2 = rough3 = 0.0
            if smoothness > 0 and 0.5 * q <= _NEGLIGIBLE_DECAY:
                smooth = smoothness * math.exp(-0.5 * q)
            if roughness > 0 and 5.0 * q <= _NEGLIGIBLE_DECAY**2:
                decay = math.sqrt(5.0 * q)
                tail = roughness * math.exp(-decay)
                rough0 = (1.0 + decay + decay * decay / 3.0) * tail
                rough1 = -5.0 / 6.0 * (1.0 + decay) * tail
                rough2 = 25.0 / 12.0 * tail
                # Infinite at zero, where it is only ever multiplied by gap**4.
                rough3 = -125.0 / 24.0 * tail / (decay + 1e-100)
        terms[0, b] = rough0 + smooth
        terms[1, b] = rough1 - 0.5 * smooth
        terms[2, b] = rough2 + 0.25 * smooth
        terms[3, b] = rough3 - 0.125 * smooth
        terms[4, b] = smoothness * rough0 - roughness * smooth
        terms[5, b] = smoothness * rough1 + 0.5 * roughness * smooth
        terms[6, b] = smoothness * rough2 - 0.25 * roughness * smooth


@compiled
def row_terms(
    a: int,
    stop: int,
    left: Side,
    right: Side,
    precision: FloatArray,
    g_other: FloatArray,
    terms: FloatArray,
) -> None:
    """Write row ``a``'s g, and its factors on phi, phi' and phi'', into ``terms``."""
    sites, weights, _ = left
    other_sites, other_weights, _ = right
    for b in range(stop):
        terms[0, b] = terms[2, b] = 0.0
    for k in range(weights.shape[0] - 1):
        x, scale, w = sites[k, a], precision[k], weights[k + 1, a]
        if w != 0.0:
            for b in range(stop):
                terms[0, b] += 2.0 * scale * (x - other_sites[k, b]) * w
                terms[2, b] += scale * w * other_weights[k + 1, b]
    v = weights[0, a]
    for b in range(stop):
        g, v_other = terms[0, b], other_weights[0, b]
        terms[1, b] = v * v_other
        terms[2, b] = g * v_other + g_other[b] * v - 2.0 * terms[2, b]
        terms[3, b] = g * g_other[b]


@compiled
def covariance(
    left: Side,
    right: Side,
    precision: FloatArray,
    roughness: float,
    symmetric: bool,
    result: FloatArray,
) -> None:
    """Write the (m, m') covariances; ``symmetric`` says that the sides are equal.

    A side's third array holds the loads of further independent unit normals.
    """
    sites, weights, loads = left
    _, other_weights, other_loads = right
    n_rows, n_columns = result.shape
    phi, row, end = np.empty((8, n_columns)), np.empty((4, n_columns)), 0
    g_other, stop = phi[7], n_columns
    for a in range(n_rows):
        if a == end:
            end = site_end(sites, a)
            stop = end if symmetric else n_columns
            site_terms(sites[:, a], stop, right, precision, roughness, phi)
        row_terms(a, stop, left, right, precision, g_other, row)
        v = weights[0, a]
        for b in range(stop):
            result[a, b] = (
                phi[0, b] * v * other_weights[0, b]
                + phi[1, b] * row[2, b]
                + phi[2, b] * row[0, b] * g_other[b]
            )
        for k in range(loads.shape[0]):
            load = loads[k, a]
            if load != 0.0:
                for b in range(stop):
                    result[a, b] += load * other_loads[k, b]
        if symmetric:
            for b in range(a):
                result[b, a] = result[a, b]
