"""Stochastic kriging, with or without gradients."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape.kriging._regressor import BaseKriging


class StochasticKrigingRegressor(BaseKriging):
    """A Gaussian process for noisy simulations, which can use their gradients.

    This is stochastic kriging (Ankenman, Nelson and Staum, 2010) or, when ``fit`` is
    given gradients, stochastic kriging with gradient estimators (Chen, Ankenman and
    Nelson, 2013). The distinct rows of X and their observed slopes may number 10,000
    together; replications do not count. Read more in :doc:`/methods/kriging`.

    Parameters
    ----------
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
    GESKRegressor : Uses gradients to extrapolate further points.

    References
    ----------
    Ankenman, B. E., Nelson, B. L. and Staum, J. (2010). Stochastic kriging for
    simulation metamodeling. Operations Research 58, 371–382.

    Chen, X., Ankenman, B. E. and Nelson, B. L. (2013). Enhancing stochastic kriging
    metamodels with gradient estimators. Operations Research 61, 512–528.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import StochasticKrigingRegressor
    >>> X = np.linspace(0, 6, 4)[:, None]
    >>> model = StochasticKrigingRegressor(random_state=0)
    >>> model = model.fit(X, np.sin(X[:, 0]), gradients=np.cos(X))
    >>> model.predict([[np.pi / 2]]).round(1)
    array([1.])
    >>> model.predict_gradient([[np.pi]]).round(1)
    array([[-1.]])
    """

    def __init__(
        self,
        *,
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
        self.noise = noise
        self.kernel = kernel
        self.trend = trend
        self.length_scale = length_scale
        self.process_variance = process_variance
        self.amplitude_slope = amplitude_slope
        self.n_starts = n_starts
        self.random_state = random_state
        self.n_draws = n_draws
