"""scikit-learn's Gaussian process, told the noise in each mean."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel


def fit(summary, n_starts=1):
    """Return the fitted model's `predict`."""
    widths = np.ptp(summary.X, axis=0)
    # With the default lower bound, small designs often collapse to white noise.
    bounds = np.outer(widths, [0.05, 1e5])
    model = GaussianProcessRegressor(
        ConstantKernel() * RBF(widths / 2, bounds),
        alpha=summary.fit_params["joint_covariance"][:, 0, 0] / summary.y.var(),
        normalize_y=True,
        n_restarts_optimizer=n_starts - 1,
        random_state=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(summary.X, summary.y).predict
