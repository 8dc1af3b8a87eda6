"""Merge equal rows of X into one design point each.

The pooled value is the generalised least-squares estimate of the point's mean, so a
least-squares fit to the pooled points equals the fit to all rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data._distinct import unique_rows
from sklearn_shape.data._observations import Observations
from sklearn_shape.numerics import (
    MEMORY_ENTRIES,
    covariance_roots,
    jittered_cholesky,
    outer,
    pieces,
)

# Exact rows may differ by this share of y's range before they contradict each other.
_AGREEMENT = 1e-7
# Stands in for a zero variance, relative to the smallest positive one.
_RIDGE = 1e-10


@dataclass(frozen=True)
class Design:
    """Distinct points in lexicographic order, with what was observed at each.

    The noise fields describe the pooled values, with the sample weights included.
    `variance` is set whenever any noise was given; `covariance` or
    `joint_covariance` is set as well if that was its form.
    """

    points: FloatArray  # (m, d)
    labels: IntArray  # (n,): the point that each row belongs to
    counts: FloatArray  # (m,): summed sample weights
    y: FloatArray  # (m,)
    variance: FloatArray | None = None  # (m,), 0 where exact
    covariance: FloatArray | None = None  # (m, m)
    gradients: FloatArray | None = None  # (m, d), NaN where never observed
    gradient_counts: FloatArray | None = None  # (m, d): weights behind each slope
    joint_covariance: FloatArray | None = None  # (m, d+1, d+1), 0 where not observed

    @property
    def weights(self) -> FloatArray:
        """The least-squares weight of each point: infinite where it is exact."""
        if self.variance is None:
            return self.counts
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / np.abs(self.variance)


def pool_ties(data: Observations, directions: IntArray | None = None) -> Design:
    """Pool the rows of `data` that have equal X.

    The points are sorted with every column rising, or falling where `directions` is -1.
    """
    if directions is None:
        points, labels = unique_rows(data.X)
    else:
        points, labels = unique_rows(data.X * directions)
        points *= directions
    means, counts = group_means(labels, data.y, data.weights)
    design = Design(points, labels, counts, means)
    if data.gradients is not None:
        columns = [group_means(labels, g, data.weights) for g in data.gradients.T]
        slopes, slope_counts = map(np.column_stack, zip(*columns, strict=True))
        design = replace(design, gradients=slopes, gradient_counts=slope_counts)

    if data.noise_variance is not None:
        return _pool_variances(design, data.y, data.noise_variance / data.weights)
    if data.noise_covariance is not None:
        covariance = data.noise_covariance
        if (data.weights != 1).any():
            covariance = covariance / outer(np.sqrt(data.weights))
        return _pool_covariance(design, data.y, covariance)
    if data.joint_covariance is not None:
        return _pool_joint_covariance(design, data, data.joint_covariance)
    return design


def group_means(
    labels: IntArray, values: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return each group's weighted mean and total weight, passing over NaN."""
    n_groups = labels.max() + 1
    if n_groups == len(labels):
        means, totals = np.empty(n_groups), np.empty(n_groups)
        means[labels], totals[labels] = values, np.where(np.isnan(values), 0, weights)
        return means, totals
    used = ~np.isnan(values) & (weights > 0)
    if not used.all():
        labels, values, weights = labels[used], values[used], weights[used]
    totals = np.bincount(labels, weights, n_groups).astype(np.float64)
    # Averaging the differences from one member returns equal values unrounded.
    means = np.full(n_groups, np.nan)
    means[labels] = values
    shares = weights / totals[labels]
    means += np.bincount(labels, shares * (values - means[labels]), n_groups)
    return means, totals


def _pool_variances(design: Design, y: FloatArray, variances: FloatArray) -> Design:
    labels = design.labels
    least = np.full(len(design.y), np.inf)
    np.minimum.at(least, labels, variances)
    # Relative to the point's best row, so that exact rows take all the weight.
    exact = variances == 0
    precisions = np.divide(least[labels], variances, out=exact * 1.0, where=~exact)
    means, totals = group_means(labels, y, precisions)
    _refuse_disagreement(design, labels[exact], (y - means[labels])[exact], y)
    return replace(design, y=means, variance=least / totals)


