"""Choosing a price from a belief.

Expected profit can have several peaks, so every allowed price is tried. Prices are
ranked in logs, since a hopeless customer's chances all underflow to zero.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import log_expit

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces
from sklearn_shape.pricing._coefficient_belief import Belief, predictive_log_odds

STRATEGIES = ("bayes_greedy", "probit", "greedy", "thompson")


def log_win_probabilities(
    belief: Belief,
    customers: FloatArray,
    price_column: int,
    prices: FloatArray,
    strategy: str,
    rng: np.random.Generator | None = None,
) -> Iterator[FloatArray]:
    """Yield what `strategy` takes for the log chance of each customer at each price.

    `customers` are rows of X, whatever their price. The results come in pieces of
    shape (some customers, n_prices), to bound the memory.
    """
    cost_each = len(prices) * customers.shape[1]
    for rows in pieces(len(customers), cost_each, MEMORY_ENTRIES):
        piece = customers[rows]
        quotes = np.repeat(piece, len(prices), axis=0)
        quotes[:, price_column] = np.tile(prices, len(piece))
        log_odds, variance = belief.logits(quotes)
        if strategy == "bayes_greedy":
            log_odds = predictive_log_odds(log_odds, variance)
        elif strategy == "probit":
            # expit(w) is close to Φ(w √(π/8)), whose normal average has a closed form.
            log_odds = log_odds / np.sqrt(1 + np.pi / 8 * variance)
        elif strategy == "thompson":
            assert rng is not None
            draws = belief.coefficients(
                rng.normal(size=(len(piece), len(belief.shift)))
            )
            log_odds = np.sum(
                belief.rows(quotes) * draws.repeat(len(prices), 0), axis=1
            )
        yield log_expit(log_odds).reshape(len(piece), len(prices))


def best_prices(prices: FloatArray, scores: FloatArray, ceiling: float) -> FloatArray:
    """Return the price with the best score in each row, up to one peak past `ceiling`.

    A normal belief leaves some chance that demand rises with the price. That chance
    alone makes a high enough price the best, so a second climb out there is ignored.
    """
    best = prices[scores.argmax(axis=1)]
    if best.max() <= ceiling:
        return best
    order = np.argsort(prices)
    rising, scores = prices[order], scores[:, order]
    has_fallen = np.diff(scores, prepend=-np.inf) < 0
    is_past = np.logical_or.accumulate(has_fallen & (rising > ceiling), axis=1)
    return rising[np.where(is_past, -np.inf, scores).argmax(axis=1)]
