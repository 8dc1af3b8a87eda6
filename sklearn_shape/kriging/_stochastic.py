"""Stochastic kriging, with or without gradients."""

from numpy.typing import ArrayLike

from sklearn_shape._typing import Seed
from sklearn_shape.kriging._base import BaseKriging


class StochasticKrigingRegressor(BaseKriging):
    """A Gaussian process for noisy simulations, which can use their gradients.

    This is stochastic kriging (Ankenman, Nelson and Staum, 2010) or, when ``fit`` is
    given gradients, stochastic kriging with gradient estimators (Chen, Ankenman and
    Nelson, 2013). The distinct rows of X and their observed slopes may number 10,000
    together; replications do not count. Read more in :doc:`/methods/kriging`.

    Parameters
    ----------
    kernel : {"gaussian", "matern"}, default="gaussian"
        The correlation function. The Matérn 5/2 suits rough responses.
    trend : {"constant", "linear"}, default="constant"
        What the surface returns to far from the data.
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

    Attributes
    ----------
    length_scale_ : ndarray of shape (n_features,)
        Infinite for a constant column without gradients.
    process_variance_ : float
    amplitude_slope_ : ndarray of shape (n_features,)
    design_points_ : ndarray of shape (n_points, n_features)
        The distinct rows of X, sorted.
    noise_variance_ : ndarray of shape (n_points,)
        The variance of each design point's mean response: given, estimated or learned.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has column names that are all strings.

    See Also
    --------
    GESKRegressor : Uses gradients to extrapolate further points.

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
        kernel: str = "gaussian",
        trend: str = "constant",
        length_scale: ArrayLike | None = None,
        process_variance: float | None = None,
        amplitude_slope: ArrayLike | None = None,
        n_starts: int = 3,
        random_state: Seed = None,
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.length_scale = length_scale
        self.process_variance = process_variance
        self.amplitude_slope = amplitude_slope
        self.n_starts = n_starts
        self.random_state = random_state
