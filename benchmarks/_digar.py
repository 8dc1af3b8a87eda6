"""What the DiGAR benchmarks share."""

import numpy as np

CUSTOMERS = [2, 3, 4, 5]


def covariance_of_means(simulator, X, n_runs):
    """Return each point's joint covariance for `n_runs`, from many separate runs."""
    n_separate = 100_000
    runs = simulator.sample(X, n_replications=n_separate, random_state=12345)
    outputs = np.column_stack([runs.y, runs.gradients]).reshape(len(X), n_separate, -1)
    return np.array([np.cov(point.T) for point in outputs]) / n_runs


def beside(ours, published):
    """Format our figures, each with the next word of `published` in brackets."""
    pairs = zip(ours, published.split(), strict=True)
    return [f"{a:.3g}" if b == "–" else f"{a:.3g} ({b})" for a, b in pairs]
