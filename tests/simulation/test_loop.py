"""The ask-and-tell loop: its batches, its failures, and how it goes on."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal

from sklearn_shape.simulation import (
    Batch,
    OutageError,
    Procedure,
    Runner,
    _loop,
    ask_and_tell,
)
from tests.simulation._jobs import assert_same_runs, bowl
from tests.simulation.test_checkpoint import FIXTURES, never


class Descent(Procedure):
    """Runs two points twice, and steps down their mean slope; failures push it away."""

    def __init__(self, step=0.2, saves=True):
        self.step, self.saves = step, saves
        self.x, self.told, self.adopted = np.array([3.0, -2]), [], None

    def ask(self, n_left):
        return Batch(np.array([self.x, self.x + 1] * 2)[:n_left])

    def tell(self, results):
        self.told.append(len(results))
        self.x = self.x + 0.01 * results.failed.sum()
        if results.slopes is not None:
            self.x = self.x - self.step * np.nanmean(results.slopes, axis=0)

    def adopt(self, results):
        self.adopted = results

    def save(self):
        return {"x": self.x} if self.saves else None

    def restore(self, state, results):
        self.x = state["x"]


class Counted:
    """`bowl`, except that `fault` stands in for the calls that are listed."""

    def __init__(self, bad=(), fault=lambda: 1 / 0):
        self.bad, self.fault, self.n_calls = bad, fault, 0

    def __call__(self, x, rng):
        self.n_calls += 1
        return self.fault() if self.n_calls - 1 in self.bad else bowl(x, rng)


def run(simulator, procedure=None, budget=40, job=None, **options):
    options = {"random_state": 0, "progress": False, **options}
    job = job or {"kind": "descent"}
    with Runner(simulator, job, n_runs=budget, **options) as runner:
        return ask_and_tell(procedure or Descent(), runner)


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(_loop, "_SAVING_SHARE", np.inf)  # Save at every batch.
    return tmp_path / "runs.db"


def test_each_appearance_of_a_row_shares_a_new_stream():
    runs = run(lambda x, rng: rng.random(), budget=10)
    assert runs.replication.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4]
    assert_array_equal(runs.y[::2], runs.y[1::2])
    assert len(set(runs.y)) == 5


def test_a_procedure_gives_its_own_labels_and_settings_and_ends_itself():
    class Labelled(Descent):
        def ask(self, n_left):
            return (
                None if len(self.told) == 2 else Batch([[0], [1]], [5, len(self.told)])
            )

        def setting(self, x):
            return ("short", "longer")[int(x[0])]

    runs = run(lambda x, rng: len(x) + rng.random(), Labelled(), budget=None)
    assert runs.y.astype(int).tolist() == [5, 6, 5, 6]
    assert runs.y[0] == runs.y[2]
    assert runs.y[1] != runs.y[3]


def test_the_objective_comes_first_and_other_outputs_are_carried_along():
    def simulator(x, rng):
        return {"note": np.nan, "late": (0.5, [1, 2]), "cost": bowl(x, rng)}

    runs = run(simulator, outputs=("cost", "late"), budget=8)
    assert list(runs.outputs) == ["cost", "late", "note"]
    assert runs.objective == "cost"
    assert_same_runs(runs, run(bowl, budget=8))
    assert_array_equal(runs.output_gradients["late"], [[1, 2]] * 8)


@pytest.mark.parametrize(
    ("returned", "outputs", "message"),
    [
        ("high", (), "must be one number.*got 'high'"),
        (None, (), "is None"),
        ((1, 2, 3), (), "For several outputs, return a dict"),
        ((1, 0.9), (), "must have 2 entries; got 1.*return a dict"),
        ({"cost": 1, "late": 2}, (), "Say which is the objective="),
        ({"cost": 1}, ("cost", "late"), r"with \['late'\], but has only \['cost'\]"),
        (1.0, ("cost",), "but has no names"),
        ({"cost": "n/a"}, ("cost",), "output 'cost' at x = .3.0, -2.0. must be one"),
        ({}, (), "must name one or more outputs"),
    ],
)
def test_a_malformed_return_stops_the_job_at_once(returned, outputs, message):
    simulator = Counted(range(99), lambda: returned)
    with pytest.raises(ValueError, match=message):
        run(simulator, outputs=outputs)
    assert simulator.n_calls == 1


def test_after_a_success_a_malformed_return_is_one_failed_run():
    assert [run.point for run in run(Counted([5], lambda: "high")).failures] == [5]


@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: np.nan])
@pytest.mark.parametrize("saves", [True, False])
def test_an_outage_stops_the_job_and_leaves_no_trace(path, fault, saves):
    simulator = Counted(range(14, 999), fault)
    with pytest.raises(OutageError, match="stopped working") as caught:
        run(simulator, Descent(saves=saves), budget=200, checkpoint=path)
    assert simulator.n_calls < 30
    assert len(caught.value.experiment.y) == 14
    with pytest.raises(OutageError):
        run(simulator, Descent(saves=saves), budget=200, checkpoint=path)
    mended = Counted()
    runs = run(mended, Descent(saves=saves), budget=200, checkpoint=path)
    assert mended.n_calls == 200 - 14
    assert_same_runs(runs, run(bowl, budget=200))


def test_an_outage_in_the_last_batch_is_undone_too(path):
    assert len(run(Counted(range(35, 99)), checkpoint=path).failures) == 5
    assert_same_runs(run(bowl, checkpoint=path), run(bowl))


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_a_region_that_fails_is_no_outage(n_jobs):
    def cliff(x, rng):
        return bowl(x, rng) if x[0] > 2.5 else np.nan

    with parallel_config("threading"):
        runs = run(cliff, Descent(step=1), budget=60, n_jobs=n_jobs)
    assert [failure.point for failure in runs.failures] == list(range(4, 60))


def test_a_simulator_that_never_works_is_given_up_and_later_gets_a_fresh_start(path):
    simulator = Counted(range(999))
    with pytest.raises(OutageError, match="(?s)Every run.*ZeroDivisionError"):
        run(simulator, budget=200, checkpoint=path)
    assert simulator.n_calls <= 50
    assert_same_runs(run(bowl, budget=200, checkpoint=path), run(bowl, budget=200))


def test_a_failure_that_may_not_be_skipped_is_raised_and_later_made_again(path):
    with pytest.raises(ZeroDivisionError) as caught:
        run(Counted([6]), skip_failed=False, checkpoint=path)
    assert len(caught.value.experiment.y) == 6
    assert_same_runs(run(bowl, skip_failed=False, checkpoint=path), run(bowl))


@pytest.mark.parametrize(("saves", "n_told"), [(True, 7), (False, 10)])
def test_a_job_goes_on_from_its_state_or_else_by_replay(path, saves, n_told):
    with pytest.raises(KeyboardInterrupt):
        run(Counted([14], interrupt), Descent(saves=saves), checkpoint=path)
    simulator, procedure = Counted(), Descent(saves=saves)
    assert_same_runs(run(simulator, procedure, checkpoint=path), run(bowl))
    assert (simulator.n_calls, len(procedure.told)) == (40 - 14, n_told)


@pytest.mark.parametrize("saves", [True, False])
def test_stored_runs_stand_though_the_procedure_would_now_choose_others(path, saves):
    first = run(bowl, Descent(saves=saves), checkpoint=path)
    assert_same_runs(run(never, Descent(0.21, saves), checkpoint=path), first)


def test_a_state_that_cannot_be_read_is_replaced_by_a_replay(path):
    run(bowl, budget=20, checkpoint=path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("""UPDATE state SET value = '{"__record__": "gone"}'""")
    assert_same_runs(run(bowl, checkpoint=path), run(bowl))


def test_a_larger_budget_goes_on_and_a_smaller_is_refused(path):
    first, simulator = run(bowl, budget=10, checkpoint=path), Counted()
    runs = run(simulator, checkpoint=path)
    assert (simulator.n_calls, len(runs.y)) == (30, 40)
    assert_array_equal(runs.y[:10], first.y)
    with pytest.raises(ValueError, match="has begun 40 runs.*budget of 39"):
        run(never, budget=39, checkpoint=path)
    with pytest.raises(ValueError, match='its kind is "descent"'):
        run(never, job={"kind": "search"}, checkpoint=path)


def test_failed_runs_stay_failed_unless_they_are_retried(path):
    first = run(Counted([5, 9]), checkpoint=path)
    assert run(never, checkpoint=path).failures == first.failures
    simulator, procedure = Counted(), Descent()
    runs = run(simulator, procedure, budget=44, checkpoint=path, retry_failed=True)
    assert (simulator.n_calls, len(procedure.adopted), runs.failures) == (6, 40, ())
    assert_same_runs(run(never, budget=44, checkpoint=path), runs)


def test_a_search_of_format_1_keeps_every_run_whatever_is_asked_now(path):
    shutil.copy(FIXTURES / "1-search.sqlite", path)
    with closing(sqlite3.connect(path)) as database:
        numbers = [n for (n,) in database.execute("SELECT number FROM runs")]
    assert len(numbers) < max(numbers)  # Some were under way when it stopped.
    simulator, procedure = Counted(), Descent()
    job = {"kind": "search", "bounds": np.array([[0, 1], [0, 1]]), "objective": None}
    runs = run(simulator, procedure, job=job, checkpoint=path, random_state=None)
    assert len(procedure.adopted) == len(numbers) == 40 - simulator.n_calls
    assert procedure.adopted.slopes.shape == (len(numbers), 2)
    assert runs.replication[len(numbers) :].min() > procedure.adopted.replication.max()
    with pytest.raises(ValueError, match="its objective is null"):
        run(never, job=job | {"objective": "cost"}, checkpoint=path, random_state=None)
