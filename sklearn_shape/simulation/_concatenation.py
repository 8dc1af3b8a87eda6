"""Join the rows and the labels of several experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import column_names, like_table


def join_rows(
    tables: Sequence[Any], gradients: Sequence[FloatArray | None]
) -> tuple[Any, FloatArray | None]:
    """Return all the inputs and gradients, in the columns of the first named table."""
    layout = next((table for table in tables if column_names(table)), tables[0])
    names, width = column_names(layout), np.shape(layout)[1]
    all_points, all_slopes = [], []
    for number, (table, slopes) in enumerate(zip(tables, gradients, strict=True)):
        points, own = np.asarray(table, dtype=np.float64), column_names(table)
        if points.shape[1] != width or (own and sorted(own) != sorted(names or own)):
            raise ValueError(
                f"experiments must have the same columns, but number {number} has "
                f"{own or points.shape[1]} and another has {names or width}."
            )
        order = [own.index(name) for name in names] if own and names else slice(None)
        if slopes is None:
            slopes = np.full(points.shape, np.nan)
        all_points.append(points[:, order])
        all_slopes.append(np.asarray(slopes)[:, order])
    has_slopes = any(slopes is not None for slopes in gradients)
    X = like_table(np.concatenate(all_points), layout)
    return X, np.concatenate(all_slopes) if has_slopes else None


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


def take_rows(table: Any, rows: IntArray) -> Any:
    """Return these rows of a frame or an array, numbered anew."""
    if hasattr(table, "iloc"):
        return table.iloc[rows].reset_index(drop=True)
    return table[rows] if hasattr(table, "columns") else np.asarray(table)[rows]
