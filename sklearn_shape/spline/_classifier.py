"""The estimator of a probability."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from sklearn_shape._base import atomic
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import Increasing, check_labels, find_classes, find_positives
from sklearn_shape.spline._additive_model import AdditiveModel
from sklearn_shape.spline._arguments import (
    Categorical,
    Curvature,
    Interactions,
    Periodic,
)
from sklearn_shape.spline._family import Binomial
from sklearn_shape.spline._fit import fit_surface
from sklearn_shape.spline._link import Logit
from sklearn_shape.spline._sample import UNIT, trial_sample


class ShapeSplineClassifier(ClassifierMixin, AdditiveModel):
    """A shape-constrained additive logistic regression, for two classes.

    The log odds of the second class are a sum of splines of single columns and of
    pairs. X may hold text, dates and missing cells. Read more in the
    :ref:`manual <spline>`.

    Parameters
    ----------
    increasing : bool, "auto", None, list or dict, default=None
        Whether the probability rises (True) or falls (False) along each column. "auto"
        takes the direction from the data, and None leaves it free. Give one value for
        all columns, a list with one for each, or a dict by column name.
    curvature : {"convex", "concave"}, None, list or dict, default=None
        The shape of the log odds along each column, in the same forms.
    interactions : "auto", 0 or list of pairs, default="auto"
        The pairs of columns, by name or position, whose effects need not add up.
    categorical_features : "from_dtype", list or None, default="from_dtype"
        The categorical columns, as for `ShapeSplineRegressor`.
    periodic : dict, default=None
        The period of each cyclic column, by name or position.
    verbose : bool, default=False
        Whether to show the progress of a fit.

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels, in order. The probability is that of the second.
    intercept_ : float
        What `predict_terms` leaves of the log odds.
    feature_importances_ : ndarray of shape (n_features,)
        Each column's share of the terms' variances. This and the other attributes are
        those of `ShapeSplineRegressor`.

    References
    ----------
    Pya, N. and Wood, S. N. (2015). Shape constrained additive models. Statistics and
    Computing 25.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import ShapeSplineClassifier
    >>> rng = np.random.default_rng(0)
    >>> dose = rng.uniform(0, 4, (2000, 1))
    >>> cured = rng.random(2000) < dose[:, 0] / (1 + dose[:, 0])
    >>> model = ShapeSplineClassifier(increasing=True).fit(dose, cured)
    >>> model.predict_proba([[1]]).round(1)
    array([[0.5, 0.5]])
    """

    def __init__(
        self,
        *,
        increasing: Increasing = None,
        curvature: Curvature = None,
        interactions: Interactions = "auto",
        categorical_features: Categorical = "from_dtype",
        periodic: Periodic = None,
        verbose: bool = False,
    ) -> None:
        self.increasing = increasing
        self.curvature = curvature
        self.interactions = interactions
        self.categorical_features = categorical_features
        self.periodic = periodic
        self.verbose = verbose

    @atomic
    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit the log odds.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs.
        y : array-like of shape (n_samples,)
            The labels.
        sample_weight : array-like of shape (n_samples,), default=None
            How many cases each row stands for. Zero drops the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        # Whether there is a label for each row is checked with the rows.
        labels = check_labels(y, len(np.atleast_1d(np.asarray(y))))
        self.classes_ = find_classes(labels, None if len(labels) else [0, 1])
        task = self._read(X, find_positives(labels, self.classes_), sample_weight)
        sample, self._bounds = (
            trial_sample(task.data, task.x_units),
            np.array([0.0, 1.0]),
        )
        with self._progress() as report:
            family = Binomial(is_binary=True)
            result = fit_surface(sample, task.wanted, family, [Logit()], report)
        self._keep(task, sample, [result], UNIT)
        return self

    def decision_function(self, X: ArrayLike) -> FloatArray:
        """Return the log odds of the second class.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries,)
            The log odds.
        """
        points = self._points(X)
        return self._surfaces[0].predictor(points)

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Return the probability of each class.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries, 2)
            In the order of `classes_`.
        """
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the likelier class.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries,)
            The labels.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(np.int64)]

    def predict_interval(self, X: ArrayLike, confidence: float = 0.95) -> FloatArray:
        """Return an interval for the probability of the second class.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        confidence : float, default=0.95
            The share of the true probabilities that the intervals should cover, on
            average over the inputs.

        Returns
        -------
        ndarray of shape (n_queries, 2)
            The lower and the upper ends, both of which have the directions.
        """
        points = self._points(X)
        return self._band(self._surfaces[0], points, confidence)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
