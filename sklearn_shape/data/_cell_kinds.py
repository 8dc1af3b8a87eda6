"""Tell what the cells of one column are, and turn them into numbers."""

import re
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data._arrays import to_float
from sklearn_shape.data._table_columns import Column
from sklearn_shape.data._times import Clock, as_days, as_time, clock_of

Kind: TypeAlias = Literal["number", "date", "duration", "category", "ordered"]

# Text with more numbers than this is no list of grades, such as "1", "2" and "3+".
_MAX_NUMBERED_LEVELS = 10
# As a spreadsheet writes numbers and dates: 1,5 or $1,200 or 12% or 31/01/2024.
_FORMATTED = re.compile(r"[-+$€£ ]*\d[\d,. ]*[%€]?|\d+([./-])\d\d?\1\d+( [\d:]+)?")
_CODE = re.compile(r"0\d+")


@dataclass(frozen=True)
class Cells:
    """A column read as numbers: NaN where a cell is missing, or is text."""

    numbers: FloatArray
    kind: Kind = "number"
    is_text: BoolArray | None = None  # None if no cell is
    clock: Clock = "naive"


def read_cells(column: Column, table_name: str) -> Cells:
    """Read numbers, dates and durations, in whichever way they are stored."""
    values = column.values
    if values.dtype.kind in "Mm":
        kind: Kind = "date" if values.dtype.kind == "M" else "duration"
        return Cells(as_days(values), kind, clock=column.clock)
    name = f"Column {column.name!r} of {table_name}"
    types = set(map(type, values)) if values.dtype == object else set()
    if all(_is_plain_number(found) for found in types):
        return Cells(to_float(values, name))
    try:
        distinct = dict.fromkeys(values.tolist())
    except TypeError:  # a list or a dict in a cell
        return Cells(to_float(values, name))
    read = {cell: _read_cell(cell) for cell in distinct}
    kinds = {kind for kind, number in read.values() if number == number}
    if len(kinds) > 1:
        raise ValueError(
            f"{name} mixes {' and '.join(f'{kind}s' for kind in sorted(kinds))}. "
            "Give all its cells one type."
        )
    numbers = np.array([read[cell][1] for cell in values])
    is_text = np.array([read[cell][0] == "category" for cell in values])
    return Cells(
        numbers,
        kinds.pop() if kinds else "number",
        is_text if is_text.any() else None,
        clock_of(distinct),
    )


def _is_plain_number(found: type) -> bool:
    numbers = (int, float, complex, np.integer, np.inexact, np.bool_, type(None))
    return issubclass(found, numbers) and found is not np.timedelta64


def _read_cell(cell: Any) -> tuple[Kind, float]:
    if _is_gap(cell):
        return "number", np.nan
    if (time := as_time(cell)) is not None:
        days = float(as_days(np.array([time]))[0])
        return "date" if isinstance(time, np.datetime64) else "duration", days
    # Python would read "1_2" as twelve.
    if not (isinstance(cell, str) and "_" in cell):
        with suppress(TypeError, ValueError):
            return "number", float(cell)
    return "category", np.nan


def _is_gap(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def holds_levels(column: Column, cells: Cells) -> bool:
    """Tell text that names categories from numbers or dates, mistyped ones included."""
    if column.values.dtype != object:
        return False
    distinct = {cell for cell in column.values.tolist() if not _is_gap(cell)}
    texts = [cell for cell in distinct if isinstance(cell, str)]
    if texts and len(texts) < len(distinct):
        return False
    if cells.is_text is None:  # Leading zeros mark a code, such as a postcode.
        return any(map(_CODE.fullmatch, texts))
    n_read = len(np.unique(cells.numbers[~np.isnan(cells.numbers)]))
    n_formatted = sum(bool(_FORMATTED.fullmatch(text)) for text in texts)
    return max(n_read, n_formatted) <= max(_MAX_NUMBERED_LEVELS, len(distinct) / 2)


def find_levels(
    labels: list[Hashable], order: tuple[Hashable, ...] | None
) -> tuple[Hashable, ...]:
    """Return a column's levels: in their declared `order`, or else sorted."""
    if order is not None:
        return tuple(map(plain_label, order))
    found = [label for label in set(labels) if not _is_gap(label)]
    return tuple(sorted(found, key=lambda level: (isinstance(level, str), level)))


def places_among(labels: list[Hashable], levels: tuple[Hashable, ...]) -> FloatArray:
    """Return each label's place among `levels`: NaN if missing, and -1 if unknown."""
    places = {plain_label(level): place for place, level in enumerate(levels)}
    # A reader of files makes numbers of "1" and "2" where no "3+" is beside them.
    numbers = {_read_cell(level)[1]: place for level, place in places.items()}
    numbers.pop(np.nan, None)

    def place(label: Hashable) -> float:
        if label in places:
            return places[label]
        return np.nan if _is_gap(label) else numbers.get(_read_cell(label)[1], -1)

    found = {label: place(label) for label in set(labels)}
    return np.array([found[label] for label in labels], dtype=np.float64)


def labels_of(column: Column) -> list[Hashable]:
    """Return the cells as plain labels, with None where they are missing."""
    values = column.values
    cells = list(values) if values.dtype.kind in "Mm" else values.tolist()
    plain = {cell: plain_label(cell) for cell in dict.fromkeys(cells)}
    return [plain.get(cell) for cell in cells]


def plain_label(cell: Any) -> Hashable:
    """Return a level as a number or as text, the same from every library."""
    if cell is None or cell != cell:
        return None
    if not isinstance(cell, str) and (time := as_time(cell)) is not None:
        if isinstance(time, np.timedelta64):
            return str(time.astype("m8[us]").item())
        return str(time.astype("M8[us]").item()).removesuffix(" 00:00:00")
    cell = cell.item() if isinstance(cell, np.generic) else cell
    return cell if type(cell) in (str, int, float, bool) else str(cell)
