"""Every estimator comes back from its JSON file as it was."""

import datetime as dt
import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import sklearn_shape as shape
from sklearn_shape import load_model, save_model
from sklearn_shape.data import from_json, read_table, to_json
from tests.common._estimators import CLASSES, make
from tests.common.test_pickles import fit, outputs
from tests.storage._models import TABLE, says
from tests.storage.test_saved_again import EDITORS

RELEASED = sorted(Path(__file__).parent.glob("format_*/models/*.json"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


@pytest.mark.parametrize(
    "kind", [kind for kind in CLASSES if kind is not shape.ChainRuleRegressor]
)
def test_a_loaded_model_says_exactly_what_it_said(kind, path):
    model = fit(make(kind))
    save_model(model, path)
    loaded = load_model(path)
    assert type(loaded) is kind
    assert vars(loaded).keys() == vars(model).keys()
    assert_array_equal(outputs(loaded), outputs(model))


@pytest.mark.parametrize("file", RELEASED, ids=lambda p: f"{p.parts[-3]}-{p.stem}")
def test_files_of_released_formats_say_what_they_said(file):
    expected = np.loadtxt(file.with_suffix(".txt"))
    assert_allclose(says(load_model(file)), expected, rtol=1e-6, atol=1e-9)


def test_a_model_of_a_raw_table_loads_however_an_editor_saved_it(path):
    table = pd.DataFrame(TABLE).assign(bin=pd.cut(np.arange(40) % 9, 3))
    y = np.random.default_rng(0).normal(np.arange(40) / 10)
    model = shape.ShapeSplineRegressor(increasing={"day": True}).fit(table, y)
    save_model(model, path)
    text = path.read_text()
    for save_again in EDITORS:
        path.write_bytes(save_again(text))
        found = load_model(path).predict_interval(table)
        assert_array_equal(found, model.predict_interval(table))


def test_an_estimator_of_ours_inside_another_is_saved_with_it(path):
    model = fit(shape.ApproximationAssistedRegressor(shape.DiGARRegressor()))
    save_model(model, path)
    assert_array_equal(outputs(load_model(path)), outputs(model))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (shape.StochasticKrigingRegressor(trend=np.square), "trend .* function square"),
        (shape.ApproximationAssistedRegressor(lambda X: X), "function <lambda>"),
        (shape.ApproximationAssistedRegressor(Ridge()), "approximation .* a Ridge"),
        (make(shape.ChainRuleRegressor), "transformer .* a StandardScaler"),
        (make_pipeline(shape.IsotonicGLS()), "estimator must be one of .* Pipeline"),
    ],
)
def test_a_function_or_a_foreign_object_is_refused_by_name(model, message, path):
    with pytest.raises(ValueError, match=message):
        save_model(model, path)
    assert not path.exists()


def test_a_file_can_name_no_class_but_an_estimator_of_ours():
    with pytest.raises(KeyError, match="Popen"):
        from_json({"__type__": "estimator", "name": "Popen", "version": 3, "state": {}})


def through_json(value):
    return from_json(json.loads(json.dumps(to_json(value), allow_nan=False)))


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(TABLE).assign(
            grade=pd.Categorical(list("ab") * 20, list("cba"), ordered=True),
            code=pd.Categorical([7, 9] * 20),
            zoned=pd.date_range("2024-01-01", periods=40, tz="Asia/Tokyo"),
        ),
        pl.DataFrame(TABLE).with_columns(
            grade=pl.Series(list("ab") * 20, dtype=pl.Enum(list("cba")))
        ),
    ],
)
def test_a_frame_keeps_its_text_gaps_and_dates(table):
    loaded = through_json(table)
    assert type(loaded) is type(table)
    assert loaded["count"].dtype == table["count"].dtype
    (found, schema), (expected, original) = (
        read_table(frame, categorical="from_dtype", allow_missing=True)
        for frame in (loaded, table)
    )
    assert (schema.kinds, schema.levels) == (original.kinds, original.levels)
    assert_array_equal(found, expected)


@pytest.mark.parametrize(
    "value",
    [
        dt.date(2024, 2, 29),
        dt.datetime(2024, 2, 29, 1, 2, 3, 4, dt.UTC),
        dt.timedelta(days=-1, microseconds=5),
        np.datetime64("2024-02-29T01:02:03.000000004"),
        np.timedelta64(3, "h"),
    ],
)
def test_a_time_keeps_its_value_and_type(value):
    loaded = through_json(value)
    assert (loaded, type(loaded)) == (value, type(value))
