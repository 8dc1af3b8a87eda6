"""Experiments that are joined, written as a table, and read from one."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sklearn_shape.simulation import Experiment, FailedRun, FailedRunWarning
from tests.simulation._jobs import assert_same_runs

RUNS = Experiment(
    X=pd.DataFrame({"rate": [1.5, 1.5, 2.5], "size": [10.0, 10, 2000]}),
    y=np.array([0.25, -1, 3]),
    gradients=np.array([[1, np.nan], [2, 5], [3, 6]]),
    replication=np.array([4, 7, 4]),
)
TEXT = """\
rate,size,y,dy/drate,dy/dsize,replication
1.5,10,0.25,1,,4
1.5,10,-1,2,5,7
2.5,2000,3,3,6,4
"""


def read(text, y="y", **options):
    return Experiment.from_frame(pd.read_csv(io.StringIO(text)), y=y, **options)


def test_labels_of_separate_experiments_do_not_collide():
    plain = Experiment(X=np.zeros((2, 2)), y=np.zeros(2))
    joined = Experiment.concat([RUNS, plain, RUNS])
    assert joined.replication.tolist() == [0, 1, 0, 2, 3, 4, 5, 4]
    assert np.isnan(joined.gradients[3:5]).all()
    shared = Experiment.concat(iter([RUNS, plain, RUNS]), same_streams=True)
    assert shared.replication.tolist() == [0, 1, 0, 2, 3, 0, 1, 0]
    assert Experiment.concat([plain, plain]).fit_params == {}


def test_joined_columns_are_matched_by_name_with_their_gradients():
    failure = FailedRun(point=0, replication=0, error="")
    swapped = replace(
        RUNS,
        X=pl.DataFrame({name: RUNS.X[name].to_numpy() for name in ("size", "rate")}),
        gradients=RUNS.gradients[:, ::-1],
        failures=(failure,),
    )
    joined = Experiment.concat([RUNS, swapped])
    assert_array_equal(joined.X, np.tile(RUNS.X, (2, 1)))
    assert_array_equal(joined.gradients, np.tile(RUNS.gradients, (2, 1)))
    assert (list(joined.X), joined.failures) == (["rate", "size"], (failure,))


@pytest.mark.parametrize(
    ("experiments", "message"),
    [
        ([], "one or more"),
        (RUNS, "one or more"),
        ([RUNS, replace(RUNS, X=np.zeros((3, 1)))], "number 1 has 1"),
        ([RUNS, replace(RUNS, X=RUNS.X.add_prefix("_"))], "number 1 has .*_rate"),
    ],
)
def test_what_cannot_be_joined_is_named(experiments, message):
    with pytest.raises(ValueError, match=message):
        Experiment.concat(experiments)


@pytest.mark.parametrize(
    "X", [RUNS.X, RUNS.X.to_numpy(), pl.DataFrame(RUNS.X.to_dict("list"))]
)
def test_a_table_gives_the_experiment_back(X):
    table = replace(RUNS, X=X).to_frame()
    assert isinstance(table, pl.DataFrame) == isinstance(X, pl.DataFrame)
    assert_same_runs(Experiment.from_frame(table, y="y"), RUNS)


def test_an_input_may_not_take_the_name_of_the_response():
    with pytest.raises(ValueError, match="X has a column 'y'"):
        replace(RUNS, X=RUNS.X.rename(columns={"size": "y"})).to_frame()


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        RUNS.to_frame().to_csv(),
        RUNS.to_frame().convert_dtypes().to_csv(index=False, na_rep="#N/A"),
        TEXT.replace(",", " , "),
        TEXT.replace("\n", ",,\n") + ",,,,,,,\n",
        TEXT.replace("\n1.5", "\n,,,,,\n1.5"),
        TEXT.replace("-1", "\u22121\u00a0"),
        TEXT.upper(),
    ],
)
def test_a_table_is_read_as_people_save_it(text):
    assert_same_runs(read(text), RUNS)


def test_columns_can_have_any_names():
    text = TEXT.replace("dy/d", "by ").replace("replication", "day")
    text = text.replace(",4\n", ",Mon\n").replace(",7\n", ",Tue \n")
    runs = read(text, gradients=["by rate", "by size"], replication="day")
    assert_same_runs(runs, replace(RUNS, replication=[0, 1, 0]))
    runs = read(text, X=["size", "rate"], gradients={"rate": "by rate"})
    assert_array_equal(runs.X, RUNS.X[["size", "rate"]])
    assert_array_equal(runs.gradients, [[np.nan, 1], [np.nan, 2], [np.nan, 3]])


def test_a_row_without_a_response_is_a_failed_run():
    with pytest.warns(FailedRunWarning, match="(?s)row 1 of frame.*'y' is empty"):
        runs = read(TEXT.replace("-1", ""))
    assert (runs.y.tolist(), runs.replication.tolist()) == ([0.25, 3], [4, 4])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TEXT.replace(",", ";"), {}, "column 'y', but frame has .*sep="),
        ("Runs,,,,,\n" + TEXT, {}, "column 'y'.*from the right line"),
        (
            TEXT.replace("2000", '"2,000"'),
            {},
            "'size' holds '2,000'.*row 2.*thousands=",
        ),
        (TEXT + "Total,,2.25,,,\n", {}, "'rate' holds 'Total'.*row 3"),
        (TEXT + ",,2.25,,,\n", {}, "'rate' is empty in row 3"),
        (TEXT.replace("-1", "#DIV/0!"), {}, "'y' holds '#DIV/0!'.*row 1"),
        (TEXT.replace("-1", "inf"), {}, "'y' holds infinity in row 1"),
        (TEXT.replace(",7", ","), {}, "'replication' has no label in row 1"),
        ("x,y,y\n1,2,3\n", {}, "'y.1' seems to repeat"),
        (TEXT.replace("rate,size", ",size"), {"gradients": []}, "has no heading"),
        (
            TEXT,
            {"gradients": "dy/drate", "X": ["rate", "size"]},
            "names 1 column.*inputs are",
        ),
        (TEXT, {"X": ["rate", "y"]}, "'y' is named for two purposes"),
        ("x,y,dy/dx\n0.5,1,2,\n", {}, "'dy/dx' is empty.*index_col=False"),
        ("y\n1\n", {}, "no column of inputs"),
        ("x,y\n", {}, "has no runs"),
    ],
)
def test_an_unclear_table_is_refused_by_column_and_cause(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


def test_dates_are_labels_or_inputs():
    table = RUNS.to_frame().assign(
        day=pd.to_datetime(["2020-01-02", "2020-01-01", "2020-01-02"])
    )
    runs = Experiment.from_frame(table, y="y", X=["rate"], replication="day")
    assert runs.replication.tolist() == [1, 0, 1]
    assert Experiment.from_frame(table, y="y").X["day"].equals(table["day"])
