"""Column names: read them from a data frame, and put them back on plain rows."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from sklearn_shape._typing import FloatArray, IntArray


def column_names(table: Any) -> list[str] | None:
    """Return a data frame's column names, if they are all strings."""
    is_arrow = hasattr(type(table), "column_names")
    names = list(getattr(table, "column_names" if is_arrow else "columns", ()))
    return names if names and all(isinstance(name, str) for name in names) else None


def fitted_names(estimator: BaseEstimator) -> list[str] | None:
    """Return the column names that `estimator` was fitted on, if there were any."""
    names = getattr(estimator, "feature_names_in_", None)
    return None if names is None else list(names)


def frame_library(table: Any) -> str:
    """Name the library with which `as_table` makes tables like this one."""
    return "polars" if type(table).__module__.startswith("polars") else "pandas"


def as_table(rows: FloatArray, names: Sequence[str] | None, library: str) -> Any:
    """Return a copy of `rows`: a data frame of `library` if there are `names`."""
    if not names:
        return rows.copy()
    columns = dict(zip(names, rows.T.copy(), strict=True))
    return importlib.import_module(library).DataFrame(columns)


def like_table(rows: FloatArray, table: Any) -> Any:
    """Return a copy of `rows`, with the column names of `table` if it has any."""
    return as_table(rows, column_names(table), frame_library(table))


def take_rows(table: Any, rows: IntArray) -> Any:
    """Return these rows of a frame or an array, numbered anew."""
    if hasattr(table, "iloc"):
        return table.iloc[rows].reset_index(drop=True)
    if hasattr(table, "take") and hasattr(table, "columns"):  # Arrow
        return table.take(rows)
    return table[rows] if hasattr(table, "columns") else np.asarray(table)[rows]
