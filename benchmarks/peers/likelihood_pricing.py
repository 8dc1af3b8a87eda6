"""Greedy pricing on a logistic regression that is refitted after every quote."""

import numpy as np
from sklearn.linear_model import LogisticRegression


class RefittedPolicy:
    """The frequentist rival of Qu (2014), with the interface of PricingPolicy.

    The chapter does not say what to do while the likelihood has no maximum. Until it
    has seen both outcomes, this policy moves halfway to the end of the price range;
    after that, a faint penalty keeps a separable history's slope finite.
    """

    def __init__(self, prices, cost, first_price):
        self.prices, self.cost, self.first_price = prices, cost, first_price
        self.quoted, self.won = (), ()

    def suggest(self):
        if not self.won:
            return [self.first_price]
        profitable = self.prices[self.prices > self.cost]
        if len(set(self.won)) == 1:
            target = (self.quoted[-1] + profitable[-1 if self.won[0] else 0]) / 2
            return [profitable[np.argmin(np.abs(profitable - target))]]
        model = LogisticRegression(C=100).fit(self._scale(self.quoted), self.won)
        chances = model.predict_proba(self._scale(profitable))[:, 1]
        return [profitable[np.argmax((profitable - self.cost) * chances)]]

    def partial_fit(self, X, y):
        self.quoted += (X[0][0],)
        self.won += (y[0],)
        return self

    def _scale(self, prices):
        return (np.array(prices)[:, None] - self.prices.mean()) / self.prices.std()
