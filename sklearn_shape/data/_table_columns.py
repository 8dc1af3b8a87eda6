"""Take a table of any library apart into columns of NumPy values."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sklearn_shape.data._tables import column_names
from sklearn_shape.data._times import Clock

_CLOCKS: dict[str | None, Clock] = {None: "naive", "UTC": "utc", "Etc/UTC": "utc"}


@dataclass(frozen=True)
class Column:
    """One column, with what its library knew of it."""

    name: str | int
    #: Numbers, ``datetime64`` in UTC, ``timedelta64``, or objects with None for a gap.
    values: NDArray[Any]
    is_categorical: bool = False
    #: The levels of an ordered categorical, used or not.
    order: tuple[Any, ...] | None = None
    clock: Clock = "naive"


def holds_only_numbers(table: Any) -> bool:
    """Tell from its types alone that a table has no text, categories or dates."""
    if hasattr(table, "columns"):
        return all(map(_is_number_type, getattr(table, "dtypes", [None])))
    return sparse.issparse(table) or _is_number_type(getattr(table, "dtype", None))


def _is_number_type(dtype: Any) -> bool:
    if hasattr(dtype, "is_numeric"):  # polars
        return bool(dtype.is_numeric())
    return getattr(dtype, "kind", "O") in "biufc"


def split_columns(table: Any) -> list[Column]:
    """Return the columns of a frame or a matrix, and none for anything else."""
    if hasattr(table, "columns"):
        import narwhals.stable.v2 as nw

        frame = nw.from_native(table, eager_only=True, pass_through=True)
        if frame is not table:
            names = column_names(table) or range(len(frame.columns))
            return list(map(_from_series, names, frame.iter_columns()))
    if sparse.issparse(table):
        return []
    if isinstance(table, np.ma.MaskedArray):
        table = np.where(
            np.ma.getmaskarray(table), np.array(None), table.astype(object)
        )
    cells = np.asarray(table, None if hasattr(table, "dtype") else object)
    if cells.ndim != 2:
        return []
    return [Column(j, _with_none(values)) for j, values in enumerate(cells.T)]


def join_columns(columns: Sequence[Column], library: str) -> Any:
    """Undo `split_columns`: return a frame of `library`, with any zone as UTC."""
    import narwhals.stable.v2 as nw

    cells = {
        str(column.name): column.values.tolist()
        if column.values.dtype == object
        else column.values
        for column in columns
    }
    frame = nw.from_native(importlib.import_module(library).DataFrame(cells))
    for column in columns:
        series = frame.get_column(str(column.name))
        if column.order is not None:
            series = series.cast(nw.Enum(column.order))
        elif column.is_categorical:
            series = series.cast(nw.Categorical)
        elif column.clock != "naive":
            series = series.dt.replace_time_zone("UTC")
        frame = frame.with_columns(series)
    return frame.to_native()


def _from_series(name: str | int, series: Any) -> Column:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype in (nw.Categorical, nw.Enum):
        order = None
        if dtype == nw.Enum:
            order = tuple(dtype.categories)
        elif _is_ordered_dictionary(series.to_native()):
            order = tuple(series.to_arrow().dictionary.to_pylist())
        return Column(name, _objects(series), True, order)
    if dtype in (nw.Datetime, nw.Duration):
        zone = getattr(dtype, "time_zone", None)
        if zone is not None:
            series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return Column(
            name, _with_none(series.to_numpy()), clock=_CLOCKS.get(zone, "local")
        )
    if dtype.is_numeric() and not series.null_count():
        return Column(name, _with_none(series.to_numpy()))
    return Column(name, _objects(series))


def _is_ordered_dictionary(native: Any) -> bool:
    """Tell whether a column of Arrow's, bare or in pandas, declares an order."""
    dtype = native.dtype if hasattr(native, "dtype") else native.type
    return bool(getattr(getattr(dtype, "pyarrow_dtype", dtype), "ordered", False))


def _objects(series: Any) -> NDArray[Any]:
    values = np.fromiter(series.to_list(), object, len(series))
    values[series.is_null().to_numpy()] = None
    return _with_none(values)


def _with_none(values: NDArray[Any]) -> NDArray[Any]:
    """Write every kind of missing object as None, and NumPy's text as Python's."""
    if values.dtype.kind not in "OUST":
        return values
    cells = values.astype(object)
    cells[np.fromiter(map(is_missing, cells), bool, len(cells))] = None
    return cells


def is_missing(cell: Any) -> bool:
    """Tell NaN, NaT and NA, which do not equal themselves."""
    try:
        return bool(cell != cell)
    except TypeError:  # pandas.NA
        return True
    except ValueError:  # an array, which a later step refuses
        return False
