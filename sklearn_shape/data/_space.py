"""The search space: the settings that a simulator may be given.

Inside the library a setting is a row of floats in the user's units, in which a category
is the place of its level. `encode` makes such rows, and `settings` and `table` turn
them back. Lengths are measured on each column's own scale, which `warp` gives: the
logarithm for a logarithmic column, and the value for any other.
"""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data._arrays import as_float_array
from sklearn_shape.data._space_constraints import Polytope, read_constraints
from sklearn_shape.data._space_inputs import (
    Categorical,
    Real,
    input_spanning,
    plain_value,
    read_inputs,
)
from sklearn_shape.data._table_columns import is_missing
from sklearn_shape.data._tables import column_names


@stored("data.search_space")
@dataclass(frozen=True, eq=False)
class SearchSpace:
    """A kind and a range for each column, with ``lower <= matrix @ x <= upper``.

    Attributes
    ----------
    low, high : ndarray of shape (n_features,)
        Both can be taken.
    integer : ndarray of bool, of shape (n_features,)
        The columns that are whole, categories among them.
    log : ndarray of bool, of shape (n_features,)
    levels : list
        For each column, the list of its levels, or None if it is a number.
    names : list of str or None
    by_name : bool
        Whether the user's form of a setting is a dict, and not an array.
    matrix : ndarray of shape (n_constraints, n_features)
    lower, upper : ndarray of shape (n_constraints,)
    """

    low: FloatArray
    high: FloatArray
    integer: BoolArray
    log: BoolArray
    levels: list[list[Any] | None]
    names: list[str] | None
    by_name: bool
    matrix: FloatArray
    lower: FloatArray
    upper: FloatArray

    @classmethod
    def of(
        cls, bounds: Any, integer: Any = None, constraints: Any = None
    ) -> SearchSpace:
        """Check the user's arguments, and that some point satisfies them all."""
        inputs, names, by_name = read_inputs(bounds, integer)
        low, high, log = np.array(
            [
                (0, len(kind.levels) - 1, False)
                if isinstance(kind, Categorical)
                else (kind.low, kind.high, kind.log)
                for kind in inputs
            ],
            dtype=float,
        ).T.copy()
        whole = np.array([not isinstance(kind, Real) for kind in inputs])
        levels = [
            list(k.levels) if isinstance(k, Categorical) else None for k in inputs
        ]
        rows = read_constraints(constraints, len(inputs))
        space = cls(low, high, whole, log > 0, levels, names, by_name, *rows)
        if space.matrix[:, space.categorical].any():
            raise ValueError(
                "constraints must have a coefficient of 0 for each Categorical input, "
                "whose levels have no order."
            )
        if not len(space.feasible(space.middle[None])):
            kind = "whole " if whole.any() else ""
            raise ValueError(f"constraints leave no {kind}point within the bounds.")
        return space

    @classmethod
    def spanning(cls, settings: Any, name: str = "X") -> SearchSpace:
        """Return the least space that holds a list of dicts, or a frame's rows.

        A column of ints is whole, one of other numbers real, and any other categorical.
        """
        columns = _named_columns(settings, name)
        if not columns or not all(columns.values()):
            raise ValueError(f"{name} must be a non-empty list of dicts or data frame.")
        return cls.of({key: input_spanning(columns[key], key) for key in columns})

    # Columns

    @property
    def categorical(self) -> BoolArray:
        """Which columns are categories."""
        return np.array([levels is not None for levels in self.levels])

    @property
    def is_free(self) -> BoolArray:
        """Which columns can vary."""
        return self.high > self.low

    @property
    def n_free(self) -> int:
        """The number of columns that can vary, or 1 if none can."""
        return max(int(self.is_free.sum()), 1)

    @property
    def width(self) -> FloatArray:
        """Each column's range on its own scale; 1 for a category or a fixed column."""
        width = self.warp(self.high) - self.warp(self.low)
        return np.where(self.is_free & ~self.categorical, width, 1.0)

    @property
    def middle(self) -> FloatArray:
        """The middle of each range, which need not be whole or feasible."""
        return self.unwarp((self.warp(self.low) + self.warp(self.high)) / 2)

    # Scales and distances

    def warp(self, points: FloatArray) -> FloatArray:
        """Put each column on its own scale."""
        return np.log(points, out=np.array(points, dtype=float), where=self.log)

    def unwarp(self, points: FloatArray) -> FloatArray:
        """Undo `warp`."""
        return np.exp(points, out=np.array(points, dtype=float), where=self.log)

    def shift(self, points: FloatArray, steps: FloatArray) -> FloatArray:
        """Move points by `steps`, which are on the columns' own scales."""
        growth = np.exp(steps * self.log)
        return np.where(self.log, points * growth, points + steps)

    def from_unit(self, points: FloatArray) -> FloatArray:
        """Map the unit cube evenly onto the box; each integer has its equal share."""
        low, end = self.low, self.high + self.integer
        ranges = np.where(self.log, self.warp(end) - self.warp(low), 0.0)
        steps = points * (self.high - low + self.integer)
        steps = np.where(self.log, low * np.expm1(points * ranges), steps)
        steps = np.where(self.integer, np.floor(steps), steps)
        return np.minimum(low + steps, self.high)

    def embed(self, points: FloatArray, unit: FloatArray | None = None) -> FloatArray:
        """Return coordinates in which `distance` is Euclidean.

        The numeric columns come first, from 0 at `low` and in lengths of `unit`, which
        is the range by default. Then each level has an indicator, scaled so that two
        levels are as far apart as the ends of a range.
        """
        unit = self.width if unit is None else unit
        scaled = (self.warp(points) - self.warp(self.low)) / unit
        indicators = [
            (points[:, [column]] == np.arange(len(levels))) / (2**0.5 * unit[column])
            for column, levels in enumerate(self.levels)
            if levels is not None
        ]
        return np.hstack([scaled[:, ~self.categorical], *indicators])

    def distance(
        self, points: FloatArray, others: FloatArray, unit: FloatArray | None = None
    ) -> FloatArray:
        """Return the distance of each point from each of `others`; see `embed`."""
        return cdist(self.embed(points, unit), self.embed(others, unit))

    # Parts of the space

    def around(self, centre: FloatArray, reach: FloatArray) -> SearchSpace:
        """Keep the points within `reach` of `centre`, and every level of a category."""
        low, high = self.shift(centre, -reach), self.shift(centre, reach)
        low = np.where(self.integer, np.floor(low), low)
        high = np.where(self.integer, np.ceil(high), high)
        return replace(
            self,
            low=np.where(self.categorical, self.low, np.maximum(self.low, low)),
            high=np.where(self.categorical, self.high, np.minimum(self.high, high)),
        )

    def holding(self, point: FloatArray, columns: BoolArray) -> SearchSpace:
        """Keep the points that equal `point` in the marked columns."""
        return replace(
            self,
            low=np.where(columns, point, self.low),
            high=np.where(columns, point, self.high),
        )

    # Feasibility

    @property
    def polytope(self) -> Polytope:
        """The space without its columns' kinds."""
        return Polytope(self.low, self.high, self.matrix, self.lower, self.upper)

    def contains(self, points: FloatArray) -> BoolArray:
        """Tell which points may be simulated."""
        is_whole = ~self.integer | (points == points.round())
        in_box = (points >= self.low) & (points <= self.high) & is_whole
        return in_box.all(axis=1) & self.polytope.satisfies(points)

    def nearest(self, points: FloatArray) -> FloatArray:
        """Move each point to a feasible one nearby, or to NaN if rounding fails."""
        moved = self._round(points)
        for row in np.flatnonzero(~self.polytope.satisfies(moved)):
            moved[row] = self._settle(self._project(points[row]))
        return moved

    def feasible(self, points: FloatArray, *, thorough: bool = True) -> FloatArray:
        """Return the distinct feasible points that are near `points`, in their order.

        Unless `thorough`, those that need a mixed-integer program are left out.
        """
        moved = self.nearest(points)
        for row in np.flatnonzero(np.isnan(moved[:, 0]) & thorough):
            whole = self.polytope.nearest_whole(points[row], self.integer)
            moved[row] = self._settle(whole)
        moved = moved[~np.isnan(moved[:, 0])]
        return moved[np.sort(np.unique(moved, axis=0, return_index=True)[1])]

    def _round(self, points: FloatArray) -> FloatArray:
        points = np.clip(points, self.low, self.high)
        return np.where(self.integer, points.round() + 0.0, points)

    def _project(self, point: FloatArray) -> FloatArray:
        size = np.where(self.log, np.clip(point, self.low, self.high), 1.0)
        return self.polytope.project(point, self.width * size)

    def _settle(self, point: FloatArray) -> FloatArray:
        """Round a point, and let its other columns make up for that; or return NaN."""
        point = self._round(point)
        if np.isfinite(point).all() and not self.polytope.satisfies(point[None])[0]:
            point = self.holding(point, self.integer)._project(point)
        return point if self.contains(point[None])[0] else np.full_like(point, np.nan)

    # The user's forms

    def encode(self, settings: Any, name: str = "X") -> FloatArray:
        """Return the rows of a list of dicts, a frame, or a table of values and levels.

        They may lie outside the ranges, but a level must be known.
        """
        columns = _named_columns(settings, name) if self.names else None
        if columns is not None:
            if set(columns) != set(self.names or ()):
                raise ValueError(
                    f"{name} names {list(columns)}, but bounds has {self.names}."
                )
            table = np.empty((len(next(iter(columns.values()))), len(columns)), object)
            for column, key in enumerate(self.names or ()):
                table[:, column] = np.fromiter(columns[key], dtype=object)
        elif self.categorical.any():
            table = np.array(settings, dtype=object)
        else:
            table = as_float_array(settings, name)
        if table.ndim != 2 or table.shape[1] != len(self.low):
            raise ValueError(
                f"{name} must have a row for each setting, and the {len(self.low)} "
                f"column(s) of bounds; got shape {table.shape}."
            )
        encoded = [self._encode_column(v, j, name) for j, v in enumerate(table.T)]
        return np.column_stack(encoded)

    def settings(self, points: FloatArray) -> list[Any]:
        """Return each row as the simulator gets it: a dict, or else an array."""
        if not self.by_name:
            return list(points.copy())
        return self.dicts(points)

    def dicts(self, points: FloatArray) -> list[dict[str, Any]]:
        """Return each row by name. Columns without names are x0, x1 and so on."""
        columns = self._decode(points)
        rows = zip(*columns.values(), strict=True)
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def table(self, points: FloatArray, library: str | None = None) -> Any:
        """Return the rows as a data frame of `library`, with ints and levels.

        By default it is one of pandas or polars, and a copy of the array if neither is
        installed or the columns have no names. Plain pairs give floats.
        """
        if library is None:
            found = filter(importlib.util.find_spec, ("pandas", "polars"))
            library = next(found, None) if self.names else None
        if library is None:
            return points.copy()
        plain = self if self.by_name else replace(self, integer=self.categorical)
        return importlib.import_module(library).DataFrame(plain._decode(points))

    def _encode_column(self, values: Any, column: int, name: str) -> FloatArray:
        subject = f"Column {self.names[column] if self.names else column!r} of {name}"
        if (levels := self.levels[column]) is None:
            numbers = as_float_array(values.tolist(), subject)
            if self.log[column] and (numbers <= 0).any():
                raise ValueError(f"{subject} is logarithmic, so it must be positive.")
            return numbers
        # A frame shows the level None as a missing cell.
        values = [None if is_missing(value) else value for value in values]
        if unknown := [value for value in values if value not in levels]:
            raise ValueError(
                f"{subject} holds {plain_value(unknown[0])!r}, which is none of its "
                f"levels {levels}."
            )
        return np.array([levels.index(value) for value in values], dtype=float)

    def _decode(self, points: FloatArray) -> dict[str, list[Any]]:
        names = self.names or [f"x{column}" for column in range(len(self.low))]
        columns = {}
        for column, (name, levels) in enumerate(zip(names, self.levels, strict=True)):
            values = points[:, column].tolist()
            if self.integer[column] and all(value.is_integer() for value in values):
                values = [int(value) for value in values]
            columns[name] = values if levels is None else [levels[v] for v in values]
        return columns


def _named_columns(settings: Any, name: str) -> dict[str, list[Any]] | None:
    """Return the columns of a frame or a list of dicts, or None for anything else."""
    if names := column_names(settings):
        return {key: list(settings[key]) for key in names}
    is_list = isinstance(settings, list | tuple)
    if not is_list or not any(isinstance(row, Mapping) for row in settings):
        return None
    for row in settings:
        if not isinstance(row, Mapping) or row.keys() != settings[0].keys():
            raise ValueError(
                f"Every setting in {name} must be a dict of the same names; got "
                f"{settings[0]!r} and {row!r}."
            )
    return {key: [row[key] for row in settings] for key in settings[0]}
