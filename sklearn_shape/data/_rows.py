"""The structure of a design: which rows are equal, and the grid that they lie on."""

import math
import sys
from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray


def unique_rows(X: FloatArray) -> tuple[FloatArray, IntArray]:
    """Return the distinct rows in lexicographic order, and each row's place in them.

    This is `numpy.unique(X, axis=0, return_inverse=True)`, many times faster: it
    sorts plain columns, and stops at the first that tells all rows apart.
    """
    levels, labels = _rank(X[:, 0])
    if X.shape[1] == 1:
        return levels[:, None], labels
    n_distinct = len(levels)
    for column in X.T[1:]:
        if n_distinct == len(X):
            break
        levels, ranks = _rank(column)
        pairs, labels = _rank(labels * len(levels) + ranks)
        n_distinct = len(pairs)
    examples = np.empty(n_distinct, dtype=np.int64)
    examples[labels] = np.arange(len(X))
    return X.take(examples, axis=0), labels


@dataclass(frozen=True)
class Grid:
    """The smallest rectangular grid that holds some distinct points."""

    axes: tuple[FloatArray, ...]  # each column's distinct values, rising
    cells: IntArray  # (n, d): each point's position on each axis

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of values on each axis."""
        return tuple(len(axis) for axis in self.axes)

    @property
    def fill(self) -> float:
        """The share of the cells that hold a point: 1 for a complete grid."""
        return len(self.cells) / math.prod(self.shape)

    @property
    def flat_cells(self) -> IntArray:
        """Each point's cell as one number, with the last axis running fastest."""
        sizes = np.array(self.shape)
        return self.cells @ (np.cumprod(sizes[::-1])[::-1] // sizes)


def find_grid(points: FloatArray) -> Grid:
    """Place distinct points on their grid; scattered ones fill very little of it."""
    axes, ranks = zip(*(_rank(column) for column in points.T), strict=True)
    return Grid(axes, np.column_stack(ranks))


def _rank(values: np.ndarray) -> tuple[np.ndarray, IntArray]:
    """Return the distinct values, rising, and each value's place among them.

    Designs are often sorted, replicated row after row, or on a grid. None of those
    needs a sort of all the values.
    """
    is_new = np.concatenate([[True], values[:-1] != values[1:]])
    if (values[:-1] <= values[1:]).all():
        return values[is_new], np.cumsum(is_new, dtype=np.int64) - 1
    if 2 * np.count_nonzero(is_new) <= len(values):
        levels, ranks = _rank(values[is_new])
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
