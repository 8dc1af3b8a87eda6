"""Settings by name, with text and dates, and several outputs by name."""

import io
import pickle
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint
from sklearn.linear_model import LinearRegression

from sklearn_shape import DiGARRegressor, IsotonicGLS, ShapeSplineRegressor
from sklearn_shape.simulation import (
    Categorical,
    Experiment,
    FailedRunWarning,
    Integer,
    Real,
    run_experiment,
    space_filling_design,
)
from tests.simulation.test_checkpoint import never

DESIGN = [
    {"staff": staff, "rule": rule, "day": date(2024, 1, 31) + timedelta(staff)}
    for staff in (1, 2, 3)
    for rule in ("fifo", "none", "café")
]
OUTPUTS = ["cost", "late"]


def centre(x, rng):
    cost = 10 * x["staff"] + 5 * (x["rule"] == "fifo") + 0.1 * rng.normal()
    return {"cost": (cost, {"staff": 10}), "late": rng.random() / x["staff"]}


def run(simulator=centre, X=DESIGN, **options):
    defaults = {"n_replications": 3, "random_state": 0, "progress": False}
    return run_experiment(simulator, X, **defaults | options)


RUNS = run(common_random_numbers=True)
TEXT = RUNS.to_frame().to_csv(index=False)


def read(text, **options):
    frame = pd.read_csv(io.StringIO(text))
    return Experiment.from_frame(frame, **{"y": OUTPUTS} | options)


def assert_same(runs, expected):
    assert list(runs.X.columns) == list(expected.X.columns)
    for name in ("staff", "rule"):
        assert list(runs.X[name]) == list(expected.X[name])
    days = (pd.to_datetime(list(table["day"])) for table in (runs.X, expected.X))
    assert_array_equal(*days)
    assert list(runs.outputs) == list(expected.outputs)
    for name, values in runs.outputs.items():
        assert_allclose(values, expected.outputs[name], rtol=1e-12)
    np.testing.assert_equal(runs.output_gradients, expected.output_gradients)
    assert_array_equal(runs.replication, expected.replication)


def test_the_simulator_gets_a_copy_of_each_dict_as_it_was_given():
    seen = []

    def careless(x, rng):
        seen.append(dict(x))
        return x.pop("staff")

    runs = run(careless, n_replications=2)
    assert seen[::2] == seen[1::2] == DESIGN
    assert type(seen[0]["staff"]) is int
    assert runs.X.to_dict("records") == seen


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_a_frame_with_text_gives_dicts_and_one_of_numbers_gives_arrays(table):
    assert_same(run(X=table(DESIGN), common_random_numbers=True), RUNS)
    assert run(lambda x, rng: x.sum(), table({"a": [1], "b": [2]})).y[0] == 3


def test_a_constrained_design_of_kinds_runs_as_it_comes():
    bounds = {"staff": Integer(1, 9), "rule": Categorical(["fifo", "lifo"])}
    bounds["rate"] = Real(0.1, 10, log=True)
    limit = LinearConstraint([1, 0, 1], ub=8)
    design = space_filling_design(bounds, 8, constraints=limit, random_state=0)
    runs = run(X=design, n_replications=1)
    assert (runs.X["staff"] + runs.X["rate"] <= 8).all()
    assert runs.gradients.shape == (8, 3)


def test_each_output_has_its_own_gradients_and_is_fitted_by_name():
    def two(x, rng):
        return {"a": (x[0] + rng.normal(), rng.normal([1], 0.01)), "b": -2 * x[0]}

    runs = run(two, [[0], [1]])
    assert repr(runs) == "Experiment(6 runs of a, b, 0 failed)"
    assert list(runs.output_gradients) == ["a"]
    assert_allclose(runs.fit(DiGARRegressor(), output="a").coef_, 1, atol=0.05)
    assert_allclose(runs.fit(LinearRegression(), output="b").coef_, -2)
    assert_allclose(runs.summarize(output="b", noise="pointwise").y, [0, -2])
    assert_allclose(replace(runs, objective="b").fit(LinearRegression()).coef_, -2)
    for output in (None, "c"):
        with pytest.raises(ValueError, match=r"output must be one of \['a', 'b'\]"):
            runs.fit(LinearRegression(), output=output)


