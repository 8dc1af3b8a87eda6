"""Warn of data on which kriging's intervals are too narrow, and say what to use."""

from collections.abc import Sequence

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import FarInputWarning, Observations
from sklearn_shape.kriging._conditional import Conditional
from sklearn_shape.kriging._warp import warp

# The textbook's least count for a normal approximation to a proportion.
_MIN_EVENTS = 15
# Fewer ties, or a smaller share of them, come of rounding or of a small design.
_MIN_TIES, _MIN_TIED_SHARE = 8, 0.75
_CROWD_WIDTH = 0.025  # of a column's range: a tenth of what a quarter of it would span
_MIN_LEVELS = 10  # with fewer, no correlation could reach the next number
_MIN_SCORE = 3.0  # in standard errors


class RareEventWarning(UserWarning):
    """Nearly all runs gave the same y, so that kriging cannot judge their noise.

    A Gaussian process takes a few scattered events for narrow peaks of the surface, and
    is sure that nothing happens between them.

    Examples
    --------
    >>> import warnings
    >>> from sklearn_shape.kriging import RareEventWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", RareEventWarning)
    """


def warn_of_rare_events(data: Observations) -> None:
    """Warn if the noise must be judged by a handful of runs that differ."""
    stated = data.noise_variance, data.noise_covariance, data.joint_covariance
    if any(noise is not None for noise in stated):
        return
    usual = float(np.quantile(data.y, 0.5, method="lower"))
    n_runs, n_events = len(data.y), int(np.count_nonzero(data.y != usual))
    if n_runs - n_events < max(_MIN_TIES, _MIN_TIED_SHARE * n_runs):
        return
    # Any other constant is no count of events that never came.
    if n_events >= _MIN_EVENTS or not (n_events or usual in (0, 1)):
        return
    warn(
        f"y is {usual:g} in {n_runs - n_events:,} of {n_runs:,} runs. Too few differ "
        "for kriging to tell noise from signal, so its intervals may be far too "
        f"narrow. Make runs until {_MIN_EVENTS} differ; or use ShapeSplineClassifier "
        "for 0/1 outcomes, and ShapeSplineRegressor(family='tweedie') for amounts. "
        "If the runs are exact, pass noise_variance=0.",
        RareEventWarning,
    )


def warn_of_unresolved_crowds(
    mode: Conditional, noise_variances: FloatArray, names: Sequence[str] | None
) -> None:
    """Warn if the fit misses a pattern among points that crowd along one column.

    That shows as a correlation between the residuals of neighbours (Durbin and Watson).
    """
    functionals = mode.measurements.functionals
    points = warp(functionals.points[functionals.is_value], mode.process.warp)[0]
    # The residuals are the noise times the dual, so these are in their own units.
    residuals = mode.dual[functionals.is_value] * np.sqrt(noise_variances)
    for column, positions in enumerate(points.T):
        levels = np.unique(positions)
        if len(levels) < _MIN_LEVELS:
            continue
        quarter = len(levels) // 4
        if (levels[quarter:] - levels[:-quarter]).min() > _CROWD_WIDTH:
            continue
        # Equal positions are shuffled, or the other columns' order would show.
        shuffled = np.random.default_rng(0).permutation(len(positions))
        ordered = residuals[shuffled[np.argsort(positions[shuffled], kind="stable")]]
        products = ordered[1:] * ordered[:-1]
        if products.sum() > _MIN_SCORE * np.linalg.norm(products):
            warn(
                f"Many values in column {names[column] if names else column!r} of X "
                "crowd into a small part of its range, and the fit misses how y "
                "changes among them, so its intervals there are too narrow. Spread the "
                "column out first: by a logarithm, np.arcsinh or QuantileTransformer.",
                FarInputWarning,
            )
            return
