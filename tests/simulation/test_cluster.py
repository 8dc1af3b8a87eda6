"""Experiments on a real Dask cluster of this machine."""

import os
import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklearn_shape import DesignPointKFold, DiGARRegressor, KnowledgeGradientPolicy
from sklearn_shape.simulation import (
    FailedRunWarning,
    MM1Queue,
    _cluster,
    run_experiment,
    run_policy,
)

X = np.linspace(1.5, 3, 6)[:, None]
QUEUE = MM1Queue(n_customers=200)


def run(simulator=QUEUE, **options):
    defaults = {"n_replications": 4, "random_state": 0, "progress": False}
    return run_experiment(simulator, X, **{**defaults, **options})


def policy_loop(simulator, **options):
    policy = KnowledgeGradientPolicy(alternatives=X, maximize=False)
    options = {"batch_size": 8, "random_state": 0, "progress": False, **options}
    return run_policy(policy, simulator, budget=32, **options)


def local_cluster(**options):
    return LocalCluster(
        threads_per_worker=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **options,
    )


def test_a_cluster_gives_the_serial_results_though_its_workers_die(tmp_path):
    def experiment_and_search(n_jobs):
        runs = run(common_random_numbers=True, n_jobs=n_jobs)
        folds = DesignPointKFold(3, random_state=0)
        search = GridSearchCV(
            DiGARRegressor(), {"degree": [1, 2]}, cv=folds, n_jobs=n_jobs
        )
        return runs, runs.fit(search)

    def deadly(x, rng):
        if x[0] == 3:
            os._exit(9)
        return QUEUE(x, rng)

    with (
        # Dask then gives a task up at its first death, where joblib would hang.
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        # On a busy machine, a worker may need longer than the default to restart.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "120s"}),
        local_cluster(n_workers=2) as cluster,
        Client(cluster) as client,
        parallel_config(backend="dask"),
    ):
        runs, search = experiment_and_search(-1)
        used = set(run(lambda x, rng: os.getpid(), n_jobs=-1).y)
        history = policy_loop(QUEUE, n_jobs=-1, checkpoint=tmp_path / "policy")
        with pytest.raises(ZeroDivisionError):
            policy_loop(lambda x, rng: 1 / 0, n_jobs=-1)
        workers = set(client.run(os.getpid).values())
        with pytest.warns(FailedRunWarning, match="(?s)1 run.*row 5.*with code 9"):
            survivors = run(deadly, n_replications=1, checkpoint=tmp_path / "runs")

    assert len(workers) == 2
    assert used <= workers - {os.getpid()}
    serial_runs, serial_search = experiment_and_search(None)
    assert_array_equal(runs.y, serial_runs.y)
    assert_array_equal(runs.gradients, serial_runs.gradients)
    assert_array_equal(history.y, policy_loop(QUEUE).y)
    scores = (s.cv_results_["mean_test_score"] for s in (search, serial_search))
    assert_allclose(*scores, rtol=1e-10)
    assert_array_equal(survivors.y, run(n_replications=1).y[:5])


def test_a_cluster_that_loses_its_last_worker_raises_with_the_finished_runs(
    tmp_path, monkeypatch
):
    def last_straw(x, rng):
        time.sleep(0.01)
        if x[0] > 2.5 and not (tmp_path / "closing").exists():
            (tmp_path / "closing").touch()
            worker = get_worker()
            worker.loop.add_callback(worker.close)
        return x[0]

    monkeypatch.setattr(_cluster, "_MIN_PATIENCE", 0)
    with (
        local_cluster(n_workers=1, processes=False) as cluster,
        Client(cluster),
        parallel_config(backend="dask", wait_for_workers_timeout=0.1),
        pytest.raises(TimeoutError, match="has had no worker") as caught,
    ):
        run(last_straw)
    assert 10 <= len(caught.value.experiment.y) < 24
