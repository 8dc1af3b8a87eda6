"""Checks of options and numbers, with one wording for every estimator."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray


def check_option(value: Any, name: str, options: Collection[str]) -> str:
    """Return `value` if it is one of the strings in `options`."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(repr(option) for option in options)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")
    return value


def check_flag(value: Any, name: str) -> bool:
    """Return `value` if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_number(
    value: Any,
    name: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a float if it is a finite number within the given limits."""
    limits = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    if (
        not isinstance(value, numbers.Real)
        or isinstance(value, bool)
        or not math.isfinite(number := float(value))
        or (above is not None and number <= above)
        or (at_least is not None and number < at_least)
        or (below is not None and number >= below)
        or (at_most is not None and number > at_most)
    ):
        words = " and".join(f" {w} {x:g}" for w, x in limits.items() if x is not None)
        raise ValueError(f"{name} must be a finite number{words}; got {value!r}.")
    return number


def check_integer(value: Any, name: str, *, at_least: int) -> int:
    """Return `value` if it is an integer that is not below `at_least`."""
    if not _is_integer(value) or value < at_least:
        raise ValueError(
            f"{name} must be an integer of at least {at_least}; got {value!r}."
        )
    return int(value)


def check_seed(random_state: Any) -> np.random.SeedSequence:
    """Return a seed for `numpy.random.default_rng` from any form of `random_state`.

    A generator is advanced, so that it gives another seed each time.
    """
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16)))
    if random_state is None or (_is_integer(random_state) and random_state >= 0):
        return np.random.SeedSequence(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer, or a NumPy Generator or "
        f"RandomState; got {random_state!r}."
    )


def one_per_column(
    value: Any,
    name: str,
    n_features: int,
    feature_names: Sequence[str] | None,
    *,
    allow_absent: bool = False,
) -> list[Any]:
    """Spread one value, a list, or a dict by column name over the columns of X.

    With `allow_absent`, a column that the dict leaves out gets None.
    """
    if isinstance(value, Mapping):
        if feature_names is None:
            raise ValueError(
                f"{name} is a dict, but X has no column names. Pass a data frame, or a "
                "list with one entry for each column."
            )
        columns = list(feature_names)
        if unknown := [column for column in value if column not in columns]:
            raise ValueError(f"{name} names {unknown}, but X's columns are {columns}.")
        absent = [column for column in columns if column not in value]
        if absent and not allow_absent:
            raise ValueError(f"{name} has no entry for the columns {absent}.")
        return [value.get(column) for column in columns]
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        if len(value) != n_features:
            raise ValueError(
                f"{name} has {len(value)} entries, but X has {n_features} feature(s)."
            )
        return list(value)
    return [value] * n_features


def find_column(
    entry: Any, name: str, n_columns: int, names: Sequence[str] | None
) -> int:
    """Return the position of a column that an argument gives by name or place."""
    if isinstance(entry, str) and names and entry in names:
        return list(names).index(entry)
    if isinstance(entry, numbers.Integral) and entry in range(n_columns):
        return int(entry)
    known = f"the columns {list(names)}" if names else f"{n_columns} unnamed column(s)"
    raise ValueError(f"{name} names the column {entry!r}, but X has {known}.")


def numbers_per_column(
    value: Any,
    name: str,
    n_features: int,
    feature_names: Sequence[str] | None,
    *,
    unlimited: bool = False,
    allow_infinity: bool = False,
    **limits: float,
) -> FloatArray:
    """Read `value` as `one_per_column` does, and each entry as `check_number` does.

    With `allow_infinity`, an entry may be infinity. With `unlimited` it may too, and
    None or its absence also means that.
    """
    entries = one_per_column(
        value, name, n_features, feature_names, allow_absent=unlimited
    )
    return np.array(
        [
            np.inf
            if (unlimited and entry is None)
            or ((unlimited or allow_infinity) and np.array_equal(entry, np.inf))
            else check_number(entry, name, **limits)
            for entry in entries
        ]
    )


def _is_integer(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def check_bounds(y_min: Any, y_max: Any) -> tuple[float, float]:
    """Return the bounds as numbers, infinite where there is none."""
    low, high = _bound(y_min, "y_min", -np.inf), _bound(y_max, "y_max", np.inf)
    if low > high:
        raise ValueError(f"y_min must not exceed y_max; got {low:g} and {high:g}.")
    return low, high


def _bound(value: Any, name: str, unbounded: float) -> float:
    if value is None or (isinstance(value, float) and value == unbounded):
        return unbounded
    return check_number(value, name)
