"""Runs in columns: a batch that is under way, and the results of finished ones."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.simulation._concatenation import join_named
from sklearn_shape.simulation._experiment import Experiment, FailedRun
from sklearn_shape.simulation._outcome import UNNAMED, Outcome


@dataclass(frozen=True, eq=False)
class Results:
    """Finished runs, failed or not, one a row.

    Attributes
    ----------
    X : ndarray of shape (n_runs, n_columns)
        The rows that were asked for.
    replication : ndarray of shape (n_runs,)
        The label of each run's random numbers.
    outputs : dict of ndarray of shape (n_runs,)
        The objective first. NaN where a run failed.
    gradients : dict of ndarray of shape (n_runs, n_features)
        Of the outputs for which some run gave one.
    errors : list of str or None
        What went wrong in each run.
    """

    X: FloatArray
    replication: IntArray
    outputs: dict[str, FloatArray]
    gradients: dict[str, FloatArray]
    errors: list[str | None]

    @classmethod
    def of(
        cls,
        X: FloatArray,
        replication: IntArray,
        outcomes: Sequence[Outcome],
        required: Sequence[str],
    ) -> Self:
        """Gather outcomes, with a column for each `required` output at the least."""
        names = dict.fromkeys([*required, *(n for o in outcomes for n in o.outputs)])
        outputs = {
            name: np.array([o.outputs.get(name, math.nan) for o in outcomes])
            for name in names
        }
        gradients: dict[str, FloatArray] = {}
        for row, outcome in enumerate(outcomes):
            for name, slopes in outcome.gradients.items():
                if name not in gradients:
                    gradients[name] = np.full((len(X), len(slopes)), np.nan)
                gradients[name][row] = slopes
        return cls(X, replication, outputs, gradients, [o.error for o in outcomes])

    @classmethod
    def join(cls, parts: Sequence["Results"]) -> Self:
        """Put results one after another."""
        sizes = [len(part) for part in parts]
        return cls(
            np.concatenate([part.X for part in parts] or [np.empty((0, 1))]),
            np.concatenate([part.replication for part in parts] or [np.empty(0, int)]),
            join_named([part.outputs for part in parts], sizes),
            join_named([part.gradients for part in parts], sizes),
            [error for part in parts for error in part.errors],
        )

    def __len__(self) -> int:
        return len(self.X)

    def __getitem__(self, rows: Any) -> "Results":
        return Results(
            self.X[rows],
            self.replication[rows],
            {name: values[rows] for name, values in self.outputs.items()},
            {name: slopes[rows] for name, slopes in self.gradients.items()},
            np.array(self.errors, dtype=object)[rows].tolist(),
        )

    @property
    def failed(self) -> BoolArray:
        """Which runs failed."""
        return np.array([error is not None for error in self.errors], dtype=bool)

    @property
    def y(self) -> FloatArray:
        """The first output."""
        return self.outputs[self._first] if self.outputs else np.full(len(self), np.nan)

    @property
    def slopes(self) -> FloatArray | None:
        """The gradients of the first output, if any run gave one."""
        return self.gradients.get(self._first)

    def outcome(self, row: int) -> Outcome:
        """Return one run's outcome."""
        return Outcome(
            {name: float(values[row]) for name, values in self.outputs.items()},
            {
                name: slopes[row]
                for name, slopes in self.gradients.items()
                if not np.isnan(slopes[row]).all()
            },
            self.errors[row],
        )

    def experiment(
        self, X: Any, points: IntArray, *, common: bool, objective: str | None = None
    ) -> Experiment:
        """Return the experiment whose `X` has a row for each run that did not fail.

        `points` gives every run's row in the design. The labels are kept only if the
        random numbers were `common`.
        """
        failed = self.failed
        kept = self[~failed] if failed.any() else self
        return Experiment(
            X=X,
            y=kept.y,
            gradients=kept.slopes,
            replication=kept.replication if common else None,
            failures=tuple(
                FailedRun(
                    point=int(points[i]),
                    replication=int(self.replication[i]),
                    error=str(self.errors[i]),
                )
                for i in np.flatnonzero(failed)
            ),
            outputs=kept.outputs,
            output_gradients=kept.gradients,
            objective=objective,
        )

    @property
    def _first(self) -> str:
        return next(iter(self.outputs), UNNAMED)


@dataclass(frozen=True, eq=False)
class Plan:
    """A batch of runs, of which some may have finished.

    Attributes
    ----------
    numbers : sequence of int
        Under which the checkpoint keeps the runs.
    X : ndarray of shape (n_runs, n_columns)
    streams : ndarray of shape (n_runs, 1 or more)
        The key of each run's random numbers, whose last entry is its label.
    outcomes : list of Outcome or None
        Filled in as the runs end.
    """

    numbers: Sequence[int]
    X: FloatArray
    streams: IntArray
    outcomes: list[Outcome | None]

    def __len__(self) -> int:
        return len(self.X)

    def results(self, required: Sequence[str], n_runs: int | None = None) -> Results:
        """Return those that have finished, of the first `n_runs`."""
        finished = {i: o for i, o in enumerate(self.outcomes[:n_runs]) if o is not None}
        rows = slice(None) if len(finished) == len(self) else list(finished)
        outcomes = list(finished.values())
        return Results.of(self.X[rows], self.streams[rows, -1], outcomes, required)
