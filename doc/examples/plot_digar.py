"""
Gradients steady a regression
=============================

The same experiment on a queue, twenty times over: ten runs at each of ten mean service
times. Least squares often gets even the sign of the slope wrong. With the runs'
gradients, the lines agree.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LinearRegression

from sklearn_shape import DiGARRegressor
from sklearn_shape.simulation import TransientMM1Queue

queue, design = TransientMM1Queue(customer=3), np.linspace(3.6, 4.5, 10)[:, None]
experiments = [
    queue.sample(design, n_replications=10, random_state=s) for s in range(20)
]

_, axes = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")
for ax, model in zip(axes, [LinearRegression(), DiGARRegressor()], strict=True):
    for runs in experiments:
        ax.plot(design, runs.fit(model).predict(design), "C0", alpha=0.4)
    ax.plot(design, queue.true_mean(design), "k--", label="truth")
    ax.set(title=type(model).__name__, xlabel="mean service time")
axes[0].set_ylabel("third customer's time in the system")
axes[0].legend()
plt.show()
