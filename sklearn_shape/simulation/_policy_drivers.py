"""The steps of the policy loop that differ between selection and pricing.

A driver gets the next input from its policy, teaches it a run, and reviews where it
stands. Policies are known by their public methods alone.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    as_matrix,
    as_table,
    column_names,
    fitted_names,
    frame_library,
    like_table,
)
from sklearn_shape.simulation._policy_history import PricingGoal, Run, SelectionGoal


class SelectionDriver:
    """The steps of the loop for a selection policy."""

    goal_type: type = SelectionGoal

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def suggest(self, index: int) -> FloatArray:
        return self.policy.suggest()[0]

    def n_learned(self) -> int:
        return int(np.sum(getattr(self.policy, "counts_", 0)))

    def learn(self, run: Run) -> None:
        self.policy.partial_fit(run.x[None], [run.y])

    def review(self, run: Run) -> SelectionGoal:
        run.recommended = self.policy.recommend()[0]
        return SelectionGoal(self.policy.alternatives_, self.policy.maximize)


class PricingDriver:
    """The steps of the loop for a pricing policy, which lays out the rows of X."""

    goal_type: type = PricingGoal

    def __init__(self, policy: Any, contexts: Any, budget: int) -> None:
        self.policy, self.library = policy, frame_library(contexts)
        features = np.empty((budget, 0))
        if contexts is not None:
            features = as_matrix(contexts, "contexts")
        if len(features) < budget:
            raise ValueError(
                f"contexts has {len(features)} rows, but the budget of {budget} runs "
                "needs a customer for each."
            )
        # The policy refuses a context that does not fit before any run is spent.
        first = None if contexts is None else like_table(features[:1], contexts)
        policy.expected_profit(first)

        given = column_names(contexts)
        self.names, self.column = _lay_out(policy, given, features.shape[1] + 1)
        if given and self.names:
            others = self.names[: self.column] + self.names[self.column + 1 :]
            features = features[:, [given.index(name) for name in others]]
        self.features = features

    def suggest(self, index: int) -> FloatArray:
        customer = self.features[index]
        price = self.policy.suggest(customer[None] if len(customer) else None)
        return np.insert(customer, self.column, price)

    def n_learned(self) -> int:
        return getattr(self.policy, "n_samples_seen_", 0)

    def learn(self, run: Run) -> None:
        X = run.x[None]
        if not self.n_learned():  # The first call records the names.
            X = as_table(X, self.names, self.library)
        self.policy.partial_fit(X, [int(run.y) if run.y.is_integer() else run.y])

    def review(self, run: Run) -> PricingGoal:
        return PricingGoal(self.policy.prices_, self.policy.cost, self.column)


def _lay_out(policy: Any, given: list[str] | None, width: int) -> tuple[list[str], int]:
    """Return the names of the columns of X, if it has any, and the price's position."""
    column = policy.price_column
    if hasattr(policy, "n_features_in_"):
        names = fitted_names(policy) or []
        return names, names.index(column) if isinstance(column, str) else column % width
    name, place = (
        (column, width - 1) if isinstance(column, str) else ("price", column % width)
    )
    if given is None:
        if isinstance(column, str):
            raise ValueError(
                f"price_column is {column!r}, but neither contexts nor earlier data "
                "name the columns. Give the price's position."
            )
        return [], place
    if name in given:
        raise ValueError(
            f"contexts must not hold the price, but has a column {name!r}."
        )
    return [*given[:place], name, *given[place:]], place


Driver = SelectionDriver | PricingDriver


def choose_driver(policy: Any, contexts: ArrayLike | None, budget: int) -> Driver:
    if hasattr(policy, "expected_profit"):
        return PricingDriver(policy, contexts, budget)
    if not hasattr(policy, "recommend"):
        raise ValueError(
            f"policy must choose alternatives or prices; got {type(policy).__name__}."
        )
    if contexts is not None:
        raise ValueError("contexts are for a pricing policy; a selection has none.")
    return SelectionDriver(policy)
