"""The direct gradient augmented regression estimator."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from sklearn_shape._base import ShapeEstimator, atomic
from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape.data import (
    check_flag,
    check_integer,
    check_observations,
    check_option,
    check_queries,
    check_seed,
    fitted_names,
    numbers_per_column,
    warn_of_missed_exact_rows,
)
from sklearn_shape.digar._equations import refuse_oversized
from sklearn_shape.digar._fit import fit_polynomial
from sklearn_shape.digar._problem import build_problem
from sklearn_shape.digar._weighting import WEIGHTINGS
from sklearn_shape.noise import drop_contradicted_gradients
from sklearn_shape.numerics import monomials


class DiGARRegressor(RegressorMixin, ShapeEstimator):
    """Polynomial regression on responses and on estimates of their gradients.

    Direct gradient augmented regression (Qu, 2014) fits one polynomial so that its
    values match y and its derivatives match ``gradients``. Without gradients it is
    ordinary or generalised least squares. Read more in the :ref:`manual <digar>`.

    Parameters
    ----------
    degree : int, default=1
        The total degree of the polynomial, with all interactions.
    weighting : {"auto", "fixed", "variance", "mle", "gls"}, default="auto"
        How much a gradient counts beside a response.

        - ``"fixed"``: `gradient_weight` itself. Depends on the units of X.
        - ``"variance"``: the inverse of its variance, given or replicated.
        - ``"mle"``: the inverse of its mean squared residual, found by iteration.
        - ``"gls"``: the inverse of the whole covariance, given or replicated.
        - ``"auto"``: ``"gls"`` where ``joint_covariance`` is given or replications
          are plentiful, else ``"mle"``. It averages given covariances that look
          like noisy estimates of a common one.
    gradient_weight : float, or list or dict by column, default=1.0
        The weight of a squared gradient residual under ``"fixed"``; under the other
        rules, a multiplier of the weight that they choose. Zero ignores a gradient.
        Infinity fits it first, and leaves to y only what it does not determine.

    Attributes
    ----------
    intercept_ : float
        The constant term.
    coef_ : ndarray of shape (n_terms,)
        The other coefficients, in X's units and in the order of
        ``PolynomialFeatures(include_bias=False)``. With degree 1, the slopes.
    powers_ : ndarray of shape (n_terms, n_features)
        The exponent of each feature in the term of each coefficient.
    covariance_ : ndarray of shape (n_terms + 1, n_terms + 1)
        The sampling covariance of `intercept_` followed by `coef_`.
    standard_errors_ : ndarray of shape (n_terms + 1,)
        In the same order. Infinite for a coefficient that the data do not determine,
        and NaN if no residual is left to estimate the noise from.
    rank_ : int
        How many combinations of the n_terms + 1 coefficients the data determine.
    weighting_ : str
        The rule that was applied.
    gradient_weight_ : ndarray of shape (n_features,)
        The weight that each gradient had beside a response, in X's units.
    n_features_in_ : int
        The number of features seen by :meth:`fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had column names that are all strings.

    See Also
    --------
    ChainRuleRegressor : Fit in transformed inputs, gradients included.

    References
    ----------
    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Chapter 2.

    Examples
    --------
    Two runs and their slopes determine a parabola:

    >>> from sklearn_shape import DiGARRegressor
    >>> model = DiGARRegressor(degree=2).fit([[1], [3]], [2, 10], gradients=[[2], [6]])
    >>> model.predict([[2]]).round(6), model.predict_gradient([[2]]).round(6)
    (array([5.]), array([[4.]]))
    """

    __metadata_request__fit: ClassVar[dict[str, Any]] = {
        "noise_variance": True,
        "noise_covariance": True,
        "gradients": True,
        "joint_covariance": True,
        "replication": True,
    }

    def __init__(
        self,
        *,
        degree: int = 1,
        weighting: str = "auto",
        gradient_weight: ArrayLike = 1.0,
    ) -> None:
        self.degree = degree
        self.weighting = weighting
        self.gradient_weight = gradient_weight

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
        """Fit the polynomial. Give at most one of the three noise arguments.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The inputs. Equal rows are replications.
        y : array-like of shape (n_samples,)
            The responses.
        sample_weight : array-like of shape (n_samples,), default=None
            How many rows each row stands for. Zero drops it.
        noise_variance : float or array-like of shape (n_samples,), default=None
            The variance of each y. Zero means exact.
        noise_covariance : array-like of shape (n_samples, n_samples), default=None
            The covariance between the y.
        gradients : array-like of shape (n_samples, n_features), default=None
            Estimates of dy/dx. NaN means not observed.
        joint_covariance : array-like of shape (n_samples, n_features + 1, \
n_features + 1), default=None
            The covariance of each row's y and gradient. ``"fixed"`` and ``"mle"``
            use it for the standard errors only. For errors that are correlated across
            the rows too, give it the shape (n_samples, n_features + 1, n_samples,
            n_features + 1); for cross-validation, wrap that in
            :class:`SampleCovariance`.
        replication : array-like of shape (n_samples,), default=None
            Runs with equal labels shared their random numbers. The standard errors
            allow for that, and so do the weights of ``"auto"`` and ``"gls"``.

        Returns
        -------
        self : DiGARRegressor
            The fitted estimator.
        """
        degree = check_integer(self.degree, "degree", at_least=1)
        rule = check_option(self.weighting, "weighting", WEIGHTINGS)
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
            between_rows=True,
            warn_far=True,
        )
        n_features = data.X.shape[1]
        multipliers = numbers_per_column(
            self.gradient_weight,
            "gradient_weight",
            n_features,
            fitted_names(self),
            allow_infinity=True,
            at_least=0,
        )
        refuse_oversized(n_features, degree)
        # Errors that all rows share could tilt y against the gradients by any amount.
        if data.full_covariance is None:
            data = drop_contradicted_gradients(self, data)

        terms = monomials(n_features, degree)
        problem = build_problem(terms, data, used=multipliers > 0)
        fit = fit_polynomial(problem, rule, multipliers)
        self._surface, self.gradient_weight_ = fit.surface, fit.gradient_weights
        coefficients, self.covariance_, self.standard_errors_ = self._surface.expanded()
        self.intercept_, self.coef_ = float(coefficients[0]), coefficients[1:]
        self.powers_ = terms.powers[1:].copy()
        self.rank_ = problem.by_output.span.shape[1]
        self.weighting_ = fit.rule
        warn_of_missed_exact_rows(data, self._surface.mean)
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Predict the mean response.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.
        return_std : bool, default=False
            Whether to return the standard errors too.

        Returns
        -------
        mean : ndarray of shape (n_queries,)
            The fitted polynomial.
        std : ndarray of shape (n_queries,)
            Its standard error, if asked for. This is the uncertainty of the mean
            response, without the noise of a new run or the polynomial's own bias.
        """
        queries = check_queries(self, X)
        mean = self._surface.mean(queries)
        if check_flag(return_std, "return_std"):
            return mean, self._surface.std(queries)
        return mean

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Seed = None
    ) -> FloatArray:
        """Draw polynomials from the normal law of `covariance_` about the fit.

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
            NaN where the standard error of :meth:`predict` is not finite.
        """
        n_samples = check_integer(n_samples, "n_samples", at_least=1)
        rng = np.random.default_rng(check_seed(random_state))
        queries = check_queries(self, X)
        return self._surface.draws(queries, n_samples, rng)

    def predict_gradient(self, X: ArrayLike) -> FloatArray:
        """Predict the gradient of the mean response.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The inputs.

        Returns
        -------
        ndarray of shape (n_queries, n_features)
            The derivatives of :meth:`predict`.
        """
        queries = check_queries(self, X)
        return self._surface.gradient(queries)
