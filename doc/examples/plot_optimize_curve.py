"""
Cost against service, from one search's runs
============================================

The search was asked for at most 5% of demand unmet. A policy that is fitted to the same
runs then answers for other limits, each with 95% confidence. Far from the first limit
it has fewer runs to go by, and asks for more stock than is truly needed.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from sklearn.base import clone

from sklearn_shape import minimize_simulation

DEMAND, PRICES = np.array([15, 40]), np.array([3, 1])


def shop(stock, rng):
    short = np.maximum(rng.poisson(DEMAND, size=(7, 2)) - stock, 0)
    return {"cost": PRICES @ stock, "unmet": short.mean(axis=0).sum() / DEMAND.sum()}


result = minimize_simulation(
    shop,
    [(0, 40), (0, 80)],
    integer=True,
    budget=250,
    objective="cost",
    outcome_constraints={"unmet": (None, 0.05)},
    random_state=0,
    progress=False,
)
runs, limits, costs = result.runs, np.array([0.02, 0.03, 0.05, 0.075, 0.1, 0.15]), []
for limit in limits:
    policy = clone(result.policy).set_params(
        outcome_constraints={"unmet": (None, limit)}
    )
    policy.fit(runs.X, runs.outputs, replication=runs.replication)
    costs.append(policy.predict(policy.recommend()).item())

stocks = np.mgrid[:41, :81].reshape(2, -1).T
demand = stats.poisson(DEMAND)
unmet = (DEMAND * demand.sf(stocks - 1) - stocks * demand.sf(stocks)).sum(axis=1)
grid = np.linspace(0.015, 0.16, 200)
least = [(stocks @ PRICES)[unmet <= limit * DEMAND.sum()].min() for limit in grid]

_, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.plot(100 * grid, least, color="0.55", label="true least cost")
ax.plot(100 * limits, costs, "o", label="from the same runs")
ax.plot(5, result.fun, "*", markersize=13, label="the search's answer")
ax.set(xlabel="limit on unmet demand, %", ylabel="cost")
ax.legend(frameon=False)
plt.show()
