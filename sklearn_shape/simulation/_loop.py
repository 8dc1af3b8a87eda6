"""The ask-and-tell loop, which serves every job that chooses its runs as it goes.

A checkpoint gets each batch as it is asked for, and now and then the state of the
procedure. To go on, the loop restores that state and replays the batches since: it asks
again, so that the procedure takes the same steps, but tells it the batch that was
stored. So a job keeps its runs though another processor, or another release, would have
chosen others.
"""

import json
import time
from typing import Any

import numpy as np

from sklearn_shape._state import from_plain, to_plain
from sklearn_shape.data import from_json, to_json
from sklearn_shape.simulation._checkpoint import Checkpoint
from sklearn_shape.simulation._experiment import Experiment
from sklearn_shape.simulation._failures import OUTAGE_LENGTH
from sklearn_shape.simulation._procedure import Batch, Procedure, count_repeats
from sklearn_shape.simulation._results import Plan, Results
from sklearn_shape.simulation._runner import Runner

# Saving the state only spares a replay, so it may take this share of the time at most.
_SAVING_SHARE = 0.1


def ask_and_tell(procedure: Procedure, runner: Runner) -> Experiment:
    """Make the runs that `procedure` asks for, until it or the budget is finished.

    A failure's ``point`` in the result is its place among all the runs. An exception
    carries the finished runs as its ``experiment``.
    """
    loop = Loop(procedure, runner)
    try:
        loop.run()
    except BaseException as error:
        vars(error)["experiment"] = runs = loop.experiment()
        error.add_note(
            f"The {len(runs.y)} runs that had finished are in this exception's "
            "`experiment`."
        )
        raise
    return loop.experiment()


def encode_state(state: dict[str, Any] | None) -> str | None:
    """Return a procedure's state as JSON, or None if it is not plain data."""
    try:
        return None if state is None else json.dumps(to_json(to_plain(state)))
    except ValueError:
        return None


class Loop:
    """One procedure on one runner."""

    def __init__(self, procedure: Procedure, runner: Runner) -> None:
        self._procedure, self._runner = procedure, runner
        self._next_number = 0
        self._next_save = -np.inf

    def run(self) -> None:
        """Go on from the checkpoint, if there is one, to the end."""
        checkpoint = self._runner.checkpoint
        try:
            if checkpoint is not None:
                self._resume(checkpoint)
            while (batch := self._ask()) is not None:
                plan = self._plan(batch)
                if checkpoint is not None:
                    self._store(checkpoint, plan)
                self._tell(plan)
        except BaseException:
            if start := self._runner.sound_start():
                self._procedure.tell_start(start)
            raise

    def experiment(self) -> Experiment:
        """Return the runs that have finished."""
        results, required = self._runner.results(), self._runner.required
        kept = results.X[~results.failed]
        n_labels = len(np.unique(results.replication))
        return results.experiment(
            self._procedure.table(kept) if len(results) else kept,
            np.arange(len(results)),
            common=n_labels < len(results),
            objective=required[0] if required else None,
        )

    def _ask(self) -> Batch | None:
        budget, n_finished = self._runner.budget, self._runner.n_finished
        if budget is None:
            return self._procedure.ask(None)
        return self._procedure.ask(budget - n_finished) if n_finished < budget else None

    def _plan(self, batch: Batch) -> Plan:
        X = np.array(batch.X, dtype=np.float64)
        if batch.replication is not None:
            labels = np.array(batch.replication, dtype=np.int64)
        else:
            places = count_repeats(X) if batch.common else np.arange(len(X))
            labels = self._runner.next_label + places
        numbers = range(self._next_number, self._next_number + len(X))
        return Plan(numbers, X, labels[:, None], [None] * len(X))

    def _complete(self, plan: Plan) -> Results:
        self._next_number = plan.numbers[-1] + 1
        return self._runner.complete(plan, self._procedure.setting)

    def _tell(self, plan: Plan) -> None:
        self._procedure.tell(self._complete(plan))
        if not (bar := self._runner.bar).disable:
            bar.set_postfix_str(self._procedure.status(), refresh=False)

    def _store(self, checkpoint: Checkpoint, plan: Plan) -> None:
        start = time.monotonic()
        # The latest failures may prove to be an outage, which the state must not know.
        is_due = start >= self._next_save and not self._runner.watch.streak
        checkpoint.store_batch(
            plan, encode_state(self._procedure.save()) if is_due else None
        )
        if is_due:
            self._next_save = start + (time.monotonic() - start) / _SAVING_SHARE

    def _resume(self, checkpoint: Checkpoint) -> None:
        retries = _forget_failures(checkpoint, self._runner.retry_failed)
        starts = checkpoint.batch_starts()
        loose = _loose_runs(checkpoint, starts, retries)
        self._refuse_smaller_budget(checkpoint, starts, loose)
        saved_at, state = _read_state(checkpoint)
        if loose is not None:
            results = self._complete(loose)
            if state is None:
                self._procedure.adopt(results)
        for first in starts:
            plan = checkpoint.batch(first)
            if first < saved_at:
                self._complete(plan)
                continue
            if state is not None and first == saved_at:
                self._procedure.restore(state, self._runner.results())
            else:
                self._ask()
            self._tell(plan)

    def _refuse_smaller_budget(
        self, checkpoint: Checkpoint, starts: list[int], loose: Plan | None
    ) -> None:
        n_runs, budget = len(loose or ()), self._runner.budget
        if starts:
            n_runs += starts[-1] - starts[0] + len(checkpoint.batch(starts[-1]))
        if budget is not None and n_runs > budget:
            raise ValueError(
                f"The checkpoint {checkpoint.path} has begun {n_runs} runs, so it "
                f"cannot go on with a budget of {budget}. Pass at least {n_runs}."
            )


def _forget_failures(checkpoint: Checkpoint, retry_failed: bool) -> bool:
    """Undo an outage, and return whether earlier failures are to be made again."""
    failed, last_success = checkpoint.failures()
    end = 0 if last_success is None else last_success + 1
    n_last = sum(number >= end for number in failed)
    # A job may have ended before an outage had lasted long enough to be seen.
    took_a_batch = any(first >= end for first in checkpoint.batch_starts())
    if n_last and (n_last >= OUTAGE_LENGTH or took_a_batch or retry_failed or not end):
        checkpoint.forget_from(end)
    retries = retry_failed and n_last < len(failed)
    if retries:  # What was asked and learned since rests on those failures.
        checkpoint.forget_batches()
    return retries


def _loose_runs(
    checkpoint: Checkpoint, starts: list[int], retries: bool
) -> Plan | None:
    """Return the runs that belong to no stored batch."""
    runs = checkpoint.runs(0, starts[0]) if starts else checkpoint.runs()
    if not runs:
        return None
    return Plan(
        [run.number for run in runs],
        np.array([run.x for run in runs], dtype=np.float64),
        np.array([run.stream for run in runs], dtype=np.int64),
        [None if retries and run.outcome.error else run.outcome for run in runs],
    )


def _read_state(checkpoint: Checkpoint) -> tuple[int, dict[str, Any] | None]:
    """Return where the state was saved, and the state, if this release can read it."""
    if (saved := checkpoint.state()) is not None:
        try:
            return saved[0], from_plain(from_json(json.loads(saved[1])))
        except (ValueError, KeyError, TypeError):
            pass  # A replay of all the batches does as well.
    return -1, None
