"""The estimator of quantiles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_pinball_score

from sklearn_shape._base import atomic
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import (
    Increasing,
    Scaling,
    check_bounds,
    check_number,
    fitted_names,
)
from sklearn_shape.spline._additive_model import AdditiveModel
from sklearn_shape.spline._arguments import (
    Categorical,
    Curvature,
    Interactions,
    Periodic,
    read_link,
    refuse_impossible,
)
from sklearn_shape.spline._link import normal_links
from sklearn_shape.spline._quantiles import fit_quantiles, uncrossed, winsorized
from sklearn_shape.spline._sample import frequency_sample


class ShapeSplineQuantileRegressor(RegressorMixin, AdditiveModel):
    """A shape-constrained additive quantile regression, whose quantiles never cross.

    Each quantile is a sum of splines of single columns and of pairs, and has the shape
    everywhere. X may hold text, dates and missing cells. Read more in the
    :ref:`manual <spline>`.

    Parameters
    ----------
    quantile : float or list of float, default=0.5
        The level, between 0 and 1. A list adds a last axis to every prediction.
    increasing : bool, "auto", None, list or dict, default=None
        Whether every quantile rises (True) or falls (False) along each column. "auto"
        takes the direction from the data, and None leaves it free. Give one value for
        all columns, a list with one for each, or a dict by column name.
    curvature : {"convex", "concave"}, None, list or dict, default=None
        The shape of every quantile along each column, in the same forms.
    interactions : "auto", 0 or list of pairs, default="auto"
        The pairs of columns, by name or position, whose effects need not add up.
    categorical_features : "from_dtype", list or None, default="from_dtype"
        The categorical columns, as for `ShapeSplineRegressor`.
    periodic : dict, default=None
        The period of each cyclic column, by name or position.
    verbose : bool, default=False
        Whether to show the progress of a fit.
    link : {"auto", "identity", "log"}, default="auto"
        Whether effects add or multiply, as for `ShapeSplineRegressor`.
    y_min : float, default=None
        The least prediction. It cannot go with a concave column.
    y_max : float, default=None
        The greatest prediction. It cannot go with a convex column.

    Attributes
    ----------
    intercept_ : float or ndarray of shape (n_quantiles,)
        What `predict_terms` leaves of each linear predictor.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the terms' variances, over all the quantiles. This and
        the other attributes are those of `ShapeSplineRegressor`.

    References
    ----------
    Fasiolo, M., Wood, S. N., Zaffran, M., Nedellec, R. and Goude, Y. (2021). Fast
    calibrated additive quantile regression. Journal of the American Statistical
    Association 116.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import ShapeSplineQuantileRegressor
    >>> rng = np.random.default_rng(0)
    >>> age = rng.uniform(1, 9, (1000, 1))
    >>> weight = np.sqrt(age[:, 0]) * rng.uniform(2.5, 7.5, 1000)
    >>> model = ShapeSplineQuantileRegressor(quantile=[0.1, 0.5, 0.9], increasing=True)
    >>> model.fit(age, weight).predict([[4]]).round()
    array([[ 6., 10., 14.]])
    """

    def __init__(
        self,
        *,
        quantile: float | Sequence[float] = 0.5,
        increasing: Increasing = None,
        curvature: Curvature = None,
        interactions: Interactions = "auto",
        categorical_features: Categorical = "from_dtype",
        periodic: Periodic = None,
        verbose: bool = False,
        link: str = "auto",
        y_min: float | None = None,
        y_max: float | None = None,
    ) -> None:
        self.quantile = quantile
        self.increasing = increasing
        self.curvature = curvature
        self.interactions = interactions
        self.categorical_features = categorical_features
        self.periodic = periodic
        self.verbose = verbose
        self.link = link
        self.y_min = y_min
        self.y_max = y_max

    @atomic
    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the quantiles.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            How many cases each row stands for. Zero drops the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._quantiles = _read_quantiles(self.quantile)
        link = read_link(self.link, "normal")
        self._bounds = np.array(check_bounds(self.y_min, self.y_max))
        task = self._read(X, y, sample_weight)
        shape = task.wanted.shape
        refuse_impossible(shape, self._bounds, link, fitted_names(self))

        sample = frequency_sample(task.data, task.x_units)
        tame = winsorized(sample.outputs[:, 0])
        y_units = Scaling.standard(tame, sample.counts[:, 0])
        sample = replace(sample, outputs=y_units.apply(sample.outputs))
        links = normal_links(link, y_units.apply(tame), y_units, shape.curvatures)
        with self._progress() as report:
            levels = np.unique(self._quantiles)
            results = fit_quantiles(sample, task.wanted, links, levels, report)
        self._keep(task, sample, results, y_units)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Predict the quantiles of y.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_quantiles)
            In the order of `quantile`.
        """
        values, sources = self._uncrossed(self._points(X))
        return self._as_asked(self._in_units(np.take_along_axis(values, sources, 1)))

    def predict_interval(self, X: ArrayLike, confidence: float = 0.95) -> FloatArray:
        """Return an interval for each true quantile.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        confidence : float, default=0.95
            The share of the true quantiles that the intervals should cover, on average
            over the inputs.

        Returns
        -------
        ndarray of shape (n_queries, 2) or (n_queries, 2, n_quantiles)
            The lower and the upper ends, both of which have the directions.
        """
        points = self._points(X)
        ends = np.dstack([self._band(s, points, confidence) for s in self._surfaces])
        # The same map as the predictions', which is monotone, and so keeps them inside.
        flat = ends.reshape(-1, len(self._surfaces))
        flat = np.take_along_axis(flat, uncrossed(flat, self._shape.curvatures), 1)
        return self._as_asked(flat.reshape(ends.shape))

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return D², the share of a constant's pinball loss that the fit saves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights.

        Returns
        -------
        float
            At most 1; the mean over the quantiles, if there are several.
        """
        predicted = self.predict(X).reshape(-1, self._quantiles.size)
        scores = [
            d2_pinball_score(y, column, sample_weight=sample_weight, alpha=level)
            for column, level in zip(predicted.T, self._quantiles.flat, strict=True)
        ]
        return float(np.mean(scores))

    def _uncrossed(self, points: FloatArray) -> tuple[FloatArray, IntArray]:
        values = np.column_stack([surface.values(points) for surface in self._surfaces])
        return values, uncrossed(values, self._shape.curvatures)

    def _as_asked(self, values: FloatArray) -> FloatArray:
        return values[..., np.searchsorted(np.unique(self._quantiles), self._quantiles)]


def _read_quantiles(value: Any) -> FloatArray:
    is_list = np.ndim(value) == 1 and len(value) > 0
    levels = [
        check_number(entry, "quantile", above=0, below=1)
        for entry in (value if is_list else [value])
    ]
    return np.array(levels if is_list else levels[0])
