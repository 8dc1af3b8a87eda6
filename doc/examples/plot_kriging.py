"""
Kriging a queue from six design points
======================================

The mean wait in an M/M/1 queue rises steeply as the service rate falls toward the
arrival rate. Six means cannot show how steeply, but the same runs' gradients can.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import StochasticKrigingRegressor, summarize_replications
from sklearn_shape.plotting import SurfaceDisplay
from sklearn_shape.simulation import MM1Queue

queue = MM1Queue()
design, grid = np.linspace(1.1, 2, 6)[:, None], np.linspace(1.1, 2, 200)[:, None]
runs = queue.sample(design, n_replications=100, random_state=0)
means = summarize_replications(runs.X, runs.y, runs.gradients)

_, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, title, use_gradients in zip(
    axes, ["Responses alone", "With gradients"], [False, True], strict=True
):
    model = StochasticKrigingRegressor(random_state=0)
    model.fit(runs.X, runs.y, gradients=runs.gradients if use_gradients else None)
    ticks = means.fit_params["gradients"] if use_gradients else None
    SurfaceDisplay.from_estimator(
        model, means.X, means.y, gradients=ticks, confidence=0.95, ax=ax
    )
    ax.plot(grid, queue.true_mean(grid), "k--", linewidth=1, label="truth")
    ax.set(title=title, xlabel="service rate", ylabel="mean wait")
    ax.legend()
plt.show()
