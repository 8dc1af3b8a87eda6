"""Join the rows and the labels of several experiments."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import (
    Column,
    as_time,
    column_names,
    frame_library,
    join_columns,
    split_columns,
)

_KINDS = {"M": "dates", "m": "durations", "O": "text"}


def join_inputs(tables: Sequence[Any]) -> tuple[Any, list[list[int]]]:
    """Return all the rows, in the columns of the first named table.

    The second result gives, for each table, the places of those columns in it.
    """
    layout = next((table for table in tables if column_names(table)), tables[0])
    names, width = column_names(layout), np.shape(layout)[1]
    parts, orders = [], []
    for number, table in enumerate(tables):
        columns, own = split_columns(table), column_names(table)
        if len(columns) != width or (own and sorted(own) != sorted(names or own)):
            raise ValueError(
                f"experiments must have the same columns, but number {number} has "
                f"{own or len(columns)} and another has {names or width}."
            )
        order = [own.index(name) for name in names] if own and names else range(width)
        orders.append(list(order))
        parts.append([columns[place] for place in order])
    joined = list(map(_join_column, names or range(width), zip(*parts, strict=True)))
    if names:
        return join_columns(joined, frame_library(layout)), orders
    return np.column_stack([column.values for column in joined]), orders


def _join_column(name: str | int, parts: Sequence[Column]) -> Column:
    parts = [part for part in parts if len(part.values)] or parts
    arrays = [part.values if part.is_categorical else _typed(part) for part in parts]
    kinds = {_KINDS.get(values.dtype.kind, "numbers") for values in arrays}
    is_categorical = any(part.is_categorical for part in parts)
    if len(kinds) > 1 and not is_categorical:
        raise ValueError(
            f"experiments must have columns of the same kinds, but {name!r} holds "
            f"{' in one and '.join(sorted(kinds))} in another."
        )
    values = np.concatenate(arrays)
    orders = {part.order for part in parts}
    order = orders.pop() if len(orders) == 1 else None
    return Column(name, values, is_categorical, order, parts[0].clock)


def _typed(column: Column) -> NDArray[Any]:
    """Return floats or times, if that is what the cells are, in whatever array."""
    values = column.values
    if values.dtype.kind in "Mm":
        return values
    if values.dtype != object or all(isinstance(cell, Real) for cell in values):
        return values.astype(np.float64)
    if all(isinstance(cell, date | timedelta) for cell in values):
        return np.array([as_time(cell) for cell in values])
    return values


def join_named(
    parts: Sequence[Mapping[str, FloatArray]], sizes: Sequence[int]
) -> dict[str, FloatArray]:
    """Join the arrays of each name, with NaN for the rows of a part that lacks it."""
    shapes = {name: np.shape(rows)[1:] for part in parts for name, rows in part.items()}
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full((size, *shape), np.nan)
                for part, size in zip(parts, sizes, strict=True)
            ]
        )
        for name, shape in shapes.items()
    }


def join_labels(
    labels: Sequence[IntArray | None], sizes: Sequence[int], *, shared: bool
) -> IntArray | None:
    """Return labels that are equal only for runs that shared their random numbers."""
    given = [np.asarray(part) for part in labels if part is not None]
    if not given:
        return None
    common = np.unique(np.concatenate(given)) if shared else np.empty(0)
    joined, n_used = [], len(common)
    for part, size in zip(labels, sizes, strict=True):
        if part is not None and shared:
            joined.append(np.searchsorted(common, part))
            continue
        own = np.arange(size) if part is None else part
        distinct, numbers = np.unique(own, return_inverse=True)
        joined.append(n_used + numbers)
        n_used += len(distinct)
    return np.concatenate(joined)
