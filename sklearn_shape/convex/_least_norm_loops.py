"""The compiled loop that solves a small least-distance problem for each plane."""

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.numerics import compiled


@compiled
def shorten(
    start: IntArray,
    steps: FloatArray,
    room: FloatArray,
    tolerance: float,
    is_open: BoolArray,
    slopes: FloatArray,
    begin: int,
    end: int,
) -> None:
    """Find for each open plane the shortest slope with ``steps @ slope <= room``.

    This is the dual method of Goldfarb and Idnani (1983), from `slopes` of zero. A
    plane for which it fails is marked as not open.
    """
    d = steps.shape[1]
    # Line k is that of the k-th active row, and the one after them is that of the row
    # to be met. It holds the row's step made orthogonal to those before, and then its
    # coefficients on those, its multiplier, that one's rate, and the row's number.
    # One array and one function compile in half the time of several.
    work, multiplier, rate, number = np.empty((d + 1, 2 * d + 4)), -3, -2, -1
    for i in range(begin, end):
        new, stale, violation, is_met = 0, 0, 0.0, True
        for turns_left in range(200 + 40 * d if is_open[i] else 0, 0, -1):
            if is_met:
                violation, work[new, multiplier] = 0.0, 0.0
                for r in range(start[i], start[i + 1]):
                    total = -room[r]
                    for a in range(d):
                        total += steps[r, a] * slopes[i, a]
                    if total > violation:
                        violation, work[new, number] = total, r
                if violation <= tolerance:
                    break
            squared_length = 0.0
            for k in range(stale, new + 1):
                squared_length = 0.0
                for a in range(d):
                    work[k, a] = steps[int(work[k, number]), a]
                    squared_length += work[k, a] * work[k, a]
                for j in range(k + 1):
                    total = 0.0
                    for a in range(d):
                        total += work[j, a] * work[k, a]
                    work[k, d + j] = total if j == k else total / work[j, d + j]
                    for a in range(d if j < k else 0):
                        work[k, a] -= work[k, d + j] * work[j, a]
            pivot = work[new, d + new]
            if new == d or pivot <= 1e-22 * squared_length:
                pivot = 0.0
            length, released = violation / pivot if pivot > 0 else np.inf, new
            for k in range(new - 1, -1, -1):
                total = work[new, d + k]
                for j in range(k + 1, new):
                    total -= work[j, d + k] * work[j, rate]
                work[k, rate] = total
                if total > 0 and work[k, multiplier] < length * total:
                    released, length = k, work[k, multiplier] / total
            if length == np.inf or turns_left == 1:
                is_open[i] = False
                break
            work[new, rate] = -1.0
            violation -= length * pivot
            for a in range(d if pivot > 0 else 0):
                slopes[i, a] -= length * work[new, a]
            for k in range(new + 1):
                place = k - 1 if k > released else k
                work[place, multiplier] = work[k, multiplier] - length * work[k, rate]
                work[place, number] = work[k, number]
            is_met = released == new
            new, stale = (new + 1, new + 1) if is_met else (new - 1, released)
