"""Compiled loops of the active-set method for one column.

See `_knots` for the chain of slopes, its knots and its pieces.
"""

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.numerics import compiled


@compiled
def fit_pieces(
    x: FloatArray,
    costs: FloatArray,
    is_knot: BoolArray,
    lower: float,
    upper: float,
    values: FloatArray,
    chain: FloatArray,
) -> None:
    """Minimise the loss over the chains that change only at the knots.

    With ``(weight, shift, target, curvature, pull) = costs[i]``, point i costs
    ``weight * (value + shift * slope - target)**2 + curvature * slope**2
    - 2 * pull * slope``. Sums of such terms keep that form, so one backward sweep
    eliminates the pieces in turn. This is the tridiagonal solve, written as running
    means so that close points and unequal weights cancel no digits.
    """
    size = chain.size
    # A piece's slope is its base plus its feedback times the value where it starts.
    feedback = np.empty(size)
    weight = shift = target = curvature = pull = 0.0
    at_upper = not is_knot[size]
    for p in range(size - 1, -1, -1):
        i = p // 2
        if p % 2:
            shift += x[i + 1] - x[i]
        else:
            total = weight + costs[i, 0]
            share = costs[i, 0] / total
            apart, above = costs[i, 1] - shift, costs[i, 2] - target
            curvature += costs[i, 3] + weight * share * apart * apart
            pull += costs[i, 4] + weight * share * apart * above
            weight, shift, target = total, shift + share * apart, target + share * above
        if p > 0 and not is_knot[p]:
            continue
        chain[p], feedback[p] = 0.0, 0.0
        firmness = curvature + weight * shift * shift
        if at_upper or not is_knot[p]:
            chain[p] = upper if at_upper else lower
            target -= shift * chain[p]
        elif firmness > 0:
            chain[p] = (pull + weight * shift * target) / firmness
            feedback[p] = -weight * shift / firmness
            target -= shift * pull / curvature if curvature > 0 else 0.0
            weight *= curvature / firmness
        shift = curvature = pull = 0.0
        at_upper = False

    value = start_value = target
    slope = start = 0.0
    for p in range(size):
        i = p // 2
        if p == 0 or is_knot[p]:
            slope, start, start_value = chain[p] + feedback[p] * value, x[i], value
        chain[p] = slope
        if p % 2:
            value = start_value + slope * (x[i + 1] - start)
        else:
            values[i] = value


@compiled
def best_knots(
    x: FloatArray,
    costs: FloatArray,
    is_knot: BoolArray,
    values: FloatArray,
    chain: FloatArray,
    min_gain: float,
    places: IntArray,
    gains: FloatArray,
) -> float:
    """Find the best new knot within each piece of a fitted chain; return the loss.

    The best knot is where the loss falls fastest as the shorter side of the piece
    turns about it. Its *gain* is that rate in the units of y, and must exceed
    `min_gain`. `places`, which starts at -1, receives the best knots, and `gains`,
    which starts at 0, each piece's largest gain.
    """
    size = chain.size
    rates, reach = np.empty(size), np.empty(size)
    loss = later = 0.0
    for i in range(x.size - 1, -1, -1):
        slope = chain[2 * i]
        residual = values[i] + costs[i, 1] * slope - costs[i, 2]
        force = costs[i, 0] * residual
        rates[2 * i] = costs[i, 1] * force + costs[i, 3] * slope - costs[i, 4]
        reach[2 * i] = min(costs[i, 3], 1.0)
        loss += force * residual
        if costs[i, 3] > 0:
            loss += (costs[i, 3] * slope - costs[i, 4]) ** 2 / costs[i, 3]
        later += force
        if i > 0:
            reach[2 * i - 1] = x[i] - x[i - 1]
            rates[2 * i - 1] = reach[2 * i - 1] * later

    begin = piece = 0
    while begin < size:
        end, whole = begin + 1, reach[begin]
        while end < size and not is_knot[end]:
            whole += reach[end]
            end += 1
        # A piece held at a bound can turn only on its other side.
        left_reach = whole / 2
        if not is_knot[begin]:
            left_reach = -whole
        elif not is_knot[end]:
            left_reach = 2 * whole
        fastest, root = 0.0, np.sqrt(end - begin)
        for side in (1, -1):
            limit = left_reach if side == 1 else whole - left_reach
            p, rate, span = (begin if side == 1 else end - 1), 0.0, 0.0
            while begin <= p < end and span + reach[p] <= limit * (1 + 1e-9):
                rate += side * rates[p]
                span += reach[p]
                place = p + 1 if side == 1 else p
                # A subgradient that costs nothing stays with the chord after it.
                loose = place % 2 == 1 and reach[place - 1] == 0 and place < size
                loose = loose or (place == size - 1 and reach[place] == 0)
                if rate > 0 and span > 0 and not loose and not is_knot[place]:
                    gain = rate / (span * root)
                    gains[piece] = max(gains[piece], gain)
                    if rate > fastest and gain > min_gain:
                        places[piece], fastest = place, rate
                p += side
        begin, piece = end, piece + 1
    return loss / 2
