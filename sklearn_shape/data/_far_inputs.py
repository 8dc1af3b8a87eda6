"""Notice a few cells far from the rest of their column, as mistyped ones are."""

from collections.abc import Sequence

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn

# The gap, in ranges of the other values. A design of whole decades, whose last gap is
# nine such ranges, is meant so.
_FAR = 10
_FEW = 0.05  # of the rows; more are a cluster of their own
_MIN_ROWS = 8
_SAMPLE = 1000


class FarInputWarning(UserWarning):
    """The inputs are too unevenly spread for the fit to be trusted."""


def warn_of_far_inputs(
    X: FloatArray, weights: FloatArray, names: Sequence[str] | None
) -> None:
    """Warn of the first far cell among the rows of positive weight."""
    rows = np.flatnonzero(weights) if not weights.all() else None
    X = X if rows is None else X[rows]
    for column in _suspects(X):
        values = X[:, column]
        if (found := _farthest(values[~np.isnan(values)])) is None:
            continue
        value, low, high = found
        row = int(np.argmax(values == value))
        warn(
            f"Row {row if rows is None else rows[row]} of X has {value:g} in column "
            f"{names[column] if names else column!r}, far from the other rows, which "
            f"lie between {low:g} and {high:g}. It can spoil the fit everywhere. If it "
            "is mistyped, correct it; if not, drop the row or take the column's "
            "logarithm.",
            FarInputWarning,
        )
        return


def _suspects(X: FloatArray) -> list[int]:
    """Rule out the columns whose bulk, in a sample, fills much of their range."""
    if len(X) <= _SAMPLE:
        return list(range(X.shape[1])) if len(X) >= _MIN_ROWS else []
    low, high = np.quantile(X[:: len(X) // _SAMPLE], [0.25, 0.75], axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        is_filled = _ranges(X) <= _FAR * (high - low)
    return np.flatnonzero(~is_filled).tolist()


def _ranges(X: FloatArray) -> FloatArray:
    """Return each column's range. NumPy reduces long rows many times faster."""
    if not X.flags.c_contiguous:
        return np.ptp(X, axis=0)
    n_whole = len(X) - len(X) % _SAMPLE
    blocks = X[:n_whole].reshape(-1, _SAMPLE, X.shape[1])
    ends = [blocks.min(axis=0), blocks.max(axis=0), X[n_whole:]]
    return np.ptp(np.vstack(ends), axis=0)


@np.errstate(over="ignore")
def _farthest(values: FloatArray) -> tuple[float, float, float] | None:
    """Return a far value, with the least and the greatest of those that are not."""
    if len(values) < _MIN_ROWS:
        return None
    for sign in (1, -1):
        rising = np.sort(sign * values)
        # A design point's replications are one cell, typed once.
        n_copies = len(rising) - np.searchsorted(rising, rising[-1])
        n_far = max(int(_FEW * len(rising)), min(n_copies, len(rising) // _MIN_ROWS))
        last = rising[-n_far - 1 :]
        spans = last[:-1] - rising[0]
        is_far = (np.diff(last) > _FAR * spans) & (spans > 0)
        if is_far.any():
            ends = sorted([sign * rising[0], sign * last[is_far.argmax()]])
            return sign * rising[-1], ends[0], ends[1]
    return None
