"""Reduce raw runs to means and their noise, ready for `fit`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from sklearn_shape.data import (
    MAX_CORRELATED_ROWS,
    Design,
    Observations,
    SampleCovariance,
    check_flag,
    check_observations,
    check_option,
    like_table,
    pool_ties,
    read_table,
    take_rows,
)
from sklearn_shape.noise._estimate import NoiseEstimate, estimate_noise
from sklearn_shape.noise._moderated import MIN_POINTS_TO_SMOOTH, NOISE_METHODS


def summarize_replications(
    X: ArrayLike,
    y: ArrayLike,
    gradients: ArrayLike | None = None,
    replication: ArrayLike | None = None,
    *,
    pool_noise: bool = False,
    noise: str = "auto",
) -> Bunch:
    """Average the runs at each design point, and estimate the noise of the averages.

    The library's own estimators do this themselves, and do best on the raw runs. Read
    more in :doc:`/noise`.

    Parameters
    ----------
    X : array-like of shape (n_runs, n_features)
        The input of each run. Equal rows are replications.
    y : array-like of shape (n_runs,)
        The response of each run.
    gradients : array-like of shape (n_runs, n_features), default=None
        Each run's estimate of dy/dx. NaN means not observed.
    replication : array-like of shape (n_runs,), default=None
        Runs with equal labels shared their random numbers.
    pool_noise : bool, default=False
        True is the same as ``noise="pooled"``.
    noise : {"auto", "pointwise", "pooled"}, default="auto"
        "pointwise" gives each point its own sample covariance, and "pooled" gives all
        points the same one for a run. "auto" smooths the variances over the design,
        evens them out if the runs are skewed, and moves toward each point's own as its
        runs grow many; on fewer than five points it is "pointwise".

    Returns
    -------
    summary : Bunch
        ``X`` holds the distinct rows, sorted, and stays a data frame if it was one.
        ``y`` holds their means, which allow for the labels that a point lacks.
        ``fit_params`` holds the mean ``gradients``, if any, and one description of
        the noise in the means:

        - with `replication`, ``noise_covariance``: a :class:`SampleCovariance`
          that is invertible however few the replications are;
        - else with `gradients`, ``joint_covariance``;
        - else ``noise_variance``.

    Notes
    -----
    A point with a single run, or with identical runs, takes its noise from the
    other points. If the runs are identical at every point, the noise is zero.

    Examples
    --------
    >>> from sklearn_shape import summarize_replications
    >>> summary = summarize_replications([[1], [1], [2], [2]], [1.0, 3.0, 4.0, 8.0])
    >>> summary.y, summary.fit_params
    (array([2., 6.]), {'noise_variance': array([1., 4.])})
    """
    data = check_observations(
        None,
        X,
        y,
        gradients=gradients,
        replication=replication,
        categorical="from_dtype",
    )
    method = check_option(noise, "noise", NOISE_METHODS)
    design = pool_ties(data)
    _refuse_unsuitable(data, design)
    if check_flag(pool_noise, "pool_noise"):
        method = "pooled"
    elif method == "auto" and len(design.y) < MIN_POINTS_TO_SMOOTH:
        method = "pointwise"
    estimate = estimate_noise(
        data, design, method, unknown="exact", flexible=replication is None
    )

    fit_params: dict[str, Any] = {}
    if gradients is not None:
        fit_params["gradients"] = estimate.means[:, 1:]
    if replication is not None:
        covariance = estimate.noise.of_values().dense()
        fit_params["noise_covariance"] = SampleCovariance(covariance)
    elif gradients is None:
        fit_params["noise_variance"] = estimate.noise.variances[:, 0]
    else:
        _refuse_single_slopes(estimate)
        fit_params["joint_covariance"] = estimate.noise.blocks
    return Bunch(
        X=_distinct_rows(X, design), y=estimate.means[:, 0], fit_params=fit_params
    )


def _distinct_rows(X: Any, design: Design) -> Any:
    """Return the design points, with any dates and levels as they stand in X."""
    if set(read_table(X, categorical="from_dtype")[1].kinds) == {"number"}:
        return like_table(design.points, X)
    return take_rows(X, np.unique(design.labels, return_index=True)[1])


def _refuse_unsuitable(data: Observations, design: Design) -> None:
    n_points = len(design.y)
    if n_points == len(data.y):
        raise ValueError(
            "X has no two equal rows, so there are no replications to estimate the "
            "noise from. Pass the runs to fit as they are."
        )
    if data.replication is None:
        return
    if n_points > MAX_CORRELATED_ROWS:
        raise ValueError(
            f"replication asks for a covariance between {n_points:,} design points, "
            f"and the limit is {MAX_CORRELATED_ROWS:,}. Leave it out to get "
            "variances alone."
        )
    if len(np.unique(data.replication * n_points + design.labels)) < len(data.y):
        raise ValueError(
            "replication gives one label to two runs at the same design point. Runs "
            "share a label when they share random numbers across different points."
        )


def _refuse_single_slopes(estimate: NoiseEstimate) -> None:
    if estimate.scatter is not None and (estimate.counts.max(axis=0) == 1).any():
        raise ValueError(
            "gradients has a column that is never observed twice at one design point, "
            "so its noise cannot be estimated. Pass the runs to fit as they are."
        )
