"""Checks of the arguments that only kriging has."""

from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    Design,
    Scaling,
    check_integer,
    check_number,
    check_option,
    fitted_names,
    numbers_per_column,
)
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.kriging._priors import Model
from sklearn_shape.kriging._sampling import n_particles
from sklearn_shape.kriging._settings import ADAPTIVE, GAUSSIAN, KERNELS
from sklearn_shape.kriging._trend import DEGREES, Formula, Trend
from sklearn_shape.numerics import count_terms

# One matrix of this size takes 0.8 GB, and a fit holds about five.
MAX_ROWS = 10_000
# Once thinned, these predict about as well as the sampler's whole population.
_AUTO_DRAWS = 8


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


def open_model(design: Design, trend: Trend) -> Model:
    """Return the default model, in which the user has fixed nothing."""
    # A constant column says nothing of the amplitude along it, nor, unless its slopes
    # were observed, of the surface.
    is_unseen = is_constant = np.ptp(design.points, axis=0) == 0
    if design.gradients is not None:
        is_unseen = is_constant & np.isnan(design.gradients).all(axis=0)
    lengths = np.where(is_unseen, np.inf, np.nan)
    return Model(ADAPTIVE, trend, np.nan, lengths, np.where(is_constant, 0.0, np.nan))


def check_model(
    estimator: Any, design: Design, x_scaling: Scaling, y_scaling: Scaling
) -> Model:
    """Validate the estimator's choices, and put them in standardised units."""
    widths = x_scaling.scale
    columns = len(widths), fitted_names(estimator)
    kernel = check_option(estimator.kernel, "kernel", tuple(KERNELS))
    fixed: dict[str, Any] = {}
    if (given := estimator.process_variance) is not None:
        variance = check_number(given, "process_variance", above=0)
        variance /= float(y_scaling.scale) ** 2
        _refuse_extreme("process_variance", abs(np.log(variance)))
        fixed["variance"] = variance
    if (given := estimator.length_scale) is not None:
        lengths = numbers_per_column(
            given, "length_scale", *columns, unlimited=True, above=0
        )
        lengths /= widths
        _refuse_extreme("length_scale", -2 * np.log(lengths.min()))
        fixed["length_scale"] = lengths
    if (given := estimator.amplitude_slope) is not None:
        slopes = numbers_per_column(given, "amplitude_slope", *columns) * widths
        _refuse_extreme("amplitude_slope", np.abs(slopes).sum())
        fixed["amplitude_slope"] = slopes
    model = open_model(design, _check_trend(estimator.trend, design, x_scaling))
    settings = GAUSSIAN if kernel == "auto" and fixed else KERNELS[kernel]
    return replace(model, settings=settings, **fixed)


def check_draws(n_draws: Any, likelihood: Likelihood) -> int:
    """Return how many draws of the hyperparameters to average over; 0 for none."""
    n_rows = len(likelihood.measurements.functionals)
    if isinstance(n_draws, str):
        check_option(n_draws, "n_draws", ("auto",))
        is_small = n_rows <= likelihood.model.settings.max_rows_to_average
        is_quick = is_small and likelihood.without_short_steps().steps is None
        return _AUTO_DRAWS if is_quick else 0
    n_draws = check_integer(n_draws, "n_draws", at_least=0)
    if n_draws == 1:
        raise ValueError(
            "n_draws=1 cannot show how far the hyperparameters are in doubt. Pass 0 "
            "for their likeliest values, or 2 or more."
        )
    if n_particles(n_draws) * n_rows**2 > 4 * MAX_ROWS**2 and n_draws:
        raise ValueError(
            f"n_draws={n_draws} needs {n_particles(n_draws)} matrices of {n_rows:,} "
            "rows, which would take over 3 GB. Pass n_draws=0: so many rows leave "
            "little doubt about the hyperparameters."
        )
    return n_draws if likelihood.is_free.any() else 0


def _check_trend(trend: Any, design: Design, x_scaling: Scaling) -> Trend:
    if callable(trend):
        box = np.array([design.points.min(axis=0), design.points.max(axis=0)])
        return Trend(0, Formula(trend, x_scaling, box))
    if not isinstance(trend, str) or trend not in DEGREES:
        raise ValueError(
            f"trend must be one of {', '.join(map(repr, DEGREES))}, or a function from "
            f"X to its basis; got {trend!r}."
        )
    if (n_terms := count_terms(design.points.shape[1], DEGREES[trend])) > MAX_ROWS:
        raise ValueError(
            f"trend={trend!r} has {n_terms:,} terms in these columns, and the limit is "
            f"{MAX_ROWS:,}. Choose a simpler trend, or pass a function."
        )
    return Trend(DEGREES[trend])


def warn_if_trend_is_open(likelihood: Likelihood) -> None:
    """Warn if too few measurements leave some of a curved trend's terms unknown.

    Those terms are set to zero, and no interval allows for that.
    """
    trend, n_rows = likelihood.trend, len(likelihood.measurements.functionals)
    if trend.combinations is None or trend.degree == 1:
        return
    n_functions, n_terms = trend.combinations.shape
    if n_functions > n_terms == n_rows:
        warn(
            f"The trend has {n_functions} terms, and the design can tell only "
            f"{n_terms} of them. The intervals away from the design are too narrow. "
            "Add points, or choose a simpler trend."
        )


def _refuse_extreme(name: str, log_factor: float) -> None:
    """Raise if a fixed value would scale the covariances toward overflow."""
    if log_factor > 200:
        raise ValueError(
            f"{name} is out of all proportion to the data. Give it in the units of X "
            "and y, or pass None to fit it."
        )
