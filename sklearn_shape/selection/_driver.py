"""How the ask-and-tell loop runs a selection policy.

The loop holds rows of floats. A policy with labels is asked and taught in its labels,
and the simulator gets each alternative as the user gave it.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import fitted_names
from sklearn_shape.selection._alternatives import find_rows
from sklearn_shape.selection._labels import Labels, as_items
from sklearn_shape.selection._policy_state import PolicyState
from sklearn_shape.simulation import (
    Batch,
    Driver,
    Outcome,
    Procedure,
    Results,
    Run,
    SelectionGoal,
    count_repeats,
)


class SelectionDriver(Driver):
    """The steps of `run_policy` for the policies of this package."""

    _asked_in: PolicyState | None = None

    @property
    def labels(self) -> Labels | None:
        """What the floats in the loop's rows stand for."""
        return self._state().labels

    def suggest(self, index: int) -> ArrayLike:
        self._asked_in = None
        return self._encode(self.policy.suggest())

    def suggest_batch(self, index: int, n_runs: int) -> ArrayLike:
        """Return the batch, with the rest of a joint run that it would cut short."""
        self._asked_in = None
        if not self.runs_jointly:
            return self._encode(super().suggest_batch(index, n_runs))
        rows = self._encode(self.policy.suggest(n_runs + len(self._state().places)))
        joint_runs = count_repeats(rows)
        return rows[joint_runs <= joint_runs[:n_runs].max()]

    def setting(self, x: FloatArray) -> Any:
        if self.labels is None:
            return x
        if items := as_items(self.policy.alternatives):
            return items[find_rows(self._state().rows, x[None])[0]]
        cells = self.labels.decode(x[None])[0]
        if names := fitted_names(self.policy):
            return dict(zip(names, cells, strict=True))
        return cells[0] if len(cells) == 1 else cells

    def status(self) -> str:
        return self.policy._status()

    def learn(self, index: int, run: Run, outcome: Outcome) -> None:
        row = self._state().as_given(run.x[None])[0]
        super().learn(index, replace(run, x=row), outcome)

    def recommend(self) -> ArrayLike:
        return self._encode(self.policy.recommend())

    def goal(self) -> Any:
        if not self.policy.__sklearn_is_fitted__() or self.labels is None:
            return super().goal()
        return SelectionGoal(self.policy._current_state().rows, self.policy._sign() > 0)

    def _state(self) -> PolicyState:
        """Return the policy's state as of its last suggestion."""
        if self._asked_in is None:
            self._asked_in = self.policy._current_state()
        return self._asked_in

    def _encode(self, rows: Any) -> FloatArray:
        return rows if self.labels is None else self.labels.as_table(rows)


class EliminationProcedure(Procedure):
    """Runs an `IndifferenceZonePolicy` to its end, and teaches it whole batches.

    A run's row is the position of its alternative. Under `common` random numbers, the
    i-th runs of all the alternatives share theirs, in whichever batch they fall.
    """

    def __init__(self, policy: Any, *, common: bool) -> None:
        self.policy, self._common = policy, common
        state = policy._current_state()
        #: The alternatives as the policy knows them, and as the user gave them.
        self.rows = state.as_given(state.rows)
        self.items = as_items(policy.alternatives) or []

    def ask(self, n_left: int | None) -> Batch | None:
        if self.policy.is_finished():
            return None
        state = self.policy._current_state()
        positions = self.policy._choose(state, None)[:n_left]
        X = positions[:, None].astype(np.float64)
        if not self._common:
            return Batch(X, common=False)
        return Batch(X, state.runs.counts[positions] + count_repeats(X))

    def tell(self, results: Results) -> None:
        self.policy.partial_fit(self.rows[results.X[:, 0].astype(np.int64)], results.y)

    def setting(self, x: FloatArray) -> Any:
        return self.items[int(x[0])]

    def status(self) -> str:
        return self.policy._status()
