"""The one reader of tables: from any table to a matrix and its `Schema`."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.data._arrays import refuse_non_matrix, to_float
from sklearn_shape.data._cell_kinds import (
    Cells,
    Kind,
    find_levels,
    holds_levels,
    labels_of,
    places_among,
    read_cells,
)
from sklearn_shape.data._parameters import find_column, one_per_column
from sklearn_shape.data._schema import Schema
from sklearn_shape.data._table_columns import Column, holds_only_numbers, split_columns
from sklearn_shape.data._tables import column_names

_MAX_LISTED = 5
_LAST_DAY = 2_932_897  # the end of the year 9999


def as_matrix(values: Any, name: str = "X") -> FloatArray:
    """Return a table of numbers, dates and durations as a finite matrix."""
    return read_table(values, name)[0]


def read_table(
    table: Any,
    name: str = "X",
    *,
    categorical: Any = None,
    allow_missing: bool = False,
) -> tuple[FloatArray, Schema]:
    """Return a table as a matrix, and the schema by which to read others like it.

    `categorical` is an estimator's ``categorical_features``: None if it takes no
    levels, "from_dtype" for the columns of text and of a categorical type, or columns
    by name, position or mask.
    """
    table = _as_array_if_numbers(table)
    by_type = isinstance(categorical, str) and categorical == "from_dtype"
    is_plain = (by_type or categorical is None) and holds_only_numbers(table)
    columns = [] if is_plain else split_columns(table)
    if not columns:
        matrix = _plain_matrix(table, name)
        schema = Schema(("number",) * matrix.shape[1], allow_missing=allow_missing)
        return _finished(matrix, table, name, schema), schema

    if by_type:
        chosen = [j for j, column in enumerate(columns) if column.is_categorical]
    else:
        chosen = _chosen_columns(categorical, len(columns), column_names(table))
    matrix = np.empty((len(columns[0].values), len(columns)))
    kinds: list[Kind] = []
    levels, clocks = {}, {}
    for j, column in enumerate(columns):
        cells = None if j in chosen else read_cells(column, name)
        if cells is None or (by_type and holds_levels(column, cells)):
            labels = labels_of(column)
            kinds.append("category" if column.order is None else "ordered")
            levels[j] = find_levels(labels, column.order)
            matrix[:, j] = places_among(labels, levels[j])
        else:
            _refuse_text(column, cells, name, takes_levels=categorical is not None)
            kinds.append(cells.kind)
            if cells.kind == "date":
                clocks[j] = cells.clock
            matrix[:, j] = cells.numbers
    schema = Schema(tuple(kinds), levels, allow_missing, clocks)
    return _finished(matrix, table, name, schema), schema


def read_like(schema: Schema, table: Any, name: str = "X") -> FloatArray:
    """Read a table by the schema of an earlier one.

    One of another width is read without it, for the caller to refuse. A date or a
    duration may also be given as its number of days.
    """
    table = _as_array_if_numbers(table)
    is_plain = set(schema.kinds) == {"number"} and holds_only_numbers(table)
    columns = [] if is_plain else split_columns(table)
    if not columns:
        return _finished(_plain_matrix(table, name), table, name, schema)
    if len(columns) != len(schema.kinds):
        return np.zeros((len(columns[0].values), len(columns)))
    if schema.counts_ticks and not schema.levels:
        with suppress(TypeError, ValueError):  # which the columns explain better
            return _finished(to_float(table, name), table, name, schema)
    matrix = np.column_stack(
        [
            _read_levels(schema, j, column, name)
            if j in schema.levels
            else _read_numbers(schema, j, column, name)
            for j, column in enumerate(columns)
        ]
    )
    return _finished(matrix, table, name, schema)


def warn_of_other_ticks(table: Any, X: FloatArray, seen: Sequence[FloatArray]) -> None:
    """Warn if a model that counts ticks gets dates in another unit than it saw."""
    for j, column in enumerate(
        [] if holds_only_numbers(table) else split_columns(table)
    ):
        if len(seen[j]) and read_cells(column, "X").kind == "date":
            ratio = np.abs(X[:, j]).max() / max(np.abs(seen[j]).max(), 1)
            # Units lie a factor of 1,000 apart, and dates of one study far closer.
            if not 1 / 30 < ratio < 30:
                warn(
                    f"The dates in column {column.name!r} of X are stored in another "
                    "unit than in fit, and this model of an earlier release counts "
                    "those units. Fit it again, or convert the column to that unit."
                )


def _as_array_if_numbers(table: Any) -> Any:
    if hasattr(table, "dtype") or hasattr(table, "columns"):
        return table
    try:
        array = np.asarray(table)
    except ValueError:  # rows of unequal length
        return table
    return array if array.dtype.kind in "biuf" else table


def _plain_matrix(table: Any, name: str) -> FloatArray:
    if not holds_only_numbers(table) and not hasattr(table, "columns"):
        cells = np.asarray(table, dtype=object)
        if cells.ndim != 1 or not any(map(np.ndim, cells)):  # else, unequal rows
            refuse_non_matrix(cells, name)
    matrix = to_float(table, name)
    refuse_non_matrix(matrix, name)
    return matrix


def _finished(matrix: FloatArray, table: Any, name: str, schema: Schema) -> FloatArray:
    """Refuse infinity, and missing cells unless the schema allows them."""
    refuse_non_matrix(matrix, name)
    bad = np.isinf(matrix) if schema.allow_missing else ~np.isfinite(matrix)
    if not np.count_nonzero(bad):  # Quicker than `any` on the few values of a step.
        return matrix
    row, j = np.argwhere(bad)[0].tolist()
    column = names[j] if (names := column_names(table)) else j
    if np.isinf(matrix[row, j]):
        raise ValueError(
            f"{name} contains infinity, first in row {row}. Correct that cell of "
            f"column {column!r}, or drop the row."
        )
    raise ValueError(
        f"{name} contains NaN, first in row {row}. Fill in the missing cells of column "
        f"{column!r}, as SimpleImputer does, or drop their rows. The ShapeSpline "
        "estimators take missing cells as they are."
    )


def _chosen_columns(value: Any, n_columns: int, names: list[str] | None) -> list[int]:
    argument = "categorical_features"
    if value is None:
        return []
    if np.ndim(value) != 1:
        raise ValueError(
            f"{argument} must be 'from_dtype', None, a list of columns by name or "
            f"position, or a mask; got {value!r}."
        )
    entries = list(value)
    if entries and all(isinstance(entry, bool | np.bool_) for entry in entries):
        mask = one_per_column(entries, argument, n_columns, None)
        return np.flatnonzero(mask).tolist()
    return [find_column(entry, argument, n_columns, names) for entry in entries]


def _refuse_text(
    column: Column, cells: Cells, name: str, *, takes_levels: bool
) -> None:
    if cells.is_text is None:
        return
    row = int(cells.is_text.argmax())
    remedy = (
        "name the column in categorical_features before fitting"
        if takes_levels
        else "encode it, as OneHotEncoder does, or use a ShapeSpline estimator"
    )
    raise ValueError(
        f"{name} must hold real numbers: it holds text in column {column.name!r}, "
        f"first {column.values[row]!r} in row {row}. If that is a number or a date, "
        f"correct it or convert the column. If it is a category, {remedy}."
    )


def _read_levels(schema: Schema, j: int, column: Column, name: str) -> FloatArray:
    labels = labels_of(column)
    codes = places_among(labels, schema.levels[j])
    if unseen := list(dict.fromkeys(labels[i] for i in np.flatnonzero(codes < 0))):
        found = (
            f"Column {column.name!r} of {name} has levels that fit did not see, "
            f"{unseen[:_MAX_LISTED]}"
        )
        if schema.kinds[j] == "ordered":
            raise ValueError(
                f"{found}, so their place in its order is unknown. Declare every level "
                "in the column's type before fitting."
            )
        warn(f"{found}. They are predicted as an average level, with wider intervals.")
    return codes


def _read_numbers(schema: Schema, j: int, column: Column, name: str) -> FloatArray:
    cells, kind = read_cells(column, name), schema.kinds[j]
    _refuse_text(column, cells, name, takes_levels=schema.allow_missing)
    where = f"Column {column.name!r} of {name}"
    if schema.counts_ticks and column.values.dtype.kind in "Mm":
        return to_float(column.values, name)
    if cells.kind == "date" and {cells.clock, schema.clocks.get(j)} == {
        "naive",
        "local",
    }:
        warn(
            f"{where} has a time zone here or in fit, but not in both. Dates without "
            "one are taken as UTC. If they are local, give them their zone."
        )
    are_days = cells.kind == "number" and not (np.abs(cells.numbers) > _LAST_DAY).any()
    if cells.kind != kind and not are_days and not np.isnan(cells.numbers).all():
        raise ValueError(
            f"{where} holds {cells.kind}s, but held {kind}s in fit. Convert it to "
            f"{kind}s, or fit again."
        )
    return cells.numbers
