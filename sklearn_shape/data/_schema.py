"""What kind each column of a table is, and how its cells become numbers.

=========================  ====================================================
Kind                       Becomes
=========================  ====================================================
``number``                 Itself; a boolean is 0 or 1
``date``, ``duration``     Days (see `_times`)
``category``, ``ordered``  The level's place, from 0; −1 for an unseen category
=========================  ====================================================

A missing cell of any kind becomes NaN, where the schema allows it.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sklearn_shape._state import migration, plain_record, stored
from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data._cell_kinds import (
    Kind,
)
from sklearn_shape.data._times import Clock, from_days


@stored("data.schema")
@dataclass(frozen=True)
class Schema:
    """How each column of a table is read."""

    kinds: tuple[Kind, ...]
    #: Of each categorical column: in their declared order, or else sorted.
    levels: dict[int, tuple[Hashable, ...]] = field(default_factory=dict)
    allow_missing: bool = False
    #: Of each column of dates.
    clocks: dict[int, Clock] = field(default_factory=dict)
    #: Models of formats 1 and 2 counted a date in whatever unit it was stored in.
    counts_ticks: bool = False

    def marks(self, *kinds: Kind) -> BoolArray:
        """Mark the columns of these kinds."""
        return np.array([kind in kinds for kind in self.kinds])

    def restore(self, column: int, numbers: FloatArray) -> NDArray[Any]:
        """Turn a column's numbers back into its levels, dates (UTC) or durations."""
        kind = self.kinds[column]
        if column in self.levels:
            labels = np.array([*self.levels[column], None], dtype=object)
            return labels[np.nan_to_num(numbers, nan=-1).astype(np.int64)]
        if kind == "number":
            return numbers
        return from_days(numbers, is_date=kind == "date")

    def without_unused(self, X: FloatArray) -> tuple[Schema, FloatArray]:
        """Forget the unordered levels that X lacks, and number the others anew."""
        levels = dict(self.levels)
        for j in [j for j in levels if self.kinds[j] == "category"]:
            is_known = ~np.isnan(X[:, j])
            used, codes = np.unique(X[is_known, j], return_inverse=True)
            if len(used) < len(levels[j]):
                levels[j] = tuple(levels[j][int(i)] for i in used)
                X = X.copy()
                X[is_known, j] = codes
        return replace(self, levels=levels), X


@migration(2)
def _add_schema(state: dict[str, Any]) -> dict[str, Any]:
    if "n_features_in_" in state:
        kinds = ("number",) * state["n_features_in_"]
        state["_schema"] = plain_record("data.schema", kinds=kinds, counts_ticks=True)
    if "_levels" in state:
        state["_anchors"] = state.pop("_levels")
    return state
