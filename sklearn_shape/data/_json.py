"""Plain state as strict JSON, and back, without the loss of a bit.

What JSON lacks becomes an object with a ``"__type__"``. A file chooses only among the
types listed here: no name in it is ever imported or looked up elsewhere.

So does what a program that rewrites JSON may change: the order of a dict's keys, the
point in 3.0, and the last digits of a long integer.
"""

import base64
import math
from collections.abc import Callable
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import issparse

from sklearn_shape._base import ESTIMATORS, from_saved_state, state_to_save
from sklearn_shape._state import FORMAT_VERSION
from sklearn_shape.data._table_columns import Column, join_columns, split_columns
from sklearn_shape.data._tables import column_names, frame_library

_TYPE = "__type__"
_LARGEST_SAFE_INTEGER = 2**53  # for programs that hold every number as a float
_UNITS = ("Y", "M", "W", "D", "h", "m", "s", "ms", "us", "ns")
_NUMERIC_TYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in ["bool", "float16", "float32", "float64"]
    + [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
    + [f"{kind}64[{unit}]" for kind in ("datetime", "timedelta") for unit in _UNITS]
}
_ITEM_TYPES = {"U": str, "O": object}
_BIT_GENERATORS = {
    name: getattr(np.random, name)
    for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
}
_TABLE_LIBRARIES = ("pandas", "polars")


def to_json(value: Any) -> Any:
    """Return `value` as what `json.dumps` takes, or raise a ValueError."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {_TYPE: "scalar", "array": _encode_array(np.asarray(value))}
    if isinstance(value, np.generic):
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, float) and (value.is_integer() or not math.isfinite(value)):
        return {_TYPE: "float", "text": repr(value)}
    if isinstance(value, int) and abs(value) > _LARGEST_SAFE_INTEGER:
        return {_TYPE: "int", "text": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return [to_json(item) for item in value]
    if isinstance(value, tuple):
        return {_TYPE: "tuple", "items": to_json(list(value))}
    if isinstance(value, range):
        return {
            _TYPE: "range",
            "bounds": to_json([value.start, value.stop, value.step]),
        }
    if isinstance(value, dict):
        return {_TYPE: "dict", "items": to_json([list(pair) for pair in value.items()])}
    if isinstance(value, LinearConstraint):
        matrix = value.A.toarray() if issparse(value.A) else value.A
        parts = [matrix, value.lb, value.ub, value.keep_feasible]
        return {_TYPE: "linear_constraint", "parts": to_json(parts)}
    if isinstance(value, Bounds):
        parts = [value.lb, value.ub, value.keep_feasible]
        return {_TYPE: "bounds", "parts": to_json(parts)}
    if isinstance(value, np.random.Generator):
        return _encode_generator("generator", value.bit_generator.state)
    if isinstance(value, np.random.RandomState):
        return _encode_generator("random_state", value.get_state(legacy=False))
    if isinstance(value, date):
        kind = "datetime" if isinstance(value, datetime) else "date"
        return {_TYPE: kind, "text": value.isoformat()}
    if isinstance(value, timedelta):
        parts = [value.days, value.seconds, value.microseconds]
        return {_TYPE: "timedelta", "parts": parts}
    name = type(value).__name__
    if ESTIMATORS.get(name) is type(value):
        state = {"name": name, "version": FORMAT_VERSION}
        return {_TYPE: "estimator", **state, "state": to_json(state_to_save(value))}
    if column_names(value) and (columns := split_columns(value)):
        fields = to_json([vars(column) for column in columns])
        return {_TYPE: "frame", "library": frame_library(value), "columns": fields}
    if hasattr(value, "__array__") and not callable(value):
        return _encode_array(np.asarray(value))
    if callable(value) and hasattr(value, "__name__"):
        raise ValueError(f"the function {value.__name__} is not plain data")
    raise ValueError(f"a {name} is not plain data")


def from_json(value: Any) -> Any:
    """Undo `to_json`. An object without a type is a dict."""
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {key: from_json(item) for key, item in value.items()}
    return _DECODERS[fields.pop(_TYPE)](**fields) if _TYPE in fields else fields


def _encode_array(array: NDArray[Any]) -> dict[str, Any]:
    shape = list(array.shape)
    if array.dtype.kind in _ITEM_TYPES:
        items = to_json(array.ravel().tolist())
        return {
            _TYPE: "items",
            "kind": array.dtype.kind,
            "shape": shape,
            "items": items,
        }
    if array.dtype.name not in _NUMERIC_TYPES:
        raise ValueError(f"an array of {array.dtype} is not plain data")
    # The layout is kept because it decides the order of sums, and so their last bits.
    order: Any = "F" if np.isfortran(array) else "C"
    data = array.astype(_NUMERIC_TYPES[array.dtype.name], copy=False).tobytes(order)
    return {
        _TYPE: "array",
        "dtype": array.dtype.name,
        "shape": shape,
        "order": order,
        "data": base64.b64encode(data).decode(),
    }


def _encode_generator(kind: str, state: Any) -> dict[str, Any]:
    if state["bit_generator"] not in _BIT_GENERATORS:
        raise ValueError(f"the bit generator {state['bit_generator']} is not NumPy's")
    return {_TYPE: kind, "state": to_json(state)}


def _decode_array(dtype: str, shape: list[int], order: Any, data: str) -> NDArray[Any]:
    flat = np.frombuffer(base64.b64decode(data, validate=True), _NUMERIC_TYPES[dtype])
    return flat.astype(dtype).reshape(shape, order=order)


def _decode_frame(library: str, columns: list[dict[str, Any]]) -> Any:
    if library not in _TABLE_LIBRARIES:
        raise KeyError(library)
    found = [Column(**fields) for fields in columns]
    try:
        return join_columns(found, library)
    except ImportError:  # The model works as well on the bare cells.
        return np.column_stack([column.values for column in found])


def _decode_table(library: str, names: list[str], rows: NDArray[Any]) -> Any:
    """Read a frame of formats 1 and 2, which held only numbers."""
    columns = zip(names, rows.T.copy(), strict=True)
    return _decode_frame(library, [{"name": n, "values": v} for n, v in columns])


def _decode_generator(state: dict[str, Any]) -> np.random.Generator:
    bits = _BIT_GENERATORS[state["bit_generator"]]()
    bits.state = state
    return np.random.Generator(bits)


def _decode_random_state(state: Any) -> np.random.RandomState:
    generator = np.random.RandomState(_BIT_GENERATORS[state["bit_generator"]]())
    generator.set_state(state)
    return generator


_DECODERS: dict[str, Callable[..., Any]] = {
    "array": _decode_array,
    "bounds": lambda parts: Bounds(*parts),
    "date": lambda text: date.fromisoformat(text),
    "datetime": lambda text: datetime.fromisoformat(text),
    "estimator": from_saved_state,
    "frame": _decode_frame,
    "scalar": lambda array: array[()],
    "timedelta": lambda parts: timedelta(*parts),
    "dict": lambda items: dict(items),
    "float": lambda text: float(text),
    "generator": _decode_generator,
    "int": lambda text: int(text),
    "items": lambda kind, shape, items: np.array(items, _ITEM_TYPES[kind]).reshape(
        shape
    ),
    "linear_constraint": lambda parts: LinearConstraint(*parts),
    "random_state": _decode_random_state,
    "range": lambda bounds: range(*bounds),
    "table": _decode_table,
    "tuple": lambda items: tuple(items),
}
