"""Better means for a design in which some points lack some labels.

Under one label, the errors at its points have a known correlation. So the best means
are a generalised least-squares fit, whose information is the sum over the labels of
their inverse correlations. Labels that occur at the same points share one inverse.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import Design
from sklearn_shape.noise._cells import Cells
from sklearn_shape.noise._variogram import Variogram
from sklearn_shape.numerics import (
    cholesky_inverse,
    jittered_cholesky,
)

# Beyond these, an unbalanced design keeps its plain means.
_MAX_POINTS_TO_ADJUST = 1000
_MAX_PATTERNS = 2000
_MAX_OPERATIONS = 1e10
_MAX_CELLS = 1 << 24


def label_patterns(cells: Cells, design: Design) -> list[IntArray] | None:
    """Group the cells of labels that occur at the same points, as (points, labels).

    Return None if the plain means are the best, or better ones would cost too much.
    """
    is_plain = np.allclose(cells.shares * design.counts[cells.points], 1.0)
    if not is_plain or cells.shape[0] > _MAX_POINTS_TO_ADJUST:
        return None
    order = np.argsort(cells.labels, kind="stable")
    groups: dict[bytes, list[IntArray]] = {}
    for members in np.split(order, np.cumsum(np.bincount(cells.labels))[:-1]):
        groups.setdefault(cells.points[members].tobytes(), []).append(members)
        if len(groups) > _MAX_PATTERNS:
            return None
    patterns = [np.column_stack(members) for members in groups.values()]
    sizes = np.array([len(pattern) for pattern in patterns], dtype=float)
    is_balanced = sizes.sum() == cells.shape[0]
    is_large = cells.shape[0] * cells.shape[1] > _MAX_CELLS
    if is_balanced or is_large or np.sum(sizes**3) > _MAX_OPERATIONS:
        return None
    return patterns


def adjust_means(
    cells: Cells,
    patterns: list[IntArray],
    variogram: Variogram,
    points: FloatArray,
    errors: FloatArray,
    freed: FloatArray,
) -> tuple[FloatArray, FloatArray, list[sparse.csr_array]]:
    """Estimate the means by generalised least squares.

    A point that lacks a label borrows its replication effect from those that have it.
    Return the means' covariance, their shifts, and each label's influence on them.
    """
    correlation = variogram.shared(points, points)
    np.fill_diagonal(correlation, 1.0)
    places = [cells.points[pattern[:, 0]] for pattern in patterns]
    precisions = [
        cholesky_inverse(jittered_cholesky(correlation[np.ix_(place, place)]))
        for place in places
    ]
    information = np.zeros_like(correlation)
    for pattern, place, precision in zip(patterns, places, precisions, strict=True):
        information[np.ix_(place, place)] += pattern.shape[1] * precision
    covariance = cholesky_inverse(jittered_cholesky(information))

    def influence(residuals: FloatArray) -> FloatArray:
        scores = np.empty_like(residuals)
        for pattern, precision in zip(patterns, precisions, strict=True):
            scores[pattern] = precision @ residuals[pattern]
        return covariance @ cells.table(scores).toarray()

    shifts = np.column_stack([influence(e).sum(axis=1) for e in errors.T])
    residuals = errors - shifts[cells.points]
    # One factor for a label, or its errors would no longer be alike at its points.
    totals = np.bincount(cells.labels, np.minimum(freed, np.sqrt(2)))
    by_label = totals / np.bincount(cells.labels)
    influences = [sparse.csr_array(influence(r) * by_label) for r in residuals.T]
    return covariance, shifts, influences
