"""The kinds of a simulator's inputs, and the reading of ``bounds`` and ``integer``."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray
from sklearn_shape.data._arrays import as_float_array
from sklearn_shape.data._parameters import check_flag, check_number


@stored("data.real")
@dataclass(frozen=True)
class Real:
    """An input that takes any value in a range.

    Parameters
    ----------
    low, high : float
        The least and the greatest value.
    log : bool, default=False
        Whether to spread and search it by its logarithm. Use that for a positive
        range that spans orders of magnitude.

    Examples
    --------
    >>> from sklearn_shape.simulation import Real
    >>> bounds = {"batch": Real(1, 1e6, log=True), "price": Real(5, 9)}
    """

    low: float
    high: float
    log: bool = False

    def __post_init__(self) -> None:
        _check_range(self)


@stored("data.integer")
@dataclass(frozen=True)
class Integer:
    """An input that takes the whole numbers of a range, both ends included.

    Parameters
    ----------
    low, high : int
        The least and the greatest value.
    log : bool, default=False
        Whether to spread and search it by its logarithm.

    Examples
    --------
    >>> from sklearn_shape.simulation import Integer
    >>> bounds = {"staff": Integer(1, 20)}
    """

    low: int
    high: int
    log: bool = False

    def __post_init__(self) -> None:
        _check_range(self)


@stored("data.categorical")
@dataclass(frozen=True)
class Categorical:
    """An input that takes one of a few levels, which have no order.

    Parameters
    ----------
    levels : list
        Distinct values. To be saved, they must be text, numbers, booleans or None.

    Examples
    --------
    >>> from sklearn_shape.simulation import Categorical
    >>> bounds = {"rule": Categorical(["first come", "shortest first"])}
    """

    levels: Sequence[Any]

    def __post_init__(self) -> None:
        given: Any = self.levels
        # The order of a set differs between processes, and a seeded design would too.
        if isinstance(given, str | AbstractSet) or not np.iterable(given):
            raise ValueError(f"levels must be a list of values; got {given!r}.")
        levels = tuple(plain_value(level) for level in given)
        try:
            are_distinct = len({level for level in levels if level == level})
        except TypeError:
            raise ValueError(f"levels must be hashable; got {given!r}.") from None
        if not levels or are_distinct < len(levels):
            raise ValueError(
                f"levels must be one or more distinct values, not NaN; got {given!r}."
            )
        object.__setattr__(self, "levels", levels)


Input: TypeAlias = Real | Integer | Categorical


def plain_value(value: Any) -> Any:
    """Return a NumPy scalar as Python's own, and anything else as it is."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def input_spanning(values: Iterable[Any], name: str) -> Input:
    """Return the narrowest input that holds `values`."""
    values = [plain_value(value) for value in values]
    if any(isinstance(v, bool) or not isinstance(v, numbers.Real) for v in values):
        try:
            return Categorical(list(dict.fromkeys(values)))
        except (TypeError, ValueError):
            raise ValueError(
                f"Column {name!r} must hold numbers, or hashable values without NaN."
            ) from None
    as_float_array(values, f"Column {name!r}")
    kind = Integer if all(isinstance(value, int) for value in values) else Real
    return kind(min(values), max(values))


def read_inputs(
    bounds: Any, integer: Any
) -> tuple[list[Input], list[str] | None, bool]:
    """Return each column's input, the names, and whether the user gave the kinds."""
    names = None
    if isinstance(bounds, Mapping):
        names, bounds = list(bounds), list(bounds.values())
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f"The names in bounds must be strings; got {names}.")
    elif isinstance(bounds, Bounds):
        bounds = np.column_stack([bounds.lb, bounds.ub])
    entries = bounds if isinstance(bounds, list | tuple) else [bounds]
    if not any(isinstance(entry, Input) for entry in entries):
        return _read_pairs(bounds, integer, names), names, False
    if names is None or not all(isinstance(entry, Input) for entry in entries):
        raise ValueError(
            "With Real, Integer or Categorical, bounds must be a dict that gives one "
            "of them for every input, such as {'staff': Integer(1, 9), 'rate': "
            "Real(0, 1)}."
        )
    if integer is not None:
        raise ValueError(
            "integer is for bounds given as pairs. Here, use Integer(low, high)."
        )
    return list(entries), names, True


def _check_range(kind: Real | Integer) -> None:
    name = type(kind).__name__
    object.__setattr__(kind, "log", check_flag(kind.log, f"{name}'s log"))
    low = check_number(kind.low, f"{name}'s low", above=0 if kind.log else None)
    high = check_number(kind.high, f"{name}'s high", at_least=low)
    for field, value in (("low", low), ("high", high)):
        if isinstance(kind, Integer) and not value.is_integer():
            raise ValueError(f"Integer's {field} must be whole; got {value!r}.")
        object.__setattr__(kind, field, value if isinstance(kind, Real) else int(value))


def _read_pairs(bounds: Any, integer: Any, names: list[str] | None) -> list[Input]:
    pairs = as_float_array(bounds, "bounds")
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise ValueError(
            "bounds must hold a (low, high) pair for each column, such as "
            f"[(0, 1)]; got shape {pairs.shape}."
        )
    inputs: list[Input] = []
    for column, is_whole in enumerate(_choose_columns(integer, len(pairs), names)):
        low, high = pairs[column]
        if is_whole:
            low, high = np.ceil(low), np.floor(high)
        if low > high:
            raise ValueError(
                f"bounds leave no {'integer' if is_whole else 'value'} for column "
                f"{names[column] if names else column!r}: they are "
                f"{tuple(pairs[column].tolist())}."
            )
        inputs.append(Integer(low, high) if is_whole else Real(low + 0.0, high))
    return inputs


def _choose_columns(chosen: Any, n_features: int, names: list[str] | None) -> BoolArray:
    """Return the mask of the columns that `integer` lists."""
    mask = np.zeros(n_features, dtype=bool)
    if chosen is None:
        return mask
    is_one = isinstance(chosen, str) or not np.iterable(chosen)
    entries = [chosen] if is_one else list(chosen)
    flags = [isinstance(entry, bool | np.bool_) for entry in entries]
    if (all(flags) and is_one) or _is_mask(entries, n_features):
        return mask | np.array(entries, dtype=bool)
    for entry, is_flag in zip(entries, flags, strict=True):
        is_position = isinstance(entry, numbers.Integral) and not is_flag
        if is_position and -n_features <= entry < n_features:
            mask[entry] = True
        elif names and isinstance(entry, str) and entry in names:
            mask[names.index(entry)] = True
        else:
            columns = names or [*range(n_features)]
            raise ValueError(
                f"integer must list some of the columns {columns}, "
                f"or hold True or False for each; got {chosen!r}."
            )
    return mask


def _is_mask(entries: list[Any], n_features: int) -> bool:
    """Tell a mask from positions: SciPy's 0s and 1s are one if they cannot be those."""
    are_numbers = all(isinstance(entry, numbers.Real | np.bool_) for entry in entries)
    if len(entries) != n_features or not are_numbers or not set(entries) <= {0, 1}:
        return False
    are_flags = all(isinstance(entry, bool | np.bool_) for entry in entries)
    return are_flags or set(entries) != set(range(n_features))
