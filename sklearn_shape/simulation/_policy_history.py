"""The record of a policy's runs, and its regret where the truth is known."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray, TrueMean
from sklearn_shape.data import as_vector, check_number

# Pickles of format 1 look for the two goals and for Run in this module.
from sklearn_shape.simulation._goals import Goal, PricingGoal, SelectionGoal  # noqa: F401
from sklearn_shape.simulation._protocol import Run


@dataclass(frozen=True, eq=False)
class Suggestion:
    """Rows that a policy asked for, of which the first is run number `start`."""

    rows: FloatArray
    start: int
    # Where the policy stood when it asked.
    n_learned: int | None
    goal: Goal

    def joint_run(self, index: int) -> int:
        """Return the number of the first run in the joint run of run number `index`.

        A row's first appearance is in the first joint run, its second in the second.
        """
        return self.start + self._first_of_joint_run[index - self.start]

    @cached_property
    def _first_of_joint_run(self) -> list[int]:
        appearances: Counter[tuple[float, ...]] = Counter()
        openers: dict[int, int] = {}
        firsts = []
        for position, row in enumerate(map(tuple, self.rows.tolist())):
            appearances[row] += 1
            firsts.append(openers.setdefault(appearances[row], position))
        return firsts


class PolicyHistory:
    """The runs that :func:`run_policy` has finished, in order.

    Its length is the number of runs. It starts empty.

    Attributes
    ----------
    X : ndarray of shape (n_runs, n_features)
        The input of each run: an alternative, or a customer's features and price.
    y : ndarray of shape (n_runs,)
        The output of each run.
    recommended : ndarray of shape (n_runs, n_features)
        What a selection policy held to be best after each run. It has no rows for a
        pricing policy.
    replication : ndarray of shape (n_runs,) or None
        If the policy suggests joint runs, equal for the runs that shared their random
        numbers.
    """

    def __init__(self) -> None:
        self._runs: list[Run] = []
        self._entropy: Any = None
        self._suggestion: Suggestion | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if goal := state.pop("_goal", None):  # Format 1 had one for all the runs.
            for run in state["_runs"]:
                run.goal = goal
        vars(self).update({"_entropy": None, "_suggestion": None, **state})

    def __len__(self) -> int:
        return len(self._runs)

    def __repr__(self) -> str:
        return f"PolicyHistory({len(self)} runs)"

    @property
    def X(self) -> FloatArray:
        """The input of each run."""
        return self._stack([run.x for run in self._runs])

    @property
    def y(self) -> FloatArray:
        """The output of each run."""
        return np.array([run.y for run in self._runs])

    @property
    def recommended(self) -> FloatArray:
        """The recommendation after each run."""
        return self._stack(
            [r.recommended for r in self._runs if r.recommended is not None]
        )

    @property
    def replication(self) -> IntArray | None:
        """The label of each run's random numbers, if any runs were joint."""
        labels = [run.replication for run in self._runs]
        if all(label is None for label in labels):
            return None
        return np.array([i if own is None else own for i, own in enumerate(labels)])

    def regret(self, true_mean: TrueMean, *, best: float | None = None) -> FloatArray:
        """Return what not knowing the truth has cost, after each run.

        For a selection policy, this is the opportunity cost of stopping there: the gap
        between the true means of the best alternative and the recommended one. For a
        pricing policy, it is the expected profit lost so far, against quoting each
        customer the best of the allowed prices. Each run is judged by the alternatives
        or the prices of its time.

        Parameters
        ----------
        true_mean : callable
            Maps rows like those of `X` to their true mean outputs, or chances of a
            sale, as the built-in simulators' ``true_mean`` does.
        best : float, default=None
            The best true mean, for a policy that has no list of alternatives.

        Returns
        -------
        ndarray of shape (n_runs,)
        """
        if not callable(true_mean):
            raise ValueError(
                f"true_mean must be a function of X; got {type(true_mean).__name__}."
            )
        if best is not None:
            best = check_number(best, "best")

        def truth(X: FloatArray) -> FloatArray:
            return as_vector(true_mean(X), "true_mean(X)", len(X))

        X, recommended, regret = self.X, self.recommended, np.empty(0)
        for goal, runs in groupby(run.goal for run in self._runs):
            assert goal is not None
            rows = slice(len(regret), len(regret) + len(list(runs)))
            losses = goal.losses(X[rows], recommended[rows], truth, best)
            if goal.is_cumulative:
                losses = regret[-1:].sum() + np.cumsum(losses)
            regret = np.append(regret, losses)
        return regret

    def _stack(self, rows: list[FloatArray]) -> FloatArray:
        return np.reshape(rows, (len(rows), len(self._runs[0].x) if self._runs else 0))
