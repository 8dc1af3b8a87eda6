"""Turn lists, arrays and data frames into float64 arrays, or say what is wrong.

A result may share memory with its input, so callers never write to it. Some phrases
in the messages are fixed by scikit-learn's estimator checks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_array

from sklearn_shape._typing import BoolArray, FloatArray, IntArray


def as_float_array(values: Any, name: str, *, allow_nan: bool = False) -> FloatArray:
    """Return `values`, of any shape, as finite float64 numbers."""
    array = to_float(values, name)
    refuse_non_finite(array, name, allow_nan=allow_nan)
    return array


def as_vector(values: Any, name: str, n_rows: int) -> FloatArray:
    """Return `values` as one finite number a row; a single number serves all rows."""
    array = as_float_array(values, name)
    if array.ndim == 0:
        return np.full(n_rows, array)
    refuse_other_shape(array, name, (n_rows,), "one number for each row")
    return array


def as_counts(values: Any, name: str, n_rows: int) -> IntArray:
    """Return `values` as one positive integer a row, as `as_vector` does numbers."""
    counts = as_vector(values, name, n_rows)
    if (counts < 1).any() or (counts % 1).any():
        raise ValueError(f"{name} must be whole numbers of at least 1.")
    return counts.astype(np.int64)


def to_float(values: Any, name: str) -> FloatArray:
    """Convert to float64, with NaN for every kind of missing value."""
    if type(values) is np.ndarray and values.dtype == np.float64:
        return values
    try:
        return check_array(
            _plain(values),
            dtype=np.float64,
            ensure_2d=False,
            allow_nd=True,
            ensure_all_finite=False,
            ensure_min_samples=0,
            ensure_min_features=0,
            input_name=name,
        )
    except (ValueError, TypeError) as error:
        cause = str(error).splitlines()[0]
        if isinstance(error, TypeError) and "complex" not in cause:
            raise TypeError(f"{name} must hold real numbers: {cause}") from error
        if "inhomogeneous" in cause:
            cause = "its rows differ in length"
        elif "convert string" in cause:
            cause = f"it holds text ({cause})"
        raise ValueError(f"{name} must hold real numbers: {cause}.") from error


def refuse_non_finite(array: FloatArray, name: str, *, allow_nan: bool = False) -> None:
    """Raise if `array` holds infinity, or NaN where that is not allowed."""
    bad = np.isinf(array) if allow_nan else ~np.isfinite(array)
    if np.count_nonzero(bad):  # Quicker than `any` on the few values of a step.
        what = "NaN" if np.isnan(array[bad][0]) else "infinity"
        raise ValueError(f"{name} contains {what}{_locate(bad)}.")


def refuse_negative(array: FloatArray, name: str) -> None:
    """Raise if `array` holds a negative number."""
    if (array < 0).any():
        raise ValueError(f"{name} contains a negative value{_locate(array < 0)}.")


def refuse_other_shape(
    array: FloatArray, name: str, shape: tuple[int, ...], meaning: str
) -> None:
    """Raise unless `array` has `shape`, which `meaning` puts in words."""
    if array.shape != shape:
        raise ValueError(
            f"{name} must have shape {shape}, {meaning}; got shape {array.shape}."
        )


def refuse_non_matrix(array: NDArray[Any], name: str) -> None:
    """Raise unless `array` has two axes, neither of them empty."""
    if array.ndim != 2:
        raise ValueError(
            f"{name} must be a 2D array of rows and columns; got shape {array.shape}. "
            f"Reshape your data with {name}.reshape(-1, 1) if it is one column, or "
            f"{name}.reshape(1, -1) if it is one row."
        )
    for size, unit in zip(array.shape, ("sample(s)", "feature(s)"), strict=True):
        if size == 0:
            raise ValueError(
                f"{name} has 0 {unit} (shape={array.shape}) while a minimum of 1 is "
                "required."
            )


def _plain(values: Any) -> Any:
    """Unwrap what `check_array` would misread or refuse."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    if isinstance(values, np.matrix) or np.isscalar(values):
        return np.asarray(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "Mm":
        return np.where(np.isnat(values), np.nan, values.astype(np.int64))
    # pandas.NA in a column of objects has no float value.
    if hasattr(values, "isna") and np.any(np.asarray(values.isna())):
        return np.where(values.isna(), np.nan, np.asarray(values, dtype=object))
    return values


def _locate(bad: BoolArray) -> str:
    if not bad.ndim:
        return ""
    place = np.argwhere(bad)[0]
    column = f". It is in column {place[1]}" if bad.ndim == 2 else ""
    return f", first in row {place[0]}{column}"
