"""select_best: the indifference-zone policy with its loop."""

import itertools
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_shape import IndifferenceZonePolicy
from sklearn_shape.simulation import _runner
from tests.optimize._modes import MEANS, hours, select

ROOT = Path(__file__).parents[2]


def assert_same(result, expected):
    assert (result.best, result.success) == (expected.best, expected.success)
    for name in ("X", "y", "replication"):
        assert_array_equal(getattr(result.runs, name), getattr(expected.runs, name))
    assert_allclose(result.intervals, expected.intervals, rtol=1e-12)


def test_the_result_describes_its_runs():
    result = select()
    assert (result.best, result.best_index, result.survivors) == ("air", 0, ["air"])
    assert result.success
    assert (
        result.message == "With 95% confidence, the choice is within 0.2 of the best."
    )
    assert result.nfev == result.counts.sum() == result.policy.n_samples_seen_
    assert result.counts[3] < result.counts[0]
    y = result.runs.y[result.runs.X[:, 0] == "air"]
    assert result.means[0] == pytest.approx(y.mean())
    interval = stats.ttest_1samp(y, 0).confidence_interval()
    assert_allclose(result.intervals[0], interval, atol=0.02)
    again = result.runs.fit(IndifferenceZonePolicy(delta=0.2, maximize=False))
    assert again.is_finished()
    assert again.recommend() == "air"


def test_common_random_numbers_pair_the_runs_and_save_most_of_them():
    def noisy_days(mode, rng):
        return hours(mode, rng) + 3 * rng.normal()

    common, apart = select(noisy_days), select(noisy_days, common_random_numbers=False)
    assert common.nfev < apart.nfev / 3
    assert apart.runs.replication is None
    for mode, count in zip(MEANS, common.counts, strict=True):
        days = common.runs.replication[common.runs.X[:, 0] == mode]
        assert days.tolist() == list(range(count))


TABLE = {"servers": [1, 2], "rule": ["fifo", "lifo"]}
DICTS = [{"servers": 1, "rule": "fifo"}, {"servers": 2, "rule": "lifo"}]


@pytest.mark.parametrize(
    ("alternatives", "expected"),
    [
        (range(2), [0, 1]),
        ([(1, 2.5), (2, 2.5)], None),
        ([[1, "a"], [2, "b"]], None),
        ([min, max], None),
        ([{"a": 1}, {"b": [2]}], None),
        (DICTS, None),
        (pd.DataFrame(TABLE, index=[5, 3]), DICTS),
        (pl.DataFrame(TABLE), DICTS),
        (pd.DataFrame({"n": [1, 2], "p": 0.5}), [{"n": n, "p": 0.5} for n in (1, 2)]),
        (itertools.product([1], "ab"), [(1, "a"), (1, "b")]),
        (np.eye(2), list(np.eye(2))),
    ],
)
def test_the_simulator_gets_each_alternative_as_it_was_given(alternatives, expected):
    seen, spelled = [], [repr(item) for item in expected or alternatives]

    def simulator(alternative, rng):
        seen.append(repr(alternative))
        return rng.normal(-spelled.index(seen[-1]))

    result = select(simulator, alternatives)
    assert seen[:2] == spelled
    assert repr(result.best) == spelled[1]
    assert_array_equal(result.policy.predict(result.runs.X[:2]), result.means)


def test_a_simulator_that_changes_its_dict_harms_nothing():
    result = select(lambda plan, rng: rng.normal(plan.pop("servers")), DICTS)
    assert result.best == {"servers": 1, "rule": "fifo"}
    assert list(result.runs.X.columns) == ["servers", "rule"]


def test_the_objective_is_one_of_several_outputs():
    def both(mode, rng):
        return {"hours": hours(mode, rng), "price": -MEANS[mode]}

    result = select(both, objective="price")
    assert result.best == "sea"
    assert "taken as exact" in result.message
    assert set(result.runs.outputs) == {"hours", "price"}
    with pytest.raises(ValueError, match="objective"):
        select(both)


@pytest.mark.parametrize(("budget", "n_left"), [(2, 4), (7, 4), (53, 3)])
def test_a_budget_that_ends_first_promises_nothing(budget, n_left, tmp_path):
    result = select(budget=budget, checkpoint=tmp_path / "runs")
    assert (result.success, result.nfev) == (False, budget)
    assert result.survivors == list(MEANS)[:n_left]
    assert result.best in result.survivors
    assert f"{n_left} of 4 alternatives left" in result.message
    assert_array_equal(np.isnan(result.means), result.counts == 0)
    assert_same(select(checkpoint=tmp_path / "runs"), select())


@pytest.mark.parametrize("change", [{"delta": 1}, {"alternatives": ["rail", "air"]}])
def test_the_checkpoint_of_another_question_is_refused(change, tmp_path):
    select(budget=5, checkpoint=tmp_path / "runs")
    with pytest.raises(ValueError, match=next(iter(change))):
        select(checkpoint=tmp_path / "runs", **change)


def test_a_failed_run_stops_the_call_and_loses_nothing(tmp_path):
    calls = itertools.count()

    def fragile(mode, rng):
        return 1 / 0 if next(calls) == 45 else hours(mode, rng)

    with pytest.raises(ZeroDivisionError) as caught:
        select(fragile, checkpoint=tmp_path / "runs")
    assert len(caught.value.experiment.y) == 45
    result = select(fragile, checkpoint=tmp_path / "runs")
    assert_same(result, select())
    assert next(calls) == result.nfev + 1


def test_a_kill_workers_and_a_dask_cluster_change_nothing(tmp_path):
    path, expected = str(tmp_path / "runs"), select()
    code = f"from tests.optimize._modes import die_in_run; die_in_run(50, {path!r})"
    killed = subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=False)
    assert killed.returncode == -signal.SIGKILL
    assert not select(checkpoint=path, random_state=None, budget=70, n_jobs=2).success
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        assert not select(checkpoint=path, budget=90, n_jobs=-1).success
    assert_same(select(checkpoint=path), expected)


def test_the_progress_bar_counts_the_alternatives_left(capsys, monkeypatch):
    monkeypatch.setattr(_runner, "_BAR_DELAY", 0)
    select(progress=True)
    assert "1 of 4 left" in capsys.readouterr().err
    select(lambda mode, rng: 0, delta=0.01, budget=50, progress=True)
    assert "no event yet, which takes 299 runs each" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        {"delta": None},
        {"delta": -1},
        {"maximize": "min"},
        {"confidence": 1},
        {"budget": 0},
        {"objective": 0},
        {"alternatives": None},
        {"alternatives": []},
        {"alternatives": ["air", "air"]},
        {"alternatives": MEANS},
    ],
)
def test_a_bad_argument_is_named_before_any_run(options, tmp_path):
    with pytest.raises(ValueError, match=next(iter(options))):
        select(lambda mode, rng: 1 / 0, checkpoint=tmp_path / "runs", **options)
    assert not list(tmp_path.iterdir())
