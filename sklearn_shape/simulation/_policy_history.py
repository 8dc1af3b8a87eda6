"""The record of a policy's runs, and its regret where the truth is known."""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray, TrueMean
from sklearn_shape.data import as_vector


@dataclass
class Run:
    """One finished run, and what a selection policy recommended after it."""

    x: FloatArray
    y: float
    recommended: FloatArray | None = None


@dataclass(frozen=True)
class SelectionGoal:
    """To end with the best of the alternatives."""

    alternatives: FloatArray
    maximize: bool

    def regret(self, history: "PolicyHistory", true_mean: TrueMean) -> FloatArray:
        # Places rather than rows, so that a truth which is itself simulated is
        # evaluated once and the best alternative's regret is exactly zero.
        places = {tuple(row): i for i, row in enumerate(self.alternatives)}
        merit = _evaluate(true_mean, self.alternatives) * (1 if self.maximize else -1)
        return merit.max() - merit[[places[tuple(row)] for row in history.recommended]]


@dataclass(frozen=True)
class PricingGoal:
    """To earn the most on the way."""

    prices: FloatArray
    cost: float
    price_column: int

    def regret(self, history: "PolicyHistory", true_mean: TrueMean) -> FloatArray:
        quotes = history.X

        def profit(price: FloatArray) -> FloatArray:
            rows = quotes.copy()
            rows[:, self.price_column] = price
            return (price - self.cost) * _evaluate(true_mean, rows)

        best = earned = profit(quotes[:, self.price_column])
        for price in self.prices:
            best = np.maximum(best, profit(price))
        return np.cumsum(best - earned)


class PolicyHistory:
    """The runs that :func:`run_policy` has finished, in order.

    Its length is the number of runs. It starts empty.

    Attributes
    ----------
    X : ndarray of shape (n_runs, n_features)
        The input of each run: an alternative, or a customer's features and price.
    y : ndarray of shape (n_runs,)
        The output of each run.
    recommended : ndarray of shape (n_runs, n_features)
        What a selection policy held to be best after each run. It has no rows for a
        pricing policy.
    """

    def __init__(self) -> None:
        self._runs: list[Run] = []
        self._goal: SelectionGoal | PricingGoal | None = None

    def __len__(self) -> int:
        return len(self._runs)

    def __repr__(self) -> str:
        return f"PolicyHistory({len(self)} runs)"

    @property
    def X(self) -> FloatArray:
        """The input of each run."""
        return self._stack([run.x for run in self._runs])

    @property
    def y(self) -> FloatArray:
        """The output of each run."""
        return np.array([run.y for run in self._runs])

    @property
    def recommended(self) -> FloatArray:
        """The recommendation after each run."""
        return self._stack(
            [r.recommended for r in self._runs if r.recommended is not None]
        )

    def regret(self, true_mean: TrueMean) -> FloatArray:
        """Return what not knowing the truth has cost, after each run.

        For a selection policy, this is the opportunity cost of stopping there: the gap
        between the true means of the best alternative and the recommended one. For a
        pricing policy, it is the expected profit lost so far, against quoting each
        customer the best of the allowed prices.

        Parameters
        ----------
        true_mean : callable
            Maps rows like those of `X` to their true mean outputs, or chances of a
            sale, as the built-in simulators' ``true_mean`` does.

        Returns
        -------
        ndarray of shape (n_runs,)
        """
        if not callable(true_mean):
            raise ValueError(
                f"true_mean must be a function of X; got {type(true_mean).__name__}."
            )
        return np.empty(0) if self._goal is None else self._goal.regret(self, true_mean)

    def _stack(self, rows: list[FloatArray]) -> FloatArray:
        return np.reshape(rows, (len(rows), len(self._runs[0].x) if self._runs else 0))


def _evaluate(true_mean: TrueMean, X: FloatArray) -> FloatArray:
    return as_vector(true_mean(X), "true_mean(X)", len(X))
