"""Carry runs to joblib's workers, and bring each outcome back as soon as it exists."""

import os
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from joblib import Parallel, cpu_count, delayed, effective_n_jobs

from sklearn_shape.simulation._backend import (
    active_dask_backend,
    is_backend_local,
    uses_threads,
)
from sklearn_shape.simulation._cluster import DaskWorkers
from sklearn_shape.simulation._isolation import IsolatedRuns
from sklearn_shape.simulation._outcome import Arrivals, MakeRun, Outcome, Task, placed

_GATE_POLL = 0.001  # seconds
_GATE_LIMIT = 10.0  # seconds; a job that was killed leaves its gate shut


class JoblibWorkers:
    """The calling process, or the workers of joblib's active backend."""

    def __init__(
        self, make_run: MakeRun, n_jobs: int | None, timeout: float | None
    ) -> None:
        self._n_jobs = effective_n_jobs(n_jobs)
        self._make_run, self._isolated = make_run, None
        #: Whether every run is made in this process.
        self.are_local = timeout is None and (self._n_jobs == 1 or uses_threads())
        self._options: dict[str, Any] = {}
        if timeout is not None:
            n_threads = max(cpu_count() // self._n_jobs, 1)
            self._make_run = self._isolated = IsolatedRuns(make_run, timeout, n_threads)
            if is_backend_local():
                # A thread is enough to wait for a child, which this process can end.
                self._options = {"backend": "threading"}

    def run(self, tasks: Iterator[Task]) -> Arrivals:
        if self._n_jobs == 1:
            return (placed(self._make_run, task) for task in tasks)
        pool = Parallel(
            n_jobs=self._n_jobs,
            return_as="generator_unordered",
            # The finished runs of a batch would be lost with it, and so would those
            # that a worker takes from its queue after this process has been killed.
            batch_size=1,
            pre_dispatch="n_jobs",
            **self._options,
        )
        # joblib hands out one call for each worker, and then one more as each ends. A
        # call that ends during that start takes its successor from the first ones,
        # which leaves a worker idle to the end. So none ends while this file exists.
        with tempfile.NamedTemporaryFile(prefix="sklearn-shape-") as gate:
            call = delayed(_placed_after_start)
            return pool(call(self._make_run, task, gate.name) for task in tasks)

    def close(self) -> None:
        if self._isolated is not None:
            self._isolated.release()


def choose_workers(
    make_run: MakeRun, n_jobs: int | None, timeout: float | None
) -> JoblibWorkers | DaskWorkers:
    """Return the workers that joblib's present configuration asks for."""
    if (backend := active_dask_backend()) is not None:
        return DaskWorkers(make_run, backend, timeout)
    return JoblibWorkers(make_run, n_jobs, timeout)


def _placed_after_start(
    make_run: MakeRun, task: Task, gate: str
) -> tuple[int, Outcome]:
    arrival, deadline = placed(make_run, task), time.monotonic() + _GATE_LIMIT
    while os.path.exists(gate) and time.monotonic() < deadline:
        time.sleep(_GATE_POLL)
    return arrival
