"""Make batch after batch of runs, and lose none that has finished."""

import itertools
import numbers
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self, TypeAlias

import numpy as np
from tqdm import tqdm

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape.data import check_flag, check_number, check_seed
from sklearn_shape.simulation._checkpoint import Checkpoint, StoredRun
from sklearn_shape.simulation._dispatch import choose_workers
from sklearn_shape.simulation._failures import FailureWatch
from sklearn_shape.simulation._outcome import Outcome, Task
from sklearn_shape.simulation._own_randomness import DrawWatch
from sklearn_shape.simulation._results import Plan, Results
from sklearn_shape.simulation._user_simulator import (
    Simulation,
    UserSimulator,
    check_simulator,
)

_BAR_DELAY = 1.0  # seconds; a quick job prints nothing

FromRow: TypeAlias = Callable[[FloatArray], Any]


class Runner:
    """The workers, the checkpoint and the finished runs of one job; a context manager.

    Parameters
    ----------
    simulator : callable
    job : mapping
        What a checkpoint must agree on besides the seed, by the names that a refusal
        should use, and with its ``"kind"`` first.
    n_runs : int or None
        The budget.
    outputs : sequence of str or None, default=()
        The outputs that every run must give, the objective first. By default, one of
        any name. None is for an experiment, which takes whatever comes.
    skip_failed : bool, default=True
        Whether a run may fail. If not, its exception is raised.
    uses_gradients : bool, default=True
        Whether to read those that the simulator returns.
    n_jobs, checkpoint, retry_failed, timeout, random_state, progress
        As for `run_experiment`.

    Attributes
    ----------
    entropy : int
        The job's seed, which comes from the checkpoint if `random_state` is None. A
        run's generator is seeded by ``SeedSequence(entropy, spawn_key=stream)``.
    n_finished : int
        The number of runs in the batches that are complete.
    next_label : int
        The first label of random numbers above all that those runs used.
    """

    def __init__(
        self,
        simulator: UserSimulator,
        job: Mapping[str, Any],
        *,
        n_runs: int | None,
        outputs: Sequence[str] | None = (),
        skip_failed: bool = True,
        uses_gradients: bool = True,
        n_jobs: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        retry_failed: bool = False,
        timeout: float | None = None,
        random_state: Seed = None,
        progress: bool = True,
    ) -> None:
        check_simulator(simulator)
        hidden = not check_flag(progress, "progress")
        self.retry_failed = check_flag(retry_failed, "retry_failed")
        self._skip_failed = check_flag(skip_failed, "skip_failed")
        if timeout is not None:
            timeout = check_number(timeout, "timeout", above=0)
        if n_jobs is not None and not (isinstance(n_jobs, numbers.Real) and n_jobs):
            raise ValueError(
                f"n_jobs must be a nonzero integer or None; got {n_jobs!r}."
            )
        self.entropy = int(check_seed(random_state).entropy)  # type: ignore[arg-type]
        self.budget, self.required = n_runs, tuple(outputs or ())
        self.n_finished = self.next_label = 0
        self.watch = FailureWatch(
            skip_failed=skip_failed, stops_at_outage=outputs is not None, budget=n_runs
        )
        self.checkpoint: Checkpoint | None = None
        self._finished: list[Results] = []
        self._under_way: Plan | None = None
        simulation = Simulation(
            simulator,
            None if outputs is None else self.required,
            uses_gradients,
            keeps_exceptions=not skip_failed,
        )
        with ExitStack() as stack:
            self._workers = choose_workers(
                simulation, None if n_jobs is None else int(n_jobs), timeout
            )
            if checkpoint is not None:
                self.checkpoint = Checkpoint(
                    checkpoint, job, self.entropy, any_seed=random_state is None
                )
                stack.callback(self.checkpoint.close)
                self.entropy = self.checkpoint.entropy
            stack.callback(self._workers.close)
            has_runs = self.checkpoint and self.checkpoint.failures()[1] is not None
            is_copy = has_runs or not self._workers.are_local
            self._draws = DrawWatch() if is_copy else None
            self.bar = stack.enter_context(
                tqdm(total=n_runs, unit="run", delay=_BAR_DELAY, disable=hidden)
            )
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def complete(
        self, plan: Plan, setting: FromRow, stored_as: FromRow = np.ndarray.tolist
    ) -> Results:
        """Make the runs of `plan` that have not finished, and return them all.

        For each row, `setting` gives what the simulator gets, and `stored_as` what the
        checkpoint shows.
        """
        self._under_way = plan
        self.watch.begin(plan)
        self.bar.update(len(plan) - plan.outcomes.count(None))
        while None in plan.outcomes or self.watch.is_alarmed:
            if self.watch.is_alarmed:
                self.watch.settle(setting, partial(self._repeat, setting))
            else:
                self._make(plan, setting, stored_as)
        results = plan.results(self.required)
        self._under_way = None
        self._finished.append(results)
        self.n_finished += len(plan)
        self.next_label = max(self.next_label, int(results.replication.max()) + 1)
        return results

    def results(self) -> Results:
        """Return every run that has finished, in a complete batch or not."""
        if len(self._finished) > 1:
            self._finished = [Results.join(self._finished)]
        if self._under_way is None:
            return self._finished[0] if self._finished else Results.join([])
        return Results.join([*self._finished, self._under_way.results(self.required)])

    def sound_start(self) -> Results | None:
        """Return the unbroken start of a batch that stopped, up to its last success."""
        if self._under_way is None:
            return None
        self.watch.read()
        return self._under_way.results(self.required, self.watch.n_sound)

    def _task(self, plan: Plan, place: int, setting: FromRow) -> Task:
        stream = plan.streams[place].tolist()
        is_watched = self._draws is not None and self._draws.wants_more()
        return Task(place, setting(plan.X[place]), self.entropy, stream, is_watched)

    def _repeat(self, setting: FromRow, plan: Plan, place: int) -> Outcome:
        [(_, outcome)] = self._workers.run(iter([self._task(plan, place, setting)]))
        return outcome

    def _make(self, plan: Plan, setting: FromRow, stored_as: FromRow) -> None:
        """Make the missing runs; after an alarm, only finish those under way."""
        missing = [i for i, outcome in enumerate(plan.outcomes) if outcome is None]
        places = itertools.takewhile(lambda _: not self.watch.is_alarmed, missing)
        tasks: Iterator[Task] = (self._task(plan, i, setting) for i in places)

        def keep(place: int, outcome: Outcome) -> None:
            plan.outcomes[place] = outcome
            # A failure that stops the job is made again when the job goes on.
            if self.checkpoint and (self._skip_failed or outcome.error is None):
                x, stream = stored_as(plan.X[place]), plan.streams[place].tolist()
                self.checkpoint.store(
                    StoredRun(plan.numbers[place], x, stream, outcome)
                )

        arrivals, latest = self._workers.run(tasks), None
        try:
            for latest in arrivals:
                keep(*latest)
                self.watch.read()
                if self._draws is not None:
                    self._draws.read(plan.streams[latest[0]].tolist(), latest[1])
                self.bar.update()
        except BaseException as error:
            if latest is not None:  # An interrupt may have come while it was kept.
                with suppress(OSError):
                    keep(*latest)
            # This stops the workers as an error of their own would, and raises again.
            arrivals.throw(error)
            raise
