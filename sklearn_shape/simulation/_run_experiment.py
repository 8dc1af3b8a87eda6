"""Run a user's simulator over a design, in parallel and repeatably."""

import traceback
from typing import Any, TypeAlias

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from tqdm import tqdm

from sklearn_shape._typing import FloatArray, IntArray, Seed
from sklearn_shape._warnings import warn
from sklearn_shape.data import as_counts, as_matrix, check_flag, check_seed, like_table
from sklearn_shape.simulation._experiment import Experiment, FailedRun
from sklearn_shape.simulation._user_simulator import (
    UserSimulator,
    check_simulator,
    run_once,
)

# A run's response and gradient, or the traceback of its failure.
Outcome: TypeAlias = tuple[float, FloatArray | None] | str


class FailedRunWarning(RuntimeWarning):
    """Some runs of an experiment failed, and the others were kept."""


def run_experiment(
    simulator: UserSimulator,
    X: ArrayLike,
    *,
    n_replications: ArrayLike = 1,
    common_random_numbers: bool = False,
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool = True,
) -> Experiment:
    """Run a simulator at every row of a design.

    Each run has a random stream of its own, so the result does not depend on the number
    of workers, and asking for more replications leaves the earlier ones as they were.

    A run that raises an exception or returns NaN is listed in the result's
    ``failures``, with a :class:`FailedRunWarning`. If an interrupt or a dying worker
    stops the whole experiment, the exception carries the finished runs as its
    ``experiment`` attribute.

    Parameters
    ----------
    simulator : callable
        ``simulator(x, rng)`` takes one row of X, of shape (n_features,), and a NumPy
        generator for all its randomness. It returns a number, or a tuple of a number
        and its gradient, in which NaN means not observed.
    X : array-like of shape (n_points, n_features)
        The design.
    n_replications : int or array-like of shape (n_points,), default=1
        The number of runs at each point.
    common_random_numbers : bool, default=False
        Whether a replication gets the same random stream at every point.
    n_jobs : int, default=None
        The number of joblib workers; -1 uses all cores. Inside
        ``joblib.parallel_config(backend="dask")``, the runs go to a Dask cluster.
    random_state : int, Generator or RandomState, default=None
        Pass an integer for repeatable runs.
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
    check_simulator(simulator)
    design = as_matrix(X)
    counts = as_counts(n_replications, "n_replications", len(design))
    common = check_flag(common_random_numbers, "common_random_numbers")
    hidden = not check_flag(progress, "progress")
    entropy = check_seed(random_state).entropy
    # One row a run: its point, then its replication. Both key its random stream, or
    # under common random numbers the replication alone.
    plan = np.array([(p, r) for p, count in enumerate(counts) for r in range(count)])
    tasks = (
        delayed(_attempt)(
            index, simulator, design[key[0]], entropy, key[1:] if common else key
        )
        for index, key in enumerate(plan.tolist())
    )
    pool = Parallel(n_jobs=n_jobs, return_as="generator_unordered")

    outcomes: list[Outcome] = ["The experiment stopped before this run."] * len(plan)
    try:
        with tqdm(total=len(plan), unit="run", delay=1, disable=hidden) as bar:
            for index, outcome in pool(tasks):
                outcomes[index] = outcome
                bar.update()
        experiment = _collect(outcomes, plan, design, X, common)
        _report_failures(experiment)
    except BaseException as error:
        vars(error)["experiment"] = partial = _collect(
            outcomes, plan, design, X, common
        )
        error.add_note(
            f"run_experiment finished {len(partial.y)} of {len(plan)} runs. They are "
            "in this exception's `experiment`."
        )
        raise
    return experiment


def _attempt(
    index: int, simulator: UserSimulator, x: FloatArray, entropy: Any, key: list[int]
) -> tuple[int, Outcome]:
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=key))
    try:
        return index, run_once(simulator, x, rng)
    except Exception:
        # As text, since not every exception survives the way back from a worker.
        return index, traceback.format_exc()


def _collect(
    outcomes: list[Outcome], plan: IntArray, design: FloatArray, X: Any, common: bool
) -> Experiment:
    finished = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    points, replications = plan[[not isinstance(o, str) for o in outcomes]].T
    gradients = None
    if any(slopes is not None for _, slopes in finished):
        unobserved = np.full(design.shape[1], np.nan)
        gradients = np.array([unobserved if g is None else g for _, g in finished])
    return Experiment(
        X=like_table(design[points], X),
        y=np.array([response for response, _ in finished]),
        gradients=gradients,
        replication=replications if common else None,
        failures=tuple(
            FailedRun(point=point, replication=replication, error=outcome)
            for (point, replication), outcome in zip(
                plan.tolist(), outcomes, strict=True
            )
            if isinstance(outcome, str)
        ),
    )


def _report_failures(experiment: Experiment) -> None:
    if not experiment.failures:
        return
    first = experiment.failures[0]
    cause = f"The first was at row {first.point} of X:\n{first.error}"
    if not len(experiment.y):
        raise RuntimeError(f"Every run of the simulator failed. {cause}")
    warn(
        f"{len(experiment.failures)} run(s) failed and are left out, which may bias "
        f"the means; see the result's `failures`. {cause}",
        FailedRunWarning,
    )
