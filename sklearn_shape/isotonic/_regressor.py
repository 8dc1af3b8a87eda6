"""The isotonic estimator."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._state import migration, to_plain
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    Increasing,
    check_bounds,
    check_number,
    check_observations,
    check_queries,
    find_grid,
    fitted_names,
    pool_ties,
    resolve_directions,
)
from sklearn_shape.isotonic._intervals import MAX_POINTS, monotone_interval
from sklearn_shape.isotonic._order import DominanceOrder
from sklearn_shape.isotonic._project import project
from sklearn_shape.isotonic._surface import EnvelopeSurface, monotone_surface
from sklearn_shape.isotonic._targets import pooled_targets
from sklearn_shape.noise import TrainingRows, sampling_error
from sklearn_shape.numerics import Threads


class IsotonicGLS(RegressorMixin, TransformerMixin, ShapeEstimator):
    """The best monotone surface in any number of columns, under correlated noise too.

    Minimises (y − z)ᵀ Γ⁻¹ (y − z), where Γ is the covariance of the noise, over the
    values z that rise or fall with every column of X (Lim and Glynn, 2006). The
    solution is exact, and there is nothing to tune.

    Read more in the :ref:`manual <isotonic>`.

    Parameters
    ----------
    increasing : bool, "auto", list or dict, default=True
        Whether the response rises with each column. "auto" decides by the ranks of the
        data. A list has one entry for each column, and a dict one for each column name.
    y_min : float, default=None
        The least value that the surface may take.
    y_max : float, default=None
        The greatest value that the surface may take.
    n_jobs : int, default=None
        The number of threads for a large fit in two or more columns. None means 1,
        and -1 all processors. The result does not depend on it.

    Attributes
    ----------
    design_points_ : ndarray of shape (n_points, n_features)
        The distinct rows of X that have a positive weight.
    fitted_values_ : ndarray of shape (n_points,)
        The fit at each of them.
    increasing_ : ndarray of bool of shape (n_features,)
        The direction of each column.
    kkt_residual_ : float
        The largest violation of the optimality conditions, as a share of y's range.
    n_features_in_ : int
        The number of columns seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names, if X had names that are all strings.

    See Also
    --------
    isotonic_gls : The same fit for an order that is given by its edges.

    References
    ----------
    Lim, E. and Glynn, P. W. (2006). Simulation-based response surface computation in
    the presence of monotonicity. Proceedings of the 2006 Winter Simulation
    Conference, 264-271.

    Examples
    --------
    >>> from sklearn_shape import IsotonicGLS
    >>> X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> model = IsotonicGLS().fit(X, [1.0, 4.0, 2.0, 3.0])
    >>> model.predict(X)
    array([1. , 3.5, 2. , 3.5])
    >>> model.predict([[0.5, 0.5], [9, 9]])
    array([2.5, 3.5])
    """

    __metadata_request__fit: ClassVar = {
        "noise_variance": True,
        "noise_covariance": True,
        "replication": True,
    }

    def __init__(
        self,
        *,
        increasing: Increasing = True,
        y_min: float | None = None,
        y_max: float | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.increasing = increasing
        self.y_min = y_min
        self.y_max = y_max
        self.n_jobs = n_jobs

    @atomic
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        noise_variance: ArrayLike | None = None,
        noise_covariance: ArrayLike | None = None,
        replication: ArrayLike | None = None,
    ) -> Self:
        """Fit the surface.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Equal rows share one fitted value.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            How many times each row counts. Zero drops the row.
        noise_variance : float or array-like of shape (n_samples,), default=None
            The variance of each y. Zero means exact.
        noise_covariance : array-like of shape (n_samples, n_samples), default=None
            The covariance between the rows' y, in place of `noise_variance`. For
            cross-validation, wrap it in :class:`SampleCovariance`.
        replication : array-like of shape (n_samples,), default=None
            Runs with equal labels shared their random numbers. A label need not occur
            at every point. The fit estimates the covariance that this causes, as
            :doc:`/noise` describes, and weighs by it.

        Returns
        -------
        self
        """
        bounds = check_bounds(self.y_min, self.y_max)
        threads = Threads(self.n_jobs)
        data = check_observations(
            self,
            X,
            y,
            sample_weight,
            noise_variance,
            noise_covariance,
            replication=replication,
            warn_far=True,
        )
        names = fitted_names(self)
        directions = resolve_directions(self.increasing, data, names, allow_free=False)
        design = pool_ties(data, directions)
        points = design.points * directions
        order = DominanceOrder(find_grid(points))
        with threads:
            solution = project(pooled_targets(data, design), order, bounds, threads)

        self._surface = monotone_surface(points, order.grid, solution.values)
        self._rows, self._bounds = TrainingRows.of(data, design), bounds
        self.design_points_ = design.points
        self.fitted_values_ = solution.values
        self.increasing_ = directions > 0
        self.kkt_residual_ = solution.residual
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Evaluate the surface, which is monotone everywhere and flat beyond the data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        queries = check_queries(self, X)
        return self._surface(np.where(self.increasing_, queries, -queries))

    def predict_interval(
        self, X: ArrayLike, confidence: float = 0.95, *, random_state: Any = 0
    ) -> FloatArray:
        """Return an interval for the mean of y, not for a new observation.

        Each call refits the surface 100 times, so ask for all points at once. The
        noise is the stated one, or else is estimated as :doc:`/noise` describes.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        confidence : float, default=0.95
            The share of the true means that the intervals should cover, on average
            over the design points. Between them the intervals allow for every monotone
            function, and so cover a smooth one more often.
        random_state : int, Generator or None, default=0
            The seed of the refits.

        Returns
        -------
        ndarray of shape (n_queries, 2)
            The lower and the upper ends, both monotone. Where no design point lies
            below a query, the lower end is `y_min`, or else minus infinity; the upper
            end likewise.
        """
        level = check_number(confidence, "confidence", above=0, below=1)
        queries = check_queries(self, X)
        error = sampling_error(self._rows, max_points=MAX_POINTS)
        with Threads(self.n_jobs) as threads:
            return monotone_interval(
                error,
                self.fitted_values_,
                np.where(self.increasing_, 1.0, -1.0),
                queries,
                self._bounds,
                level,
                random_state,
                threads,
            )

    def transform(self, X: ArrayLike) -> FloatArray:
        """Return the predictions as one column, for the next step of a pipeline.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, 1)
        """
        return self.predict(X)[:, None]

    def get_feature_names_out(
        self, input_features: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the name of the column that :meth:`transform` gives.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Ignored.

        Returns
        -------
        ndarray of shape (1,)
        """
        check_is_fitted(self)
        return np.array([f"{type(self).__name__.lower()}0"], dtype=object)


@migration(1, "IsotonicGLS")
def _add_n_jobs(state: dict[str, Any]) -> dict[str, Any]:
    return {**state, "n_jobs": None}


@migration(2, "IsotonicGLS")
def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 kept no training rows, and the tree of scattered points by rows."""
    if "_surface" not in state:
        return state
    surface = state["_surface"]
    if "rows" in surface:
        rows = np.asarray(surface["rows"])
        surface = to_plain(EnvelopeSurface.through(rows[:, :-1], rows[:, -1]))
    return {**state, "_surface": surface, "_rows": None, "_bounds": (-np.inf, np.inf)}
