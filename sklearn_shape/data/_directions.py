"""Read the `increasing` argument: a direction for each column of X."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data._distinct import unique_rows
from sklearn_shape.data._observations import Observations
from sklearn_shape.data._parameters import one_per_column
from sklearn_shape.data._scaling import Scaling

Direction: TypeAlias = bool | str | None
Increasing: TypeAlias = Direction | Sequence[Direction] | Mapping[str, Direction]


def resolve_directions(
    increasing: Any,
    data: Observations,
    feature_names: Sequence[str] | None,
    *,
    allow_free: bool,
) -> IntArray:
    """Return 1 for each rising column, -1 for each falling and 0 for each free one.

    With `allow_free`, None leaves a column free, as does its absence from a dict.
    """
    entries = one_per_column(
        increasing,
        "increasing",
        data.X.shape[1],
        feature_names,
        allow_absent=allow_free,
    )
    directions = np.zeros(len(entries), dtype=np.int64)
    automatic = []
    for column, entry in enumerate(entries):
        if isinstance(entry, bool | np.bool_):
            directions[column] = 1 if entry else -1
        elif isinstance(entry, str) and entry == "auto":
            automatic.append(column)
        elif entry is not None or not allow_free:
            raise ValueError(
                f"increasing must be {'None, ' * allow_free}True, False or 'auto', or "
                f"a list or dict of these with one for each column; got {entry!r}."
            )
    if automatic:
        directions[automatic] = _rank_regression_signs(data)[automatic]
    return directions


def _rank_regression_signs(data: Observations) -> IntArray:
    """Return the signs of a linear fit to the ranks: Spearman's sign for one column.

    A joint fit is not misled, as pairwise correlations are, by columns that move
    together.
    """
    ranks = np.column_stack([_ranks(v, data.weights) for v in (*data.X.T, data.y)])
    ranks = Scaling.standard(ranks, data.weights).apply(ranks)
    products = ranks.T @ (ranks * (data.weights / data.weights.sum())[:, None])
    slopes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-10)[0]
    # No trend at all counts as rising, whichever way it was rounded.
    return np.where(slopes < -1e-10, -1, 1)


def _ranks(values: FloatArray, weights: FloatArray) -> FloatArray:
    labels = unique_rows(values[:, None])[1]
    totals = np.bincount(labels, weights)
    ranks, is_missing = (np.cumsum(totals) - totals / 2)[labels], np.isnan(values)
    return np.where(is_missing, weights[~is_missing].sum() / 2, ranks)
