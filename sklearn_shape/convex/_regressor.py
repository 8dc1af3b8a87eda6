"""The estimator."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.exceptions import ConvergenceWarning

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._state import migration
from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.convex._fit import fit_interpolant
from sklearn_shape.convex._frame import Frame, used_columns
from sklearn_shape.convex._intervals import Band, Restrictions
from sklearn_shape.convex._limits import (
    MAX_REFITTED,
    MAX_REFITTED_ON_A_LINE,
    MIN_PLAIN_TOL,
    check_size,
)
from sklearn_shape.convex._loss import Targets
from sklearn_shape.convex._penalty import choose_penalty
from sklearn_shape.convex._problem import Control, Problem, Solution
from sklearn_shape.convex._residual_bar import residual_bar
from sklearn_shape.data import (
    Design,
    Increasing,
    Observations,
    check_bounds,
    check_flag,
    check_integer,
    check_number,
    check_observations,
    check_option,
    check_queries,
    find_grid,
    fitted_names,
    numbers_per_column,
    pool_ties,
    resolve_directions,
    warn_of_missed_exact_rows,
)
from sklearn_shape.noise import (
    TrainingRows,
    drop_contradicted_gradients,
    sampling_error,
)
from sklearn_shape.numerics import Threads


class ConvexRegressor(RegressorMixin, ShapeEstimator):
    """Least squares over all convex, or all concave, functions.

    The fit is the exact solution of the quadratic program of Lim (2010), which has a
    constraint for every pair of points. It needs no basis or bandwidth, and does not
    depend on the units of X and y. A *plain* fit has no gradients, labels, covariance,
    exact rows, penalty or bounds on y. Read more in the :ref:`manual <convex>`.

    Parameters
    ----------
    shape : {"convex", "concave"}, default="convex"
        The shape of the fitted function.
    increasing : bool, "auto", None, list or dict, default=None
        Whether the function rises (True) or falls (False) along each column. "auto"
        takes the direction from the data, and None leaves it free. Give one value for
        all columns, a list with one for each, or a dict by column name.
    coordinatewise : bool, default=False
        Whether to require the shape only along each column, the others held fixed.
        X must then lie on a grid, which may be uneven and have empty cells, and the
        interpolation is multilinear.
    slope_penalty : float or "auto", default=0.0
        The factor of the squared subgradients at the distinct points, in the loss.
        It has no units: each slope is taken per standard deviation of its column, and
        a point of median weight counts as 1. "auto" chooses it by cross-validation, and
        is the setting for predicting at new points.
    max_slope : float, list or dict, default=None
        The largest absolute slope along each column, in y's units per unit of the
        column. It takes the forms of `increasing`; None or infinity is no limit.
    y_min, y_max : float, default=None
        Bounds on the function. A convex one keeps `y_min` everywhere, and `y_max`
        within the convex hull of the training points; beyond it, a convex function
        that is not constant must pass any bound. A concave one keeps `y_max`
        everywhere, and `y_min` within the hull.
    interpolation : {"max_affine", "hull"}, default="max_affine"
        The function between the training points. "max_affine" is the maximum (if
        concave, minimum) of their tangent planes, and is finite everywhere. "hull" is
        the largest convex (smallest concave) function through the fitted values, and
        is infinite outside the points' convex hull.
    tol : float, default=1e-8
        The bound on `kkt_residual_`. At 1e-4 or more, a plain fit takes up to 200,000
        distinct rows instead of 30,000.
    max_iter : int, default=500
        The most iterations of the solver. Fits rarely take more than 100.
    n_jobs : int, default=None
        The threads for a large fit; -1 is all cores. The answer does not depend on it.
    verbose : bool, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    slope_penalty_ : float
        The penalty that the fit used.
    kkt_residual_ : float
        The largest of the worst violation of a constraint, in standard deviations of
        y, the relative error in stationarity, and `duality_gap_`. If a few huge values
        make up y's deviation, a finer unit takes its place.
    duality_gap_ : float
        The duality gap as a share of the loss. A plain fit of more than 500 scattered
        points in several columns has no other error, so the gap is certified: the loss
        is at most this share above the least.
    n_iter_ : int
        The iterations that the solver took.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        The column names of X, if they were all strings.

    References
    ----------
    Lim, E. (2010). Response surface computation via simulation in the presence of
    convexity. Proceedings of the Winter Simulation Conference.

    Mehrotra, S. (1992). On the implementation of a primal-dual interior point method.
    SIAM Journal on Optimization, 2(4).

    Examples
    --------
    >>> from sklearn_shape import ConvexRegressor
    >>> X, y = [[0], [1], [2], [3], [4]], [4, 1, 3, 1, 4]
    >>> model = ConvexRegressor().fit(X, y)
    >>> model.predict(X).round(2)
    array([4.  , 1.67, 1.67, 1.67, 4.  ])
    >>> model.predict_gradient([[3.5]]).round(2)
    array([[2.33]])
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
        shape: str = "convex",
        increasing: Increasing = None,
        coordinatewise: bool = False,
        slope_penalty: float | str = 0.0,
        max_slope: float | Sequence[float | None] | Mapping[str, float] | None = None,
        y_min: float | None = None,
        y_max: float | None = None,
        interpolation: str = "max_affine",
        tol: float = 1e-8,
        max_iter: int = 500,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.shape = shape
        self.increasing = increasing
        self.coordinatewise = coordinatewise
        self.slope_penalty = slope_penalty
        self.max_slope = max_slope
        self.y_min = y_min
        self.y_max = y_max
        self.interpolation = interpolation
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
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
        """Fit the function. Give at most one of the three descriptions of the noise.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Equal rows are replications, and share one fitted value.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            A row of weight w counts as w such rows.
        noise_variance : float or array-like of shape (n_samples,), default=None
            The variance of each y. The fit passes through the rows where it is zero.
        noise_covariance : array-like of shape (n_samples, n_samples), default=None
            The covariance between the rows' y.
        gradients : array-like of shape (n_samples, n_features), default=None
            Estimates of dy/dx, NaN where not observed. They are data on the
            subgradients. Without `joint_covariance`, their noise is estimated from the
            replications, or else from neighbouring rows.
        joint_covariance : array-like of shape (n_samples, n_features + 1, \
n_features + 1), default=None
            The covariance of (y, gradient) within each row.
        replication : array-like of shape (n_samples,), default=None
            Equal labels mark runs that shared their random numbers. A label need not
            occur at every point. It does not go with `noise_covariance`.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._check_parameters()
        threads = Threads(self.n_jobs)
        if noise_covariance is not None:
            # Validating the matrix takes a factorisation, so the size comes first.
            rows = check_observations(self, X, y, sample_weight, gradients=gradients)
            check_size(rows, coordinatewise=self.coordinatewise, correlated=True)
        data = check_observations(
            self,
            X,
            y,
            sample_weight,
            noise_variance,
            noise_covariance,
            gradients,
            joint_covariance,
            replication,
            warn_far=True,
        )
        bounds = check_bounds(self.y_min, self.y_max)
        is_rough = self.tol >= MIN_PLAIN_TOL and self._is_plain(data, bounds)
        check_size(
            data,
            coordinatewise=self.coordinatewise,
            correlated=False,
            is_rough=is_rough,
        )
        data = drop_contradicted_gradients(self, data)
        design = pool_ties(data)
        frame, targets, problem = self._standardize(data, design, bounds)
        on_grid = self.coordinatewise and len(frame.columns) > 1
        grid = find_grid(problem.points) if on_grid else None
        hull = self.interpolation == "hull"
        with (
            residual_bar(self.tol, shown=bool(self.verbose)) as report,
            threads,
        ):
            control = Control(float(self.tol), self.max_iter, report, threads)
            if self.slope_penalty == "auto":
                penalty = choose_penalty(problem, targets, control, grid)
            else:
                penalty = float(self.slope_penalty)
            interpolant, solution = fit_interpolant(
                problem.with_penalty(penalty), control, grid=grid, hull=hull
            )
        if solution.residual > self.tol:
            self._warn_unconverged(solution, problem)
        self._frame, self._interpolant = frame, interpolant
        self._box = np.array([data.X.min(axis=0), data.X.max(axis=0)]) if hull else None
        self._level = bounds[self.shape == "concave"]
        self._rows = TrainingRows.of(data, design)
        self._restrictions = Restrictions.of(problem, on_grid=on_grid)
        self.slope_penalty_ = penalty
        self.kkt_residual_, self.n_iter_ = float(solution.residual), solution.n_iter
        self.duality_gap_ = float(solution.gap)
        warn_of_missed_exact_rows(data, lambda rows: self._evaluate(rows)[0])
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Evaluate the fitted function.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries,)
            The values. With ``interpolation="hull"`` they are infinite outside the
            convex hull of the training points: positive if convex, else negative.
        """
        return self._evaluate(check_queries(self, X))[0]

    def predict_gradient(self, X: ArrayLike) -> FloatArray:
        """Evaluate the fitted function's gradient, or at a kink one subgradient.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries, n_features)
            The slopes; NaN where :meth:`predict` is infinite.
        """
        return self._evaluate(check_queries(self, X))[1]

    def predict_interval(
        self, X: ArrayLike, confidence: float = 0.95, *, random_state: Any = 0
    ) -> FloatArray:
        """Return an interval for the mean of y, not for a new observation.

        Each call refits the function 100 times, so ask for all points at once. The
        noise is the stated one, or else is estimated as :doc:`/noise` describes.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        confidence : float, default=0.95
            The share of the true means that the intervals should cover, on average
            over the design points. Between them the intervals allow for any function
            of the shape, and so cover a smooth one more often.
        random_state : int, Generator or None, default=0
            The seed of the refits.

        Returns
        -------
        ndarray of shape (n_queries, 2)
            The lower and the upper ends, which have the fit's shape within the design.
            Outside its convex hull, the upper end of a convex fit (the lower end of a
            concave one) is infinite, unless a direction or `max_slope` bounds it.
        """
        level = check_number(confidence, "confidence", above=0, below=1)
        queries, frame = check_queries(self, X), self._frame
        limit = MAX_REFITTED if len(frame.columns) > 1 else MAX_REFITTED_ON_A_LINE
        error = sampling_error(self._rows, max_points=limit)
        with Threads(self.n_jobs) as threads:
            control = Control(float(self.tol), self.max_iter, threads=threads)
            band = Band(error, frame, self._restrictions, self._interpolant, control)
            limits = band.limits(frame.points(queries), level, random_state)
        ends = np.column_stack(
            [frame.y_units.invert(limits), self._evaluate(queries)[0]]
        )
        return np.column_stack([ends.min(axis=1), ends.max(axis=1)])

    def _evaluate(self, queries: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the values and the gradients, in the user's units."""
        tangents = self._interpolant.tangents(self._frame.points(queries))
        if self._box is not None:
            low, high = self._box
            rounding = 1e-9 * (high - low)
            outside = (queries < low - rounding) | (queries > high + rounding)
            tangents[outside.any(axis=1)] = np.nan
        undefined, y_units = np.isnan(tangents[:, 0]), self._frame.y_units
        values = y_units.invert(np.where(undefined, np.inf, tangents[:, 0]))
        gradients = self._frame.gradients(tangents[:, 1:])
        gradients[undefined] = np.nan
        # The bound that holds everywhere is one more plane, a level one.
        beyond = values < self._level if y_units.scale > 0 else values > self._level
        values[beyond], gradients[beyond] = self._level, 0.0
        return values, gradients

    def _check_parameters(self) -> None:
        check_option(self.shape, "shape", ("convex", "concave"))
        check_flag(self.coordinatewise, "coordinatewise")
        if isinstance(self.slope_penalty, str):
            check_option(self.slope_penalty, "slope_penalty", ("auto",))
        else:
            check_number(self.slope_penalty, "slope_penalty", at_least=0)
        check_option(self.interpolation, "interpolation", ("max_affine", "hull"))
        check_number(self.tol, "tol", above=0, below=1)
        check_integer(self.max_iter, "max_iter", at_least=1)
        if not isinstance(self.verbose, int):  # scikit-learn's levels count as True
            check_flag(self.verbose, "verbose")

    def _warn_unconverged(self, solution: Solution, problem: Problem) -> None:
        remedy = "max_iter or tol" if solution.n_iter >= self.max_iter else "tol"
        remedy = f"Raise {remedy}."
        if problem.has_far_values:
            remedy += (
                " A few values of X or y are so far from the others that rounding "
                "may hide those. Drop or correct such rows, or fit them apart."
            )
        warn(
            f"ConvexRegressor stopped after {solution.n_iter} iterations with a KKT "
            f"residual of {solution.residual:.1e}, above tol={self.tol:g}. {remedy}",
            ConvergenceWarning,
        )

    def _is_plain(self, data: Observations, bounds: tuple[float, float]) -> bool:
        """Tell from the arguments alone that the problem will be plain."""
        extras = data.gradients, data.noise_covariance, data.replication
        return (
            self.slope_penalty == 0
            and not np.isfinite(bounds).any()
            and all(extra is None for extra in extras)
            and (data.noise_variance is None or bool(data.noise_variance.all()))
        )

    def _standardize(
        self, data: Observations, design: Design, bounds: tuple[float, float]
    ) -> tuple[Frame, Targets, Problem]:
        names = fitted_names(self)
        directions = resolve_directions(self.increasing, data, names, allow_free=True)
        limits = numbers_per_column(
            self.max_slope, "max_slope", data.X.shape[1], names, unlimited=True, above=0
        )
        columns = used_columns(data, coordinatewise=self.coordinatewise)
        frame = Frame.of(design, columns, concave=self.shape == "concave")
        targets = Targets.of(data, design, frame)
        lower, upper = frame.bounds(
            np.where(directions > 0, 0.0, -limits),
            np.where(directions < 0, 0.0, limits),
        )
        floor, ceiling = np.sort(frame.y_units.apply(np.array(bounds)))
        points, loss = frame.points(design.points), targets.loss()
        return frame, targets, Problem(points, loss, lower, upper, floor, ceiling)


@migration(1, "ConvexRegressor")
def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had no bounds on y, no threads and no automatic penalty."""
    state = {**state, "y_min": None, "y_max": None, "n_jobs": None}
    if "_frame" in state:
        state["_level"] = -np.inf * np.sign(state["_frame"]["y_units"]["scale"])
        state["slope_penalty_"] = state["slope_penalty"]
    return state


@migration(2, "ConvexRegressor")
def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    """Format 2 kept nothing for intervals, and only the residual that bounds a gap."""
    if "_frame" not in state:
        return state
    gap = state["kkt_residual_"]
    return {**state, "_rows": None, "_restrictions": None, "duality_gap_": gap}
