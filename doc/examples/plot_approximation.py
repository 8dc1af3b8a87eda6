"""
Correcting a formula with short runs
====================================

On the left, the heavy-traffic formula for a queue's wait has the right shape and the
wrong level, and short runs correct it, with a 95% band. On the right, what two rules
gain or lose at a single point, as the formula's bias grows.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import ApproximationAssistedRegressor, approximation_assisted_mean
from sklearn_shape.plotting import SurfaceDisplay
from sklearn_shape.simulation import MM1Queue


def heavy_traffic(X):
    return 1 / (X[:, 0] - 1)


_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

queue, rates = MM1Queue(n_customers=300), np.linspace(1.15, 1.5, 8)[:, None]
runs = queue.sample(rates, n_replications=10, random_state=0)
model = runs.fit(
    ApproximationAssistedRegressor(heavy_traffic, method="empirical_bayes")
)

grid = np.linspace(1.15, 1.5, 100)[:, None]
left.set(xlabel="service rate", ylabel="mean wait")
SurfaceDisplay.from_estimator(
    model, rates, runs.summarize().y, confidence=0.95, ax=left, label="blend"
)
left.plot(grid, heavy_traffic(grid), "C1", label="formula")
left.plot(grid, queue.true_mean(grid), "k--", linewidth=1, label="truth")
left.legend()

estimates = np.random.default_rng(0).normal(size=(1, 100_000))
biases = np.linspace(0, 5, 51)
for method in ("linear", "binary"):
    blends = (
        approximation_assisted_mean(estimates, bias, method=method, noise_variance=1)
        for bias in biases
    )
    right.plot(biases, [np.mean(blend**2) for blend in blends], label=method)
right.axhline(1, color="k", linestyle="--", linewidth=1, label="simulation alone")
right.set(xlabel="bias, in standard errors", ylabel="relative mean squared error")
right.legend()
plt.show()
