"""Gradient-extrapolated stochastic kriging."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape.data import (
    check_number,
    check_option,
    fitted_names,
    numbers_per_column,
)
from sklearn_shape.kriging._descent import Optimum, resume
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.kriging._means import Means
from sklearn_shape.kriging._priors import Model
from sklearn_shape.kriging._regressor import BaseKriging
from sklearn_shape.kriging._steps import (
    AUTO_STEP,
    PENALTIES,
    cross_validate,
    imse_fit,
    pmle_fit,
)


class GESKRegressor(BaseKriging):
    """Gradient-extrapolated stochastic kriging (Qu, 2014).

    Each design point's gradient extrapolates its response a short step, and the new
    points join the design. As the step shrinks, the fit tends to that of
    :class:`StochasticKrigingRegressor`, whose limit on size it shares. Without
    gradients the two are the same. Read more in :doc:`/methods/kriging`.

    Parameters
    ----------
    step_size : {"auto", "pmle", "imse"}, float, or list or dict by column, \
default="auto"
        How far to extrapolate along each column, in X's units. "auto" takes 1e-4 of the
        design's spacing. "pmle" maximises the likelihood less
        ``penalty * sum(step**-2)``, and "imse" minimises the mean variance plus
        ``penalty * sum(step**2)``; both stay within half the spacing.
    penalty : "cv", float or list of float, default="cv"
        The penalty of "pmle" and "imse", for X scaled to the unit cube and y
        standardised. "cv" tries five, and takes the shortest steps that predict each
        design point from the others within a standard error of the best. A list is
        tried likewise.
    extrapolation : {"axes", "diagonal"}, default="axes"
        "axes" adds a point along each column. "diagonal" adds one point along all at
        once, which is cheaper but keeps one directional derivative of the gradient.
    noise : {"auto", "pointwise", "pooled"}, default="auto"
        How replications give the noise that `fit` is not told. "auto" smooths the
        variances over the design. "pointwise" takes each point's own sample covariance,
        as the papers do, and "pooled" takes one for all runs.
    kernel : {"auto", "gaussian", "matern"}, default="auto"
        "auto" lets the data weigh smooth against rough, a warp of each column, the
        amplitude slope and a quadratic kernel, and the intervals allow for these. It
        means "gaussian" once a hyperparameter below is fixed. "matern" is the 5/2.
    trend : {"constant", "linear", "quadratic"} or callable, default="constant"
        Functions of X with free coefficients, which the surface varies about. A
        callable takes X as an array and returns a basis of shape (n, p), or that and
        its Jacobian of shape (n, p, n_features). A constant is always added.
    length_scale : float, or list or dict by column, default=None
        Fixes the length scales, in X's units and as scikit-learn's kernels define them.
    process_variance : float, default=None
        Fixes the variance of the surface about its trend, in the middle of the design.
    amplitude_slope : float, or list or dict by column, default=None
        Fixes the rate at which the logarithm of the surface's standard deviation grows
        along each column. Zero gives a stationary process.
    n_starts : int, default=3
        The number of starts in the search for the hyperparameters that are not fixed.
    random_state : int, Generator or RandomState, default=None
        Draws the starts after the first. Pass an integer for repeatable fits.
    n_draws : int or "auto", default="auto"
        How many draws from the hyperparameters' posterior the predictions average over.
        0 takes their likeliest values, which is quicker, and widens the intervals by
        their errors to first order. "auto" is 8 under ``kernel="auto"`` on up to 130
        values and slopes, and else 0.

    Attributes
    ----------
    step_size_ : ndarray of shape (n_features,)
        The steps, in X's units. Near the upper edge of the design they point inward.
    penalty_ : float or None
        The penalty that chose the steps, or None if none did.
    length_scale_ : ndarray of shape (n_features,)
        Infinite for a constant column without gradients. This and the next two are the
        likeliest values; under ``kernel="auto"`` they refer to the warped columns.
    process_variance_ : float
    amplitude_slope_ : ndarray of shape (n_features,)
    design_points_ : ndarray of shape (n_points, n_features)
        The distinct rows of X, sorted.
    noise_variance_ : ndarray of shape (n_points,)
        The variance of each design point's mean response: given, estimated or learned.
    dropped_gradients_ : ndarray of int of shape (n_dropped,)
        The columns whose gradients contradicted y, and were left out with a warning.
    log_likelihood_ : float
        The log density of the design points' means and mean slopes, in their own units,
        at the likeliest hyperparameters and the fitted trend.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has column names that are all strings.

    See Also
    --------
    StochasticKrigingRegressor : Uses gradients as derivatives of the process.

    References
    ----------
    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Chapter 3.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import GESKRegressor
    >>> X = np.linspace(0, 6, 4)[:, None]
    >>> model = GESKRegressor(step_size=0.01, random_state=0)
    >>> model = model.fit(X, np.sin(X[:, 0]), gradients=np.cos(X))
    >>> model.predict([[np.pi / 2]]).round(1)
    array([1.])
    """

    def __init__(
        self,
        *,
        step_size: str | ArrayLike = "auto",
        penalty: str | ArrayLike = "cv",
        extrapolation: str = "axes",
        noise: str = "auto",
        kernel: str = "auto",
        trend: str | Callable[[FloatArray], Any] = "constant",
        length_scale: ArrayLike | None = None,
        process_variance: float | None = None,
        amplitude_slope: ArrayLike | None = None,
        n_starts: int = 3,
        random_state: Seed = None,
        n_draws: int | str = "auto",
    ) -> None:
        self.step_size = step_size
        self.penalty = penalty
        self.extrapolation = extrapolation
        self.noise = noise
        self.kernel = kernel
        self.trend = trend
        self.length_scale = length_scale
        self.process_variance = process_variance
        self.amplitude_slope = amplitude_slope
        self.n_starts = n_starts
        self.random_state = random_state
        self.n_draws = n_draws

    def _optimize(
        self, means: Means, model: Model, rng: np.random.Generator
    ) -> Optimum:
        check_option(self.extrapolation, "extrapolation", ("axes", "diagonal"))
        model = replace(model, extrapolation=self.extrapolation)
        widths = self._x_scaling.scale
        if isinstance(self.step_size, str):
            rule = check_option(self.step_size, "step_size", ("auto", *PENALTIES))
            steps = np.full(len(widths), AUTO_STEP * means.spacing)
        else:
            rule = "fixed"
            steps = numbers_per_column(
                self.step_size, "step_size", len(widths), fitted_names(self), above=0
            )
            steps = np.maximum(steps / widths, 1e-100)  # Its square must not vanish.
        penalties = self._penalties(rule)

        likelihood = Likelihood(means, model, steps)
        if (limit := likelihood.without_short_steps()) is not likelihood:
            # The limit of short steps has about this optimum, and is quicker.
            optimum = self._search(limit, rng)
            if model.settings.is_adaptive:  # which would not gain by getting any nearer
                trial = likelihood.evaluate(optimum.trial.position)
                optimum = replace(optimum, likelihood=likelihood, trial=trial)
            else:
                optimum = resume(likelihood, optimum)
        else:
            optimum = self._search(likelihood, rng)
        self.penalty_ = None
        if rule in PENALTIES and np.isfinite(means.components[:, 1:]).any():
            if rule == "pmle":
                fits = [pmle_fit(optimum, penalty) for penalty in penalties]
            else:
                guide = self._search(Likelihood(means.without_gradients(), model), rng)
                fits = [imse_fit(optimum, guide, penalty) for penalty in penalties]
            chosen = cross_validate(fits) if len(fits) > 1 else 0
            self.penalty_, optimum = penalties[chosen], fits[chosen]
        assert optimum.likelihood.steps is not None
        self.step_size_ = optimum.likelihood.steps * widths
        return optimum

    def _penalties(self, rule: str) -> tuple[float, ...]:
        if isinstance(self.penalty, str):
            check_option(self.penalty, "penalty", ("cv",))
            return PENALTIES.get(rule, ())
        is_listed = np.iterable(self.penalty)
        given: Any = self.penalty if is_listed else [self.penalty]
        grid = {check_number(penalty, "penalty", at_least=0) for penalty in given}
        if not grid:
            raise ValueError("penalty is an empty list; give one number or more.")
        return tuple(sorted(grid, reverse=rule == "imse"))  # the shortest steps first
