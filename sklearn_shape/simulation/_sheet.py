"""Read the columns of a data frame as people keep them.

A table that has been through a spreadsheet gains empty rows and columns, row numbers,
stray spaces, and numbers held as text. What has one meaning is read, and the rest is
refused by its column and row.
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import Column, split_columns
from sklearn_shape.simulation._text_inputs import (
    NUMBER,
    NUMBER_HINT,
    doubts,
    read_typed,
)

# What pandas and polars call a column without a heading, and a repeated heading.
_UNNAMED = re.compile(r"Unnamed: \d+|(_duplicated_\d+)?")
_REPEATED = re.compile(r"(.+)(?:\.|_duplicated_)\d+")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f]")
_BLANKS = ("", "nan", "<na>", "none", "nat")
_FILL_IN = "Fill it in, or drop the row."
_IF_NO_INPUT = "If this is no input, name the inputs with X=."


class Sheet:
    """A data frame's columns by their trimmed names, without its empty rows.

    Attributes
    ----------
    names : list of str
    rows : ndarray
        The position in the frame of each row that is kept.
    """

    def __init__(self, frame: Any) -> None:
        if not hasattr(frame, "columns"):
            raise ValueError(
                f"frame must be a pandas or polars data frame; got "
                f"{type(frame).__name__}."
            )
        self.names = [_trim(name) for name in frame.columns]
        _refuse_repeats([name for name in self.names if name])
        self._columns = dict(zip(self.names, split_columns(frame), strict=True))
        self._cells = {
            name: _cells(column.values) for name, column in self._columns.items()
        }
        filled = [~_is_blank(cells) for cells in self._cells.values()]
        self.rows = np.flatnonzero(np.any(filled, axis=0))
        if not len(self.rows):
            raise ValueError("frame has no runs: it is empty.")
        if not filled[-1].any() and _has_values_as_index(frame):
            raise ValueError(
                f"The column {self.names[-1]!r} is empty and the index holds values, "
                "as when rows end in a separator and pandas shifts the columns. Read "
                "the file with index_col=False."
            )
        self._cells = {name: cells[self.rows] for name, cells in self._cells.items()}

    def find(self, name: Any, argument: str) -> str:
        """Return the column that `argument` calls `name`."""
        if found := self.look_up(name):
            return found
        hint = ""
        if any(re.search("[;\t|,]", column) for column in self.names):
            hint = " If the file has another separator, read it with that as sep=."
        elif any(_UNNAMED.fullmatch(c) or NUMBER.fullmatch(c) for c in self.names):
            hint = " Check that the file's headings were read from the right line."
        raise ValueError(
            f"{argument} names the column {name!r}, but frame has {self.names}.{hint}"
        )

    def look_up(self, name: Any) -> str | None:
        """Return the column called `name`, or the only one that differs in case."""
        name = _trim(name)
        if name in self.names:
            return name
        alike = [c for c in self.names if c.casefold() == name.casefold()]
        return alike[0] if len(alike) == 1 else None

    def inputs(self, taken: Sequence[str]) -> list[str]:
        """Return the columns not `taken`, less any that a program added in saving."""
        names = [name for name in self.names if name not in taken]
        for name in names.copy():
            repeated = _REPEATED.fullmatch(name)
            if repeated and repeated[1] in self.names:
                raise ValueError(
                    f"The column {name!r} seems to repeat the heading {repeated[1]!r}. "
                    "Remove one, or name the inputs with X=."
                )
            if _UNNAMED.fullmatch(name):
                if not self._is_padding(name):
                    raise ValueError(
                        f"The column {name!r} holds values but has no heading. Give it "
                        "one, or name the inputs with X=."
                    )
                names.remove(name)
        return names

    def numbers(self, name: str) -> FloatArray:
        """Return a column as finite numbers, with NaN for a blank."""
        cells = self._cells[name]
        blank = _is_blank(cells)
        if cells.dtype == object:
            is_text = np.array([not NUMBER.fullmatch(cell) for cell in cells])
            self._refuse(
                name,
                is_text & ~blank,
                "holds {!r}, which is not a number,",
                NUMBER_HINT,
            )
            cells = np.where(blank, "nan", cells)
        values = cells.astype(np.float64)
        self._refuse(
            name, np.isinf(values), "holds infinity", "Correct it, or drop the row."
        )
        return values

    def input(self, name: str, *, is_named: bool) -> Column:
        """Return a column as numbers, dates, durations or levels, without a gap.

        `is_named` tells that the user has named it as an input.
        """
        column, cells = self._columns[name], self._cells[name]
        values, blank = column.values[self.rows], _is_blank(cells)
        is_text = cells.dtype == object and values.dtype == object
        remedy = _FILL_IN
        if is_text and not any(map(NUMBER.fullmatch, cells)):
            blank = cells == ""  # "none" may be a level
            remedy += (
                " If a level is called None or NA, read the file with "
                "keep_default_na=False."
            )
        self._refuse(name, blank, "is empty", f"{remedy} {_IF_NO_INPUT}")
        if column.is_categorical or values.dtype.kind in "Mm":
            return replace(column, name=name, values=values)
        if not is_text or all(map(NUMBER.fullmatch, cells)):
            return Column(name, self.numbers(name))
        if typed := read_typed(name, cells):
            return typed
        for place, fault, remedy in doubts(name, cells, is_named=is_named):
            is_odd = np.arange(len(cells)) == place
            fault = "holds {!r}, " + fault.replace("{", "{{").replace("}", "}}") + ","
            self._refuse(name, is_odd, fault, f"{remedy} {_IF_NO_INPUT}".strip())
        return Column(name, cells)

    def labels(self, name: str) -> IntArray:
        """Return a column of labels as integers, which stay as they are."""
        cells = self._cells[name]
        self._refuse(name, _is_blank(cells), "has no label", _FILL_IN)
        if cells.dtype == object and all(map(NUMBER.fullmatch, cells)):
            whole = all(cell.isdecimal() for cell in cells)
            cells = np.array([int(c) if whole else float(c) for c in cells])
        if (
            cells.dtype != object
            and (cells % 1 == 0).all()
            and np.abs(cells).max() < 2**62
        ):
            return cells.astype(np.int64)
        return np.unique(cells, return_inverse=True)[1]

    def _is_padding(self, name: str) -> bool:
        """Whether a column is empty, or is the first and numbers the rows."""
        cells = self._cells[name]
        if _is_blank(cells).all():
            return True
        is_whole = cells.dtype != object and (cells % 1 == 0).all()
        is_first = name == self.names[0]
        return bool(is_first and is_whole and len(np.unique(cells)) == len(cells))

    def _refuse(self, name: str, bad: BoolArray, fault: str, hint: str) -> None:
        if bad.any():
            first = np.argmax(bad)
            raise ValueError(
                f"The column {name!r} {fault.format(self._cells[name][first])} in row "
                f"{self.rows[first]}. {hint}"
            )


def _trim(value: Any) -> str:
    text = unicodedata.normalize("NFC", str(value))
    return _INVISIBLE.sub("", text).replace("\xa0", " ").strip()


def _cells(column: NDArray[Any]) -> NDArray[Any]:
    """Return a column of numbers as it is, and any other as trimmed text."""
    if column.dtype.kind in "biuf":
        return column

    def text(cell: Any) -> str:
        if cell is None or (isinstance(cell, np.generic) and cell != cell):
            return ""
        if isinstance(cell, bool | np.bool_):
            return str(int(cell))
        return _trim(cell).replace("−", "-")

    return np.array([text(cell) for cell in column], dtype=object)


def _is_blank(cells: NDArray[Any]) -> BoolArray:
    if cells.dtype == object:
        return np.array([cell.lower() in _BLANKS for cell in cells], dtype=bool)
    return np.isnan(cells)


def _has_values_as_index(frame: Any) -> bool:
    index = getattr(frame, "index", None)
    return index is not None and index.name is None and index.dtype.kind == "f"


def _refuse_repeats(names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"frame has more than one column called {name!r}.")
