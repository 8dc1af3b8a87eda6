"""
Learning a price from wins and losses
=====================================

Left: what the default policy believes after 30 quotes. Right: the profit that two
updates lose when the prior is far from the market, as in Qu (2014).
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_shape import PricingPolicy
from sklearn_shape.plotting import RegretDisplay
from sklearn_shape.simulation import LogisticMarket, run_policy

prices, cost = np.arange(300, 501, 10), 300
market = LogisticMarket(intercept=32.5, coef=-0.08)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

policy = PricingPolicy(prices=prices, cost=cost)
left.plot(prices, policy.expected_profit()[0], ":", color="gray", label="prior")
history = run_policy(policy, market, budget=30, random_state=0, progress=False)
left.plot(prices, policy.expected_profit()[0], label="after 30 quotes")
left.plot(
    prices, (prices - cost) * market.true_mean(prices[:, None]), "k--", label="truth"
)
quoted, won = history.X[:, 0], history.y == 1
left.plot(quoted[won], quoted[won] - cost, "o", color="tab:green", label="won")
left.plot(quoted[~won], 0 * quoted[~won], "x", color="tab:red", label="lost")
left.set(xlabel="price", ylabel="profit of one quote")
left.legend()

far_off = {"prior_mean": [500, -1], "prior_covariance": [100, 0.01]}
for update in ("kl", "ep"):
    histories = [
        run_policy(
            PricingPolicy(prices=prices, cost=cost, update=update, **far_off),
            market,
            budget=20,
            random_state=seed,
            progress=False,
        )
        for seed in range(25)
    ]
    RegretDisplay.from_history(
        histories, market.true_mean, ax=right, label=f'update="{update}"'
    )
plt.show()
