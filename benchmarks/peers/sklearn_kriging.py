"""scikit-learn's Gaussian process, on the design points' means."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel

from sklearn_shape import summarize_replications


def fit(runs, n_starts=1):
    """Return the `predict` of a Gaussian kernel that is told each mean's variance."""
    summary = summarize_replications(runs.X, runs.y, noise="pointwise")
    widths = np.ptp(summary.X, axis=0)
    # With the default lower bound, small designs often collapse to white noise.
    bounds = np.outer(widths, [0.05, 1e5])
    model = GaussianProcessRegressor(
        ConstantKernel() * RBF(widths / 2, bounds),
        alpha=summary.fit_params["noise_variance"] / summary.y.var(),
        normalize_y=True,
        n_restarts_optimizer=n_starts - 1,
        random_state=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(summary.X, summary.y).predict


class MaternOnMeans:
    """Averages raw runs, and fits a Matérn 5/2 kernel in three starts."""

    def __init__(self, learn_noise):
        self.learn_noise = learn_noise

    def fit(self, X, y):
        points, places, counts = np.unique(
            X, axis=0, return_inverse=True, return_counts=True
        )
        places = places.ravel()
        means = np.bincount(places, y) / counts
        squares = np.bincount(places, (y - means[places]) ** 2)
        variances = squares / counts / np.maximum(counts - 1, 1)
        self.low, self.width = points.min(axis=0), np.ptp(points, axis=0)
        kernel = ConstantKernel() * Matern(np.ones(X.shape[1]), (0.02, 1e5), nu=2.5)
        self.model = GaussianProcessRegressor(
            kernel + WhiteKernel() if self.learn_noise else kernel,
            alpha=1e-8 + (0 if self.learn_noise else variances / (means.var() or 1)),
            normalize_y=True,
            n_restarts_optimizer=2,
            random_state=0,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self.model.fit((points - self.low) / self.width, means)
        if self.learn_noise:  # The interval is for the mean response, as ours is.
            self.model.kernel_ = self.model.kernel_.k1
        return self

    def predict(self, X, return_std=False):
        return self.model.predict((X - self.low) / self.width, return_std=return_std)
