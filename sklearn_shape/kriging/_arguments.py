"""Checks of the arguments that only kriging has."""

from typing import Any

import numpy as np

from sklearn_shape.data import (
    Design,
    Scaling,
    check_number,
    check_option,
    fitted_names,
    numbers_per_column,
)
from sklearn_shape.kriging._likelihood import Model

# One matrix of this size takes 0.8 GB, and a fit holds about five.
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


def check_model(
    estimator: Any, design: Design, x_scaling: Scaling, y_scaling: Scaling
) -> Model:
    """Validate the estimator's choices, and put them in standardised units."""
    widths = x_scaling.scale
    columns = len(widths), fitted_names(estimator)
    # A constant column says nothing of the amplitude along it, nor, unless its slopes
    # were observed, of the surface.
    is_unseen = is_constant = np.ptp(design.points, axis=0) == 0
    if design.gradients is not None:
        is_unseen = is_constant & np.isnan(design.gradients).all(axis=0)
    variance = np.nan
    lengths = np.where(is_unseen, np.inf, np.nan)
    slopes = np.where(is_constant, 0.0, np.nan)

    if (given := estimator.process_variance) is not None:
        variance = check_number(given, "process_variance", above=0)
        variance /= float(y_scaling.scale) ** 2
        _refuse_extreme("process_variance", abs(np.log(variance)))
    if (given := estimator.length_scale) is not None:
        lengths = numbers_per_column(
            given, "length_scale", *columns, unlimited=True, above=0
        )
        lengths /= widths
        _refuse_extreme("length_scale", -2 * np.log(lengths.min()))
    if (given := estimator.amplitude_slope) is not None:
        slopes = numbers_per_column(given, "amplitude_slope", *columns) * widths
        _refuse_extreme("amplitude_slope", np.abs(slopes).sum())
    return Model(
        check_option(estimator.kernel, "kernel", ("gaussian", "matern")),
        check_option(estimator.trend, "trend", ("constant", "linear")),
        variance,
        lengths,
        slopes,
    )


def _refuse_extreme(name: str, log_factor: float) -> None:
    """Raise if a fixed value would scale the covariances toward overflow."""
    if log_factor > 200:
        raise ValueError(
            f"{name} is out of all proportion to the data. Give it in the units of X "
            "and y, or pass None to fit it."
        )
