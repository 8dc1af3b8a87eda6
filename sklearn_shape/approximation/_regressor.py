"""Approximation-assisted estimation at every point of a design."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.frozen import FrozenEstimator

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._state import migration
from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.approximation._correction import Correction
from sklearn_shape.approximation._intervals import MAX_POINTS, bias_limits
from sklearn_shape.approximation._plane import Plane
from sklearn_shape.approximation._rules import check_rule
from sklearn_shape.data import (
    Observations,
    Scaling,
    as_float_array,
    as_table,
    check_number,
    check_observations,
    check_option,
    check_queries,
    fit_weighted,
    fitted_names,
    frame_library,
    pool_ties,
    warn_of_missed_exact_rows,
)
from sklearn_shape.noise import (
    NOISE_METHODS,
    TrainingRows,
    estimate_noise,
    sampling_error,
)


class ApproximationAssistedRegressor(RegressorMixin, ShapeEstimator):
    """Blend simulation results with an approximate formula, point by point.

    At a design point the prediction follows :func:`approximation_assisted_mean`.
    Elsewhere it is the approximation plus a weighted average of the corrections made
    at the nearest design points. Read more in the :ref:`manual <approximation>`.

    Parameters
    ----------
    approximation : callable or regressor, default=None
        A callable maps an array of shape (n, n_features) to n approximate means. A
        regressor is cloned and fitted to the data; wrap one that is already fitted
        in :class:`~sklearn.frozen.FrozenEstimator`. None is a least-squares plane.
    method : {"binary", "fixed", "linear", "bayes", "empirical_bayes"}, \
