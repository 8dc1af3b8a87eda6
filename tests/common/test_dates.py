"""A date or a duration means the same to every estimator, however it is stored."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import InconsistentVersionWarning

from sklearn_shape import IsotonicGLS, ShapeSplineRegressor, summarize_replications
from sklearn_shape.plotting import SurfaceDisplay
from tests.common._estimators import every_class, make, problem, response
from tests.common._storages import DATE_STORAGES, DURATION_STORAGES

# Models of format 2, fitted on `DAYS`, each with what it predicted there.
RELEASED = Path(__file__).with_name("pickles") / "dates_in_format_2.pkl"
DAYS = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=30, unit="us")})


@every_class
@pytest.mark.parametrize("is_date", [True, False], ids=["dates", "durations"])
def test_every_storage_gives_the_same_predictions(kind, is_date):
    rng = np.random.default_rng(list(kind.__name__.encode()))
    X, y = problem(make(kind))
    times = pd.to_timedelta(rng.integers(1, 10**6) * X[:, 0].astype(int), unit="s")
    days = times.total_seconds() / 86400
    storages = DURATION_STORAGES
    if is_date:
        start = rng.integers(-3000, 30000)
        times, days = pd.Timestamp(start, unit="D") + times, start + days
        storages = DATE_STORAGES
    tables = [store(times, X[:, 1]) for store in storages.values()]
    in_days = np.column_stack([days, X[:, 1]])
    expected = response(make(kind).fit(in_days, y), in_days)

    for fitted in rng.choice(len(tables), 2, replace=False):
        model = make(kind).fit(tables[fitted], y)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* has a time zone here or in fit")
            first, *others = (response(model, table) for table in tables)
        assert_allclose(first, expected, atol=1e-4 * y.std())
        for other in others:
            assert_array_equal(other, first)


@pytest.mark.parametrize("kind", [IsotonicGLS, ShapeSplineRegressor])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_day_has_its_own_value_in_another_unit(kind, unit):
    model = kind(increasing=True).fit(DAYS, np.arange(30) / 10)
    day = pd.DataFrame({"when": pd.to_datetime(["2024-01-26 12:00"]).as_unit(unit)})
    assert_allclose(model.predict(day), [2.55], atol=1e-3)


def test_a_summary_keeps_its_dates_and_levels():
    runs = pd.concat([DAYS[:2].assign(town=["y", "x"])] * 2)
    summary = summarize_replications(runs, [1, 5, 3, 9])
    pd.testing.assert_frame_equal(summary.X, runs[:2])
    assert summary.y.tolist() == [2, 7]


def test_a_display_labels_its_axis_with_dates():
    model = IsotonicGLS().fit(DAYS, np.arange(30))
    display = SurfaceDisplay.from_estimator(model, DAYS)
    assert "Jan" in [label.get_text() for label in display.ax_.get_xticklabels()]


def test_stored_models_count_dates_as_they_did():
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        models = pickle.loads(RELEASED.read_bytes())
    assert len(models) == 5
    for model, expected in models:
        for copy in (model, pickle.loads(pickle.dumps(model))):
            assert_allclose(copy.predict(DAYS), expected, rtol=1e-6, atol=1e-9)
        with pytest.warns(UserWarning, match="column 'when' .* another unit than in"):
            model.predict(DAYS.astype("datetime64[s]"))


def test_durations_as_y_say_in_which_unit_they_are_read():
    waits = pd.Series(pd.to_timedelta([1, 2], unit="m").as_unit("s"))
    with pytest.warns(UserWarning, match=r"y holds times.*timedelta64\[s\]"):
        assert IsotonicGLS().fit([[0], [1]], waits).predict([[1]]) == [120]
    with pytest.raises(ValueError, match="y contains NaN, first in row 1"):
        IsotonicGLS().fit([[0], [1]], np.array([1, "NaT"], "timedelta64[s]"))
