"""The noise of one run, pooled over all design points.

A point's own sample covariance is correlated with its mean when the noise is skewed,
as in queues, so weighting by it would bias the fit.
"""

import numpy as np
from scipy import sparse

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import unique_rows


def replication_labels(X: FloatArray) -> IntArray | None:
    """Label equal rows alike; return None if there are none."""
    # Sorting one arbitrary combination of the standardised columns is many times
    # faster than sorting them all. Rows that it confuses are too rare to matter.
    keys = np.zeros(len(X))
    multipliers = 1 + np.random.default_rng(0).random(len(X.T))
    for column, multiplier in zip(X.T, multipliers, strict=True):
        keys += multiplier * column
    if np.diff(keys).all() and np.diff(np.sort(keys)).all():
        return None
    return unique_rows(keys[:, None])[1]


def pooled_covariance(
    labels: IntArray, outputs: FloatArray, weights: FloatArray
) -> tuple[FloatArray, float]:
    """Return the covariance within points, and its degrees of freedom.

    Only rows with every output count. As in `replication_scatter`, a point whose rows
    are identical is one weighted row, and says nothing of the noise.
    """
    complete = ~np.isnan(outputs).any(axis=1)
    if not complete.all():
        labels, outputs, weights = (
            labels[complete],
            outputs[complete],
            weights[complete],
        )
    totals, sizes = np.bincount(labels, weights), np.bincount(labels)
    # Differences from one member of the point are exactly 0 where its rows agree.
    member = np.zeros(len(totals), dtype=np.int64)
    member[labels] = np.arange(len(labels))
    deviations = outputs.take(member[labels], axis=0)
    deviations -= outputs
    varies = np.bincount(labels, deviations.any(axis=1)) > 0
    freedom = float((np.maximum(totals, sizes) - 1)[varies].sum())

    shares = weights / totals[labels]
    averager = sparse.csc_array(
        (shares, labels, np.arange(len(labels) + 1)), shape=(len(totals), len(labels))
    )
    deviations -= (averager @ deviations).take(labels, axis=0)
    deviations *= np.sqrt(weights)[:, None]
    return deviations.T @ deviations / max(freedom, 1.0), freedom
