"""What the kriging benchmarks share: designs, fits and scores."""

import numpy as np
from scipy.stats import qmc
from sklearn.base import clone

from sklearn_shape import summarize_replications


def spread_points(n_points, box, seed=0):
    """Return equal steps on a line, with both ends, or else a Latin hypercube."""
    low, high = np.transpose(box)
    if len(box) == 1:
        return np.linspace(low, high, n_points)
    return qmc.scale(
        qmc.LatinHypercube(len(box), seed=seed).random(n_points), low, high
    )


def simulate(simulator, box, n_points, n_replications, seed):
    """Return the summary of an experiment with gradients."""
    X = spread_points(n_points, box, seed)
    runs = simulator.sample(X, n_replications=n_replications, random_state=seed)
    return summarize_replications(runs.X, runs.y, runs.gradients)


def truth_at_test_points(simulator, box):
    """Return 1,000 points across the box, and the true response at each."""
    X = spread_points(1000, box, seed=2**31)
    return X, simulator.true_mean(X)


def fit(model, summary, use_gradients=True):
    """Fit a seeded copy of `model` to the summary, or to its values alone."""
    fit_params = summary.fit_params
    if not use_gradients:
        fit_params = {"noise_variance": fit_params["joint_covariance"][:, 0, 0]}
    return (
        clone(model).set_params(random_state=0).fit(summary.X, summary.y, **fit_params)
    )


def score(model, X, truth):
    """Return the mean squared error, and the coverage of the 95% intervals."""
    mean, std = model.predict(X, return_std=True)
    return np.mean((mean - truth) ** 2), np.mean(np.abs(mean - truth) <= 1.96 * std)
