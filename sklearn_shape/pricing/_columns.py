"""Where the price stands in X, and the context that fills the other columns."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import as_matrix, column_names


def find_price(column: Any, n_features: int, names: list[str]) -> int:
    """Return the position that `price_column` means among the columns of X."""
    if isinstance(column, str):
        if column not in names:
            found = f"the columns {names}" if names else "no column names"
            raise ValueError(f"price_column is {column!r}, but X has {found}.")
        return names.index(column)
    is_position = isinstance(column, numbers.Integral) and not isinstance(column, bool)
    if not is_position or not -n_features <= column < n_features:
        raise ValueError(
            "price_column must be the name or the position of one of X's "
            f"{n_features} feature(s); got {column!r}."
        )
    return int(column) % n_features


def read_context(context: ArrayLike | None) -> FloatArray:
    """Return one row a customer. No context means one customer without features."""
    return np.empty((1, 0)) if context is None else as_matrix(context, "context")


def match_context(
    context: ArrayLike | None, width: int, names: list[str]
) -> FloatArray:
    """Return a context of `width` columns, in the order of `names` if both have any."""
    features, given = read_context(context), column_names(context)
    if given and names:
        if sorted(given) != sorted(names):
            raise ValueError(
                f"context must have the columns {names}, those of X without the "
                f"price; got {given}."
            )
        return features[:, [given.index(name) for name in names]]
    if features.shape[1] != width:
        raise ValueError(
            f"context must have {width} column(s), those of X without the price; got "
            f"{features.shape[1]}."
        )
    return features