def _pool_covariance(design: Design, y: FloatArray, covariance: FloatArray) -> Design:
    """Condition each point's best row on the differences between its rows.

    Unlike the textbook formula, this needs no inverse of the whole covariance.
    """
    order = np.lexsort((np.diag(covariance), design.labels))
    is_best = np.diff(design.labels[order], prepend=-1) > 0
    best, others = order[is_best], order[~is_best]
    means, pooled = y[best], covariance[best].take(best, axis=1)
    if others.size:
        anchors = best[design.labels[others]]
        gaps = y[others] - y[anchors]
        with_rows = covariance[others] - covariance[anchors]
        among_gaps = with_rows[:, others] - with_rows[:, anchors]
        factor = jittered_cholesky(among_gaps)
        solved = linalg.cho_solve((factor, True), gaps)
        _refuse_disagreement(
            design, design.labels[others], gaps - among_gaps @ solved, y
        )
        explained = linalg.solve_triangular(factor, with_rows[:, best], lower=True)
        means = means - solved @ with_rows[:, best]
        pooled -= explained.T @ explained
    variance = np.maximum(np.diag(pooled), 0)
    return replace(design, y=means, variance=variance, covariance=pooled)


def _pool_joint_covariance(
    design: Design, data: Observations, covariances: FloatArray
) -> Design:
    labels, n_points = design.labels, len(design.y)
    variances = np.diagonal(covariances, axis1=1, axis2=2) / data.weights[:, None]
    # This also refuses exact rows that disagree.
    values = _pool_variances(design, data.y, variances[:, 0]).y
    assert design.gradients is not None
    means = np.column_stack([values, design.gradients])
    pooled = np.zeros((n_points, *covariances.shape[1:]))
    scores = np.zeros(means.shape)

    is_shared = np.bincount(labels) > 1
    alone = ~is_shared[labels]
    pooled[labels[alone]] = covariances[alone] / data.weights[alone, None, None]

    residuals = data.outputs - means[labels]
    floor = _RIDGE * np.min(variances, axis=0, where=variances > 0, initial=1.0)
    tied = np.flatnonzero(~alone)
    for piece in pieces(len(tied), covariances[0].size, MEMORY_ENTRIES):
        rows = tied[piece]
        observed = ~np.isnan(residuals[rows])
        scaled = covariances[rows] / data.weights[rows, None, None]
        precisions = _invert(
            scaled, _RIDGE * variances[rows] + floor * (variances[rows] == 0)
        )
        precisions *= outer(observed * 1.0)
        np.add.at(pooled, labels[rows], precisions)
        pulls = np.einsum("nij,nj->ni", precisions, np.nan_to_num(residuals[rows]))
        np.add.at(scores, labels[rows], pulls)

    unobserved = np.isnan(means)
    pooled[is_shared] = _invert(pooled[is_shared], unobserved[is_shared] * 1.0)
    means += np.einsum("nij,nj->ni", pooled, scores)
    noisy = ~unobserved
    np.logical_and.at(noisy, labels, (variances > 0) | np.isnan(residuals))
    pooled *= outer(noisy * 1.0)
    return replace(
        design,
        y=np.where(noisy[:, 0], means[:, 0], values),
        variance=pooled[:, 0, 0].copy(),
        gradients=means[:, 1:].copy(),
        joint_covariance=pooled,
    )


def _invert(stack: FloatArray, ridge: FloatArray) -> FloatArray:
    """Invert each symmetric matrix after adding `ridge` to its diagonal."""
    raised = stack + ridge[:, :, None] * np.eye(stack.shape[1])
    inverse_roots = np.linalg.inv(covariance_roots(raised))
    return inverse_roots.swapaxes(1, 2) @ inverse_roots


def _refuse_disagreement(
    design: Design, labels: IntArray, gaps: FloatArray, y: FloatArray
) -> None:
    """Raise if a gap between rows, which the noise cannot explain, is real."""
    tolerance = _AGREEMENT * np.ptp(y) + 4 * np.spacing(np.abs(y).max())
    if (np.abs(gaps) > tolerance).any():
        point = design.points[labels[np.abs(gaps).argmax()]]
        raise ValueError(
            f"The rows at X = {point.tolist()} differ in y, but the given noise says "
            "that they cannot: their variance is zero, or their covariance is "
            "singular. Give these rows a positive variance."
        )
