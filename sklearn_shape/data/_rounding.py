"""Decide, once for all estimators, which values of a column of X are the same.

After this, solvers compare values exactly: equal rows are one point, and a column of
equal values is constant. Neighbouring values are the same if one of these holds.

- They lie within a few units in their last place, as 0.3 and 0.1 + 0.2 do.
- One is the other after a trip through float32.
- They lie within a few units in the last place of the column's larger values, and far
  from all others. That is what cancellation leaves, as in 0.1 + 0.2 - 0.3.

A chain of close values that is longer than that in all is a fine scale, and stays as it
is. So do whole numbers, which carry no rounding. A model remembers each column's
distinct values as its *anchors*, and a query within rounding of one is moved to it.
"""

import math
import sys
from typing import Any, TypeAlias

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray

Anchors: TypeAlias = tuple[FloatArray, ...]  # for each column, rising

# As shares of a value. Data in float32 have fewer digits to spare.
_DOUBLE = 16 * float(np.finfo(np.float64).eps)
_SINGLE = 4 * float(np.finfo(np.float32).eps)
# Below these, the last place no longer shrinks with the value.
_TINY = {_DOUBLE: sys.float_info.min, _SINGLE: float(np.finfo(np.float32).tiny)}
_ISOLATION = 1e3  # how many tolerances away "far from all others" is
_LEAST_RESIDUE = 1e-6  # in tolerances: a finer gap is no work of those larger values
# A longer column is first judged by a sample, and left alone if that is scattered.
_MAX_ROWS_TO_SORT = 1 << 16
_SAMPLE = 1 << 14
# A model remembers only the ends of a column with more anchors.
_MAX_ANCHORS = 1 << 12
_N_BINS = 1 << 17


def column_precisions(table: Any, X: FloatArray) -> list[float]:
    """Return the relative rounding of each column of `X`, as read from `table`."""
    kinds = getattr(table, "dtypes", None)
    if kinds is None:
        return [_precision(getattr(table, "dtype", None))] * X.shape[1]
    return [_precision(kind) for kind in kinds]


def _precision(kind: Any) -> float:
    # NumPy takes a tenth of a policy's step to spell out a dtype.
    name = kind.type.__name__ if isinstance(kind, np.dtype) else str(kind)
    return _SINGLE if "float32" in name.lower() else _DOUBLE


@np.errstate(over="ignore")  # a gap that overflows is wide enough
def merge_roundings(
    X: FloatArray, precisions: list[float], known: Anchors | None = None
) -> tuple[FloatArray, Anchors]:
    """Give values that are the same one number, and return the columns' anchors too.

    Values that are the same as a `known` anchor take that. X is copied if it changes.
    """
    if known is not None:
        X = round_to_anchors(X, precisions, known)
    elif len(X) == 1:  # as in every step of a policy's loop
        return X, tuple(X.T.copy())
    sample = None
    if len(X) > _MAX_ROWS_TO_SORT:
        rows = np.random.default_rng(0).integers(len(X), size=_SAMPLE)
        sample = X[np.sort(rows)]
    merged, anchors = X, []
    for column, precision in enumerate(precisions):
        if sample is not None and _is_scattered(sample[:, column], precision):
            anchors.append(np.empty(0))
            continue
        values = _distinct(np.ascontiguousarray(X[:, column]))
        targets = _representatives(values, precision)
        if targets is not values:
            merged = X.copy() if merged is X else merged
            merged[:, column] = targets[np.searchsorted(values, X[:, column])]
        if known is not None:
            targets = np.append(targets, known[column])
        kept = values if targets is values else _distinct(targets)
        anchors.append(kept if len(kept) <= _MAX_ANCHORS else kept[[0, -1]])
    return merged, tuple(anchors)


@np.errstate(over="ignore")
def round_to_anchors(
    X: FloatArray, precisions: list[float], anchors: Anchors
) -> FloatArray:
    """Move each value that is the same as an anchor to it. A changed X is a copy."""
    rounded = X
    for column, (own, precision) in enumerate(zip(anchors, precisions, strict=True)):
        if not own.size:
            continue
        rows = _rows_near(X[:, column], own)
        if not rows.size:
            continue
        values = X[rows, column]
        places = np.searchsorted(own[:-1] / 2 + own[1:] / 2, values)
        nearest = own[places]
        gaps = np.abs(values - nearest)
        if not ((gaps > 0) & (gaps <= _reach(own))).any():
            continue
        steps = np.diff(own, prepend=-np.inf, append=np.inf)
        room = np.minimum(steps[places], steps[places + 1])
        is_same = _are_same(values, nearest, room, _magnitude(own), precision)
        # Among anchors that are finer than rounding, a value between two is meant so.
        is_same &= (gaps <= room / 4) | (precision == _SINGLE)
        if is_same.any():
            rounded = X.copy() if rounded is X else rounded
            rounded[rows[is_same], column] = nearest[is_same]
    return rounded


