"""Tell what an input means that a table of runs holds as text.

It may be a category. But so would look a column of numbers or dates that a spreadsheet
has formatted or someone has mistyped, and as levels those would be fitted without a
word. So text is taken for levels only if no cell resembles anything else.
"""

import re
import unicodedata
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_shape.data import Column, as_time, clock_of

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\w+day,? |[a-z]{{3}},? )?(\d{{1,4}}([-/.])\d\d?\3\d{{1,4}}"
    rf"|\d\d?\w*[-. ]+{_MONTH}([-, ]+\d{{2,4}})?"
    rf"|{_MONTH}[- ]\d{{1,4}}\w*(,? \d{{4}})?)([T, ].*)?",
    re.IGNORECASE,
)
# With signs, separators, a currency or a unit, as 1.200,50 €, (12), 8:30 or 5 kg.
_NUMERIC = re.compile(
    r"""[-+(<>~'="\s$€£¥]*([A-Z]{3}\s)?[.,]?\d[\d.,:/'’\s]*(e[-+]?\d+)?"""
    r"""(\s[^\s\d]{1,4}|[-%$€£¥)"*\s]*)""",
    re.IGNORECASE,
)
_FORMULA_ERROR = re.compile(r"#+|#[A-Z/0]+[!?]?|Err:\d+")
_DURATION = re.compile(r"(-?\d+) days?(?: \+?(\d\d):(\d\d):([\d.]+))?")  # as pandas has
_SUMMARIES = ("total", "totals", "sum", "average", "mean", "grand total")
_REMARKS = ("note", "remark", "comment", "description")
_FLAGS = {"true": 1.0, "false": 0.0}
# More rows than this, all different, are names of runs and not levels of an input.
_MAX_UNREPEATED = 10

_IF_LEVELS = "If it holds levels, give it a categorical type."
NUMBER_HINT = (
    "If the file has decimal commas or thousands separators, read it with decimal= or "
    "thousands=."
)


def read_typed(name: str, cells: NDArray[Any]) -> Column | None:
    """Return a column of booleans, ISO dates or durations; or None for any other."""
    distinct = dict.fromkeys(cells)
    for read in (lambda cell: _FLAGS.get(cell.lower()), as_time, _read_duration):
        values = {cell: read(cell) for cell in distinct}
        if all(value is not None for value in values.values()):
            typed = np.array([values[cell] for cell in cells])
            return Column(name, typed, clock=clock_of(distinct))
    return None


def doubts(
    name: str, cells: NDArray[Any], *, is_named: bool
) -> Iterator[tuple[int, str, str]]:
    """Yield each reason not to take text as levels: a cell, its fault and the remedy.

    `is_named` tells that the user has named the column as an input.
    """
    firsts: dict[str, int] = {}
    for place, cell in enumerate(cells):
        firsts.setdefault(cell, place)
    if any(map(_DATE.fullmatch, firsts)):
        odd = next(cell for cell in firsts if as_time(cell) is None)
        remedy = (
            "Write dates as 2024-01-31, or convert the column, as to_datetime does."
        )
        yield firsts[odd], "which is not a date in ISO form", f"{remedy} {_IF_LEVELS}"
    if any(_NUMERIC.fullmatch(c) or _FORMULA_ERROR.fullmatch(c) for c in firsts):
        odd = next(cell for cell in firsts if not NUMBER.fullmatch(cell))
        yield firsts[odd], "which is not a number", f"{NUMBER_HINT} {_IF_LEVELS}"
    if any(cell.lower() in _FLAGS for cell in firsts):
        odd = next(cell for cell in firsts if cell.lower() not in _FLAGS)
        yield firsts[odd], "beside true or false", _IF_LEVELS
    spellings: dict[str, str] = {}
    for cell, place in firsts.items():
        other = spellings.setdefault(_essence(cell), cell)
        if other != cell:
            yield place, f"but also {other!r}", f"Spell them alike. {_IF_LEVELS}"
    last = len(cells) - 1
    if last and firsts[cells[last]] == last and cells[last].lower() in _SUMMARIES:
        yield last, "which seems to sum up the runs", f"Drop that row. {_IF_LEVELS}"
    if not is_named and len(firsts) == len(cells) > _MAX_UNREPEATED:
        yield 0, "and other text in every row, as names of runs would be", ""
    if not is_named and name.lower().removesuffix("s") in _REMARKS:
        yield 0, "which seems to be a remark", ""


def _essence(cell: str) -> str:
    words = unicodedata.normalize("NFKC", cell).casefold().split()
    return " ".join(words).rstrip(".,;")


def _read_duration(cell: str) -> np.timedelta64 | None:
    if not (found := _DURATION.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
    return np.timedelta64(timedelta(days, seconds, hours=hours, minutes=minutes))
