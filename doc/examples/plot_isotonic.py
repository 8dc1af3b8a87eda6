"""
A monotone curve and a monotone surface
=======================================

On the left, one short run at each of 40 service rates estimates a queue's mean wait.
The wait must fall as the server speeds up, and that alone removes much of the noise.
The band is a 95% interval for the mean. On the right, a response rises with one
column and falls with the other.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import IsotonicGLS
from sklearn_shape.plotting import SurfaceDisplay
from sklearn_shape.simulation import MM1Queue

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

queue = MM1Queue(n_customers=500)
rates = np.linspace(1.3, 2.5, 40)[:, None]
runs = queue.sample(rates, random_state=0)
curve = IsotonicGLS(increasing=False, y_min=0).fit(rates, runs.y)

left.set(xlabel="service rate", ylabel="mean wait")
SurfaceDisplay.from_estimator(
    curve, rates, runs.y, confidence=0.95, ax=left, label="isotonic fit"
)
left.plot(rates, queue.true_mean(rates), "k--", linewidth=1, label="truth")
left.legend()

rng = np.random.default_rng(0)
X = rng.random((400, 2))
y = np.sqrt(X[:, 0]) - X[:, 1] ** 2 + 0.2 * rng.normal(size=len(X))
surface = IsotonicGLS(increasing=[True, False]).fit(X, y)

SurfaceDisplay.from_estimator(surface, X, y, ax=right)
plt.show()
