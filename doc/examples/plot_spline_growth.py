"""
A growth chart
==============

Simulated weights of 600 children up to the age of five. Their spread grows with age,
and is skewed upward. Five quantiles are fitted together: each must rise with age at a
slowing pace, and they never cross. The bands are 95% intervals for the quantiles, and
the dashed lines are the true ones.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import norm

from sklearn_shape import ShapeSplineQuantileRegressor
from sklearn_shape.plotting import EffectDisplay


def weight(months, score):
    median = 3.4 + 4.8 * (1 - np.exp(-months / 4.5)) + 0.165 * months
    return median * np.exp((0.11 + 0.04 * np.tanh(months / 20)) * score)


rng, quantiles = np.random.default_rng(0), [0.05, 0.25, 0.5, 0.75, 0.95]
months = 60 * rng.beta(0.8, 1.1, 600)
children, weights = (
    pd.DataFrame({"age (months)": months}),
    weight(months, rng.normal(size=600)),
)
model = ShapeSplineQuantileRegressor(
    quantile=quantiles, increasing=True, curvature="concave"
)
model.fit(children, weights)

_, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
ax.set_ylabel("weight (kg)")
EffectDisplay.from_estimator(model, children, y=weights, ax=ax)
ages = np.linspace(0, 60, 200)
ax.plot(ages, weight(ages[:, None], norm.ppf(quantiles)), "k--", lw=0.6)
plt.show()
