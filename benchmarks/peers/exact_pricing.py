"""Bayes-greedy pricing on the exact posterior, which two coefficients allow."""

import numpy as np
from scipy.special import expit, log_expit, logsumexp
from scipy.stats import multivariate_normal


class Grid:
    """Cells of (intercept, slope), fine enough to follow each logistic curve."""

    def __init__(self, prices, cost, prior_mean, prior_covariance, intercepts, logits):
        self.prices, self.cost = prices, cost
        middle = prices.mean()
        intercept, logit = np.meshgrid(intercepts, logits)
        self.cells = np.c_[intercept.ravel(), ((logit - intercept) / middle).ravel()]
        self.area = np.diff(intercepts)[0] * np.diff(logits)[0] / middle
        self.on_edge = np.pad(np.zeros(np.array(logit.shape) - 2), 1, constant_values=1)
        at_prices = self.cells @ [np.ones_like(prices), prices]
        self.profits = (prices - cost) * expit(at_prices)
        self.log_likelihoods = log_expit(np.vstack([-at_prices.T, at_prices.T]))
        self.log_prior = multivariate_normal(prior_mean, prior_covariance).logpdf(
            self.cells
        )
        self._posteriors = {}

    def posterior(self, quotes):
        """Return the best price, mean, covariance and entropy, given the quotes."""
        quotes = tuple(sorted(quotes))
        if quotes not in self._posteriors:
            self._posteriors[quotes] = self._summarize(quotes)
        return self._posteriors[quotes]

    def divergence(self, quotes, mean, covariance):
        """Return KL(exact posterior, N(mean, covariance))."""
        _, exact_mean, exact_covariance, entropy = self.posterior(quotes)
        second_moment = exact_covariance + np.outer(
            exact_mean - mean, exact_mean - mean
        )
        misfit = np.trace(np.linalg.solve(covariance, second_moment))
        return (misfit + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2 - entropy

    def _summarize(self, quotes):
        log_weights = self.log_prior.copy()
        for price, won in quotes:
            row = np.searchsorted(self.prices, price) + won * len(self.prices)
            log_weights += self.log_likelihoods[row]
        live = np.flatnonzero(log_weights > log_weights.max() - 25)
        log_weights = log_weights[live] - logsumexp(log_weights[live])
        weights = np.exp(log_weights)
        if weights @ self.on_edge.ravel()[live] > 1e-6:
            raise RuntimeError("The posterior has reached the edge of the grid.")
        return (
            self.prices[np.argmax(weights @ self.profits[live])],
            weights @ self.cells[live],
            np.cov(self.cells[live].T, aweights=weights, ddof=0),
            np.log(self.area) - weights @ log_weights,
        )


class ExactPolicy:
    """The interface of PricingPolicy, on a Grid."""

    def __init__(self, grid):
        self.grid, self.quotes = grid, ()

    def suggest(self):
        return [self.grid.posterior(self.quotes)[0]]

    def partial_fit(self, X, y):
        self.quotes += ((X[0][0], y[0]),)
        return self
