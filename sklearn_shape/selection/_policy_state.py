"""Everything that a selection policy remembers between runs."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from sklearn_shape._state import migration, stored
from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.selection._alternatives import (
    check_alternatives,
    find_rows,
    match_alternatives,
    with_new_rows,
)
from sklearn_shape.selection._belief import Belief, belief_without_prior
from sklearn_shape.selection._labels import Labels, find_labels
from sklearn_shape.selection._prior import MIN_RUNS
from sklearn_shape.selection._run_totals import RunTotals


@stored("selection.progress")
@dataclass(frozen=True, eq=False)
class PolicyState:
    """The alternatives, the totals of their runs, and a policy's model if it has one.

    Attributes
    ----------
    alternatives : ndarray of shape (K, n_features)
        All that were ever on offer. The other fields refer to these places.
    runs : RunTotals
    model : NormalGamma, NormalWishart or None
        None if the belief follows from `runs` alone.
    prior_mean : float or None
        The average of the prior's means. None without a prior.
    open_ended : bool
        Whether an unknown row is a new alternative, and not a mistake.
    offered : ndarray or None
        The places of those now on offer, in the user's order. None means all.
    members : ndarray or None
        The places of those that `model` describes, in its order. None means all.
    labels : Labels or None
        What the numbers in `alternatives` stand for. None if for themselves.
    """

    alternatives: FloatArray
    runs: RunTotals
    model: Any = None
    prior_mean: float | None = None
    open_ended: bool = False
    offered: IntArray | None = None
    members: IntArray | None = None
    labels: Labels | None = None

    @property
    def places(self) -> IntArray:
        """The alternatives on offer, in the user's order."""
        return self._or_all(self.offered)

    @property
    def rows(self) -> FloatArray:
        """A copy of the rows of the alternatives on offer."""
        if self.offered is None:
            return self.alternatives.copy()
        return self.alternatives[self.offered]

    @property
    def is_all_modelled(self) -> bool:
        """Whether the model describes every alternative that was ever on offer."""
        return self.model is not None and self.members is None

    def as_given(self, rows: FloatArray) -> NDArray[Any]:
        """Return rows of the alternatives as the user knows them, with their labels."""
        return rows if self.labels is None else self.labels.decode(rows)

    def model_places(self, places: IntArray) -> IntArray:
        """Return where the model holds each of these alternatives, or -1."""
        if self.model is None:
            return np.full(len(places), -1)
        if self.members is None:
            return places
        return find_places(self.members, len(self.alternatives))[places]

    def runs_lacking(self) -> IntArray:
        """Return the runs that each alternative on offer needs in place of a prior."""
        lacking = np.maximum(MIN_RUNS - self.runs.counts, 0)
        if self.model is not None:
            lacking[self._or_all(self.members)] = 0
        return lacking if self.offered is None else lacking[self.offered]

    def is_known(self) -> BoolArray:
        """Return whether a prior or a run speaks for each alternative on offer."""
        places = self.places
        return (self.model_places(places) >= 0) | (self.runs.counts[places] > 0)

    def belief(self) -> Belief:
        """Return the belief about those on offer; it takes a prior or a run."""
        return self._belief_about(self.offered)

    def offer(self, rows: FloatArray, labels: Labels | None) -> Self:
        """Return the state with just `rows` on offer, and nothing forgotten."""
        size = len(self.alternatives)
        places = match_alternatives(self.alternatives, rows)
        n_new = int(np.count_nonzero(places >= size))
        alternatives = np.pad(self.alternatives, [(0, n_new), (0, 0)])
        alternatives[places] = rows
        return replace(
            self,
            alternatives=alternatives,
            runs=self.runs.extend(n_new),
            open_ended=False,
            offered=places,
            labels=labels,
            members=None if self.model is None else self._or_all(self.members),
        )

    def admit(self, X: FloatArray) -> Self:
        """Return the state with X's unknown rows as alternatives, if it takes any."""
        if not self.open_ended:
            return self
        alternatives = with_new_rows(self.alternatives, X)
        n_new = len(alternatives) - len(self.alternatives)
        if n_new == 0:
            return self
        # A model of the old alternatives is void, but `runs` has lost nothing.
        runs = self.runs.extend(n_new)
        return replace(
            self, alternatives=alternatives, runs=runs, model=None, members=None
        )

    def locate(self, X: FloatArray, given: Any) -> IntArray:
        """Return the alternative that each row of X, as read from `given`, is."""
        indices = find_rows(self.alternatives, X)
        if indices.min() < 0:
            row = np.argmin(indices)
            cells = X if self.labels is None else self.labels.read(given, "X")
            raise ValueError(
                f"Row {row} of X, {cells[row].tolist()}, is not one of the "
                f"{len(self.places)} alternatives. List them all in "
                "`alternatives`; with a prior alone they are 0, 1, 2 and so on."
            )
        return indices

    def predict(self, X: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the standard error at each row of X."""
        belief = self._belief_about(None)
        overall = belief.mean.mean() if self.prior_mean is None else self.prior_mean
        spread = np.sqrt(np.mean((belief.mean - overall) ** 2 + belief.std**2))
        # An unknown row has index -1, which picks the value appended.
        indices = find_rows(self.alternatives, X)
        return (
            np.append(belief.mean, overall)[indices],
            np.append(belief.std, spread)[indices],
        )

    def _or_all(self, places: IntArray | None) -> IntArray:
        return np.arange(len(self.alternatives)) if places is None else places

    def _belief_about(self, places: IntArray | None) -> Belief:
        """Return the model's belief where it has one, and the runs' elsewhere."""
        if self.model is None or self.members is None:
            model = self.model
            whole = (
                model.belief(self.runs) if model else belief_without_prior(self.runs)
            )
            return whole if places is None else whole.take(places)
        modelled = self.model.belief(self.runs.take(self.members))
        if places is None:  # as for predictions, which need no matrix
            places, modelled = self._or_all(None), replace(modelled, dependence=None)
        inside = self.model_places(places)
        own = belief_without_prior(self.runs.take(places), peers=modelled)
        return own.overlay(modelled.take(inside[inside >= 0]), inside >= 0)


def first_state(alternatives: Any) -> PolicyState:
    """Return the state before any run, and without a prior."""
    labels = find_labels(alternatives, mixed=True)
    rows, labels = check_alternatives(alternatives, labels)
    return PolicyState(rows, RunTotals.empty(len(rows)), labels=labels)


def find_places(listed: IntArray, size: int) -> IntArray:
    """Return the position in `listed` of each number below `size`, or -1."""
    positions = np.full(size, -1)
    positions[listed] = np.arange(len(listed))
    return positions


@migration(1, "KnowledgeGradientPolicy", "OCBAPolicy", "PLUCKPolicy")
def _offer_all(attributes: dict[str, Any]) -> dict[str, Any]:
    """In format 1, every alternative was on offer and in the model."""
    if "_progress" in attributes:
        attributes["_progress"] = {
            **attributes["_progress"],
            "offered": None,
            "members": None,
        }
    return attributes


@migration(
    2, "KnowledgeGradientPolicy", "LinearLossPolicy", "OCBAPolicy", "PLUCKPolicy"
)
def _rename_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """Up to format 2, the state was called `_progress`."""
    if "_progress" in attributes:
        attributes["_state"] = attributes.pop("_progress")
    return attributes
