"""What a policy tries to achieve, and so what its runs have lost."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sklearn_shape._typing import FloatArray

Truth: TypeAlias = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class SelectionGoal:
    """To end with the best row: of the alternatives, if they can be listed."""

    alternatives: FloatArray | None
    maximize: bool

    is_cumulative = False

    def losses(
        self, X: FloatArray, recommended: FloatArray, truth: Truth, best: float | None
    ) -> FloatArray:
        """Return how far each recommendation falls short of the best."""
        if self.alternatives is None and best is None:
            raise ValueError(
                "The policy lists no alternatives_, so regret needs the best true "
                "mean. Pass it as best=."
            )
        listed = recommended[:0] if self.alternatives is None else self.alternatives
        # Each row once, so that with a truth which is itself simulated the best
        # alternative's regret is exactly zero.
        rows = dict.fromkeys(map(tuple, np.vstack([listed, recommended]).tolist()))
        places = {row: place for place, row in enumerate(rows)}
        sign = 1 if self.maximize else -1
        merit = sign * truth(np.array(list(rows)))
        top = merit.max() if best is None else sign * best
        return top - merit[[places[tuple(row)] for row in recommended.tolist()]]


@dataclass(frozen=True, eq=False)
class PricingGoal:
    """To earn the most on the way."""

    prices: FloatArray
    cost: float
    price_column: int

    is_cumulative = True

    def losses(
        self, X: FloatArray, recommended: FloatArray, truth: Truth, best: float | None
    ) -> FloatArray:
        """Return the expected profit that each quote gave up."""

        def profit(price: FloatArray) -> FloatArray:
            rows = X.copy()
            rows[:, self.price_column] = price
            return (price - self.cost) * truth(rows)

        if best is not None:
            raise ValueError("best is not for pricing: each customer has their own.")
        top = earned = profit(X[:, self.price_column])
        for price in self.prices:
            top = np.maximum(top, profit(price))
        return top - earned


Goal: TypeAlias = SelectionGoal | PricingGoal


def is_same_goal(first: Goal, second: Goal) -> bool:
    """Return whether two goals agree in every field."""
    fields, others = vars(first), vars(second)
    return fields.keys() == others.keys() and all(
        np.array_equal(value, others[name]) for name, value in fields.items()
    )
