"""Queries that vary one column of a table, and keep its types and names."""

import importlib
from collections.abc import Mapping, Sequence
from datetime import UTC
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Schema, frame_library, read_table

# A value is left off the axis if it lies this many widths beyond the middle 90%. The
# largest of 10,000 exponential values is about two out.
_FAR = 3


class Axis:
    """One column of X, as the places of its rows along an axis.

    A place is a number, a count of days or a level's position. It is NaN for a missing
    cell. `ticks` are the places at which to predict, with a last NaN if any is missing.
    """

    def __init__(self, values: Any, places: FloatArray, schema: Schema, j: int) -> None:
        self._values, self._schema, self._column = values, schema, j
        self.is_categorical = j in schema.levels or np.asarray(values[:1]).dtype == bool
        self.is_ordered = schema.kinds[j] != "category"
        self.places, self._missing = places, np.flatnonzero(np.isnan(places))
        known = np.flatnonzero(~np.isnan(places))
        if self.is_categorical:
            self._number_levels(known)
        else:
            self.typical = int(np.argsort(places, kind="stable")[len(known) // 2])

    def fold(self, period: float) -> None:
        """Move every row into the first period."""
        start = np.nanmin(self.places)
        self.places = start + (self.places - start) % period

    def ticks(self, size: int) -> FloatArray:
        """Return where to predict: at every level, or at about `size` values."""
        gap = [np.nan] * bool(self._missing.size)
        known = self.places[~np.isnan(self.places)]
        if self.is_categorical or not known.size:
            return np.append(np.unique(known), gap)
        low = np.quantile(known, 0.05, method="higher")
        high = np.quantile(known, 0.95, method="lower")
        if (reach := _FAR * (high - low)) > 0 and len(known) >= 10:
            known = known[(known >= low - reach) & (known <= high + reach)]
        # Half by quantile, as a skewed column's curve bends where its data are.
        even = np.linspace(known.min(), known.max(), size - size // 2)
        ranked = np.quantile(known, np.linspace(0, 1, size // 2 + 2)[1:-1])
        return np.append(np.unique(np.concatenate([even, ranked, [known.max()]])), gap)

    def labels(self, places: FloatArray) -> Any:
        """Return the numbers, dates, durations or levels at these places."""
        if self.is_categorical:
            return np.asarray(self.cells(places))
        return self._schema.restore(self._column, places)

    def cells(self, places: FloatArray) -> Any:
        """Return a column with these places, as an estimator takes it."""
        if self.is_categorical:
            rows = np.append(self._first_rows, self._missing[:1])
            return self.take(rows[np.nan_to_num(places, nan=-1).astype(np.int64)])
        cells = self.labels(places)
        if self._schema.clocks.get(self._column, "naive") == "naive":
            return cells
        return [time and time.replace(tzinfo=UTC) for time in cells.tolist()]

    def take(self, rows: Any) -> Any:
        """Return some rows, in the type of the column."""
        values = self._values
        return values.array[rows] if hasattr(values, "iloc") else values[rows]

    def _number_levels(self, known: Any) -> None:
        """Give the levels that occur the places 0, 1, ..., in any declared order."""
        _, firsts, codes = np.unique(
            self.places[known], return_index=True, return_inverse=True
        )
        rows, order = known[firsts], np.arange(len(firsts))
        categories: Any = getattr(self._values.dtype, "categories", None)
        if hasattr(categories, "to_list"):
            declared = {level: i for i, level in enumerate(categories.to_list())}
            order = np.argsort([declared.get(level, -1) for level in self.take(rows)])
        self._first_rows, self.places = rows[order], self.places.copy()
        self.places[known] = np.argsort(order)[codes]
        self.typical = int(rows[np.bincount(codes).argmax()]) if known.size else 0


class Sweeps:
    """The columns of a frame or a matrix, and queries of the same kind."""

    def __init__(self, X: Any, is_categorical: Any) -> None:
        self._library = frame_library(X) if hasattr(X, "columns") else None
        if self._library is None:
            X = X if isinstance(X, np.ndarray) else np.asarray(X, dtype=object)
        if len(X.shape) != 2 or 0 in X.shape:
            raise ValueError(f"X must have rows and columns; got shape {X.shape}.")
        self.n_rows, width = X.shape
        self._keys = list(X.columns) if self._library else list(range(width))
        self.labels = [key if isinstance(key, str) else f"x{key}" for key in self._keys]
        marked = np.shape(is_categorical) == (width,)
        places, schema = read_table(
            X,
            categorical=is_categorical if marked else "from_dtype",
            allow_missing=True,
        )
        self.axes = [
            Axis(X[key] if self._library else X[:, key], places[:, j], schema, j)
            for j, key in enumerate(self._keys)
        ]

    def positions(self, features: Sequence[str | int] | None) -> list[int]:
        """Find columns by name or by position."""
        if features is None:
            return list(range(len(self.axes)))
        known: dict[Any, int] = {j: j for j in range(len(self.axes))}
        known |= {label: j for j, label in enumerate(self.labels)}
        listed = np.ravel(np.asarray(features, dtype=object)).tolist()
        if not listed or any(feature not in known for feature in listed):
            raise ValueError(
                f"features must list some of the columns {self.labels}, by name or "
                f"position; got {features!r}."
            )
        return [known[feature] for feature in listed]

    def varied(self, ticks: Mapping[int, FloatArray]) -> Any:
        """Return rows that take each of these columns in turn through its ticks.

        The other columns hold their typical values meanwhile.
        """
        owners = np.repeat(list(ticks), [len(part) for part in ticks.values()])
        columns = []
        for j, axis in enumerate(self.axes):
            if j in ticks:
                places = np.full(len(owners), axis.places[axis.typical])
                places[owners == j] = ticks[j]
                columns.append(axis.cells(places))
            else:
                columns.append(axis.take(np.full(len(owners), axis.typical)))
        if self._library is not None:
            frame = importlib.import_module(self._library).DataFrame
            return frame(dict(zip(self._keys, columns, strict=True)))
        columns = [np.asarray(column) for column in columns]
        if any(column.dtype.kind not in "biuf" for column in columns):
            columns = [np.fromiter(column, object, len(owners)) for column in columns]
        return np.column_stack(columns)
