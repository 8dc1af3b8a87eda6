import os
import time

import numpy as np
import pytest
from joblib import parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError
from numpy.testing import assert_array_equal

from sklearn_shape.simulation import FailedRunWarning, MM1Queue, run_experiment

X = np.linspace(1.5, 3, 6)[:, None]
QUEUE = MM1Queue(n_customers=200)


def run(simulator=QUEUE, X=X, **options):
    defaults = {"n_replications": 4, "random_state": 0, "progress": False}
    return run_experiment(simulator, X, **{**defaults, **options})


def noise(x, rng):
    return rng.normal()


def test_runs_are_independent_unless_random_numbers_are_common():
    independent = run(noise)
    assert len(set(independent.y)) == 24
    assert (independent.replication, independent.fit_params) == (None, {})
    common = run(noise, common_random_numbers=True)
    assert len(set(common.y)) == 4
    assert_array_equal(common.y, common.y[common.replication])


def test_a_seed_gives_the_streams_that_it_always_has():
    def stream(*key):
        return noise(
            None, np.random.default_rng(np.random.SeedSequence(0, spawn_key=key))
        )

    assert run(noise).y[4 * 2 + 3] == stream(2, 3)
    assert run(noise, common_random_numbers=True).y[4 * 2 + 3] == stream(3)


def test_more_replications_leave_the_earlier_ones_alone():
    few, many = run(n_replications=[1, 2, 1, 1, 1, 1]), run()
    assert_array_equal(few.y, many.y[[0, 4, 5, 8, 12, 16, 20]])
    assert_array_equal(few.X, X[[0, 1, 1, 2, 3, 4, 5]])


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_results_do_not_depend_on_the_workers(backend):
    with parallel_config(backend=backend):
        parallel = run(n_jobs=2)
    assert_array_equal(parallel.y, run().y)
    assert_array_equal(parallel.gradients, run().gradients)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda: 1 / 0, "ZeroDivisionError"),
        (lambda: np.nan, "output at x = .* contains NaN"),
        (lambda: None, "is None"),
        (lambda: [1, 2], "must be one number, or a tuple"),
        (lambda: (1, [2, 3]), "gradient at x = .* must have 1 entries"),
    ],
)
def test_a_failed_run_loses_no_other(fault, message):
    with pytest.warns(FailedRunWarning, match=f"(?s)4 run.*row 5 of X.*{message}"):
        runs = run(lambda x, rng: fault() if x[0] == 3 else noise(x, rng))
    assert_array_equal(runs.y, run(noise).y[:20])
    assert [(f.point, f.replication) for f in runs.failures] == [
        (5, r) for r in range(4)
    ]


def test_an_experiment_without_one_result_is_an_error():
    with pytest.raises(RuntimeError, match="(?s)Every run.*missing 1 required"):
        run(lambda x, rng, extra: 0)


def test_an_interrupt_carries_the_finished_runs():
    def interrupted(x, rng):
        if x[0] == 3:
            raise KeyboardInterrupt
        return noise(x, rng)

    with pytest.raises(KeyboardInterrupt) as caught:
        run(interrupted)
    assert_array_equal(caught.value.experiment.y, run(noise).y[:20])
    assert repr(caught.value.experiment) == "Experiment(20 runs, 0 failed)"


def test_a_worker_that_dies_loses_no_finished_run():
    def crashing(x, rng):
        time.sleep(0.1)
        if x[0] == 3:
            os._exit(1)
        return x[0]

    with pytest.raises(TerminatedWorkerError) as caught:
        run(crashing, n_replications=1, n_jobs=2)
    runs = caught.value.experiment
    assert len(runs.y) > 0
    assert not runs.failures
    assert_array_equal(runs.y, runs.X[:, 0])


def test_a_simulator_may_change_its_input_and_reuse_its_output():
    buffer = np.zeros(1)

    def careless(x, rng):
        buffer[:] = x
        x *= 0
        return 1.0, buffer if buffer[0] < 3 else None

    runs = run(careless, n_replications=1)
    assert_array_equal(runs.X, X)
    assert_array_equal(runs.gradients, np.where(X < 3, X, np.nan))


def test_progress_shows_once_the_runs_are_slow(capsys):
    run(lambda x, rng: time.sleep(0.2) or 0, n_replications=1, progress=True)
    assert "6/6" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"simulator": 3}, "simulator must be a function"),
        ({"X": [1.0, 2.0]}, "X must be a 2D array"),
        ({"n_replications": 0}, "n_replications must be whole numbers"),
        ({"n_replications": [1, 2]}, r"n_replications must have shape \(6,\)"),
        ({"common_random_numbers": "yes"}, "common_random_numbers must be True"),
        ({"timeout": 0}, "timeout must be a finite number above 0"),
        ({"n_jobs": 0}, "n_jobs must be a nonzero integer"),
        ({"checkpoint": True}, "checkpoint must be a str, a Path or None"),
        ({"checkpoint": "."}, "checkpoint must name a regular file"),
        ({"retry_failed": 1}, "retry_failed must be True"),
    ],
)
def test_bad_input_is_named_before_any_run(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)