def test_text_and_dates_reach_an_estimator_and_a_summary():
    table = pd.DataFrame(DESIGN)[["staff", "rule"]]
    spline = ShapeSplineRegressor(categorical_features=["rule"])
    run(X=table).fit(spline, output="cost")
    assert_allclose(spline.predict(table[:2]), [15, 10], atol=0.3)
    days = [{"day": row["day"]} for row in DESIGN[::3]]
    trend = run(lambda x, rng: x["day"].day + 0.01 * rng.normal(), days).fit(
        IsotonicGLS()
    )
    assert_allclose(trend.predict(pd.DataFrame(days)), [1, 2, 3], atol=0.05)
    summary = RUNS.summarize(output="cost", gradients=False)
    expected = 10 * summary.X["staff"] + 5 * (summary.X["rule"] == "fifo")
    assert_allclose(summary.y, expected, atol=0.3)
    assert len(summary.y) == len(DESIGN)


def test_a_run_that_lacks_one_output_keeps_the_others():
    def patchy(x, rng):
        return {"a": x[0], "b": [np.nan, None, np.inf, 3, 4][int(x[0])]}

    runs = run(patchy, np.arange(5)[:, None], n_replications=1)
    assert_array_equal(runs.outputs["b"], [np.nan] * 3 + [3, 4])
    with pytest.warns(FailedRunWarning, match="3 run.* no value of 'b'"):
        assert_allclose(runs.fit(LinearRegression(), output="b").coef_, 1)
    again = Experiment.from_frame(runs.to_frame(), y=["a", "b"])
    np.testing.assert_equal(again.outputs, runs.outputs)


def test_a_checkpoint_and_a_pickle_keep_them_all(tmp_path):
    options = {"checkpoint": tmp_path / "runs", "common_random_numbers": True}
    run(**options)
    assert_same(pickle.loads(pickle.dumps(run(never, **options))), RUNS)
    with pytest.raises(ValueError, match="its design has x = .*'rule': 'fifo'"):
        run(never, [{**row, "rule": "lifo"} for row in DESIGN], **options)


def test_a_malformed_first_run_stops_an_experiment_but_none_does_not():
    calls = []
    with pytest.raises(RuntimeError, match="Every run.*got 'high'"):
        run(lambda x, rng: calls.append(x) or "high")
    assert len(calls) == 1
    with pytest.warns(FailedRunWarning, match="(?s)9 run.*is None"):
        run(lambda x, rng: x["staff"] - 1 or None)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([{"a": 1}, {"b": 1}], "same names, but row 0 is .* and row 1"),
        ([[1], {"a": 1}], "mixes dicts with other rows"),
        ([{0: 1}], "name its inputs by strings"),
        (pd.DataFrame({"rule": ["a", None]}), "column 'rule'"),
    ],
)
def test_an_unclear_design_is_refused(X, message):
    with pytest.raises(ValueError, match=message):
        run(never, X)


def test_experiments_are_joined_by_the_names_of_inputs_and_outputs():
    turned = [dict(reversed(row.items())) for row in DESIGN]
    other = run(lambda x, rng: dict(reversed(centre(x, rng).items())), turned)
    plain = run()
    assert_same(Experiment.concat([plain, other]), Experiment.concat([plain, plain]))
    assert len(Experiment.concat([read(TEXT), read(TEXT)]).X) == 2 * len(RUNS.y)
    with pytest.raises(ValueError, match="must have an output in common"):
        Experiment.concat([plain, run(lambda x, rng: 1)])
    with pytest.raises(ValueError, match="'rule' holds numbers in one and text"):
        Experiment.concat([plain, replace(plain, X=plain.X.assign(rule=1))])


