"""Dates and durations as days, whatever unit and time zone they are stored in.

A date counts from the start of 1970 in UTC. One without a time zone is taken as UTC.
"""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sklearn_shape._typing import FloatArray

#: Whether dates have no time zone, are in UTC, or are in another zone.
Clock: TypeAlias = Literal["naive", "utc", "local"]

_DAY = np.timedelta64(1, "D")
_MICROSECONDS_A_DAY = 86_400e6
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d.*)?")


def as_days(times: NDArray[Any]) -> FloatArray:
    """Return an array of ``datetime64`` or ``timedelta64`` as days, NaN for NaT."""
    is_date = times.dtype.kind == "M"
    # Whole days apart from the rest, so that every unit rounds to the same float.
    whole = times.astype("datetime64[D]" if is_date else "timedelta64[D]")
    if np.datetime_data(times.dtype)[0] in ("Y", "M"):
        times = whole
    days = whole.astype(np.int64) + (times - whole) / _DAY
    return np.where(np.isnat(times), np.nan, days)


def from_days(days: FloatArray, *, is_date: bool) -> NDArray[Any]:
    """Undo `as_days`, to the millisecond for a date and the microsecond otherwise."""
    known = np.nan_to_num(days)
    # A float holds a date of this century to a third of a microsecond, not exactly.
    ticks = np.rint(known * _MICROSECONDS_A_DAY / (1000 if is_date else 1))
    times = ticks.astype(np.int64).astype("M8[ms]" if is_date else "m8[us]")
    times[np.isnan(days)] = "NaT"
    return times


def as_time(cell: Any) -> np.datetime64 | np.timedelta64 | None:
    """Read a date or a duration of any library, or ISO 8601 text; else return None."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return cell
    cell = _as_python(cell)
    if isinstance(cell, datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(UTC).replace(tzinfo=None)
    if isinstance(cell, date):
        return np.datetime64(cell, "us")
    return np.timedelta64(cell, "us") if isinstance(cell, timedelta) else None


def clock_of(cells: Iterable[Any]) -> Clock:
    """Tell by which clock the dates among `cells` are given."""
    times = map(_as_python, cells)
    offsets = {cell.utcoffset() for cell in times if isinstance(cell, datetime)}
    return "local" if any(offsets) else "utc" if offsets - {None} else "naive"


def _as_python(cell: Any) -> Any:
    if isinstance(cell, str) and _ISO_DATE.fullmatch(text := cell.strip()):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            return None
    if isinstance(cell, time):  # of day, which is the time since midnight
        return datetime.combine(date.min, cell.replace(tzinfo=None)) - datetime.min
    return getattr(cell, "start_time", cell)  # a period of pandas
