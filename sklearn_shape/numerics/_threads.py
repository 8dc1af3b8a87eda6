"""The threads of one fit, for compiled loops that release the interpreter's lock.

Callers cut their work by the problem alone, or into parts that share nothing, so an
answer never depends on the number of threads.
"""

import numbers
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, Self, TypeVar

import joblib
import numpy as np

Task = TypeVar("Task")
Result = TypeVar("Result")

# Fewer items than this take milliseconds, and are not worth a thread.
MIN_THREADED_SIZE = 30_000


class Threads:
    """A pool to use in a ``with`` block. No thread outlives it, so a fork is safe.

    Making one checks `n_jobs` and starts nothing. A loop that may run for long reads
    ``cancelled[0]`` now and then, and returns if it is set. Its result is then never
    used.
    """

    def __init__(self, n_jobs: Any = None) -> None:
        is_integer = isinstance(n_jobs, numbers.Integral) and type(n_jobs) is not bool
        if n_jobs is not None and (not is_integer or n_jobs == 0):
            raise ValueError(
                f"n_jobs must be None or an integer other than 0; got {n_jobs!r}."
            )
        # Not joblib's effective_n_jobs, which answers for processes or for a cluster.
        self.count = 1 if n_jobs is None else int(n_jobs)
        if self.count < 0:
            self.count = max(joblib.cpu_count() + 1 + self.count, 1)
        self.cancelled = np.zeros(1, dtype=bool)
        self._pool = futures.ThreadPoolExecutor(self.count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        self.cancelled[0] = True
        self._pool.shutdown(wait=error_type is None, cancel_futures=True)

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], size: int
    ) -> list[Result]:
        """Return `function` of each task. Together they cover about `size` items.

        A task may be long. So large work leaves the calling thread even when `count`
        is 1, which keeps that thread free to answer Ctrl-C.
        """
        if size < MIN_THREADED_SIZE:
            return [function(task) for task in tasks]
        return self._in_pool(function, tasks)

    def run(
        self, loop: Callable[..., Result], *arguments: Any, count: int, batch: int
    ) -> list[Result]:
        """Call ``loop(*arguments, begin, end)`` on each batch of ``range(count)``.

        A batch must be short, since Ctrl-C is answered only between two.
        """

        def call(begin: int) -> Result:
            return loop(*arguments, begin, min(begin + batch, count))

        begins = range(0, count, batch)
        if self.count == 1 or len(begins) == 1:
            return [call(begin) for begin in begins]
        return self._in_pool(call, begins)

    def _in_pool(
        self, function: Callable[[Task], Result], tasks: Sequence[Task]
    ) -> list[Result]:
        submitted = [self._pool.submit(function, task) for task in tasks]
        results = []
        for future in submitted:
            # On some systems, a wait without a time limit is deaf to Ctrl-C.
            while not future.done():
                futures.wait([future], timeout=0.1)
            results.append(future.result())  # raises without waiting for later tasks
        return results
