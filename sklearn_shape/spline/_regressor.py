"""The estimator of a mean."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from sklearn_shape._base import atomic
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    Increasing,
    Scaling,
    as_vector,
    check_bounds,
    check_number,
    check_option,
    fitted_names,
    warn_of_missed_exact_rows,
)
from sklearn_shape.noise import drop_contradicted_gradients
from sklearn_shape.numerics import component_units
from sklearn_shape.spline._additive_model import AdditiveModel, Task
from sklearn_shape.spline._arguments import (
    Categorical,
    Curvature,
    Interactions,
    Periodic,
    read_link,
    refuse_impossible,
    refuse_outside_family,
)
from sklearn_shape.spline._family import FAMILIES, Binomial, Family, Normal
from sklearn_shape.spline._fit import Result, balanced, fit_surface
from sklearn_shape.spline._link import Link, Log, Logit, normal_links
from sklearn_shape.spline._predictive import Predictive
from sklearn_shape.spline._sample import (
    UNIT,
    Sample,
    pooled_sample,
    row_sample,
    trial_sample,
    without_gaps,
)


class ShapeSplineRegressor(RegressorMixin, AdditiveModel):
    """A shape-constrained additive model of a mean: of amounts, counts or shares.

    It is a sum of splines of single columns and of pairs, with a direction and a
    curvature for each column. Smoothness, interactions and link are learned from the
    data, so there is nothing to search. The shape holds everywhere: through the
    interactions, and beyond the data. X may hold text, dates and missing cells. Read
    more in the :ref:`manual <spline>`.

    Parameters
    ----------
    increasing : bool, "auto", None, list or dict, default=None
        Whether the mean rises (True) or falls (False) along each column. "auto" takes
        the direction from the data, and None leaves it free. Give one value for all
        columns, a list with one for each, or a dict by column name.
    curvature : {"convex", "concave"}, None, list or dict, default=None
        The shape along each column, the others held fixed, in the same forms. Under
        the logit it is that of the log odds.
    interactions : "auto", 0 or list of pairs, default="auto"
        The pairs of columns, by name or position, whose effects need not add up.
    link : {"auto", "identity", "log", "logit"}, default="auto"
        Whether effects add or multiply; predictions are of y's mean either way. For
        the normal family, "auto" weighs the identity and shifted logarithms by their
        evidence, and is the identity if any curvature is given. It is the logit for
        "binomial", and the logarithm for the rest, which cannot keep a column concave.
    categorical_features : "from_dtype", list or None, default="from_dtype"
        The categorical columns: those of text or of a categorical type, or a list of
        names or positions, or a mask. An ordered categorical or an enum may have a
        direction.
    y_min : float, default=None
        The least prediction. It cannot go with a concave column.
    y_max : float, default=None
        The greatest prediction. It cannot go with a convex column.
    verbose : bool, default=False
        Whether to show the progress of a fit.
    family : {"normal", "poisson", "gamma", "tweedie", "binomial"}, default="normal"
        What y is: any number, a count or rate, a positive amount, an amount that may
        be zero, or a share. The dispersion is learned, and so is Tweedie's power.
    periodic : dict, default=None
        The period of each cyclic column, by name or position: ``{"month": 12}``. That
        of a date is in days, or a duration.

    Attributes
    ----------
    link_ : {"identity", "log", "reflected log", "logit"}
        The link of the linear predictor.
    origin_ : float
        The linear predictor of a log link is ``log(mean - origin_)``, and that of a
        reflected one ``-log(origin_ - mean)``. The origin is 0 unless the normal family
        chose the link itself.
    intercept_ : float
        What `predict_terms` leaves of the linear predictor.
    terms_ : list
        The columns, by name if they have names, and then `interactions_`.
    interactions_ : list of pairs
        The pairs of columns in the spline, from the largest effect to the smallest.
        Idle pairs are shrunk, but not removed.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the terms' variances, with half of each of its pairs'.
    increasing_ : ndarray of shape (n_features,)
        Each column's direction: True, False, or None if it is free.
    is_categorical_ : ndarray of bool of shape (n_features,)
        Which columns were taken as categorical.
    categories_ : list
        The levels of each categorical column, and None for each other one.
    periods_ : ndarray of shape (n_features,)
        Each column's period, and NaN if it has none.
    degrees_of_freedom_ : float
        The effective number of coefficients, before the shape is imposed.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names of X, if they were all strings.

    References
    ----------
    MacKay, D. J. C. (1992). Bayesian interpolation. Neural Computation 4.

    Pya, N. and Wood, S. N. (2015). Shape constrained additive models. Statistics and
    Computing 25.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import ShapeSplineRegressor
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 4, (200, 2))
    >>> y = np.sqrt(X[:, 0]) - X[:, 1] + 0.2 * rng.normal(size=200)
    >>> model = ShapeSplineRegressor(increasing=[True, False]).fit(X, y)
    >>> model.predict([[1, 2]]).round(1)
    array([-1.])
    >>> model.predict_interval([[1, 2]]).round(1)
    array([[-1.1, -0.9]])
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {
        "noise_variance": True,
        "noise_covariance": True,
        "gradients": True,
        "joint_covariance": True,
        "replication": True,
    }

    def __init__(
        self,
        *,
        increasing: Increasing = None,
        curvature: Curvature = None,
        interactions: Interactions = "auto",
        link: str = "auto",
        categorical_features: Categorical = "from_dtype",
        y_min: float | None = None,
        y_max: float | None = None,
        verbose: bool = False,
        family: str = "normal",
        periodic: Periodic = None,
    ) -> None:
        self.increasing = increasing
        self.curvature = curvature
        self.interactions = interactions
        self.link = link
        self.categorical_features = categorical_features
        self.y_min = y_min
        self.y_max = y_max
        self.verbose = verbose
        self.family = family
        self.periodic = periodic

    @atomic
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        noise_variance: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
        gradients: ArrayLike | None = None,
        joint_covariance: ArrayLike | None = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Fit the surface. Give at most one of the three descriptions of the noise.

        Only the normal family takes the arguments after `sample_weight`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Equal rows are replications.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            A row of weight w has 1 / w of the noise variance. Zero drops the row. For
            a rate it is the exposure, and for a share the number of trials.
        noise_variance : float or array-like of shape (n_samples,), default=None
            The variance of each y. Zero means exact.
        noise_covariance : array-like of shape (n_samples, n_samples), default=None
            The covariance between the rows' y.
        gradients : array-like of shape (n_samples, n_features), default=None
            Estimates of dy/dx: NaN where not observed, and in categorical columns.
        joint_covariance : array-like of shape (n_samples, n_features + 1, \
n_features + 1), default=None
            The covariance of (y, gradient) within each row.
        replication : array-like of shape (n_samples,), default=None
            Runs with equal labels shared their random numbers.

        Returns
        -------
        self
            The fitted estimator.
        """
        name = check_option(self.family, "family", FAMILIES)
        link = read_link(self.link, name)
        bounds = np.array(check_bounds(self.y_min, self.y_max))
        task = self._read(
            X,
            y,
            sample_weight,
            noise_variance=noise_variance,
            noise_covariance=noise_covariance,
            gradients=gradients,
            joint_covariance=joint_covariance,
            replication=replication,
        )
        data = task.data
        refuse_outside_family(data, name)
        refuse_impossible(task.wanted.shape, bounds, link, fitted_names(self))
        if link == "log":
            bounds[0] = max(bounds[0], 0.0)
        self._bounds = bounds

        family, sample, y_units, links = self._standardize(task, link)
        with self._progress() as report:
            result = fit_surface(sample, task.wanted, family, links, report)
        is_learned = data.stated_variances is None and not sample.noise.is_shared
        if is_learned and not sample.has_slopes:
            result = replace(result, surface=balanced(result.surface, sample))

        self._keep(task, sample, [result], y_units)
        self._predictive: Predictive | None = self._learn_rows(task, sample, result)
        warn_of_missed_exact_rows(
            data,
            lambda rows: self._in_units(
                result.surface.values(task.x_units.apply(rows))
            ),
        )
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Predict the mean of y.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        return_std : bool, default=False
            Whether to return the uncertainty too.

        Returns
        -------
        mean : ndarray of shape (n_queries,)
            The predictions.
        std : ndarray of shape (n_queries,)
            Only with `return_std`: the standard deviation of the true mean. It leaves
            out the noise of a new observation.
        """
        points, (surface,) = self._points(X), self._surfaces
        mean = self._in_units(surface.values(points))
        if not return_std:
            return mean
        return mean, surface.deviations(points) * self._y_units.scale

    def predict_interval(
        self,
        X: ArrayLike,
        confidence: float = 0.95,
        *,
        kind: str = "mean",
        sample_weight: ArrayLike | None = None,
    ) -> FloatArray:
        """Return an interval for the mean of y, or for a new observation.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        confidence : float, default=0.95
            The share of the true values that the intervals should cover, on average
            over the inputs.
        kind : {"mean", "observation"}, default="mean"
            What to cover. Both ends of an interval for the mean have the directions.
        sample_weight : float or array-like of shape (n_queries,), default=None
            The weight of each new observation, as in `fit`; 1 if None.

        Returns
        -------
        ndarray of shape (n_queries, 2)
            The lower and the upper ends, within the bounds on y.
        """
        check_option(kind, "kind", ("mean", "observation"))
        points, (surface,) = self._points(X), self._surfaces
        if kind == "observation":
            return self._observation_interval(points, confidence, sample_weight)
        if sample_weight is not None:
            raise ValueError("sample_weight applies only with kind='observation'.")
        if self._predictive is not None:
            return self._band(surface, points, confidence)
        # A model of format 2 keeps its symmetric intervals.
        margins = self._t(confidence) * surface.deviations(points) * self._y_units.scale
        mean = self._in_units(surface.values(points))
        return np.clip(mean[:, None] + np.outer(margins, [-1, 1]), *self._bounds)

    def predict_gradient(self, X: ArrayLike) -> FloatArray:
        """Return the gradient of the predictions.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries, n_features)
            The slopes, per day along a date; NaN at levels and at missing cells.
        """
        points, (surface,) = self._points(X), self._surfaces
        units = component_units(self._x_units.scale, self._y_units.scale)[1:]
        gradients = surface.gradients(points) * units
        if np.isfinite(self._bounds).any():
            mean = self._y_units.invert(surface.values(points))
            gradients[mean != np.clip(mean, *self._bounds)] = 0.0
        gradients[self.is_categorical_ | np.isnan(points)] = np.nan
        return gradients

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.family != "normal"
        return tags

    def _standardize(
        self, task: Task, link: str
    ) -> tuple[Family, Sample, Scaling, list[Link]]:
        """Return the family, its sample with y's units, and the candidate links."""
        data, x_units, family = task.data, task.x_units, FAMILIES[self.family]()
        if isinstance(family, Normal):
            complete = replace(data, X=without_gaps(data.X))
            data = replace(drop_contradicted_gradients(self, complete), X=data.X)
            sample, y_units = pooled_sample(data, x_units)
            y, curvatures = sample.outputs[:, 0], task.wanted.shape.curvatures
            links = normal_links(link, y, y_units, curvatures)
            return family, sample, y_units, links
        if isinstance(family, Binomial):
            if np.isin(data.y, [0, 1]).all():
                return (
                    Binomial(is_binary=True),
                    trial_sample(data, x_units),
                    UNIT,
                    [Logit()],
                )
            return family, row_sample(data, x_units, UNIT), UNIT, [Logit()]
        if not data.y.any():
            raise ValueError(f"family={self.family!r} needs some y above 0; all are 0.")
        y_units = replace(
            UNIT, scale=np.array(np.average(data.y, weights=data.weights))
        )
        sample = row_sample(data, x_units, y_units)
        return family, sample, y_units, [Log(1.0, 0.0)]

    def _learn_rows(self, task: Task, sample: Sample, result: Result) -> Predictive:
        """Learn how single rows stray from the surface."""
        data, family = task.data, result.leader.state.family
        n_observations = len(data.y) * sample.n_observations / len(sample.points)
        return Predictive.fit(
            result.surface,
            family,
            row_sample(data, task.x_units, self._y_units).thinned(),
            fitted_share=self.degrees_of_freedom_ / n_observations,
            weight_unit=float(data.weights.mean()),
            has_law=family.has_law(data.y, data.weights),
        )

    def _observation_interval(
        self, points: FloatArray, confidence: float, sample_weight: ArrayLike | None
    ) -> FloatArray:
        level = check_number(confidence, "confidence", above=0, below=1)
        if (predictive := self._predictive) is None:
            raise ValueError(
                "This model is of an earlier release, which kept no record of its "
                "noise. Fit it again for kind='observation'."
            )
        given = 1.0 if sample_weight is None else sample_weight
        weights = as_vector(given, "sample_weight", len(points))
        if (weights <= 0).any():
            raise ValueError("sample_weight must be positive for a new observation.")
        (surface,) = self._surfaces
        mean = self._y_units.invert(surface.values(points))
        variance = (
            predictive.variances(surface, points, weights) * self._y_units.scale**2
        )
        ends = [
            predictive.quantile(end, mean, variance, weights)
            for end in [(1 - level) / 2, (1 + level) / 2]
        ]
        return np.clip(np.column_stack(ends), *self._bounds)
