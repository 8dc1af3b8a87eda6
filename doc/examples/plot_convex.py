"""
A convex curve and a convex surface
===================================

On the left, 25 noisy runs of a parabola. The plain fit follows the noise at the ends,
and the same runs' gradients hold it in place. On the right, the hundredth customer's
wait in a queue, which is convex in the mean interarrival and service times.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import ConvexRegressor
from sklearn_shape.plotting import SurfaceDisplay
from sklearn_shape.simulation import NoisySphere, UniformQueue

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

parabola = NoisySphere(noise_variance=0.09, gradient_variance=0.09)
x = np.linspace(-1, 1, 25)[:, None]
runs = parabola.sample(x, random_state=3)
plain = ConvexRegressor().fit(x, runs.y)
informed = ConvexRegressor().fit(x, runs.y, gradients=runs.gradients)

left.set(xlabel="x", ylabel="response", xticks=[-1, 0, 1])
SurfaceDisplay.from_estimator(plain, x, runs.y, ax=left, label="responses alone")
SurfaceDisplay.from_estimator(informed, x, ax=left, label="with gradients")
left.plot(x, parabola.true_mean(x), "k--", linewidth=1, label="truth")
left.legend()

X = np.random.default_rng(0).uniform([2.92, 2.85], [2.98, 2.91], (300, 2))
means = UniformQueue().sample(X, n_replications=30, random_state=0).summarize()
surface = ConvexRegressor(increasing=[False, True], slope_penalty=0.01)
surface.fit(means.X, means.y)

right.set(xlabel="mean interarrival time", ylabel="mean service time")
SurfaceDisplay.from_estimator(surface, means.X, means.y, ax=right)
plt.show()
