"""How plainly the data contradict each column's shape.

The fit without the shape is read at a few knots, averaged over the other columns. The
evidence is the greatest step the wrong way between two knots, or the greatest gap on
the wrong side of a chord among three, in its own standard errors.
"""

from itertools import combinations

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._shape import Shape

#: With a flat truth, chance gives this much in under 1% of fits of a dozen columns.
PLAIN_EVIDENCE = 3.5
_MAX_NODES = 12
# A smooth fit overshoots a corner by a few percent however precise the data are. So a
# standard error is at least this share of the standard deviation of η.
_SLIGHT = 0.03


class ShapeContradictionWarning(UserWarning):
    """The data plainly contradict a declared direction or curvature."""


def evidence_against(
    basis: Basis, shape: Shape, mean: FloatArray, covariance: FloatArray, spread: float
) -> FloatArray:
    """Return the evidence against each column's shape; NaN where it has none.

    `mean` and `covariance` are the coefficients', and `spread` is η's deviation.
    """
    evidence = np.full(len(basis.margins), np.nan)
    for j, margin in enumerate(basis.margins):
        direction, curvature = shape.directions[j], shape.curvatures[j]
        if margin.degree == 0 or not (direction or curvature):
            continue
        knots = np.unique(margin.knots)
        chosen = np.unique(np.linspace(0, len(knots) - 1, _MAX_NODES).round())
        x = knots[chosen.astype(np.int64)]
        values = margin.evaluate(x, np.eye(margin.size))
        first, last = np.triu_indices(len(x), 1)
        contrasts = [direction * (values[first] - values[last])]
        if curvature and len(x) > 2:
            a, b, c = np.transpose(list(combinations(range(len(x)), 3)))
            share = ((x[b] - x[a]) / (x[c] - x[a]))[:, None]
            chords = (1 - share) * values[a] + share * values[c]
            contrasts.append(curvature * (values[b] - chords))
        rows, effect = np.vstack(contrasts), basis.effects[j]
        variances = (rows @ covariance[effect, effect] * rows).sum(axis=1)
        errors = np.sqrt(np.maximum(variances, 0.0) + (_SLIGHT * spread) ** 2 + 1e-12)
        evidence[j] = max((rows @ mean[effect] / errors).max(), 0.0)
    return evidence
