"""Checks of the arguments that only kriging has."""

from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Design
from sklearn_shape.data._arrays import to_float

# One matrix of this size takes 0.8 GB, and a fit holds four.
MAX_ROWS = 10_000


def refuse_large(design: Design) -> None:
    """Raise if the design's covariance matrix would be too large."""
    n_points = len(design.points)
    n_slopes = 0 if design.gradients is None else np.isfinite(design.gradients).sum()
    if n_points + n_slopes <= MAX_ROWS:
        return
    advice = (
        "Leave out some gradients (set them to NaN)"
        if n_points <= MAX_ROWS
        else "Round X so that nearby runs pool (replications are free)"
    )
    raise ValueError(
        f"X has {n_points:,} distinct rows with {n_slopes:,} observed slopes, and the "
        f"limit for kriging is {MAX_ROWS:,} of the two together. {advice}, or use "
        "DiGARRegressor, or scikit-learn's Nystroem with Ridge."
    )


def per_column(
    value: Any,
    name: str,
    n_features: int,
    *,
    positive: bool = False,
    finite: bool = True,
) -> FloatArray:
    """Return one number for each column of X; a single number serves all."""
    numbers = to_float(value, name)
    if numbers.shape not in ((), (n_features,)):
        raise ValueError(
            f"{name} must be a number, or one for each of X's {n_features} columns; got "
            f"shape {numbers.shape}."
        )
    if positive and not (numbers > 0).all():
        raise ValueError(f"{name} must be positive; got {value!r}.")
    if finite and not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be finite; got {value!r}.")
    return np.full(n_features, numbers)
