"""Under a timeout a simulator does all that it can without, and nothing outlives it."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from joblib import parallel_config

import sklearn_shape
from sklearn_shape.simulation import run_experiment
from tests.simulation._jobs import posix_only, wait_until
from tests.simulation.test_stopped_experiments import is_alive

pytestmark = posix_only


@contextmanager
def script(scenario, method, folder):
    file, root = Path(__file__).with_name("_script.py"), sklearn_shape.__path__[0]
    with subprocess.Popen(
        [sys.executable, file, scenario, method, folder],
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "PYTHONPATH": str(Path(root).parent)},
    ) as job:
        try:
            yield job
        finally:
            job.kill()


def wait_for_end_of(file):
    wait_until(lambda: not is_alive(file.read_text()))


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_a_simulator_may_have_workers_and_a_crash_among_them_is_a_crash(
    method, tmp_path
):
    with script("pooled", method, tmp_path) as job:
        chatter, report, *rest = job.communicate(timeout=300)[0].splitlines()
    y, error = json.loads(report)
    assert (chatter, y) == ("chatter", [4])
    assert "process died, with code -6 (SIGABRT)" in error
    assert "in pooled" in error
    if method == "fork":  # A policy's loop then raised the script's own exception.
        assert rest == ["chatter", "[4.0]"]
    assert (tmp_path / "tidied").exists()
    wait_for_end_of(tmp_path / "worker")


@pytest.mark.parametrize(("method", "name"), [("fork", "SIGHUP"), ("spawn", "SIGKILL")])
def test_nothing_outlives_a_job_that_is_killed(method, name, tmp_path):
    with script("stuck", method, tmp_path) as job:
        wait_until((tmp_path / "child").exists)
        family = psutil.Process(job.pid).children(recursive=True)
        job.send_signal(getattr(signal, name))
        wait_until(lambda: not any(is_alive(member.pid) for member in family))
    assert int((tmp_path / "program").read_text()) in [member.pid for member in family]


def test_a_fork_that_outlives_a_killed_job_does_not_hold_its_lock(tmp_path):
    with script("forking", "fork", tmp_path) as job:
        wait_until((tmp_path / "worker").exists)
        job.kill()
    worker = psutil.Process(int((tmp_path / "worker").read_text()))
    try:
        runs = run_experiment(
            lambda x, rng: 7, [[0], [1]], checkpoint=tmp_path / "runs"
        )
    finally:
        worker.kill()
    assert runs.y.tolist() == [5, 7]


def test_a_timeout_leaves_no_process_behind_whatever_the_backend():
    before = set(psutil.Process().children(recursive=True))
    with parallel_config(backend="loky"):
        runs = run_experiment(
            lambda x, rng: os.getpid(), [[0]], timeout=600, n_jobs=2, progress=False
        )
    assert not is_alive(runs.y[0])
    assert set(psutil.Process().children(recursive=True)) <= before


def test_a_job_that_copies_its_checkpoint_keeps_it_locked(tmp_path):
    path = tmp_path / "folder" / "runs"
    path.parent.mkdir()
    (tmp_path / "link").symlink_to(path)
    read = "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('VACUUM')"

    def copying(x, rng):
        shutil.copytree(path.parent, tmp_path / "copy")
        for name in (path, tmp_path / "link"):
            with pytest.raises(ValueError, match="is in use"):
                run_experiment(copying, [[0]], checkpoint=name)
        other = subprocess.run([sys.executable, "-c", read, path], capture_output=True)
        return b"database is locked" in other.stderr

    runs = run_experiment(copying, [[0]], checkpoint=path, progress=False)
    assert runs.y.tolist() == [1]
