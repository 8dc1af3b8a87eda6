"""The table of alternatives, and finding the rows of X in it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import as_matrix, column_names, to_float, unique_rows
from sklearn_shape.selection._labels import Labels, as_cells, find_labels

# A row that went through float32 or a text file still names its alternative: it may
# be off by this share of a column's size, and of the gap between its values.
_SHARE_OF_SIZE = 1e-6
_SHARE_OF_GAP = 1e-2


def check_alternatives(
    alternatives: Any, labels: Labels | None
) -> tuple[FloatArray, Labels | None]:
    """Return `alternatives` as new, distinct rows, and `labels` with theirs added.

    A flat list is one column.
    """
    if labels is None:
        rows = _as_numbers(alternatives)
    else:
        cells = labels.read(alternatives, "alternatives")
        labels = labels.extend(cells)
        rows = labels.encode(cells, alternatives, "alternatives")
    first = _first_equal_row(rows)
    repeats = np.flatnonzero(first != np.arange(len(rows)))
    if len(repeats):
        raise ValueError(
            f"alternatives must be distinct, but rows {first[repeats[0]]} and "
            f"{repeats[0]} are equal."
        )
    return rows.copy(), labels


def _as_numbers(alternatives: Any) -> FloatArray:
    if isinstance(alternatives, str | Mapping | set | frozenset | Iterator):
        raise ValueError(
            f"alternatives must be a list, an array or a data frame; got "
            f"{type(alternatives).__name__}. Pass a list of them, in a fixed order."
        )
    if find_labels(alternatives, mixed=True) is not None:
        raise ValueError(
            "alternatives holds labels, but the policy has learned numbers. To start "
            "again, call fit."
        )
    if not hasattr(alternatives, "columns"):
        alternatives = to_float(alternatives, "alternatives")
        if alternatives.ndim == 1:
            alternatives = alternatives[:, None]
    return as_matrix(alternatives, "alternatives")


def refuse_other_columns(
    alternatives: Any, rows: FloatArray, width: int, names: list[str] | None
) -> None:
    """Raise unless new `alternatives` have the columns that a policy has learned."""
    given = column_names(alternatives)
    if rows.shape[1] != width or (given and names and given != names):
        raise ValueError(
            f"alternatives must keep the columns that the policy has learned, "
            f"{names or width}; got {given or rows.shape[1]}. To start again, call fit."
        )


def with_new_rows(alternatives: FloatArray, X: FloatArray) -> FloatArray:
    """Return `alternatives`, then the other distinct rows of X as first seen."""
    unknown = X[_find_exactly(alternatives, X) < 0]
    if len(unknown) == 0:
        return alternatives
    return np.vstack([alternatives, unknown[np.unique(_first_equal_row(unknown))]])


def match_alternatives(known: FloatArray, rows: FloatArray) -> IntArray:
    """Return the place of each of `rows` among the `known` ones; new ones come after.

    Rows that all round to one known row are distinct alternatives nonetheless, so
    only one that equals it exactly takes its place.
    """
    places = find_rows(known, rows)
    n_claims = np.bincount(places + 1)[places + 1]
    places = np.where(n_claims > 1, _find_exactly(known, rows), places)
    is_new = places < 0
    places[is_new] = len(known) + np.arange(is_new.sum())
    return places


def lists_exactly(alternatives: Any, rows: FloatArray, labels: Labels | None) -> bool:
    """Return whether the parameter `alternatives` holds just `rows`, at little cost."""
    if labels is not None:
        cells = as_cells(alternatives)
        return cells is not None and labels.spell(cells, rows)
    if isinstance(alternatives, range):  # which NumPy would read item by item
        alternatives = np.arange(
            alternatives.start, alternatives.stop, alternatives.step
        )
    try:
        given = np.asarray(alternatives, dtype=np.float64)
    except (TypeError, ValueError):
        return False
    shape = (*given.shape, 1) if given.ndim == 1 else given.shape
    return shape == rows.shape and given.tobytes() == rows.tobytes()


def find_rows(alternatives: FloatArray, X: FloatArray) -> IntArray:
    """Return the place of each row of X among `alternatives`, or -1 if it has none."""
    indices = _find_exactly(alternatives, X)
    missed = indices < 0
    if np.count_nonzero(missed):
        columns = list(map(_round_to_levels, X[missed].T, alternatives.T))
        indices[missed] = _find_exactly(alternatives, np.column_stack(columns))
    return indices


def _find_exactly(alternatives: FloatArray, X: FloatArray) -> IntArray:
    if len(X) == 1:  # as in every step of a policy's loop: no need to sort
        matches = (alternatives == X).all(axis=1).nonzero()[0]
        return matches if len(matches) else np.array([-1])
    first = _first_equal_row(np.vstack([alternatives, X]))[len(alternatives) :]
    return np.where(first < len(alternatives), first, -1)


def _first_equal_row(rows: FloatArray) -> IntArray:
    labels = unique_rows(rows)[1]
    return np.unique(labels, return_index=True)[1][labels]


def _round_to_levels(values: FloatArray, column: FloatArray) -> FloatArray:
    """Replace the `values` that are within rounding of an entry of `column`."""
    levels = np.unique(column)
    gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
    tolerance = np.minimum(
        _SHARE_OF_SIZE * np.abs(levels).max(),
        _SHARE_OF_GAP * np.minimum(gaps[:-1], gaps[1:]),
    )
    nearest = np.searchsorted(levels[:-1] + gaps[1:-1] / 2, values)
    close = np.abs(values - levels[nearest]) <= tolerance[nearest]
    return np.where(close, levels[nearest], values)
