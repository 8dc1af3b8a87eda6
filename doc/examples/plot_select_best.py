"""
The best of a list, with a stated confidence
============================================

Twelve rules for restocking a shop, each tried on the same months of demand. A cost
within 5 of the least is good enough. On a budget of 300 runs the plainly worse rules
are gone, but several may still be the best. Left to finish, ``select_best`` spends its
runs on the close ones.
"""

import matplotlib.pyplot as plt

from sklearn_shape import select_best
from sklearn_shape.plotting import SelectionDisplay


def monthly_cost(rule, rng):
    stock, cost = rule["up to"], 0.0
    for demand in rng.poisson(10, size=30):
        if stock < rule["below"]:
            stock, cost = rule["up to"], cost + 30
        cost += 0.5 * max(stock - demand, 0) + 6 * max(demand - stock, 0)
        stock = max(stock - demand, 0)
    return cost


rules = [{"below": s, "up to": S} for s in (6, 10, 14) for S in (30, 38, 46, 54)]

_, axes = plt.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
for ax, budget in zip(axes, (300, None), strict=True):
    result = select_best(
        monthly_cost, rules, delta=5, maximize=False, budget=budget, random_state=0
    )
    SelectionDisplay.from_result(result, ax=ax)
    ax.set(xlabel="monthly cost above that of the choice", ylabel="")
plt.show()
