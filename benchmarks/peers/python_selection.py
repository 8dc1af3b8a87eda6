"""The knowledge gradient by the usual sort and scan, in plain Python.

Only the envelope is a Python loop, over lists; the tail expectations use SciPy.
"""

import math

import numpy as np
from scipy import special

from sklearn_shape._typing import FloatArray


def knowledge_gradients(
    means: FloatArray, slopes: FloatArray, dof: float
) -> FloatArray:
    """Return E max(means + slopes[x] T) - max(means), for a Student or normal T."""
    heights = means.tolist()
    values = []
    for row in slopes.tolist():
        kinks, crossings = _envelope(heights, row)
        values.append(kinks @ _excess(np.abs(crossings), dof))
    return np.array(values)


def _envelope(
    heights: list[float], slopes: list[float]
) -> tuple[FloatArray, FloatArray]:
    """Return the rise in slope at each kink of the upper envelope, and its place."""
    kept: list[tuple[float, float, float]] = []
    for slope, height in sorted(zip(slopes, heights, strict=True)):
        crossing = -math.inf
        while kept:
            last_slope, last_height, last_crossing = kept[-1]
            if slope > last_slope:
                crossing = (last_height - height) / (slope - last_slope)
                if crossing > last_crossing:
                    break
            kept.pop()
        kept.append((slope, height, crossing))
    lines = np.array(kept)
    return np.diff(lines[:, 0]), lines[1:, 2]


def _excess(c: FloatArray, dof: float) -> FloatArray:
    if dof == math.inf:
        return np.exp(-(c**2) / 2) / math.sqrt(2 * math.pi) - c * special.ndtr(-c)
    peak = special.poch(dof / 2, 0.5) / math.sqrt(dof * math.pi)
    density = peak * (1 + c**2 / dof) ** (-(dof + 1) / 2)
    return (dof + c**2) / (dof - 1) * density - c * special.stdtr(dof, -c)
