"""Simulate alternatives until one is good enough, with a stated confidence."""

import os
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape.data import (
    check_flag,
    check_integer,
    check_number,
    column_names,
    take_rows,
)
from sklearn_shape.selection import EliminationProcedure, IndifferenceZonePolicy
from sklearn_shape.simulation import (
    Experiment,
    FixedDesign,
    Runner,
    UserSimulator,
    ask_and_tell,
)


def select_best(
    simulator: UserSimulator,
    alternatives: Any,
    *,
    delta: float,
    maximize: bool,
    confidence: float = 0.95,
    budget: int | None = None,
    objective: str | None = None,
    common_random_numbers: bool = True,
    min_replications: int = 10,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    timeout: float | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> OptimizeResult:
    """Find an alternative within `delta` of the best, with a stated confidence.

    Indifference-zone ranking and selection. All the alternatives are simulated in
    batches, those that are plainly not the best are dropped, and it stops when one is
    left. This is :class:`IndifferenceZonePolicy` with its loop.

    A run that fails stops the call. The exception then carries the finished runs as its
    ``experiment``, and with a `checkpoint` the same call goes on.

    Read more in the :ref:`manual <select_best>`, which says what is proven.

    Parameters
    ----------
    simulator : callable
        ``simulator(alternative, rng)`` makes one run with a NumPy generator. It returns
        a number, or a dict of outputs by name.
    alternatives : list, array or data frame
        Distinct labels, numbers, dicts, rows or other objects. The simulator gets each
        as it was given, and a frame's row as a dict.
    delta : float
        The least difference between means that matters, in the output's units. Half of
        it takes up to four times the runs.
    maximize : bool
        Whether the best alternative has the largest mean output, or the smallest.
    confidence : float, default=0.95
        The probability that the choice is within `delta` of the best.
    budget : int, default=None
        The most runs to make. By default, as many as it takes.
    objective : str, default=None
        The output to compare, if the simulator returns several.
    common_random_numbers : bool, default=True
        Whether the i-th runs of all the alternatives get the same random numbers. The
        noise that they share then costs no runs.
    min_replications : int, default=10
        The runs of each alternative before any is dropped, two or more. If rare events
        move the means, it should be enough for some to occur.
    n_jobs : int, default=None
        The number of workers, as for :func:`~sklearn_shape.simulation.run_experiment`.
        The result does not depend on it.
    checkpoint : str or path-like, default=None
        A file that keeps each run as it finishes. The same call goes on from it, with
        the same or a larger `budget`.
    timeout : float, default=None
        The seconds after which a run has failed.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for a repeatable result.
    progress : bool, default=True
        Whether to show the runs made and the alternatives left, after a second.

    Returns
    -------
    OptimizeResult
        - ``best``, ``best_index``: the choice as it was given, and its position.
        - ``success``: whether the promise holds. It is false if `budget` ended first.
        - ``message``: what can be said of the choice.
        - ``survivors``: a list of the alternatives that may still be the best.
        - ``means``, ``intervals``, ``counts``: each alternative's sample mean, its own
          interval at `confidence`, of shape (K, 2), and its number of runs.
        - ``nfev``, ``runs``: the number of runs, and their
          :class:`~sklearn_shape.simulation.Experiment`.
        - ``policy``: the :class:`IndifferenceZonePolicy` that has learned them.

    Examples
    --------
    >>> from sklearn_shape import select_best
    >>> def hours(mode, rng):
    ...     return rng.normal({"air": 3, "rail": 5, "road": 9}[mode])
    >>> result = select_best(hours, ["rail", "air", "road"], delta=1, maximize=False)
    >>> result.best, result.success
    ('air', True)
    """
    if alternatives is None:
        raise ValueError("alternatives must list what to choose from; got None.")
    if not (objective is None or isinstance(objective, str)):
        raise ValueError(f"objective must be an output's name; got {objective!r}.")
    if budget is not None:
        budget = check_integer(budget, "budget", at_least=1)
    if isinstance(alternatives, Iterator):
        alternatives = list(alternatives)
    common = check_flag(common_random_numbers, "common_random_numbers")
    policy = IndifferenceZonePolicy(
        delta=check_number(delta, "delta", above=0),
        confidence=confidence,
        alternatives=alternatives,
        maximize=maximize,
        min_replications=min_replications,
    )
    selection = _Selection(policy, common=common)
    job = {
        "kind": "selection",
        **policy.get_params(deep=False),
        "alternatives": selection.items,
        "objective": objective,
        "common_random_numbers": common,
    }
    with Runner(
        simulator,
        job,
        n_runs=budget,
        outputs=() if objective is None else (objective,),
        skip_failed=False,
        uses_gradients=False,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        timeout=timeout,
        random_state=random_state,
        progress=progress,
    ) as runner:
        runs = ask_and_tell(selection, runner)
    return _result(policy, selection.items, runs)


class _Selection(EliminationProcedure):
    """The procedure, with its runs' inputs as a table that an estimator can read."""

    def table(self, X: FloatArray) -> Any:
        table, given = self.rows, self.policy.alternatives
        if column_names(given):
            table = given
        elif isinstance(self.items[0], dict):
            with suppress(ValueError):  # as when their keys differ
                table = FixedDesign.of(self.items).table
        return take_rows(table, X[:, 0].astype(np.int64))


def _result(
    policy: IndifferenceZonePolicy, items: list[Any], runs: Experiment
) -> OptimizeResult:
    beliefs = policy.beliefs(confidence=policy.confidence)
    best, counts = int(beliefs.is_recommended.argmax()), beliefs.counts
    survivors = [items[i] for i in np.flatnonzero(beliefs.is_survivor)]
    estimates = np.array([beliefs.mean, beliefs.lower, beliefs.upper])
    estimates[0, counts < 1] = estimates[1:, counts < 2] = np.nan
    if not (success := policy.is_finished()):
        message = (
            f"The budget ended with {len(survivors):,} of {len(items):,} alternatives "
            "left, so nothing is promised. Raise budget or delta."
        )
    else:
        message = (
            f"With {100 * policy.confidence:g}% confidence, the choice is within "
            f"{policy.delta:g} of the best."
        )
        if not beliefs.noise_variance.any():
            message += (
                " No output varied from run to run, so the simulator was taken as "
                "exact. If it has rare events, raise min_replications."
            )
    return OptimizeResult(
        best=items[best],
        best_index=best,
        success=success,
        message=message,
        survivors=survivors,
        means=estimates[0],
        intervals=estimates[1:].T,
        counts=counts,
        nfev=len(runs.y),
        runs=runs,
        policy=policy,
    )
