"""Four decisions that were set aside before the search could state them.

A problem is a simulator, ``problem(x, rng)``, that takes a dict and returns a dict of
outputs. ``means(x)`` gives their true means in closed form.
"""

import itertools
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import optimize, stats

from sklearn_shape.data import SearchSpace, sample_space
from sklearn_shape.simulation import Categorical, Integer, Real


class Decision:
    """A simulator with its inputs, its limits and its least true cost."""

    name: str
    budget: int
    bounds: ClassVar[dict]
    limits: ClassVar[dict] = {}  # the greatest mean that each output may have
    least: float

    def means(self, x):
        """Return the true mean of each output."""
        raise NotImplementedError

    def is_feasible(self, x):
        means = self.means(x)
        return all(means[name] <= limit for name, limit in self.limits.items())

    def excess(self, x):
        """Return the true cost over the least, less one."""
        return self.means(x)["cost"] / self.least - 1

    @cached_property
    def space(self):
        return SearchSpace.of(self.bounds)

    def _least_on_a_sample(self):
        """Polish the best feasible point of a sample, all of whose inputs are real."""
        space = self.space
        points = space.dicts(sample_space(space, 500, np.random.default_rng(0)))
        start = min(
            filter(self.is_feasible, points), key=lambda x: self.means(x)["cost"]
        )

        def mean(row, name):
            return self.means(dict(zip(start, row, strict=True)))[name]

        return optimize.minimize(
            mean,
            list(start.values()),
            args=("cost",),
            method="SLSQP",
            bounds=np.c_[space.low, space.high],
            constraints=[
                {"type": "ineq", "fun": lambda x, k=name, b=limit: 1 - mean(x, k) / b}
                for name, limit in self.limits.items()
            ],
        ).fun


class Clinic(Decision):
    """The service rates of three stations in a line, under two limits.

    Each is an M/M/1 queue in steady state, from which a run draws 60 patients' stays.
    Their mean total stay may be 2.5 hours, and 10% may stay an hour at triage.
    """

    name, budget = "two limits", 400
    bounds: ClassVar = {key: Real(2.2, 9) for key in ("triage", "doctor", "lab")}
    limits: ClassVar = {"stay": 2.5, "slow triage": 0.1}
    _arrivals, _prices = 2.0, np.array([1.0, 4.0, 2.0])

    def __call__(self, x, rng):
        rates = np.array([x[key] for key in self.bounds])
        stays = rng.standard_exponential((60, 3)) / (rates - self._arrivals)
        return {
            "cost": self._prices @ (rates - self._arrivals),
            "stay": stays.sum(axis=1).mean(),
            "slow triage": np.mean(stays[:, 0] > 1),
        }

    def means(self, x):
        spare = np.array([x[key] for key in self.bounds]) - self._arrivals
        return {
            "cost": self._prices @ spare,
            "stay": np.sum(1 / spare),
            "slow triage": np.exp(-spare[0]),
        }

    @cached_property
    def least(self):
        return self._least_on_a_sample()


class Sourcing(Decision):
    """A supplier, a way of shipping, a lot size on a logarithmic scale, and a stock."""

    name, budget = "categories", 400
    # The price, the cost of an order and the lead time; then a surcharge and a delay.
    _suppliers: ClassVar = {
        "local": (9, 20, 1),
        "national": (6, 90, 2),
        "overseas": (3, 400, 5),
        "broker": (8, 60, 3),
    }
    _shipping: ClassVar = {"air": (5, 0.2), "road": (1.5, 1), "sea": (0.5, 4)}
    bounds: ClassVar = {
        "supplier": Categorical(list(_suppliers)),
        "shipping": Categorical(list(_shipping)),
        "lot": Real(1, 3000, log=True),
        "stock": Integer(0, 80),
    }
    _demand = 6.0

    def __call__(self, x, rng):
        fixed, rate = self._terms(x)
        left = x["stock"] - stats.poisson.ppf(rng.random(), rate)
        return {"cost": fixed * rng.gamma(50, 1 / 50) + max(2 * left, -12 * left)}

    def means(self, x):
        fixed, rate = self._terms(x)
        stock, cdf = x["stock"], stats.poisson.cdf
        left = stock * cdf(stock, rate) - rate * cdf(stock - 1, rate)
        return {"cost": fixed + 2 * left + 12 * (left - stock + rate)}

    @cached_property
    def least(self):
        costs = []
        for supplier, shipping in itertools.product(self._suppliers, self._shipping):
            lot = np.sqrt(self._demand * self._suppliers[supplier][1] / 0.15)
            x = {"supplier": supplier, "shipping": shipping, "lot": lot}
            costs.append(self.means({**x, "stock": np.arange(81)})["cost"].min())
        return min(costs)

    def _terms(self, x):
        price, ordering, lead = self._suppliers[x["supplier"]]
        surcharge, delay = self._shipping[x["shipping"]]
        fixed = self._demand * (price + surcharge + ordering / x["lot"])
        return fixed + 0.15 * x["lot"], self._demand * (lead + delay)


class Newsstand(Decision):
    """The stocks of 30 products with correlated normal demands."""

    name, budget = "30 inputs", 1000
    bounds: ClassVar = {f"stock {j}": Real(0, 100) for j in range(30)}
    _centres = 20 + 55 * (np.arange(30) * 0.618 % 1)
    _spreads = 0.2 * _centres
    _holding, _shortage = 1 + np.arange(30) % 3, 2.0 + np.arange(30) % 7

    def __call__(self, x, rng):
        shocks = 0.6 * rng.standard_normal() + 0.8 * rng.standard_normal(30)
        left = np.array(list(x.values())) - self._centres - self._spreads * shocks
        return {"cost": np.maximum(self._holding * left, -self._shortage * left).sum()}

    def means(self, x):
        z = (np.array(list(x.values())) - self._centres) / self._spreads
        left = self._spreads * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
        short = left - z * self._spreads
        return {"cost": self._holding @ left + self._shortage @ short}

    @cached_property
    def least(self):
        total = self._holding + self._shortage
        z = stats.norm.ppf(self._shortage / total)
        return total * self._spreads @ stats.norm.pdf(z)


class Furnace(Decision):
    """Four heaters, whose simulator returns a penalty if they overload the supply."""

    name, budget = "penalty region", 300
    bounds: ClassVar = {f"heater {j}": Real(0, 10) for j in range(4)}
    _targets, _loads = np.array([6.0, 3.0, 5.0, 2.5]), np.array([1.0, 2.0, 1.0, 1.5])
    _penalty, _supply = 1e5, 23.0  # The targets draw 20.75.
    least = 1 + 4 * 0.25

    def __call__(self, x, rng):
        return self._cost(x, rng.normal(0, 0.5, 4), rng.exponential())

    def means(self, x):
        return self._cost(x, 0.0, self.least)

    def _cost(self, x, drift, waste):
        power = np.array(list(x.values()))
        if self._loads @ power > self._supply:
            return {"cost": self._penalty}
        return {"cost": np.sum((power + drift - self._targets) ** 2) + waste}


DECISIONS = (Clinic(), Sourcing(), Newsstand(), Furnace())