def _reach(anchors: FloatArray) -> float:
    """Bound how far any rule lets a value lie from one of the rising `anchors`."""
    return 2 * _SINGLE * max(-float(anchors[0]), float(anchors[-1]), _TINY[_SINGLE])


def _rows_near(values: FloatArray, anchors: FloatArray) -> IntArray:
    """Rule out most of many values by a table of bins, far faster than a search."""
    reach = _reach(anchors)
    width = max((float(anchors[-1]) - float(anchors[0])) / _N_BINS, reach)
    if len(values) < _MAX_ANCHORS or not sys.float_info.min < width < math.inf:
        return np.arange(len(values))
    low, high = anchors[0] - 3 * width, anchors[-1] + 3 * width

    def bins(numbers: FloatArray) -> IntArray:
        places = np.clip(numbers, low, high)
        places -= low
        places /= width
        return places.astype(np.int32)

    is_near = np.zeros(_N_BINS + 8, dtype=bool)
    is_near[bins(np.concatenate([anchors - reach, anchors, anchors + reach]))] = True
    return np.flatnonzero(is_near.take(bins(values)))


def _distinct(values: FloatArray) -> FloatArray:
    # Replications mostly follow each other, and need not all be sorted.
    ordered = np.sort(values[np.append(True, values[1:] != values[:-1])])
    return ordered[np.append(True, ordered[1:] != ordered[:-1])]


def _is_scattered(sample: FloatArray, precision: float) -> bool:
    """Tell whether a sample has many values, none the same except by chance."""
    values = _distinct(sample)
    if len(values) <= _MAX_ANCHORS:
        return False
    n_same = np.count_nonzero(_representatives(values, precision) != values)
    # Chance, unlike rounding, makes wider gaps as often as narrow ones.
    n_close = np.count_nonzero(np.diff(values) <= 30 * precision * np.abs(values[1:]))
    return bool(n_same <= n_close / 3)


def _magnitude(values: FloatArray) -> float:
    """Return the upper quartile of the sizes, which a few huge values do not move."""
    place = -(-3 * (len(values) - 1) // 4)
    return float(np.partition(np.abs(values), place)[place])


def _representatives(values: FloatArray, precision: float) -> FloatArray:
    """Return what each of the rising `values` stands for; `values` if for itself."""
    gaps = np.diff(values)
    if not gaps.size or gaps.min() > _reach(values):
        return values
    magnitude = _magnitude(values)
    sizes = np.maximum(np.abs(values[1:]), max(magnitude, _TINY[_SINGLE]))
    close = np.flatnonzero(gaps <= _SINGLE * sizes)
    close = close[
        _are_same(values[close], values[close + 1], np.inf, magnitude, precision)
    ]
    if not close.size:
        return values

    # Neighbours that are the same form chains, each from `first` to `last`.
    breaks = np.diff(close) > 1
    first, last = close[np.append(True, breaks)], close[np.append(breaks, True)] + 1
    steps = np.concatenate([[np.inf], gaps, [np.inf]])
    room = np.minimum(steps[first], steps[last + 1])
    is_one = _are_same(values[first], values[last], room, magnitude, precision)
    if not is_one.any():
        return values
    first, sizes = first[is_one], (last - first + 1)[is_one]
    starts, chains = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    members = np.arange(len(chains)) + (first - starts)[chains]
    # The member with the shortest decimal is the one that the user meant.
    lengths = np.char.str_len(values[members].astype(str))
    best = members[np.lexsort((lengths, chains))[starts]]
    targets = values.copy()
    targets[members] = values[best][chains]
    return targets


def _are_same(
    a: FloatArray,
    b: FloatArray,
    room: FloatArray | float,
    magnitude: float,
    precision: float,
) -> BoolArray:
    """Compare unequal values in pairs, which lie `room` away from other anchors."""
    gaps, sizes = np.abs(a - b), np.maximum(np.abs(a), np.abs(b))
    tolerance = precision * magnitude
    is_close = gaps <= precision * np.maximum(sizes, _TINY[precision])
    is_residue = (gaps <= tolerance) & (gaps >= _LEAST_RESIDUE * tolerance)
    is_close |= is_residue & (room >= _ISOLATION * tolerance)
    is_close |= _is_cast(a, b) | _is_cast(b, a)
    # Beyond the limit, the type cannot hold every whole number.
    limit = 2.0**24 if precision == _SINGLE else 2.0**53
    return is_close & ~((a == np.rint(a)) & (b == np.rint(b)) & (sizes < limit))


def _is_cast(single: FloatArray, double: FloatArray) -> BoolArray:
    """Tell where `single` is `double` in float32, and too long to be so by chance."""
    scaled = 1024 * single
    return (double.astype(np.float32) == single) & (scaled != np.rint(scaled))
