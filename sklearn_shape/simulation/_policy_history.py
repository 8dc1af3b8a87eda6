"""The record of a policy's runs, and its regret where the truth is known."""

from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray, TrueMean
from sklearn_shape.data import as_vector, check_number
from sklearn_shape.simulation._experiment import FailedRun

# Pickles of format 1 look for the two goals and for Run in this module.
from sklearn_shape.simulation._goals import Goal, PricingGoal, SelectionGoal
from sklearn_shape.simulation._outcome import UNNAMED
from sklearn_shape.simulation._procedure import count_repeats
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
        repeats = count_repeats(self.rows)
        return np.unique(repeats, return_index=True)[1][repeats].tolist()


class PolicyHistory:
    """The runs that :func:`run_policy` has finished, in order.

    Its length is the number of runs, without those that failed. It starts empty.

    Attributes
    ----------
    X : ndarray of shape (n_runs, n_features)
        The input of each run: an alternative, or a customer's features and price.
    y : ndarray of shape (n_runs,)
        The output of each run; of several, the objective.
    outputs : dict of ndarray of shape (n_runs,)
        Every output by its name.
    recommended : ndarray of shape (n_runs, n_features)
        What a selection policy held to be best after each run. It has no rows for a
        pricing policy.
    replication : ndarray of shape (n_runs,) or None
        If the policy suggests joint runs, equal for the runs that shared their random
        numbers.
    failures : tuple of FailedRun
        The runs that ``skip_failed`` let pass. Each one's ``point`` is its place among
        all the runs.
    """

    def __init__(self) -> None:
        self._runs: list[Run] = []
        self._entropy: Any = None
        self._suggestion: Suggestion | None = None
        self._failures: list[FailedRun] = []
        self._labels: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if goal := state.pop("_goal", None):  # Format 1 had one for all the runs.
            for run in state["_runs"]:
                run.goal = goal
        vars(self).update({**vars(PolicyHistory()), **state})

    def __len__(self) -> int:
        return len(self._runs)

    def __repr__(self) -> str:
        return f"PolicyHistory({len(self)} runs)"

    @property
    def X(self) -> FloatArray:
        """The input of each run."""
        return self._decode(self._rows("x"))

    @property
    def y(self) -> FloatArray:
        """The output of each run."""
        return np.array([run.y for run in self._runs])

    @property
    def outputs(self) -> dict[str, FloatArray]:
        """Every output of each run, by name."""
        runs = [run.outputs or {UNNAMED: run.y} for run in self._runs]
        names = dict.fromkeys(name for run in runs for name in run)
        return {name: np.array([r.get(name, np.nan) for r in runs]) for name in names}

    @property
    def failures(self) -> tuple[FailedRun, ...]:
        """The runs that failed."""
        return tuple(self._failures)

    @property
    def recommended(self) -> FloatArray:
        """The recommendation after each run."""
        return self._decode(self._rows("recommended"))

    @property
    def replication(self) -> IntArray | None:
        """The label of each run's random numbers, if any runs were joint."""
        labels = [run.replication for run in self._runs]
        if all(label is None for label in labels):
            return None
        failed = [failure.point for failure in self._failures]
        numbers = np.delete(np.arange(self._n_tried), failed)
        pairs = zip(numbers, labels, strict=True)
        return np.array([number if own is None else own for number, own in pairs])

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
            return as_vector(true_mean(self._decode(X)), "true_mean(X)", len(X))

        X, recommended, regret = self._rows("x"), self._rows("recommended"), np.empty(0)
        for goal, runs in groupby(run.goal for run in self._runs):
            assert goal is not None
            rows = slice(len(regret), len(regret) + len(list(runs)))
            losses = goal.losses(X[rows], recommended[rows], truth, best)
            if goal.is_cumulative:
                losses = regret[-1:].sum() + np.cumsum(losses)
            regret = np.append(regret, losses)
        return regret

    @property
    def _n_tried(self) -> int:
        return len(self._runs) + len(self._failures)

    def _rows(self, name: str) -> FloatArray:
        rows = [row for run in self._runs if (row := getattr(run, name)) is not None]
        return np.reshape(rows, (len(rows), len(self._runs[0].x) if self._runs else 0))

    def _decode(self, rows: FloatArray) -> Any:
        has_labels = self._labels is not None and len(rows)
        return self._labels.decode(rows) if has_labels else rows

    def _to_plain(self) -> dict[str, Any]:
        """Return the runs and the open suggestion as plain data, for a checkpoint."""
        spans = groupby(run.goal for run in self._runs)
        last = self._suggestion
        return {
            "X": self._rows("x"),
            "y": self.y,
            "recommended": self._rows("recommended"),
            "replication": [run.replication for run in self._runs],
            "outputs": [run.outputs for run in self._runs],
            "goals": [(vars(goal), len(list(runs))) for goal, runs in spans],
            "failures": [asdict(failure) for failure in self._failures],
            "suggestion": last
            and (last.rows, last.start, last.n_learned, vars(last.goal)),
        }

    def _restore(self, plain: dict[str, Any]) -> None:
        """Undo `_to_plain`, in place."""
        goals = [goal for fields, n in plain["goals"] for goal in [_goal(fields)] * n]
        best = (
            plain["recommended"] if len(plain["recommended"]) else [None] * len(goals)
        )
        columns = (plain["X"], plain["y"].tolist(), best, goals)
        rows = zip(*columns, plain["replication"], plain["outputs"], strict=True)
        self._runs = [Run(*row) for row in rows]
        self._failures = [FailedRun(**fields) for fields in plain["failures"]]
        *place, goal = plain["suggestion"]
        self._suggestion = Suggestion(*place, goal=_goal(goal))  # type: ignore[misc]


def _goal(fields: dict[str, Any]) -> Goal:
    return PricingGoal(**fields) if "prices" in fields else SelectionGoal(**fields)
