"""The estimator."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    Increasing,
    check_bounds,
    check_features,
    check_flag,
    check_number,
    check_observations,
    check_option,
    fitted_names,
    warn_of_missed_exact_rows,
)
from sklearn_shape.noise import drop_contradicted_gradients
from sklearn_shape.numerics import output_units
from sklearn_shape.spline._arguments import (
    Curvature,
    read_categorical,
    read_pairs,
    read_shape,
    refuse_impossible,
    refuse_slopes_of_levels,
)
from sklearn_shape.spline._fit import Result, Specification, fit_surface
from sklearn_shape.spline._link import candidate_bends
from sklearn_shape.spline._mode import TOLERANCE
from sklearn_shape.spline._standardize import Standardized, standardize


class ShapeSplineRegressor(RegressorMixin, ShapeEstimator):
    """A smooth surface with a direction and a curvature for each column.

    It is a sum of splines of single columns and of pairs. Smoothness, interactions and
    link are learned from the data, so there is nothing to search. The shape holds
    everywhere: through the interactions, and beyond the data. Read more in the
    :ref:`manual <spline>`.

    Parameters
    ----------
    increasing : bool, "auto", None, list or dict, default=None
        Whether the mean rises (True) or falls (False) along each column. "auto" takes
        the direction from the data, and None leaves it free. Give one value for all
        columns, a list with one for each, or a dict by column name.
    curvature : {"convex", "concave"}, None, list or dict, default=None
        The shape along each column, the others held fixed, in the same forms.
    interactions : "auto", 0 or list of pairs, default="auto"
        The pairs of columns, by name or position, whose effects need not add up.
    link : {"auto", "identity", "log"}, default="auto"
        Whether effects add or multiply; predictions are of y's mean either way. "auto"
        averages the identity and shifted logarithms by their evidence, and is the
        identity if any curvature is given. "log" cannot keep a column concave.
    categorical_features : "from_dtype", list or None, default="from_dtype"
        The categorical columns: those of such a type in a pandas or polars frame, or a
        list of names or positions, or a mask. An ordered categorical or an enum may
        have a direction.
    y_min : float, default=None
        The least prediction. It cannot go with a concave column.
    y_max : float, default=None
        The greatest prediction. It cannot go with a convex column.
    verbose : bool, default=False
        Whether to show the progress of a fit.

    Attributes
    ----------
    link_ : {"identity", "log"}
        The kind of link that has the greater weight.
    interactions_ : list of pairs
        The pairs of columns in the spline, by name if they have names, from the largest
        effect to the smallest. Idle pairs are shrunk, but not removed.
    is_categorical_ : ndarray of bool of shape (n_features,)
        Which columns were taken as categorical.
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
        interactions: str | int | Sequence[Sequence[str | int]] = "auto",
        link: str = "auto",
        categorical_features: str | Sequence[str | int] | None = "from_dtype",
        y_min: float | None = None,
        y_max: float | None = None,
        verbose: bool = False,
    ) -> None:
        self.increasing = increasing
        self.curvature = curvature
        self.interactions = interactions
        self.link = link
        self.categorical_features = categorical_features
        self.y_min = y_min
        self.y_max = y_max
        self.verbose = verbose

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

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Equal rows are replications.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            A row of weight w has 1 / w of the noise variance. Zero drops the row.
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
        link = check_option(self.link, "link", ("auto", "identity", "log"))
        if not isinstance(self.verbose, int):  # scikit-learn's levels count as True
            check_flag(self.verbose, "verbose")
        bounds = np.array(check_bounds(self.y_min, self.y_max))
        encoding = read_categorical(self.categorical_features, X)
        data = check_observations(
            self,
            encoding.numbered(self, X, reset=True),
            y,
            sample_weight,
            noise_variance,
            noise_covariance,
            gradients,
            joint_covariance,
            replication=replication,
        )
        names, n_columns = fitted_names(self), data.X.shape[1]
        encoding, numbers = encoding.without_unused(data.X)
        data = replace(data, X=numbers)
        shape = read_shape(self.increasing, self.curvature, data, names, encoding)
        pairs = read_pairs(self.interactions, n_columns, names)
        refuse_impossible(shape, bounds, link, names)
        refuse_slopes_of_levels(data, encoding, names)

        problem = standardize(drop_contradicted_gradients(self, data), encoding)
        if link == "log":
            bends, bounds[0] = [problem.bend_of_logarithm()], max(bounds[0], 0.0)
        elif link == "identity" or shape.curvatures.any():
            bends = [0.0]
        else:
            bends = candidate_bends(problem.sample.outputs[:, 0])
        wanted = Specification(shape, encoding.unordered(n_columns), pairs, bends)
        with _progress(shown=bool(self.verbose)) as report:
            result = fit_surface(problem.sample, wanted, report)

        self._encoding, self._bounds, self._surface = encoding, bounds, result.surface
        self._x_units, self._y_units = problem.x_units, problem.y_units
        self.is_categorical_ = encoding.categorical(n_columns)
        self._describe(problem, result)
        warn_of_missed_exact_rows(
            data, lambda rows: self._bounded(self._x_units.apply(rows))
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
        points = self._points(X)
        mean = self._bounded(points)
        if not return_std:
            return mean
        return mean, self._surface.deviations(points) * self._y_units.scale

    def predict_interval(self, X: ArrayLike, confidence: float = 0.95) -> FloatArray:
        """Return an interval for the mean of y, not for a new observation.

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
            The lower and the upper ends, within the bounds on y.
        """
        level = check_number(confidence, "confidence", above=0, below=1)
        mean, deviation = self.predict(X, return_std=True)
        margin = stdtrit(self._noise_freedom, (1 + level) / 2) * deviation
        return np.clip(np.column_stack([mean - margin, mean + margin]), *self._bounds)

    def predict_gradient(self, X: ArrayLike) -> FloatArray:
        """Return the gradient of the predictions.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries, n_features)
            The slopes; NaN in categorical columns.
        """
        points = self._points(X)
        units = output_units(self._x_units.scale, self._y_units.scale)[1:]
        gradients = self._surface.gradients(points) * units
        if np.isfinite(self._bounds).any():
            mean = self._unbounded(points)
            gradients[mean != np.clip(mean, *self._bounds)] = 0.0
        gradients[:, self.is_categorical_] = np.nan
        return gradients

    def _points(self, X: Any) -> FloatArray:
        check_is_fitted(self)
        numbered = self._encoding.numbered(self, X, reset=False)
        return self._x_units.apply(check_features(self, numbered, reset=False))

    def _bounded(self, points: FloatArray) -> FloatArray:
        return np.clip(self._unbounded(points), *self._bounds)

    def _unbounded(self, points: FloatArray) -> FloatArray:
        return self._y_units.invert(self._surface.values(points))

    def _describe(self, problem: Standardized, result: Result) -> None:
        """Set the public attributes, and warn if the fit has not converged."""
        surface, sample = result.surface, problem.sample
        on_logs = sum(member.weight for member in surface.members if member.bend)
        self.link_ = "log" if on_logs > 0.5 else "identity"
        names = fitted_names(self) or range(sample.points.shape[1])
        self.interactions_ = [
            (names[j], names[k]) for j, k in surface.pairs(sample.points)
        ]
        self.degrees_of_freedom_ = result.degrees_of_freedom
        self._noise_freedom = problem.noise_freedom(result.degrees_of_freedom)
        if result.residual > TOLERANCE:
            warn(
                "ShapeSplineRegressor has the required shape, but may be "
                f"{result.residual:.1e} standard deviations of y from the best such "
                "fit. Check the shape against the data, or try link='identity' or "
                "interactions=0.",
                ConvergenceWarning,
            )


@contextlib.contextmanager
def _progress(*, shown: bool) -> Iterator[Callable[[str], None]]:
    """Yield a function that counts a step of the named stage."""
    if not shown:
        yield lambda stage: None
        return

    from tqdm.auto import tqdm

    layout = "{desc}: {n_fmt} steps, {elapsed}{postfix}"
    with tqdm(desc="ShapeSplineRegressor", bar_format=layout) as bar:

        def report(stage: str) -> None:
            bar.set_postfix_str(stage, refresh=False)
            bar.update()

        yield report
