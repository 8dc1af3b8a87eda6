"""What the ask-and-tell loop knows of whoever chooses the runs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.simulation._results import Results


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs that can be made at the same time.

    Attributes
    ----------
    X : array-like of shape (n_runs, n_columns)
        A row of numbers for each run, which `Procedure.setting` reads.
    replication : array-like of shape (n_runs,), default=None
        Labels from zero up. Runs with equal labels share their random numbers, in any
        batch. By default the runs get labels that are new.
    common : bool, default=True
        Whether the k-th appearance of every row gets the k-th new label, or each run
        one of its own.
    """

    X: ArrayLike
    replication: ArrayLike | None = None
    common: bool = True


class Procedure(ABC):
    """Chooses runs batch by batch, and learns from them: see `ask_and_tell`."""

    @abstractmethod
    def ask(self, n_left: int | None) -> Batch | None:
        """Return at most `n_left` runs to make next, or None if it is finished."""

    @abstractmethod
    def tell(self, results: Results) -> None:
        """Learn from a whole batch."""

    def tell_start(self, results: Results) -> None:  # noqa: B027
        """Learn the first runs of a batch that an exception has cut short, or not."""

    def adopt(self, results: Results) -> None:
        """Learn, before all else, from runs that it has not asked for.

        Those are the runs of a checkpoint of format 1, or of one whose failed runs have
        been made again.
        """
        self.tell(results)

    def save(self) -> dict[str, Any] | None:
        """Return its state just after an `ask`, or None to be replayed instead.

        The values may be plain data, stored records and the library's estimators. The
        budget does not belong there, since the job may go on with a larger one.
        """
        return None

    def restore(self, state: dict[str, Any], results: Results) -> None:
        """Take up a saved state, at which it had been told `results`."""
        raise NotImplementedError

    def setting(self, x: FloatArray) -> Any:
        """Return what the simulator gets for a row."""
        return x

    def table(self, X: FloatArray) -> Any:
        """Return rows as the user should see them."""
        return X

    def status(self) -> str:
        """Return a few words for the progress bar."""
        return ""


def count_repeats(X: FloatArray) -> IntArray:
    """Return how often each row has occurred before it."""
    order = np.lexsort(X.T)  # which is stable
    is_first = np.r_[True, (X[order[1:]] != X[order[:-1]]).any(axis=1)]
    places = np.arange(len(X))
    repeats = np.empty_like(places)
    repeats[order] = places - np.maximum.accumulate(places * is_first)
    return repeats
