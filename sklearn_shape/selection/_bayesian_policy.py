"""The policies that start from a prior, and run what their belief values most."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.selection._batches import fill_up, in_rounds
from sklearn_shape.selection._policy import SelectionPolicy
from sklearn_shape.selection._policy_state import PolicyState, first_state
from sklearn_shape.selection._prior import SelectionPrior


class BayesianPolicy(SelectionPolicy):
    """A selection policy with a prior, for which a few runs of each may stand in."""

    prior: SelectionPrior | None

    @abstractmethod
    def _start_model(self, prior: SelectionPrior) -> Any:
        """Return the model before any run."""

    @abstractmethod
    def _scores(self, state: PolicyState, sign: float) -> FloatArray:
        """Score each alternative, where the best has the largest ``sign * mean``."""

    @abstractmethod
    def _batch(self, state: PolicyState, first: IntArray, n_runs: int) -> IntArray:
        """Return the positions of `n_runs` runs, which begin with the `first`."""

    def _first_state(self) -> PolicyState | None:
        prior, given = self.prior, self.alternatives
        if prior is None:
            return super()._first_state()
        if not isinstance(prior, SelectionPrior):
            raise ValueError(
                f"prior must be a SelectionPrior or None; got {type(prior).__name__}. "
                "For pilot runs, pass SelectionPrior.from_pilot(samples)."
            )
        size = len(prior.mean)
        state = first_state(np.arange(float(size)) if given is None else given)
        if len(state.alternatives) != size:
            raise ValueError(
                f"alternatives has {len(state.alternatives)} rows, but prior describes "
                f"{size}."
            )
        model = self._start_model(prior)
        return replace(state, model=model, prior_mean=float(prior.mean.mean()))

    def _sampling_scores(self, state: PolicyState) -> FloatArray:
        if not state.is_all_modelled and (lacking := state.runs_lacking()).any():
            return lacking.astype(np.float64)
        return self._scores(state, self._sign())

    def _choose(self, state: PolicyState, n_runs: int | None) -> IntArray:
        if n_runs in (None, 1):
            return np.array([self._sampling_scores(state).argmax()])
        first = in_rounds(state.runs_lacking())
        if not state.is_known().any():
            return fill_up(first, np.arange(len(state.places)), n_runs)
        return self._batch(state, first, n_runs)
