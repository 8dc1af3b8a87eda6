"""Runs on the Dask cluster behind joblib's backend, reached through its client.

joblib itself waits for ever on a task that Dask has given up. Dask repeats the tasks of
a worker that died, so a run that crashes would kill one worker after another, with the
other runs on them. Hence a run is marked on the scheduler while it is under way, and
one that finds its own mark goes to a child process.
"""

import itertools
import time
import uuid
from collections.abc import Iterator
from functools import partial
from typing import Any

from sklearn_shape._optional import require
from sklearn_shape.simulation._backend import DaskBackend
from sklearn_shape.simulation._isolation import IsolatedRuns
from sklearn_shape.simulation._outcome import Arrivals, MakeRun, Outcome, Task, placed

_POLL_INTERVAL = 0.005  # seconds
_CENSUS_INTERVAL = 1.0  # seconds of silence, after which the workers are counted
_MIN_PATIENCE = 60.0  # seconds; a busy machine is slow to restart a worker


class DaskWorkers:
    """The workers of a Dask backend."""

    are_local = False

    def __init__(
        self, make_run: MakeRun, backend: DaskBackend, timeout: float | None
    ) -> None:
        self._distributed = require("distributed", extra="dask")
        self._backend, self._client = backend, backend.client
        self._make_run, self._isolated = make_run, None
        if timeout is not None:
            self._isolated = IsolatedRuns(make_run, timeout, None)

    def run(self, tasks: Iterator[Task]) -> Arrivals:
        arrivals = self._distributed.as_completed(
            loop=self._client.loop, with_results=True, raise_errors=False
        )
        under_way, given_up = {}, set()
        make_run = self._isolated or partial(
            _run_warily, self._make_run, uuid.uuid4().hex
        )

        def submit(task: Task) -> None:
            call = partial(placed, make_run, task)
            future = self._client.submit(
                call, pure=False, **self._backend.submit_kwargs
            )
            under_way[future] = task
            arrivals.add(future)

        self._last_seen = time.monotonic()
        self._count_threads()
        try:
            with self._backend.retrieval_context():
                while True:
                    # More than the cluster can take, so that an adaptive one grows.
                    room = max(2 * self._n_threads - len(under_way), 0)
                    for task in itertools.islice(tasks, room):
                        submit(task)
                    if not under_way:
                        return
                    future, result = self._await_next(arrivals)
                    task = under_way.pop(future)
                    has_failed = future.status == "error"
                    future.release()  # or Dask would make it again if its worker died
                    if not has_failed:
                        yield result
                    elif not isinstance(result[1], self._distributed.KilledWorker):
                        raise result[1]
                    elif task.place in given_up:
                        yield task.place, Outcome(error=f"KilledWorker: {result[1]}")
                    else:  # Dask blames every task that the dead worker held.
                        given_up.add(task.place)
                        submit(task)
        finally:
            arrivals.clear()
            for future in under_way:
                future.release()

    def close(self) -> None:
        if self._isolated is not None and self._client.status == "running":
            self._client.run(self._isolated.release, on_error="ignore")

    def _await_next(self, arrivals: Any) -> tuple[Any, Any]:
        while not arrivals.has_ready():
            if time.monotonic() - self._counted_at > _CENSUS_INTERVAL:
                self._count_threads()
            time.sleep(_POLL_INTERVAL)
        future, result = next(arrivals)
        if isinstance(result, BaseException):
            raise RuntimeError("The Dask cluster has cancelled a run.") from result
        return future, result

    def _count_threads(self) -> None:
        """Count the cluster's threads, and raise if it has long been without any."""
        n_threads, now = sum(self._client.nthreads().values()), time.monotonic()
        self._n_threads, self._counted_at = max(n_threads, 1), now
        patience = self._backend.wait_for_workers_timeout  # 0 means for ever
        if n_threads:
            self._last_seen = now
        elif patience and now - self._last_seen > max(patience, _MIN_PATIENCE):
            raise TimeoutError(
                f"The Dask cluster has had no worker for {now - self._last_seen:.0f} "
                "seconds. To wait longer, pass wait_for_workers_timeout to "
                "parallel_config."
            )


def _run_warily(make_run: MakeRun, batch: str, task: Task) -> Outcome:
    """Make a run in this worker, unless another has died while making it."""
    mark = require("distributed", extra="dask").Event(f"{batch}-{task.place}")
    try:
        if not mark.is_set():
            mark.set()
            return make_run(task)
        child = IsolatedRuns(make_run, None, None)
        try:
            return child(task)
        finally:
            child.release()
    finally:
        mark.clear()
