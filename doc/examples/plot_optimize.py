"""
The cheapest stock that gives the service
=========================================

Two products are stocked for a random demand, of which at most 5% may go unmet. The
search spreads its first runs over both ranges, and then closes in along the limit. The
stray runs of later rounds explore, and the last ones confirm that the limit holds.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import minimize_simulation
from sklearn_shape.plotting import SearchDisplay
from sklearn_shape.simulation import Integer


def shop(x, rng):
    demand = rng.poisson([15, 40], size=(7, 2))
    short = np.maximum(demand - [x["tea"], x["coffee"]], 0)
    return {"cost": 3 * x["tea"] + x["coffee"], "unmet": short.sum() / demand.sum()}


result = minimize_simulation(
    shop,
    {"tea": Integer(0, 40), "coffee": Integer(0, 80)},
    budget=250,
    objective="cost",
    outcome_constraints={"unmet": (None, 0.05)},
    random_state=0,
    progress=False,
)
display = SearchDisplay.from_result(result)
display.axes_[1].set_ylim(-0.01, 0.25)
plt.show()
