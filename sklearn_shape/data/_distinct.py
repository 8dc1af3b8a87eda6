"""Find the distinct rows of a design, and the distinct values of a column."""

import math
import sys

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray


def unique_rows(X: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the distinct rows in lexicographic order, and each row's place in them.

    This is `numpy.unique(X, axis=0, return_inverse=True)`, many times faster: it
    sorts plain columns, and stops at the first that tells all rows apart. Missing cells
    are equal to each other, and come last.
    """
    if (is_missing := np.isnan(X)).any():
        rows, labels = unique_rows(np.where(is_missing, np.inf, X))
        return np.where(rows == np.inf, np.nan, rows), labels
    if X.shape[1] == 1:
        levels, labels = rank_values(X[:, 0])
        return levels[:, None], labels
    n_distinct, labels = _label_rows(X)
    examples = np.empty(n_distinct, dtype=np.int64)
    examples[labels] = np.arange(len(X))
    return X.take(examples, axis=0), labels


def repeated_rows(X: FloatArray) -> IntArray | None:
    """Return each row's place among the distinct rows, or None if no two are equal."""
    if (is_missing := np.isnan(X)).any():
        X = np.where(is_missing, sys.float_info.max, X)
    first = X[:, 0]
    # A plain sort is several times faster than ranking, and settles scattered data.
    if (first[1:] != first[:-1]).all() and np.diff(np.sort(first)).all():
        return None
    n_distinct, labels = _label_rows(X)
    return labels if n_distinct < len(X) else None


def _label_rows(X: FloatArray) -> tuple[int, IntArray]:
    levels, labels = rank_values(X[:, 0])
    n_distinct = len(levels)
    for column in X.T[1:]:
        if n_distinct == len(X):
            break
        # Replications of scattered points are told apart by the first column already.
        examples = np.empty(n_distinct)
        examples[labels] = column
        if (examples[labels] == column).all():
            continue
        levels, ranks = rank_values(column)
        pairs, labels = rank_values(labels * len(levels) + ranks)
        n_distinct = len(pairs)
    return n_distinct, labels


def rank_values(values: np.ndarray) -> tuple[np.ndarray, IntArray]:
    """Return the distinct values, rising, and each value's place among them.

    Designs are often sorted, replicated row after row, or on a grid. None of those
    needs a sort of all the values.
    """
    is_new = np.concatenate([[True], values[:-1] != values[1:]])
    if (values[:-1] <= values[1:]).all():
        return values[is_new], np.cumsum(is_new, dtype=np.int64) - 1
    if 2 * np.count_nonzero(is_new) <= len(values):
        levels, ranks = rank_values(values[is_new])
        return levels, ranks[np.cumsum(is_new) - 1]
    n_bins = 2 * len(values)
    # Among this many scattered values, some almost surely share a bin.
    sample = values[: 6 * math.isqrt(n_bins)]
    if _rank_by_bins(sample, n_bins) and (found := _rank_by_bins(values, n_bins)):
        return found
    levels, ranks = np.unique(values, return_inverse=True)
    return levels, ranks.astype(np.int64, copy=False)


def _rank_by_bins(
    values: np.ndarray, n_bins: int
) -> tuple[np.ndarray, IntArray] | None:
    """Rank by equal bins over the range; None if a bin holds two different values."""
    low = float(values.min())
    width = float(values.max()) - low
    if not sys.float_info.min < width < math.inf:
        return None
    bins = ((values - low) / width * n_bins).astype(np.int64)
    content = np.empty(n_bins + 1, dtype=values.dtype)
    content[bins] = values
    if (content[bins] != values).any():
        return None
    is_used = np.zeros(n_bins + 1, dtype=bool)
    is_used[bins] = True
    used = np.flatnonzero(is_used)
    places = np.empty(n_bins + 1, dtype=np.int64)
    places[used] = np.arange(len(used))
    return content[used], places[bins]
