"""How `run_policy` runs a `TrustRegionPolicy`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.simulation import Driver, Outcome


@stored("optimize.levels")
@dataclass(frozen=True)
class Levels:
    """What shows the categories in a history as their levels."""

    columns: list[list[Any] | None]

    def decode(self, rows: FloatArray) -> Any:
        cells = rows.astype(object)
        for column, levels in enumerate(self.columns):
            if levels is not None:
                found = (
                    None if np.isnan(k) else levels[int(k)] for k in rows[:, column]
                )
                cells[:, column] = np.fromiter(found, dtype=object)
        return cells

    def continues(self, earlier: Any) -> bool:
        return bool(self == earlier)


class RoundDriver(Driver):
    """Hands over whole rounds on common random numbers, and fits once after each."""

    def __init__(self, policy: Any, budget: int) -> None:
        super().__init__(policy)
        self._budget, self._is_last = budget, False
        self._space = policy._begun().space
        if self._space.categorical.any():
            self.labels = Levels(self._space.levels)

    @property
    def runs_jointly(self) -> bool:
        return True

    @property
    def outputs(self) -> tuple[str, ...]:
        criteria = self.policy._begun().criteria
        return tuple(criteria.names) if self.policy.objective else ()

    def suggest(self, index: int) -> FloatArray:
        return self.policy._current().suggest(None)[0]

    def suggest_batch(self, index: int, n_runs: int) -> FloatArray:
        return self.policy._current().suggest(n_runs)[0]

    def setting(self, x: FloatArray) -> Any:
        return self._space.settings(x[None])[0]

    def learn(self, index: int, run: Any, outcome: Outcome) -> None:
        self._is_last = index + 1 == self._budget
        outputs = {name: np.array([y]) for name, y in outcome.outputs.items()}
        gradients = {name: slopes[None] for name, slopes in outcome.gradients.items()}
        # Another loop's labels start from 0 too, but on other random numbers.
        label = f"{self.policy._current().region.start} {run.replication}"
        self.policy._learn(run.x[None], outputs, gradients, [label], run.x[None][:0])

    def learn_failure(self, index: int, x: FloatArray) -> None:
        self.policy._learn(x[None][:0], {}, {}, None, x[None])

    def recommend(self) -> FloatArray:
        """Return the centre, which stands within a round, or at last the best."""
        if self._is_last:
            return self.policy._search.model.best[None]
        return self.policy._current().region.centre[None]
