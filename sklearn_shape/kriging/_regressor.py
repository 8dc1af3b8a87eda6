"""What the two kriging estimators share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    Design,
    Observations,
    check_flag,
    check_integer,
    check_observations,
    check_option,
    check_queries,
    check_seed,
    fitted_names,
    pool_ties,
    warn_of_far_inputs,
    warn_of_missed_exact_rows,
)
from sklearn_shape.kriging._arguments import (
    MAX_ROWS,
    check_draws,
    check_model,
    open_model,
    refuse_large,
    warn_if_trend_is_open,
)
from sklearn_shape.kriging._cautions import (
    warn_of_rare_events,
    warn_of_unresolved_crowds,
)
from sklearn_shape.kriging._descent import Optimum
from sklearn_shape.kriging._discrepancy import find_discrepancy
from sklearn_shape.kriging._imspe import choose_points
from sklearn_shape.kriging._leave_one_out import leave_one_out, mix
from sklearn_shape.kriging._likelihood import Likelihood
from sklearn_shape.kriging._log_scale import with_log_scales
from sklearn_shape.kriging._means import (
    Means,
    choose_units,
    dropped_columns,
    standardize,
)
from sklearn_shape.kriging._posterior import Ensemble
from sklearn_shape.kriging._priors import Model
from sklearn_shape.kriging._runs import Runs
from sklearn_shape.kriging._settings import ADAPTIVE
from sklearn_shape.kriging._starts import search
from sklearn_shape.noise import (
    NOISE_METHODS,
    drop_contradicted_gradients,
    drop_gradients,
)
from sklearn_shape.numerics import component_units

_FARTHEST = 1e30  # in widths of the design; farther, the variance overflows
_ROW_ARGUMENTS = dict.fromkeys(
    [
        "noise_variance",
        "noise_covariance",
        "gradients",
        "joint_covariance",
        "replication",
    ],
    True,
)


class BaseKriging(RegressorMixin, ShapeEstimator):
    """Validation, units and prediction; a subclass may change how gradients enter."""

    __metadata_request__fit: ClassVar = _ROW_ARGUMENTS
    __metadata_request__partial_fit: ClassVar = _ROW_ARGUMENTS

    noise: str
    kernel: str
    trend: str | Callable[[FloatArray], Any]
    length_scale: ArrayLike | None
    process_variance: float | None
    amplitude_slope: ArrayLike | None
    n_starts: int
    random_state: Seed
    n_draws: int | str

    @atomic
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        noise_variance: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        joint_covariance: ArrayLike | None = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Fit the surface to simulation runs, or to their means.

        Give at most one of the three noise arguments. Noise that they leave open is
        estimated from the replications, or learned if most points have none. Read more
        in :doc:`/noise`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Equal rows are replications of one design point.
        y : array-like of shape (n_samples,)
            The responses.
        noise_variance : float or array-like of shape (n_samples,), default=None
            The variance of each y. Zero means exact.
        noise_covariance : array-like of shape (n_samples, n_samples), default=None
            The covariance between the rows' y, as under common random numbers.
        gradients : array-like of shape (n_samples, n_features), default=None
            Estimates of dy/dx. NaN means not observed.
        joint_covariance : array-like of shape (n_samples, n_features + 1, \
n_features + 1), default=None
            The covariance of y and its gradient within each row.
        replication : array-like of shape (n_samples,), default=None
            Runs with equal labels shared their random numbers.

        Returns
        -------
        self
        """
        data = check_observations(
            self,
            X,
            y,
            noise_variance=noise_variance,
            noise_covariance=noise_covariance,
            gradients=gradients,
            joint_covariance=joint_covariance,
            replication=replication,
        )
        return self._learn(Runs.of(data, replication))

    @atomic
    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        noise_variance: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        joint_covariance: ArrayLike | None = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Add runs, with the result and the cost of :meth:`fit` on all runs so far.

        The new runs' errors are independent of the earlier ones', except where they
        have the same label. State the noise in every call, or in none.

        Parameters
        ----------
        X, y, noise_variance, noise_covariance, gradients, joint_covariance, replication
            As in :meth:`fit`.

        Returns
        -------
        self
        """
        is_first = not hasattr(self, "_runs")
        data = check_observations(
            self,
            X,
            y,
            None,
            noise_variance,
            noise_covariance,
            gradients,
            joint_covariance,
            replication,
            reset=is_first,
        )
        runs = Runs.of(data, replication)
        if is_first:
            return self._learn(runs)
        if self._runs is None:
            raise ValueError(
                "This model was stored in format 1, which does not hold its runs, so "
                "partial_fit cannot add to them. Call fit with all the runs."
            )
        return self._learn(self._runs.followed_by(runs))

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Predict the mean response.

        The uncertainty is that of the mean response, without the noise of a new run.
        It allows for the error in whichever hyperparameters were fitted.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.
        return_std : bool, default=False
            Whether to return the standard errors too.
        return_cov : bool, default=False
            Whether to return the covariance of the errors too.

        Returns
        -------
        mean : ndarray of shape (n_queries,)
        std : ndarray of shape (n_queries,)
            Only with `return_std`.
        cov : ndarray of shape (n_queries, n_queries)
            Only with `return_cov`.
        """
        if check_flag(return_std, "return_std") & check_flag(return_cov, "return_cov"):
            raise ValueError("Ask for at most one of return_std and return_cov.")
        points = self._standard_points(X)
        if return_cov and len(points) > MAX_ROWS:
            raise ValueError(
                f"X has {len(points):,} rows, and the limit for a joint covariance is "
                f"{MAX_ROWS:,}. Use return_std=True, which has no limit."
            )
        invert, unit = self._y_scaling.invert, self._y_scaling.scale
        if return_std:
            mean, variance = self._posterior.mean_and_variance(points)
            return invert(mean), unit * np.sqrt(variance)
        if return_cov:
            mean, covariance = self._posterior.mean_and_covariance(points)
            return invert(mean), unit**2 * covariance
        return invert(self._posterior.mean(points))

    def predict_gradient(self, X: ArrayLike) -> FloatArray:
        """Return the gradient of the predicted surface.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to predict.

        Returns
        -------
        ndarray of shape (n_queries, n_features)
        """
        points = self._standard_points(X)
        return self._posterior.gradient(points) * self._units()[1:]

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Seed = None
    ) -> FloatArray:
        """Draw mean responses that agree with the data.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            Where to evaluate each draw.
        n_samples : int, default=1
            The number of draws.
        random_state : int, Generator or RandomState, default=None
            Pass an integer for repeatable draws.

        Returns
        -------
        ndarray of shape (n_queries, n_samples)
        """
        n_samples = check_integer(n_samples, "n_samples", at_least=1)
        rng = np.random.default_rng(check_seed(random_state))
        mean, covariance = self.predict(X, return_cov=True)
        variances, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(variances, 0.0))
        return mean[:, None] + root @ rng.standard_normal((len(mean), n_samples))

    def leave_one_out(self) -> Bunch:
        """Predict each design point from the others, with the same hyperparameters.

        A point is held out with all its replications and gradients.

        Returns
        -------
        Bunch
            ``X`` holds the design points, and ``y`` their mean responses.
            ``prediction`` and ``std`` are the held-out predictions and their standard
            errors. ``gap_std`` is the standard deviation of ``y - prediction``, noise
            included, and ``z_score`` is their ratio: about standard normal if the model
            fits. The last four are NaN at a point without which the trend cannot be
            estimated.
        """
        check_is_fitted(self)
        members = self._posterior.members
        held_out = mix([leave_one_out(m.conditional, m.inflation) for m in members])
        values, unit = self._means.components[:, 0], self._y_scaling.scale
        gap_std = np.sqrt(np.maximum(held_out.gap_variance, 1e-300))
        return Bunch(
            X=self.design_points_.copy(),
            y=self._y_scaling.invert(values),
            prediction=self._y_scaling.invert(held_out.mean),
            std=np.sqrt(np.maximum(held_out.variance, 0.0)) * unit,
            gap_std=gap_std * unit,
            z_score=(values - held_out.mean) / gap_std,
        )

    def suggest(self, candidates: Any, n_points: int = 1) -> Any:
        """Choose the design points that would lower the integrated variance most.

        The variance is integrated over the smallest box that holds the design and the
        candidates. A candidate is taken to be simulated like the nearest design point:
        with as much noise in its mean, and with gradients if that has them. A design
        point is chosen if more runs there help most, but never if it is known exactly.

        Parameters
        ----------
        candidates : array-like of shape (n_candidates, n_features)
            The inputs that could be simulated next.
        n_points : int, default=1
            How many distinct rows to choose. Each allows for those before it.

        Returns
        -------
        ndarray or data frame of shape (n_points, n_features)
            Rows of `candidates`, the best first; a data frame if that is one.
        """
        rows = check_queries(self, candidates)
        n_points = check_integer(n_points, "n_points", at_least=1)
        if n_points > len(rows):
            raise ValueError(
                f"n_points is {n_points}, but candidates has {len(rows)} row(s)."
            )
        conditionals = [member.conditional for member in self._posterior.members]
        points = self._x_scaling.apply(rows)
        best = choose_points(conditionals, self._means, points, n_points)
        if hasattr(candidates, "iloc"):
            return candidates.iloc[best]
        return candidates[best] if hasattr(candidates, "columns") else rows[best]

    def _learn(self, runs: Runs) -> Self:
        data = drop_contradicted_gradients(self, runs.observations())
        design, optimum = self._fit_mode(data)
        while finding := self._discrepancy(data, design, optimum):
            data = drop_gradients(self, data, finding)
            design, optimum = self._fit_mode(data)
        if not optimum.converged:
            warn(
                "The search for the hyperparameters ran out of iterations. Try "
                "kernel='matern' or amplitude_slope=0, or fix length_scale.",
                ConvergenceWarning,
            )
        warn_if_trend_is_open(optimum.likelihood)
        self._runs: Runs | None = runs
        self._posterior = Ensemble.around(
            optimum, check_draws(self.n_draws, optimum.likelihood)
        )

        mode, x_unit = optimum.trial.conditional, self._x_scaling.scale
        y_variance = float(self._y_scaling.scale) ** 2
        self.design_points_ = design.points
        self.dropped_gradients_ = dropped_columns(
            runs.gradients, self._means.components
        )
        self.noise_variance_ = (
            self._means.total_variances(mode.learned_noise) * y_variance
        )
        self.length_scale_ = mode.process.length_scale * x_unit
        self.process_variance_ = float(mode.process.variance) * y_variance
        self.amplitude_slope_ = mode.process.amplitude_slope / x_unit
        self.log_likelihood_ = mode.log_density(self._units())
        warn_of_missed_exact_rows(data, self._mean)
        warn_of_rare_events(data)
        warn_of_far_inputs(data.X, data.weights, fitted_names(self))
        warn_of_unresolved_crowds(
            mode, self.noise_variance_ / y_variance, fitted_names(self)
        )
        return self

    def _mean(self, X: FloatArray) -> FloatArray:
        return self._y_scaling.invert(self._posterior.mean(self._x_scaling.apply(X)))

    def _fit_mode(self, data: Observations) -> tuple[Design, Optimum]:
        """Standardise the runs, and find the likeliest hyperparameters."""
        method = check_option(self.noise, "noise", NOISE_METHODS)
        rng = np.random.default_rng(check_seed(self.random_state))
        design = pool_ties(data)
        refuse_large(design)
        scalings = self._x_scaling, self._y_scaling = choose_units(design)
        model = check_model(self, design, *scalings)
        self._means = standardize(data, design, method, model.settings, *scalings)
        model = with_log_scales(self._means, model)
        return design, self._optimize(self._means, model, rng)

    def _discrepancy(
        self, data: Observations, design: Design, optimum: Optimum
    ) -> dict[int, str]:
        """Return the column of gradients that contradicts y most, if any does."""
        finding, likelihood = find_discrepancy(optimum), optimum.likelihood
        is_default = self.noise == "auto" and likelihood.model.settings is ADAPTIVE
        if not finding or (is_default and likelihood.steps is None):
            return finding
        # The fault may lie with the user's choices, so the defaults must see it too.
        scalings = self._x_scaling, self._y_scaling
        means = standardize(data, design, "auto", ADAPTIVE, *scalings)
        model = with_log_scales(means, open_model(design, likelihood.model.trend))
        default = Likelihood(means, model)
        return find_discrepancy(search(default, 1, np.random.default_rng(0)))

    def _optimize(
        self, means: Means, model: Model, rng: np.random.Generator
    ) -> Optimum:
        return self._search(Likelihood(means, model), rng)

    def _search(self, likelihood: Likelihood, rng: np.random.Generator) -> Optimum:
        n_starts = check_integer(self.n_starts, "n_starts", at_least=1)
        return search(likelihood, n_starts, rng)

    def _standard_points(self, X: ArrayLike) -> FloatArray:
        points = check_queries(self, X)
        return np.clip(self._x_scaling.apply(points), -_FARTHEST, _FARTHEST)

    def _units(self) -> FloatArray:
        return component_units(self._x_scaling.scale, self._y_scaling.scale)
