"""Everything that a selection policy remembers between runs."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.selection._alternatives import find_rows, with_new_rows
from sklearn_shape.selection._belief import Belief, belief_without_prior
from sklearn_shape.selection._runs import RunTotals


@stored("selection.progress")
@dataclass(frozen=True, eq=False)
class Progress:
    """A policy's state, whose size does not grow with the number of runs.

    Attributes
    ----------
    alternatives : ndarray of shape (K, n_features)
    runs : RunTotals
    model : NormalGamma, NormalWishart or None
        None if the belief follows from `runs` alone.
    prior_mean : float or None
        The average of the prior's means. None without a prior.
    open_ended : bool
        Whether an unknown row is a new alternative, and not a mistake.
    """

    alternatives: FloatArray
    runs: RunTotals
    model: Any = None
    prior_mean: float | None = None
    open_ended: bool = False

    def belief(self) -> Belief:
        """Return the belief about the means; it takes a prior or at least one run."""
        if self.model is None:
            return belief_without_prior(self.runs)
        return self.model.belief(self.runs)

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
        return replace(self, alternatives=alternatives, runs=runs, model=None)

    def locate(self, X: FloatArray) -> IntArray:
        """Return the alternative that each row of X is."""
        indices = find_rows(self.alternatives, X)
        if indices.min() < 0:
            row = np.argmin(indices)
            raise ValueError(
                f"Row {row} of X, {X[row].tolist()}, is not one of the "
                f"{len(self.alternatives)} alternatives. List them all in "
                "`alternatives`; with a prior alone they are 0, 1, 2 and so on."
            )
        return indices

    def predict(self, X: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean and the standard error at each row of X."""
        belief = self.belief()
        overall = belief.mean.mean() if self.prior_mean is None else self.prior_mean
        spread = np.sqrt(np.mean((belief.mean - overall) ** 2 + belief.std**2))
        # An unknown row has index -1, which picks the value appended.
        indices = find_rows(self.alternatives, X)
        return (
            np.append(belief.mean, overall)[indices],
            np.append(belief.std, spread)[indices],
        )
