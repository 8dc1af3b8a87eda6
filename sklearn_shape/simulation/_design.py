"""The design of an experiment: its settings, as the simulator and the user see them."""

import importlib
import importlib.util
import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import column_names, like_table, read_table
from sklearn_shape.simulation._identity import describe

# How far another processor's arithmetic may move a value: a share of the value, and a
# share of the largest in its column, for those that should have been zero.
_ROUNDING, _ROUNDING_AT_ZERO = 1e-12, 1e-15


@dataclass(frozen=True, eq=False)
class FixedDesign:
    """Settings, each an array or a dict, and the same as a `table`.

    In a batch of runs, a setting is the row that holds its position.
    """

    settings: Sequence[Any]
    table: Any

    @classmethod
    def of(cls, X: Any) -> Self:
        """Check the user's design."""
        if isinstance(X, list | tuple) and any(isinstance(row, Mapping) for row in X):
            settings = _check_dicts(X)
            return cls(settings, _tabulate(settings))
        if not column_names(X) or _is_numeric(X):
            points = np.array(read_table(X)[0])
            return cls(list(points), like_table(points, X))
        read_table(X, categorical="from_dtype")  # which refuses a gap or a slip
        import narwhals.stable.v2 as nw

        return cls(nw.from_native(X, eager_only=True).rows(named=True), X)

    def __len__(self) -> int:
        return len(self.settings)

    def setting(self, position: FloatArray) -> Any:
        """Return what the simulator gets."""
        return self.settings[int(position[0])]

    def description(self, position: FloatArray) -> Any:
        """Return a setting as a checkpoint holds it."""
        return self._descriptions[int(position[0])]

    @cached_property
    def first_equal(self) -> IntArray:
        """For each setting, the first that equals it."""
        return np.array([self._rows[_spell(x)] for x in self._descriptions])

    def find(self, x: Any, row: int | None) -> int | None:
        """Return the first setting that a checkpoint's `x` describes, up to rounding.

        It must be the one in `row`, if that is given.
        """
        if row is not None:
            is_found = row < len(self) and self._is_close(x, self._descriptions[row])
            return int(self.first_equal[row]) if is_found else None
        if (text := _spell(x)) not in self._rows:
            close = (self._is_close(x, own) for own in self._descriptions)
            if (
                row := next((i for i, found in enumerate(close) if found), None)
            ) is None:
                return None
            self._rows[text] = row
        return self._rows[text]

    @cached_property
    def _descriptions(self) -> list[Any]:
        plain = [
            x.tolist() if isinstance(x, np.ndarray) else describe(x)
            for x in self.settings
        ]
        return json.loads(json.dumps(plain))

    @cached_property
    def _rows(self) -> dict[str, int]:
        rows: dict[str, int] = {}
        for row, x in enumerate(self._descriptions):
            rows.setdefault(_spell(x), row)
        return rows

    @cached_property
    def _scales(self) -> dict[Any, float]:
        scales: dict[Any, float] = {}
        for x in self._descriptions:
            for key, value in _cells(x).items():
                if isinstance(value, float) and math.isfinite(value):
                    scales[key] = max(scales.get(key, 0), abs(value))
        return scales

    def _is_close(self, stored: Any, own: Any) -> bool:
        def agree(key: Any, old: Any, new: Any) -> bool:
            if not (isinstance(old, float) and isinstance(new, float)):
                return old == new or _spell(old) == _spell(new)
            floor = _ROUNDING_AT_ZERO * self._scales.get(key, 0)
            is_close = math.isclose(old, new, rel_tol=_ROUNDING, abs_tol=floor)
            return is_close or (math.isnan(old) and math.isnan(new))

        old, new = _cells(stored), _cells(own)
        return old.keys() == new.keys() and all(agree(k, old[k], new[k]) for k in new)


def _is_numeric(frame: Any) -> bool:
    with suppress(ValueError):
        return set(read_table(frame)[1].kinds) == {"number"}
    return False


def _check_dicts(X: Sequence[Any]) -> list[dict[str, Any]]:
    """Return copies, with their names in one order, which is that of the gradients."""
    for row, setting in enumerate(X):
        if not isinstance(setting, Mapping) or setting.keys() != X[0].keys():
            raise ValueError(
                "Every setting in X must be a dict of the same names, but row 0 is "
                f"{X[0]!r} and row {row} is {setting!r}."
                if row
                else f"X mixes dicts with other rows, such as {setting!r}."
            )
    if not X[0] or not all(isinstance(name, str) for name in X[0]):
        raise ValueError(f"X must name its inputs by strings; got {list(X[0])}.")
    return [{name: setting[name] for name in X[0]} for setting in X]


def _tabulate(settings: list[dict[str, Any]]) -> Any:
    """Return a data frame, or an array of objects if no library of them is there."""
    columns = {name: [row[name] for row in settings] for name in settings[0]}
    if importlib.util.find_spec("pandas"):
        return importlib.import_module("pandas").DataFrame(columns)
    if importlib.util.find_spec("polars"):
        return importlib.import_module("polars").DataFrame(columns, strict=False)
    return np.column_stack([np.fromiter(cells, object) for cells in columns.values()])


def _cells(x: Any) -> dict[Any, Any]:
    return x if isinstance(x, dict) else dict(enumerate(x))


def _spell(x: Any) -> str:
    return json.dumps(x, sort_keys=True)
