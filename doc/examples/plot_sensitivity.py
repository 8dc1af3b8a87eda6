"""
Which of twenty inputs matter
=============================

A simulator has 20 inputs, and we can afford 300 noisy runs. A spline is fitted to them,
and its Sobol' indices share out the variance of the mean cost. Four inputs stand out.
Demand and lead time also act together, so their total indices exceed their first-order
ones. The intervals include the uncertainty of the fit.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import ShapeSplineRegressor
from sklearn_shape.plotting import SensitivityDisplay
from sklearn_shape.simulation import space_filling_design

bounds = {"demand": (1, 9), "lead time": (1, 7), "batch": (2, 20), "fine": (0, 10)}
bounds |= {f"setting {number}": (0, 1) for number in range(1, 17)}
runs = space_filling_design(bounds, 300, random_state=0)
cost = runs["demand"] * runs["lead time"] + 80 / runs["batch"] + 1.5 * runs["fine"]
cost += 5 * np.random.default_rng(0).normal(size=300)

model = ShapeSplineRegressor().fit(runs, cost)
SensitivityDisplay.from_estimator(model, bounds, max_features=8, random_state=0)
plt.show()
