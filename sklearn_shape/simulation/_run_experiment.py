"""Run a user's simulator over a design, in parallel and repeatably."""

import os
from collections import defaultdict, deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import Seed
from sklearn_shape.data import as_counts, check_flag, take_rows
from sklearn_shape.simulation._checkpoint import Checkpoint, StoredRun
from sklearn_shape.simulation._design import FixedDesign
from sklearn_shape.simulation._experiment import Experiment, report_failures
from sklearn_shape.simulation._procedure import count_repeats
from sklearn_shape.simulation._results import Plan, Results
from sklearn_shape.simulation._runner import Runner
from sklearn_shape.simulation._user_simulator import UserSimulator


def run_experiment(
    simulator: UserSimulator,
    X: Any,
    *,
    n_replications: ArrayLike = 1,
    common_random_numbers: bool = False,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    timeout: float | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> Experiment:
    """Run a simulator at every row of a design.

    Each run has a random stream of its own, so the result does not depend on the number
    of workers, and asking for more replications leaves the earlier ones as they were.

    A run that raises an exception or returns NaN is listed in the result's
    ``failures``, with a :class:`FailedRunWarning`. If an interrupt, a full disk or a
    dying worker stops the whole experiment, the exception carries the finished runs as
    its ``experiment`` attribute. Read more in :doc:`/experiments`.

    Parameters
    ----------
    simulator : callable
        ``simulator(x, rng)`` takes one row of X and a NumPy generator for all its
        randomness. It returns a number; a tuple of a number and its gradient, in which
        NaN means not observed; or a dict of either, for several outputs by name.
    X : array-like of shape (n_points, n_features), or list of dict
        The design. The simulator gets a row of numbers as an array. It gets a dict for
        each of a list of dicts, and for each row of a frame with text or dates.
    n_replications : int or array-like of shape (n_points,), default=1
        The number of runs at each point.
    common_random_numbers : bool, default=False
        Whether a replication gets the same random stream at every point.
    n_jobs : int, default=None
        The number of joblib workers; -1 uses all cores. Inside
        ``joblib.parallel_config(backend="dask")``, the runs go to a Dask cluster.
    checkpoint : str or path-like, default=None
        A file that keeps each run as it finishes. The same call again makes only the
        runs that the file lacks, and so does one with more replications or with points
        added at the end. The file of another design or seed is refused.
    retry_failed : bool, default=False
        Whether the runs that the checkpoint lists as failed are made again.
    timeout : float, default=None
        The seconds that one run may take. The runs are then made in child processes,
        and one that takes longer, or crashes its process, is a failed run.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for repeatable runs. With None, an experiment that goes on from
        a checkpoint takes its seed from there.
    progress : bool, default=True
        Whether to show a progress bar, once the runs have taken a second.

    Returns
    -------
    Experiment
        All the runs of the first point, then those of the second, and so on.

    Examples
    --------
    >>> from sklearn_shape import DiGARRegressor
    >>> from sklearn_shape.simulation import run_experiment
    >>> def line(x, rng):
    ...     return rng.normal(3 * x[0]), rng.normal(3, 0.1)
    >>> runs = run_experiment(line, [[0], [1]], n_replications=20, random_state=0)
    >>> runs
    Experiment(40 runs, 0 failed)
    >>> runs.fit(DiGARRegressor()).coef_.round(1)
    array([3.])
    """
    design = FixedDesign.of(X)
    counts = as_counts(n_replications, "n_replications", len(design))
    common = check_flag(common_random_numbers, "common_random_numbers")
    points = np.repeat(np.arange(len(design)), counts)[:, None].astype(np.float64)
    # A run's point and replication key its random stream, or under common random
    # numbers the replication alone.
    keys = np.column_stack([points, count_repeats(points)]).astype(np.int64)
    streams = keys[:, 1:] if common else keys
    with Runner(
        simulator,
        {"kind": "experiment", "common_random_numbers": common},
        n_runs=len(points),
        outputs=None,
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        retry_failed=retry_failed,
        timeout=timeout,
        random_state=random_state,
        progress=progress,
    ) as runner:
        plan = Plan(range(len(points)), points, streams, [None] * len(points))
        if runner.checkpoint is not None:
            plan = _take_stored_runs(plan, design, runner.checkpoint, retry_failed)
        try:
            runner.complete(plan, design.setting, design.description)
            experiment = _gather(runner.results(), design, common)
            report_failures(experiment)
        except BaseException as error:
            vars(error)["experiment"] = runs = _gather(runner.results(), design, common)
            error.add_note(
                f"run_experiment finished {len(runs.y)} of {len(plan)} runs. They are "
                "in this exception's `experiment`."
            )
            raise
    return experiment


def _gather(results: Results, design: FixedDesign, common: bool) -> Experiment:
    points = results.X[:, 0].astype(np.int64)
    X = take_rows(design.table, points[~results.failed])
    return results.experiment(X, points, common=common)


def _take_stored_runs(
    plan: Plan, design: FixedDesign, checkpoint: Checkpoint, retry_failed: bool
) -> Plan:
    """Fill in the runs that the checkpoint has, by their settings and streams.

    The plan may have other counts of replications than before, and further points.
    """
    if checkpoint.failures()[1] is None:  # The simulator was at fault, and is mended.
        checkpoint.forget_from(0)
    stored = checkpoint.runs()
    waiting: dict[tuple[int, ...], deque[StoredRun]] = defaultdict(deque)
    for run in stored:
        own_row = run.stream[0] if len(run.stream) > 1 else None
        if (row := design.find(run.x, own_row)) is None:
            raise checkpoint.other_job(
                f"its design has x = {run.x}"
                f"{'' if own_row is None else f' in row {own_row}'}, and X has not."
            )
        waiting[row, *run.stream].append(run)
    first_free = stored[-1].number + 1 if stored else 0
    numbers = [first_free + number for number in plan.numbers]
    rows = design.first_equal[plan.X[:, 0].astype(np.int64)]
    for place, key in enumerate(np.column_stack([rows, plan.streams]).tolist()):
        if runs := waiting.get(tuple(key)):
            run = runs.popleft()
            numbers[place] = run.number
            if not (retry_failed and run.outcome.error):
                plan.outcomes[place] = run.outcome
    return replace(plan, numbers=numbers)