def test_runs_from_a_simulator_and_from_a_file_are_joined():
    joined = Experiment.concat([RUNS, read(TEXT)], same_streams=True)
    assert_same(joined, Experiment.concat([RUNS, RUNS], same_streams=True))


def test_a_frame_gives_the_experiment_back():
    assert TEXT.startswith("staff,rule,day,cost,late,dcost/dstaff,dcost/drule,")
    assert_same(Experiment.from_frame(RUNS.to_frame(), y=OUTPUTS), RUNS)
    polars = pl.read_csv(io.StringIO(TEXT), try_parse_dates=True)
    assert_same(Experiment.from_frame(polars, y=OUTPUTS), RUNS)
    labels = Experiment(X=np.array([["a"], ["b"]], dtype=object), y=np.ones(2))
    assert labels.to_frame()["x0"].tolist() == ["a", "b"]


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(",", " , "),
        TEXT.replace("-02-01", "-02-01T00:00:00"),
        TEXT.replace("é", "e\u0301", 1),
        TEXT.replace("fifo", "fifo\u00a0\u200b", 1),
    ],
)
def test_text_and_dates_are_read_as_people_save_them(text):
    runs = read(text)
    assert_same(runs, RUNS)
    assert runs.X["day"].dtype.kind == "M"


def test_zones_durations_and_declared_levels_keep_their_meaning():
    table = pd.DataFrame(
        {
            "start": pd.to_datetime(["2024-03-30 12:00", "2024-03-31 12:00"]),
            "wait": pd.to_timedelta(["90min", "-1h"]),
            "y": [1, 2],
        }
    )
    table["start"] = table["start"].dt.tz_localize("Europe/Berlin")
    runs = read(table.to_csv(), y="y")
    assert (runs.X["start"] == table["start"]).all()
    assert (runs.X["wait"] == table["wait"]).all()
    grades = pd.Categorical(["2", "10%"], categories=["2", "10%"], ordered=True)
    runs = Experiment.from_frame(table.assign(grade=grades), y="y")
    assert runs.X["grade"].dtype == grades.dtype


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TEXT.replace("2024-02-01", "01/02/2024"), {}, "'day' holds '01/02/2024'.*ISO"),
        (TEXT.replace("2024-02-0", "Feb "), {}, "'day' holds 'Feb 1'"),
        (TEXT.replace("-02-03", "-02-30"), {}, "'day' holds '2024-02-30'.*row 18"),
        (TEXT.replace("fifo", "FIFO", 1), {}, "'rule' holds 'fifo', but also 'FIFO'"),
        (TEXT.replace("fifo", "fifo.", 1), {}, "but also 'fifo.'"),
        ("x,Notes,y\n1,ok,1\n2,ok,2\n", {"y": "y"}, "'Notes'.*a remark"),
        (TEXT.replace("none", "None"), {}, "'rule' is empty.*keep_default_na"),
        (TEXT.replace("fifo", "#REF!", 1), {}, "'rule' holds '#REF!'"),
        (TEXT.replace("\n2,", "\ntwo,", 1), {}, "'staff' holds 'two'.*row 9"),
        (TEXT, {"y": "late"}, "'cost' is an output"),
        ("x,y\n5 kg,1\n6 kg,2\n", {"y": "y"}, "'x' holds '5 kg'"),
        ("x,y\n$5,1\n$6,2\n", {"y": "y"}, "'x' holds '.5'"),
        ("x,y\na,1\nb,2\nTotal,3\n", {"y": "y"}, "'Total', which seems to sum up"),
        (
            "x,y\n" + "".join(f"r{i},1\n" for i in range(12)),
            {"y": "y"},
            "names of runs",
        ),
    ],
)
def test_text_that_may_be_something_else_is_refused(text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
