"""Compiled loops of the knowledge gradient; `_improvement` has the formulas."""

import math

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import compiled

# The table of the excess has its nodes evenly spaced in log(1 + c).
NODES_PER_UNIT = 512
TABLE_DEGREE = 7

_TOLERANCE = 1e-15
_LOG_NEGLIGIBLE = math.log(1e-12)
# Both expansions converge within 80 terms on their own side of the switch.
_MAX_TERMS = 200
_SWITCH = 6.25


@compiled
def _log_density_at_zero(dof: float) -> float:
    if dof > 1e3:  # The difference of log-gammas would cancel.
        return -0.5 * math.log(2.0 * math.pi) - 0.25 / dof + (1.0 / dof) ** 3 / 24.0
    log_ratio = math.lgamma(0.5 * (dof + 1.0)) - math.lgamma(0.5 * dof)
    return log_ratio - 0.5 * math.log(dof * math.pi)


@compiled
def _central_series(square: float, dof: float) -> float:
    """P(0 < T < c) / (c pdf(c)) at ``square`` = c², a series of positive terms."""
    ratio = square / (dof + square)
    term = total = 1.0
    for n in range(_MAX_TERMS):
        term *= ratio * (dof + 1.0 + 2.0 * n) / (3.0 + 2.0 * n)
        total += term
        if term < _TOLERANCE * total:
            break
    return total


@compiled
def _tail_fraction(square: float, dof: float) -> float:
    """1 - 2F1(1/2, 1; dof/2 + 1; -dof/c²) at ``square`` = c².

    Gauss's continued fraction, by Lentz's method. Every term is positive and the
    leading one is left out, so nothing cancels however far out c lies.
    """
    z = dof / square
    value = upper = 1.0
    lower = 0.0
    for n in range(2, _MAX_TERMS):
        term = z * n * (dof + n - 1.0) / ((dof + 2.0 * n - 2.0) * (dof + 2.0 * n))
        lower = 1.0 / (1.0 + term * lower)
        upper = 1.0 + term / upper
        value *= upper * lower
        if abs(upper * lower - 1.0) < _TOLERANCE:
            break
    first = z / (dof + 2.0)
    return first / (value + first)


@compiled
def _log_excess(threshold: float, dof: float) -> float:
    """log E[max(T - threshold, 0)] for a threshold of zero or more."""
    square = threshold * threshold
    if square < math.inf:
        log_spread = math.log1p(square / dof)
    else:
        log_spread = 2.0 * math.log(threshold) - math.log(dof)
    log_peak = _log_density_at_zero(dof)
    if square < min(dof, _SWITCH):
        density = math.exp(log_peak - 0.5 * (dof + 1.0) * log_spread)
        survival = 0.5 - threshold * density * _central_series(square, dof)
        return math.log((dof + square) / (dof - 1.0) * density - threshold * survival)
    remainder = 1.0 / (dof - 1.0) + _tail_fraction(square, dof)
    return log_peak - 0.5 * (dof - 1.0) * log_spread + math.log(remainder)


@compiled
def fill_log_excess(thresholds: FloatArray, dof: float, out: FloatArray) -> None:
    """Write the log of the expected excess over each threshold into ``out``."""
    for i in range(len(out)):
        out[i] = _log_excess(thresholds[i], dof)


@compiled
def _half_envelope(
    heights: FloatArray,
    slopes: FloatArray,
    direction: float,
    lines: IntArray,
    crossings: FloatArray,
) -> int:
    """Find the lines on top as ``direction * t`` grows from zero; return how many.

    ``heights`` descend, so a line can surface only if it is steeper than every line
    before it. Those that are come in order of slope, and nothing needs sorting.
    ``lines[j]`` takes over at ``crossings[j]``.
    """
    top = 0
    lines[0] = 0
    steepest = direction * slopes[0]
    for line in range(1, len(heights)):
        slope = direction * slopes[line]
        if slope <= steepest:
            continue
        steepest = slope
        while True:
            rival = lines[top]
            gain = slope - direction * slopes[rival]
            crossing = (heights[rival] - heights[line]) / gain
            if top == 0 or crossing > crossings[top]:
                break
            top -= 1
        top += 1
        lines[top] = line
        crossings[top] = crossing
    return top + 1


@compiled
def _interpolate(table: FloatArray, position: float) -> float:
    """Newton's forward formula; row i of ``table`` holds the coefficients at node i."""
    node = int(position)
    value = 0.0
    for order in range(TABLE_DEGREE, -1, -1):
        value = table[node, order] + (position - node - order) * value
    return value


@compiled
def _log(value: float) -> float:
    """As compiled code has it; with NUMBA_DISABLE_JIT, `math.log` would raise at 0."""
    return math.log(value) if value > 0.0 else -math.inf


@compiled
def _log_add(first: float, second: float) -> float:
    larger, smaller = max(first, second), min(first, second)
    if smaller == -math.inf:
        return larger
    return larger + math.log1p(math.exp(smaller - larger))


@compiled
def _log_half_improvement(
    slopes: FloatArray,
    lines: IntArray,
    crossings: FloatArray,
    n_lines: int,
    dof: float,
    table: FloatArray,
) -> float:
    """Return the log of the sum over the kinks of a `_half_envelope`."""
    near, j = 0.0, 1
    while j < n_lines:
        position = NODES_PER_UNIT * math.log(1.0 + crossings[j])
        if position >= len(table):
            break
        kink = abs(slopes[lines[j]] - slopes[lines[j - 1]])
        near += kink * _interpolate(table, position)
        j += 1
    total = _log(near)
    log_all_kinks = _log(abs(slopes[lines[n_lines - 1]] - slopes[0]))
    for far in range(j, n_lines):
        log_excess = _log_excess(crossings[far], dof)
        if log_all_kinks + log_excess < total + _LOG_NEGLIGIBLE:
            break  # The excess only falls from here on.
        kink = abs(slopes[lines[far]] - slopes[lines[far - 1]])
        total = _log_add(total, math.log(kink) + log_excess)
    return total


@compiled
def fill_log_improvement(
    heights: FloatArray,
    slopes: FloatArray,
    dof: float,
    table: FloatArray,
    out: FloatArray,
) -> None:
    """Write log(E max(heights + slopes[x] T) - heights[0]) into ``out[x]``.

    The excess is interpolated in ``table`` as far as that reaches; it may be empty.
    """
    lines = np.empty(len(heights), np.int64)
    crossings = np.empty(len(heights), np.float64)
    for x in range(len(out)):
        out[x] = -math.inf
        for direction in (1.0, -1.0):
            n_lines = _half_envelope(heights, slopes[x], direction, lines, crossings)
            half = _log_half_improvement(
                slopes[x], lines, crossings, n_lines, dof, table
            )
            out[x] = _log_add(out[x], half)
