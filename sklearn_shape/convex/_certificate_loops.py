"""The compiled loop that makes multipliers feasible for the dual program."""

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import compiled

_MAX_ROUNDS = 12
_ROUNDING = 1e-13


@compiled
def centre(
    start: IntArray, step: FloatArray, multipliers: FloatArray, begin: int, end: int
) -> None:
    """Change each plane's `multipliers` a little, so that they sum its steps to zero.

    Each round is the least change in the chi-squared sense, cut off at zero. A plane
    that does not get there to rounding has all its multipliers set to zero.
    """
    d = step.shape[1]
    gram, net = np.empty((d, d)), np.empty(d)
    for i in range(begin, end):
        for attempt in range(_MAX_ROUNDS + 1):
            worst = size = 0.0
            for a in range(d):
                net[a] = 0.0
                for r in range(start[i], start[i + 1]):
                    net[a] += multipliers[r] * step[r, a]
                    size += multipliers[r] * abs(step[r, a])
                worst = max(worst, abs(net[a]))
            if worst <= _ROUNDING * size:
                break
            if attempt == _MAX_ROUNDS:
                for r in range(start[i], start[i + 1]):
                    multipliers[r] = 0.0
                break
            for a in range(d):
                for b in range(a + 1):
                    total = 0.0
                    for r in range(start[i], start[i + 1]):
                        total += multipliers[r] * step[r, a] * step[r, b]
                    floor = 1e-14 * total + 1e-30 * size
                    for c in range(b):
                        total -= gram[a, c] * gram[b, c]
                    if b < a:
                        gram[a, b] = total / gram[b, b]
                        net[a] -= gram[a, b] * net[b]
                    else:
                        gram[a, a] = np.sqrt(abs(total) + floor)
                        net[a] /= gram[a, a]
            for a in range(d - 1, -1, -1):
                for b in range(a + 1, d):
                    net[a] -= gram[b, a] * net[b]
                net[a] /= gram[a, a]
            for r in range(start[i], start[i + 1]):
                share = 1.0
                for a in range(d):
                    share -= step[r, a] * net[a]
                multipliers[r] *= max(share, 0.0)
