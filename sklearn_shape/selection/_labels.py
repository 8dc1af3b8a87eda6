"""Alternatives that are not numbers: text, dates, dicts or any other objects.

A policy works on rows of floats. In a column of labels, the float is the label's place
among those that the column has held. Labels only name an alternative, so unlike a
regressor's levels they may be any object, and come back as they were given.
"""

import copy
import dataclasses
import numbers
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    as_days,
    as_float_array,
    as_time,
    column_names,
    holds_only_numbers,
    is_missing,
    like_table,
)

#: A table of objects, of shape (n_rows, n_features).
Cells: TypeAlias = NDArray[np.object_]

_NUMBERS = (numbers.Number, np.bool_)
_ROWS = (list, tuple, np.ndarray)


@stored("selection.labels")
@dataclass(frozen=True, eq=False)
class Labels:
    """For each column, its labels in the order first seen; None if it has numbers."""

    columns: tuple[tuple[Any, ...] | None, ...]

    @classmethod
    def of(cls, cells: Cells, *, mixed: bool) -> "Labels | None":
        """Return empty columns for a table like `cells`; None if it has only numbers.

        A column with both numbers and other cells holds labels only if `mixed`.
        """
        columns: list[tuple[Any, ...] | None] = []
        for column in cells.T:
            kinds = {_is_number(cell) for cell in column if not _is_gap(cell)}
            has_labels = False in kinds and (mixed or True not in kinds)
            columns.append(() if has_labels else None)
        return cls(tuple(columns)) if () in columns else None

    def extend(self, cells: Cells) -> "Labels":
        """Return the labels with those of `cells` that are new."""
        columns = list(self.columns)
        for j, known in self._codes.items():
            new: dict[Hashable, Any] = {}
            for cell in cells[:, j]:
                if (key := _key(cell)) not in known:
                    new.setdefault(key, _own(cell))
            columns[j] = (*self._levels[j], *new.values()) if new else columns[j]
        is_same = all(a is b for a, b in zip(columns, self.columns, strict=True))
        return self if is_same else Labels(tuple(columns))

    def continues(self, earlier: "Labels") -> bool:
        """Return whether every float stands for what it did in `earlier`."""
        return self._codes.keys() == earlier._codes.keys() and all(
            known.items() <= self._codes[j].items()
            for j, known in earlier._codes.items()
        )

    def encode(self, cells: Cells, table: Any, name: str) -> FloatArray:
        """Return the `cells` of `table` as floats, with -1 for an unknown label."""
        rows, names = np.empty(cells.shape), column_names(table)
        for j, column in enumerate(cells.T):
            where = f"column {names[j] if names else j!r} of {name}"
            _refuse_gaps(column, where)
            if j in self._codes:
                rows[:, j] = [self._codes[j].get(_key(cell), -1) for cell in column]
            else:
                rows[:, j] = as_float_array(column, f"The {where}")
        return rows

    def decode(self, rows: FloatArray) -> Cells:
        """Undo `encode`. Dicts and lists are copies, which the user may change."""
        cells = self._look_up(rows)
        for j in self._levels:
            cells[:, j] = _objects(map(_own, cells[:, j]))
        return cells

    def spell(self, cells: Cells, rows: FloatArray) -> bool:
        """Return whether `cells` plainly are `rows`, at little cost."""
        try:
            own = self._look_up(rows).ravel().tolist()
            return cells.shape == rows.shape and cells.ravel().tolist() == own
        except (TypeError, ValueError):  # as from comparing arrays
            return False

    def read(self, table: Any, name: str) -> Cells:
        """Return the cells of a table like this one. A frame's rows may name dicts."""
        is_frame = hasattr(table, "columns")
        cells = as_cells(as_items(table) if is_frame and self._are_dicts else table)
        if cells is None or cells.shape[1] != len(self.columns):
            found = "no such rows" if cells is None else f"shape {cells.shape}"
            raise ValueError(
                f"{name} must keep the columns that the policy has learned, "
                f"{len(self.columns)}, in one or more rows; got {found}."
            )
        return cells

    def as_table(self, X: Any) -> Any:
        """Return X as a table of floats, with its column names if it has any."""
        rows = self.encode(self.read(X, "X"), X, "X")
        return rows if self._are_dicts else like_table(rows, X)

    @property
    def _are_dicts(self) -> bool:
        labels = self.columns[0] if len(self.columns) == 1 else None
        return isinstance(labels[0], Mapping) if labels else False

    def _look_up(self, rows: FloatArray) -> Cells:
        cells = rows.astype(object)
        for j, levels in self._levels.items():
            cells[:, j] = levels[rows[:, j].astype(np.int64)]
        return cells

    @cached_property
    def _levels(self) -> dict[int, Cells]:
        columns = enumerate(self.columns)
        return {j: _objects(column) for j, column in columns if column is not None}

    @cached_property
    def _codes(self) -> dict[int, dict[Hashable, int]]:
        return {
            j: {_key(label): code for code, label in enumerate(levels)}
            for j, levels in self._levels.items()
        }


