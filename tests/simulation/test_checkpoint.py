"""What a checkpoint holds, and whose it is."""

import pickle
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_shape.simulation import (
    FailedRunWarning,
    _checkpoint,
    run_experiment,
)
from tests.simulation._jobs import assert_same_runs, bowl

X = np.array([[0.0, 1], [0.1, 2], [1e-300, 3]])
FIXTURES = Path(__file__).with_name("checkpoints")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.db"


def run(simulator, path, X=X, **options):
    defaults = {"n_replications": 2, "random_state": 0, "progress": False}
    return run_experiment(simulator, X, checkpoint=path, **{**defaults, **options})


def never(x, rng):
    pytest.fail("a finished run was made again")


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def awkward(x, rng):
    if x[1] == 3:
        raise RuntimeError("caf\u00e9 \udc80")
    return (-0.0, [np.nan, 5e-324]) if x[1] == 1 else 0.1 + 0.2


def check_awkward(runs):
    assert runs.y.tobytes() == np.repeat([-0.0, 0.1 + 0.2], 2).tobytes()
    assert_array_equal(runs.gradients, [[np.nan, 5e-324]] * 2 + [[np.nan] * 2] * 2)
    assert [failure.point for failure in runs.failures] == [2, 2]
    assert "caf\u00e9 \udc80" in runs.failures[0].error


@pytest.mark.filterwarnings("ignore::sklearn_shape.simulation.FailedRunWarning")
def test_a_finished_experiment_comes_back_bit_for_bit_from_one_file(path):
    check_awkward(run(awkward, path))
    assert list(path.parent.iterdir()) == [path]
    check_awkward(run(never, str(path), X=pd.DataFrame(X, columns=["a", "b"])))


@pytest.mark.parametrize("version", range(1, _checkpoint.FORMAT + 1))
def test_checkpoints_of_released_formats_keep_opening(path, version):
    shutil.copy(FIXTURES / f"{version}.sqlite", path)
    with pytest.warns(FailedRunWarning):
        check_awkward(run(never, path))


@pytest.mark.parametrize("seed", [None, 2**100, np.int64(3), np.random.default_rng(0)])
def test_without_a_seed_an_experiment_goes_on_with_its_own(path, seed):
    whole = run(bowl, path, random_state=seed)
    execute(path, "DELETE FROM runs WHERE number % 2")
    assert_same_runs(run(bowl, path, random_state=None), whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": X[::-1]}, "its design has x = .0.0, 1.0. in row 0, and X has not"),
        ({"X": X[:2]}, "its design has x = .* in row 2"),
        ({"common_random_numbers": True}, "its common_random_numbers is false"),
        ({"random_state": 1}, "its seed is 0, and this one's is 1"),
    ],
)
def test_the_checkpoint_of_another_experiment_is_refused(path, options, message):
    runs = run(bowl, path)
    with pytest.raises(ValueError, match=f"runs.db belongs to another job: {message}"):
        run(never, path, **options)
    assert_same_runs(run(never, path), runs)


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"n_replications": 3},
        {"n_replications": [1, 4, 2]},
        {"X": np.vstack([X, X[:1], [[5, 5]]])},
    ],
)
def test_a_larger_experiment_makes_only_the_runs_that_are_new(path, common, options):
    calls = []

    def counted(x, rng):
        calls.append(x)
        return bowl(x, rng)

    options = {"common_random_numbers": common, **options}
    run(bowl, path, common_random_numbers=common)
    whole = run(bowl, None, **options)
    assert_same_runs(run(counted, path, **options), whole)
    n_kept = 5 if options.get("n_replications") == [1, 4, 2] else 6
    assert len(calls) == len(whole.y) - n_kept
    assert_same_runs(run(never, path, **options), whole)


@pytest.mark.parametrize("common", [False, True])
def test_a_design_that_differs_in_its_last_digit_goes_on(path, common):
    first = run(bowl, path, common_random_numbers=common)
    again = run(never, path, X=np.nextafter(X, 9), common_random_numbers=common)
    assert_array_equal(again.y, first.y)
    with pytest.raises(ValueError, match="its design has x = "):
        run(never, path, X=X * (1 + 1e-9), common_random_numbers=common)


def test_an_experiment_of_format_1_takes_more_replications(path):
    shutil.copy(FIXTURES / "1.sqlite", path)
    with pytest.warns(FailedRunWarning):
        runs = run(lambda x, rng: 7, path, n_replications=3)
    assert runs.y.tolist() == [0, 0, 7, 0.1 + 0.2, 0.1 + 0.2, 7, 7]


def test_a_checkpoint_in_use_is_refused_within_one_process_too(path):
    def nested(x, rng):
        with pytest.raises(ValueError, match="runs.db is in use"):
            run(never, path)
        return 1

    assert len(run(nested, path).y) == 6


def test_failed_runs_are_made_again_on_request(path):
    with pytest.warns(FailedRunWarning):
        run(lambda x, rng: bowl(x, rng) if x[1] < 3 else np.nan, path)
    mended = run(
        lambda x, rng: (never if x[1] < 3 else bowl)(x, rng), path, retry_failed=True
    )
    assert_same_runs(mended, run(bowl, None))
    assert_same_runs(run(never, path), mended)


def test_a_simulator_that_never_worked_gets_a_fresh_start(path):
    with pytest.raises(RuntimeError, match="Every run"):
        run(lambda x, rng: 1 / 0, path)
    assert_same_runs(run(bowl, path), run(bowl, None))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 99", "format 99 by a newer release.*Upgrade"),
        ("PRAGMA application_id = 0", "is not a checkpoint"),
        ("CREATE TRIGGER t AFTER INSERT ON runs BEGIN SELECT 1; END", "tables were"),
        ("UPDATE runs SET outcome = '[]'", "a row cannot be read"),
        ("UPDATE runs SET outcome = CAST(x'ff' AS TEXT)", "is damaged"),
        ("DELETE FROM job", "a row cannot be read"),
    ],
)
def test_a_changed_file_is_refused(path, statement, message):
    run(bowl, path)
    execute(path, statement)
    with pytest.raises(ValueError, match=message):
        run(never, path)


@pytest.mark.parametrize("content", [b"x", b"x,y\n1,2\n", pickle.dumps(X), "cut"])
def test_a_foreign_or_truncated_file_is_refused_and_left_alone(path, content):
    if content == "cut":
        run(bowl, path)
        content = path.read_bytes()[:5000]
    path.write_bytes(content)
    with pytest.raises(ValueError, match="runs.db is (not a checkpoint|damaged)"):
        run(never, path)
    assert path.read_bytes() == content


def test_an_empty_file_is_taken_and_a_missing_folder_is_named(path):
    path.touch()
    assert len(run(bowl, path).y) == 6
    with pytest.raises(FileNotFoundError, match="no folder.*absent"):
        run(never, path.parent / "absent" / "runs.db")


def test_a_flush_asks_the_drive_itself_to_write_as_macos_requires(path):
    with closing(_checkpoint.Checkpoint(path, {}, 0, any_seed=False)) as checkpoint:
        for pragma in ("fullfsync", "checkpoint_fullfsync"):
            assert checkpoint._database.execute(f"PRAGMA {pragma}").fetchone() == (1,)
