"""How many runs joblib's workers have under way."""

import threading
import time

import numpy as np
import pytest
from joblib import Parallel, parallel_config
from joblib.parallel import ThreadingBackend

from sklearn_shape.simulation import _backend, run_experiment


@pytest.fixture
def slow_start(monkeypatch):
    """Hold the caller up after each run that it hands out, as a busy machine does."""
    dispatch, caller = Parallel.dispatch_one_batch, threading.current_thread()

    def held_up(pool, calls):
        dispatched = dispatch(pool, calls)
        if threading.current_thread() is caller:
            time.sleep(0.05)
        return dispatched

    monkeypatch.setattr(Parallel, "dispatch_one_batch", held_up)


@pytest.mark.usefixtures("slow_start")
@pytest.mark.parametrize("n_jobs", [2, 3, 5])
@pytest.mark.parametrize("n_quick", [1, 2, 7])
def test_runs_that_end_at_once_leave_no_worker_idle(n_jobs, n_quick):
    everyone = threading.Barrier(n_jobs, timeout=10)

    def simulator(x, rng):
        if x[0] >= n_quick:
            everyone.wait()
        return x[0]

    X = np.arange(n_quick + 2.0 * n_jobs)[:, None]
    with parallel_config("threading"):
        runs = run_experiment(
            simulator, X, n_replications=1, n_jobs=n_jobs, progress=False
        )
    assert runs.y.tolist() == X[:, 0].tolist()


def test_a_joblib_that_has_changed_its_backends_is_named(monkeypatch):
    class DaskBackendOfTomorrow(ThreadingBackend):
        client = None

    with (
        parallel_config(DaskBackendOfTomorrow()),
        pytest.raises(RuntimeError, match="joblib's `submit_kwargs`.*Upgrade"),
    ):
        run_experiment(lambda x, rng: 0, [[0]])
    monkeypatch.delattr("joblib.parallel.get_active_backend")
    with pytest.raises(RuntimeError, match="joblib's `get_active_backend`"):
        _backend.active_dask_backend()