def find_labels(table: Any, *, mixed: bool) -> Labels | None:
    """Return `Labels.of` a table or a flat list, without reading plain numbers."""
    if holds_only_numbers(table) or (cells := as_cells(table)) is None:
        return None
    return Labels.of(cells, mixed=mixed)


def as_cells(table: Any) -> Cells | None:
    """Return a table's own objects; None if it is no table. A flat list is a column."""
    if isinstance(table, np.ndarray) and table.dtype == object and table.ndim == 2:
        return table
    if (items := as_items(table)) is None or not items:
        return None
    types = set(map(type, items))
    if hasattr(table, "columns"):
        items = [tuple(row.values()) for row in items]
    elif not all(issubclass(found, _ROWS) for found in types):
        return _objects(items)[:, None]
    elif len(set(map(len, items))) > 1:
        # Tuples of any length name subsets or routes; such lists are a broken table.
        return _objects(items)[:, None] if types == {tuple} else None
    return _objects(cell for row in items for cell in row).reshape(len(items), -1)


def as_items(table: Any) -> list[Any] | None:
    """Return a list's entries, or a frame's rows as dicts; None for anything else."""
    if hasattr(table, "columns"):
        import narwhals.stable.v2 as nw

        frame = nw.from_native(table, eager_only=True, pass_through=True)
        return None if frame is table else frame.rows(named=True)
    if isinstance(table, str | bytes | Mapping | set | frozenset):
        return None
    if hasattr(table, "__array__") and not hasattr(table, "__iter__"):
        table = np.asarray(table)
    try:
        return list(table) if len(table) else []
    except TypeError:
        return None


def _objects(items: Iterable[Any]) -> Cells:
    return np.fromiter(items, object)


def _own(label: Any) -> Any:
    if isinstance(label, np.str_):
        return str(label)
    return copy.copy(label) if isinstance(label, dict | list) else label


def _is_number(cell: Any) -> bool:
    return isinstance(cell, _NUMBERS) and not isinstance(cell, np.timedelta64)


def _is_gap(cell: Any) -> bool:
    return cell is None or is_missing(cell) or (isinstance(cell, str) and not cell)


def _refuse_gaps(column: Cells, where: str) -> None:
    for row, cell in enumerate(column):
        if _is_gap(cell):
            raise ValueError(
                f"A cell is missing (NaN) in {where}, first in row {row}. Fill it in, "
                "with a label such as 'none' if that is meant, or drop the row."
            )


def _key(label: Any) -> Hashable:
    """Return what two labels share if they mean the same, however they are stored."""
    if type(label) is int or (type(label) is str and not label.lstrip()[:1].isdigit()):
        return label  # the commonest kinds, which can be no date
    if isinstance(label, float | np.floating | Decimal) and label == label:
        return float(f"{float(str(label)):.15g}")  # so that 0.1 + 0.2 is 0.3
    if _is_gap(label):  # NaN would not equal itself.
        return "" if isinstance(label, str) else None
    if _is_number(label):
        return label
    if (time := as_time(label)) is not None:
        return time.dtype.kind, float(as_days(np.array([time]))[0])
    if isinstance(label, Mapping):
        return frozenset((name, _key(value)) for name, value in label.items())
    if isinstance(label, _ROWS):
        return tuple(map(_key, label))
    if isinstance(label, Set):
        return frozenset(label)
    if dataclasses.is_dataclass(label) and not isinstance(label, Hashable):
        return type(label), _key(vars(label))
    return label if isinstance(label, Hashable) else ("object", id(label))
