"""A quiet, seeded search, and simulators that several test files share."""

import numpy as np

from sklearn_shape.optimize import minimize_simulation


def search(simulator, bounds=((0, 1),), budget=40, **options):
    options = {"random_state": 0, "progress": False, **options}
    return minimize_simulation(simulator, bounds, budget=budget, **options)


def valley(x, rng):
    return np.sum((x - 0.3) ** 2) + rng.normal(0, 0.01)
