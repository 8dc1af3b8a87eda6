"""The runs of an `IndifferenceZonePolicy`, and which alternatives they have left."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.selection._belief import Belief
from sklearn_shape.selection._elimination import find_survivors, next_check
from sklearn_shape.selection._policy_state import PolicyState


@stored("selection.guarantee")
@dataclass(frozen=True)
class Guarantee:
    """The policy's checked parameters. The best has the largest ``sign * mean``."""

    delta: float | None
    confidence: float
    sign: float
    min_replications: int


@stored("selection.elimination")
@dataclass(frozen=True, eq=False)
class Elimination:
    """Where the procedure stands after `n_checked` runs of each survivor.

    `offered`, `survivors` and `leader` are places of alternatives, the first two in
    increasing order. There is no leader before the first check.
    """

    guarantee: Guarantee
    offered: IntArray
    survivors: IntArray
    n_checked: int = 0
    leader: int | None = None

    @property
    def n_due(self) -> int:
        """The runs that each survivor needs for the next check."""
        return next_check(self.n_checked, self.guarantee.min_replications)

    @property
    def is_finished(self) -> bool:
        """Whether the guarantee holds for the leader."""
        has_begun = self.guarantee.delta is not None and self.leader is not None
        return has_begun and len(self.survivors) == 1

    def check(self, outputs: tuple[FloatArray, ...]) -> Self:
        """Return the standing after the next check, for which the runs must be in."""
        terms, n_runs, survivors = self.guarantee, self.n_due, self.survivors
        joint = terms.sign * np.array([outputs[i][:n_runs] for i in survivors]).T
        totals = (joint - joint[:, :1]).sum(axis=0)
        if terms.delta is not None:
            kept = find_survivors(
                joint, terms.delta, terms.confidence, len(self.offered)
            )
            survivors, totals = survivors[kept], totals[kept]
        leader = int(survivors[totals.argmax()])
        return replace(self, survivors=survivors, n_checked=n_runs, leader=leader)


@stored("selection.elimination_state")
@dataclass(frozen=True, eq=False)
class EliminationState(PolicyState):
    """The state with every alternative's outputs. Their i-th ones are a joint run.

    `elimination` follows from the outputs and its own terms, and so does not depend on
    how the runs were split among calls. It is kept only to save the time.
    """

    outputs: tuple[FloatArray, ...] = ()
    elimination: Elimination | None = None

    @staticmethod
    def of(state: PolicyState) -> "EliminationState":
        """Return any state as one with outputs, if none yet, for every alternative."""
        if not isinstance(state, EliminationState):
            state = EliminationState(**vars(state))
        if n_new := len(state.alternatives) - len(state.outputs):
            return replace(state, outputs=state.outputs + (np.empty(0),) * n_new)
        return state

    def add(self, indices: IntArray, y: FloatArray) -> Self:
        """Return the state with these runs, in their order, but not yet checked."""
        outputs, order = list(self.outputs), np.argsort(indices, kind="stable")
        places, starts = np.unique(indices[order], return_index=True)
        for place, new in zip(places, np.split(y[order], starts[1:]), strict=True):
            outputs[place] = np.concatenate([outputs[place], new])
        return replace(self, runs=self.runs.add(indices, y), outputs=tuple(outputs))

    def checked(self, guarantee: Guarantee) -> Self:
        """Return the state after the checks due: all of them, if the terms are new."""
        standing, offered = self.elimination, np.sort(self.places)
        if (
            standing is None
            or standing.guarantee != guarantee
            or not np.array_equal(standing.offered, offered)
        ):
            standing = Elimination(guarantee, offered, offered)
        while (
            not standing.is_finished
            and self.runs.counts[standing.survivors].min() >= standing.n_due
        ):
            standing = standing.check(self.outputs)
        return replace(self, elimination=standing)

    def differences(self, place: int) -> Belief:
        """Return the means on offer less that at `place`, from their joint runs."""
        mean, variance, dof = np.full((3, len(self.places)), np.nan)
        for position, other in enumerate(self.places):
            n_runs = min(self.runs.counts[[place, other]])
            paired = self.outputs[other][:n_runs] - self.outputs[place][:n_runs]
            if n_runs > 0:
                mean[position] = paired.mean()
            if n_runs > 1:
                variance[position], dof[position] = paired.var(ddof=1), n_runs - 1
        return Belief(mean, np.sqrt(variance / (dof + 1)), dof, variance)

    def _belief_about(self, places: IntArray | None) -> Belief:
        belief = super()._belief_about(places)
        if self.runs.squares.any() or self.runs.counts.min() < 2:
            return belief
        # The outputs are exact, and no score here needs a scale to be made up for them.
        zeros = np.zeros_like(belief.std)
        return replace(belief, std=zeros, noise_variance=zeros)
