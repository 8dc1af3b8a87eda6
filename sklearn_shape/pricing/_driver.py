"""The policy loop's steps for pricing, where each run has a customer and a price."""

from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    as_matrix,
    as_table,
    column_names,
    fitted_names,
    frame_library,
    like_table,
)
from sklearn_shape.simulation import Driver, Outcome, PricingGoal, Run


class PricingDriver(Driver):
    """Lays out the rows of X, and spends Thompson's draw only on a finished run."""

    repeats_itself = True

    def __init__(self, policy: Any, contexts: Any, budget: int) -> None:
        super().__init__(policy)
        self.library = frame_library(contexts)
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
        return self.suggest_batch(index, 1)

    def suggest_batch(self, index: int, n_runs: int) -> FloatArray:
        """Quote to the next customers, each with the draw that it would have alone."""
        customers, n_draws = self.features[index : index + n_runs], self._n_draws(index)
        if not customers.shape[1]:  # Such customers never run out.
            customers = np.empty((n_runs, 0))
        self.policy._skip_to_draw(n_draws)
        try:
            prices = [
                self.policy.suggest(row[None] if len(row) else None)[0]
                for row in customers
            ]
        finally:
            self.policy._skip_to_draw(n_draws)
        return np.insert(customers, self.column, prices, axis=1)

    def learn_failure(self, index: int, x: FloatArray) -> None:
        self.policy._skip_to_draw(self._n_draws(index) + 1)

    def learn(self, index: int, run: Run, outcome: Outcome) -> None:
        X, n_learned, n_draws = run.x[None], self.n_learned(), self._n_draws(index)
        if not n_learned:  # The first call records the names.
            X = as_table(X, self.names, self.library)
        try:
            self.policy.partial_fit(X, [int(run.y) if run.y.is_integer() else run.y])
        finally:
            self.policy._skip_to_draw(n_draws + (self.n_learned() != n_learned))

    def recommend(self) -> None:
        return None

    def goal(self) -> PricingGoal:
        cost, prices = self.policy._check_terms()
        return PricingGoal(prices.copy(), cost, self.column)

    def _n_draws(self, index: int) -> int:
        """Count a draw for each run so far, even if a refit has forgotten them."""
        return max(self.policy._n_draws(), index)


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
