"""Where a numeric column's knots go: mostly by rank, and apart from far values.

A few far values, as mistyped cells are, would squeeze the rest of the column into a
corner of every prior. So knots and priors go by the *bulk* scale, on which the gaps to
those values are closed. A triple knot at the last ordinary value lets the spline turn
a corner there, so the far rows cannot flatten it.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import unique_rows

_MIN_GAP = 1e-7  # closer knots would turn rounding errors into slopes
# A gap is far if it exceeds this multiple of the range of the values inside it. That of
# a uniform or a normal sample of ten does so less than once in a hundred.
_FAR = 2.0
_FAR_ROOM = 0.1  # the far values' length on the bulk scale, over that of the rest
_RANK_SHARE = 0.8  # below 1, so that a sparse tail still gets knots


@dataclass(frozen=True)
class Placement:
    """The inner knots and both ends, and two other scales on [0, 1] at those knots."""

    breaks: FloatArray
    bulk_values: FloatArray
    rank_values: FloatArray
    n_values: int
    has_far_values: bool

    def bulk(self, x: FloatArray) -> FloatArray:
        """Return x with the gaps to far values closed."""
        return np.interp(x, self.breaks, self.bulk_values)

    def rank(self, x: FloatArray) -> FloatArray:
        """Return the scale along which the data lie about evenly."""
        return np.interp(x, self.breaks, self.rank_values)


def place_knots(x: FloatArray, max_knots: int) -> Placement:
    """Place the knots of a cubic spline among values from 0 to 1."""
    distinct, labels = unique_rows(x[:, None])
    values = np.interp(distinct[:, 0], distinct[[0, -1], 0], [0.0, 1.0])
    first, last = _ordinary_range(values)
    bulk = _closed(values, first, last)
    ranks = _ranks(bulk, np.bincount(labels).astype(np.float64))
    breaks = _breaks(bulk, ranks, max_knots)
    for corner in {bulk[first], bulk[last]} - {0.0, 1.0}:
        is_apart = np.abs(breaks - corner) > 0.1 / len(breaks)
        breaks = np.sort([*breaks[is_apart], corner, corner, corner])
    return Placement(
        np.interp(breaks, bulk, values),
        breaks,
        np.interp(breaks, bulk, ranks),
        len(values),
        last - first + 1 < len(values),
    )


def _ordinary_range(values: FloatArray) -> tuple[int, int]:
    """Return the first and last of the sorted values that no far gap cuts off."""
    n_values = len(values)
    if n_values < 8:  # too few to tell far values from a design of doubling steps
        return 0, n_values - 1
    outer = max(n_values // 10, 1)
    gaps, low, high = np.diff(values), values[outer], values[-1 - outer]
    above = np.flatnonzero(gaps[-outer:] > _FAR * (values[-1 - outer : -1] - low))
    below = np.flatnonzero(gaps[:outer] > _FAR * (high - values[1 : outer + 1]))
    return (
        int(below[-1]) + 1 if len(below) else 0,
        n_values - 1 - outer + int(above[0]) if len(above) else n_values - 1,
    )


def _closed(values: FloatArray, first: int, last: int) -> FloatArray:
    """Space the values outside `first` and `last` evenly, and rescale to [0, 1]."""
    inner = (values[first : last + 1] - values[first]) / (values[last] - values[first])
    below = np.linspace(-_FAR_ROOM, 0, first, endpoint=False)
    above = np.linspace(1, 1 + _FAR_ROOM, len(values) - last)[1:]
    closed = np.concatenate([below, inner, above])
    return (closed - closed[0]) / (closed[-1] - closed[0])


def _ranks(values: FloatArray, counts: FloatArray) -> FloatArray:
    of_rows = np.cumsum(counts) - counts / 2
    of_rows = (of_rows - of_rows[0]) / (of_rows[-1] - of_rows[0])
    departure = (of_rows + np.linspace(0, 1, len(values))) / 2 - values
    # A uniform sample departs from its ranks by a mean square of 1 / 6n. Twice that is
    # put down to chance, and following it would put wiggles into every smooth function.
    chance = 2 / (6 * counts.sum())
    kept = 1 - chance / max(np.average(departure**2, weights=counts), chance)
    return values + _RANK_SHARE * kept * departure


def _breaks(values: FloatArray, ranks: FloatArray, max_knots: int) -> FloatArray:
    """Return the distinct knots, from 0 to 1."""
    if 2 * len(values) - 3 <= max_knots:
        # With knots between the values too, a monotone spline can rise in steps.
        places = np.arange(2 * len(values) - 1) / 2
        breaks = np.interp(places, np.arange(len(values)), values)
    else:
        breaks = np.interp(np.linspace(0, 1, max_knots + 2), ranks, values)
    is_apart = (np.diff(breaks[:-1]) > _MIN_GAP) & (breaks[1:-1] < 1 - _MIN_GAP)
    return np.concatenate([[0.0], breaks[1:-1][is_apart], [1.0]])
