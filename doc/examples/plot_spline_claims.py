"""
A claim rate with exposure
==========================

Simulated claims on 8,000 motor policies, each in force for part of a year. The target
is the number of claims a year, and its weight is the time insured: a Poisson additive
model with exposure. The rate must rise with the engine's power. It is free in the
driver's age, and periodic in the month in which the policy began. Regions with few
policies are shrunk toward the average. The dots move each curve by the actual over the
expected claims in a bin.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_shape import ShapeSplineRegressor
from sklearn_shape.plotting import EffectDisplay

rng, n = np.random.default_rng(0), 8000
age, power = 18 + 67 * rng.beta(1.6, 2.2, n), 40 + 140 * rng.beta(1.5, 3, n)
month, region = rng.integers(1, 13, n), rng.choice(16, n, p=rng.dirichlet([2] * 16))
years = rng.uniform(0.1, 1, n)
rate = 0.2 * (1 + 2 * np.exp((18 - age) / 6) + (age / 85) ** 8) * (power / 80) ** 0.7
rate *= np.exp(0.25 * np.cos(np.pi * (month - 1) / 6) + rng.normal(0, 0.3, 16)[region])
claims = rng.poisson(rate * years)

policies = pd.DataFrame(
    {
        "age": age,
        "power (kW)": power,
        "month": month,
        "region": np.take(list("ABCDEFGHIJKLMNOP"), region),
    }
)
model = ShapeSplineRegressor(
    family="poisson", increasing={"power (kW)": True}, periodic={"month": 12}
).fit(policies, claims / years, sample_weight=years)

_, axes = plt.subplots(1, 4, figsize=(10, 3.2), sharey=True, layout="constrained")
axes[0].set_ylabel("claims a year")
EffectDisplay.from_estimator(
    model, policies, y=claims / years, sample_weight=years, ax=axes
)
plt.show()