default="linear"
        The rule, as in :func:`approximation_assisted_mean`.
    threshold : float, default=1.0
        For ``"binary"``, in standard errors.
    weight : float, default=None
        The simulation's share, from 0 to 1. Required by ``"fixed"``.
    bias_std : float, default=None
        The prior standard deviation of the bias. Required by ``"bayes"``.
    noise : {"auto", "pointwise", "pooled"}, default="auto"
        How replications give the standard errors: see :doc:`/noise`. ``"pointwise"``
        takes each point's own, as the paper does.

    Attributes
    ----------
    approximation_ : callable or regressor
        The function, the fitted regressor, or the plane as a function.
    design_points_ : ndarray of shape (n_points, n_features)
        The distinct rows of X, sorted.
    estimates_ : ndarray of shape (n_points,)
        The blended estimate at each.
    simulation_weights_ : ndarray of shape (n_points,)
        The simulation's share in each. With `replication`, the Bayesian rules also
        correct each point by the others, which these shares leave out.
    bias_ : float
        The common bias that ``"empirical_bayes"`` takes off the approximation; 0
        under the other rules.
    bias_std_ : float or None
        The spread of the bias under the two Bayesian rules; None under the others.
    n_features_in_ : int
        The number of features seen by :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had column names that are all strings.

    References
    ----------
    Nelson, B. L., Schmeiser, B. W., Taaffe, M. R. and Wang, J. (1997).
    Approximation-assisted point estimation. *Operations Research Letters* 20, 109–118.

    Examples
    --------
    >>> from sklearn_shape import ApproximationAssistedRegressor
    >>> model = ApproximationAssistedRegressor(lambda X: 7 * X[:, 0])
    >>> model = model.fit([[1], [1], [3], [3]], [4, 6, 20, 22])
    >>> model.predict([[1], [2], [3]])
    array([ 5.4, 13.2, 21. ])
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "noise_variance": True,
        "replication": True,
    }

    def __init__(
        self,
        approximation: Callable[[FloatArray], ArrayLike] | BaseEstimator | None = None,
        *,
        method: str = "linear",
        threshold: float = 1.0,
        weight: float | None = None,
        bias_std: float | None = None,
        noise: str = "auto",
    ) -> None:
        self.approximation = approximation
        self.method = method
        self.threshold = threshold
        self.weight = weight
        self.bias_std = bias_std
        self.noise = noise

    @atomic
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        noise_variance: ArrayLike | None = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Blend the mean at each distinct row of X with the approximation there.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Equal rows are replications.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            How many rows each row stands for. Zero drops it.
        noise_variance : float or array-like of shape (n_samples,), default=None
            The variance of each y. By default it is estimated from replications or,
            if there are none, from neighbouring points.
        replication : array-like of shape (n_samples,), default=None
            Runs with equal labels shared their random numbers.

        Returns
        -------
        self : ApproximationAssistedRegressor
            The fitted estimator.
        """
        rule = check_rule(self.method, self.threshold, self.weight, self.bias_std)
        method = check_option(self.noise, "noise", NOISE_METHODS)
        data = check_observations(
            self,
            X,
            y,
            sample_weight,
            noise_variance,
            replication=replication,
            warn_far=True,
        )
        self._frame_library = frame_library(X)
        self.approximation_ = self._fit_approximation(data, sample_weight is not None)

        design = pool_ties(data)
        scaling = Scaling.unit_range(design.points)
        points = scaling.apply(design.points)
        approximate = self._approximate(design.points)
        # The bias changes less than y, so without replications the gaps show the noise.
        gaps = replace(data, y=approximate[design.labels] - data.y)
        estimate = estimate_noise(gaps, pool_ties(gaps), method)
        blend = rule.blend(estimate.means[:, 0], estimate.noise)

        self._correction = Correction(scaling, points, blend.corrections)
        self._rows = TrainingRows.of(data if self._is_learned else gaps, design)
        self.design_points_ = design.points
        self.estimates_ = approximate + self._correction.values
        self.simulation_weights_ = blend.weights
        self.bias_, self.bias_std_ = blend.bias, blend.bias_std
        warn_of_missed_exact_rows(
            data, lambda rows: self._approximate(rows) + self._correction(rows)
        )
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Predict the mean response.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries,)
            The approximation plus the correction carried over from the design.
        """
        queries = check_queries(self, X)
        return self._approximate(queries) + self._correction(queries)

    def predict_interval(self, X: ArrayLike, confidence: float = 0.95) -> FloatArray:
        """Return an interval for the mean of y, not for a new observation.

        It allows for the noise and for the approximation's bias, whose size and
        smoothness it learns from the runs. It holds the prediction, but need not be
        centred on it.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        confidence : float, default=0.95
            The share of the true means that the intervals should cover, on average
            over the inputs.

        Returns
        -------
        ndarray of shape (n_queries, 2)
            The lower and the upper ends.
        """
        level = check_number(confidence, "confidence", above=0, below=1)
        queries = check_queries(self, X)
        method = check_option(self.noise, "noise", NOISE_METHODS)
        error = sampling_error(
            self._rows, max_points=MAX_POINTS, method=method, flexible=True
        )
        limits, approximate = (
            bias_limits(error, queries, level),
            self._approximate(queries),
        )
        if not self._is_learned:
            limits = approximate[:, None] - limits[:, ::-1]
        predictions = approximate + self._correction(queries)
        lower, upper = limits.T
        return np.column_stack(
            [np.minimum(lower, predictions), np.maximum(upper, predictions)]
        )

    @property
    def _is_learned(self) -> bool:
        """Whether the approximation was fitted to the runs.

        Its gaps to them then understate its bias, so the intervals model y itself.
        """
        given = self.approximation_
        return isinstance(given, Plane) or (
            _is_regressor(given) and not isinstance(given, FrozenEstimator)
        )

    def _fit_approximation(self, data: Observations, weighted: bool) -> Any:
        given = self.approximation
        if given is None:
            return Plane.through(data)
        if isinstance(given, type) or not (_is_regressor(given) or callable(given)):
            raise ValueError(
                "approximation must be a function of X, a regressor instance or None; "
                f"got {given!r}."
            )
        if not _is_regressor(given):
            return given
        regressor = clone(given)
        table = as_table(data.X, fitted_names(self), self._frame_library)
        if not fit_weighted(
            regressor, table, data.y, data.weights if weighted else None
        ):
            warn(
                f"The approximation, {type(given).__name__}, takes no sample_weight, "
                "so it is fitted to unweighted rows. Only the blend uses the weights."
            )
        return regressor

    def _approximate(self, X: FloatArray) -> FloatArray:
        if _is_regressor(self.approximation_):
            table = as_table(X, fitted_names(self), self._frame_library)
            output = self.approximation_.predict(table)
        else:
            output = self.approximation_(X.copy())
        values = as_float_array(output, "approximation's output")
        if values.shape not in ((len(X),), (len(X), 1)):
            raise ValueError(
                f"approximation must return one number for each of the {len(X)} rows "
                f"that it is given; got shape {values.shape}."
            )
        return values.ravel()


def _is_regressor(approximation: Any) -> bool:
    return hasattr(approximation, "fit") and hasattr(approximation, "predict")


@migration(1, "ApproximationAssistedRegressor")
def _keep_pointwise_noise(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "noise": "pointwise"}


@migration(2, "ApproximationAssistedRegressor")
def _without_training_rows(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "_rows": None} if "_correction" in state else state
