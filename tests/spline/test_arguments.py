"""Categorical columns, and the refusal of what cannot be done."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import ShapeSplineRegressor

pytestmark = pytest.mark.filterwarnings("ignore:.*column 'grade' is not increasing")

GRADES = ["low", "mid", "high", "top"]
rng = np.random.default_rng(0)
SIZE, GRADE, SHOP = (
    rng.random(120),
    rng.integers(4, size=120),
    rng.integers(3, size=120),
)
Y = SIZE + np.take([0, 1, 0.7, 2], GRADE) + np.take([0, 3, 1], SHOP)
Y += 0.05 * rng.normal(size=120)
COLUMNS = {
    "size": SIZE,
    "grade": np.take(GRADES, GRADE),
    "shop": np.take([*"abc"], SHOP),
}
TABLE = pd.DataFrame(COLUMNS).astype(
    {"grade": pd.CategoricalDtype(GRADES, ordered=True), "shop": "category"}
)


@pytest.fixture(scope="module")
def model():
    return ShapeSplineRegressor(increasing={"grade": True}).fit(TABLE, Y)


def queries(grade="low", shop="a"):
    size = max(np.size(grade), np.size(shop))
    return pd.DataFrame({"size": [0.5] * size, "grade": grade, "shop": shop})


def test_levels_get_their_effects_and_an_order_its_direction(model):
    assert_allclose(model.predict(queries(shop=[*"abc"])), [0.5, 3.5, 1.5], atol=0.1)
    by_grade = model.predict(queries(grade=GRADES))
    assert_allclose(by_grade, [0.5, 1.35, 1.35, 2.5], atol=0.15)
    assert np.diff(by_grade).min() > -1e-9
    assert_array_equal(model.is_categorical_, [False, True, True])
    assert_allclose(model.predict_gradient(queries()), [[1, np.nan, np.nan]], atol=0.3)


def test_polars_and_pickles_give_the_same(model):
    table = pl.DataFrame(COLUMNS).cast(
        {"grade": pl.Enum(GRADES), "shop": pl.Categorical}
    )
    other = ShapeSplineRegressor(increasing={"grade": True}).fit(table, Y)
    assert_allclose(other.predict(table), model.predict(TABLE), atol=1e-9)
    restored = pickle.loads(pickle.dumps(model))
    assert_array_equal(restored.predict_interval(table), model.predict_interval(TABLE))
    assert b"sklearn_shape.spline._surface" not in pickle.dumps(model)


def test_columns_can_be_declared_categorical_in_any_way():
    text = pd.DataFrame({"size": SIZE, "shop": COLUMNS["shop"]})
    results = [
        ShapeSplineRegressor(categorical_features=chosen).fit(X, Y).predict(X)
        for X, chosen in [
            (TABLE[["size", "shop"]], "from_dtype"),
            (text, ["shop"]),
            (text.to_numpy().tolist(), [1]),
            (np.column_stack([SIZE, 10 * SHOP]), [False, True]),
        ]
    ]
    assert_allclose(results[1:], [results[0]] * 3, atol=1e-9)


def test_an_unseen_level_is_an_average_one_unless_it_needs_a_place(model):
    with pytest.warns(UserWarning, match=r"'shop' .* did not see, \['z'\]"):
        mean, deviation = model.predict(queries(shop=[*"abcz"]), return_std=True)
    assert mean[0] < mean[3] < mean[1]
    assert deviation[3] > 5 * deviation[:3].max()
    with pytest.raises(ValueError, match=r"\['best'\], so their place in its order"):
        model.predict(queries(grade="best"))


def test_a_level_of_weight_zero_is_unseen():
    model = ShapeSplineRegressor(interactions=0).fit(TABLE, Y, sample_weight=SHOP != 0)
    with pytest.warns(UserWarning, match=r"did not see, \['a'\]"):
        found = model.predict(queries(shop=[*"abc"]))
    assert_allclose(found, [2.5, 3.5, 1.5], atol=0.2)


def test_one_shape_for_all_columns_passes_over_those_that_cannot_have_it():
    model = ShapeSplineRegressor(increasing=True, curvature="convex", interactions=0)
    found = model.fit(TABLE, Y).predict(queries(shop=[*"abc"]))
    assert_allclose(np.diff(found), [3, -2], atol=0.1)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"increasing": {"shop": True}}, r"\['shop'\], whose levels have no order"),
        ({"curvature": {"grade": "convex"}}, r"\['grade'\], whose levels have no dist"),
        ({"curvature": [True, None, None]}, "curvature must be None, 'convex'"),
        (
            {"curvature": "concave", "link": "log"},
            r"keep the columns \['size'\] concave",
        ),
        ({"curvature": "concave", "y_min": 0}, "y_min cannot be guaranteed"),
        ({"curvature": "convex", "y_max": 9}, "y_max cannot be guaranteed"),
        ({"y_min": 2, "y_max": 1}, "y_min must not exceed y_max"),
        ({"y_max": 0, "link": "log"}, "y_max must be positive"),
        ({"interactions": 2}, "interactions must be 'auto', 0, or a list of pairs"),
        ({"interactions": ["size", "shop"]}, "interactions must be"),
        ({"interactions": [("size", 0)]}, "pairs a column with itself"),
        ({"interactions": [("size", "age")]}, "names the column 'age'"),
        ({"categorical_features": [3]}, "names the column 3"),
        ({"categorical_features": ["shop"]}, "holds text in column 'grade'"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(parameters, message):
    with pytest.raises(ValueError, match=message):
        ShapeSplineRegressor(**parameters).fit(TABLE, Y)


def test_data_that_do_not_suit_are_refused(model):
    with pytest.raises(ValueError, match="needs y to have a positive mean"):
        ShapeSplineRegressor(link="log").fit(TABLE, -Y)
    with pytest.raises(
        ValueError, match=r"NaN in the categorical columns \['grade', 's"
    ):
        ShapeSplineRegressor().fit(TABLE, Y, gradients=np.ones((120, 3)))
    with pytest.raises(ValueError, match="confidence must be"):
        model.predict_interval(TABLE, confidence=95)
    many = np.arange(5000.0)[:, None].repeat(2, axis=1)
    with pytest.raises(ValueError, match="terms, .* and the limit is 4,000"):
        ShapeSplineRegressor(categorical_features=[0, 1]).fit(many, many[:, 0])


def test_progress_is_shown_only_on_request(capsys):
    for verbose in [False, True]:
        ShapeSplineRegressor(verbose=verbose).fit(SIZE[:, None], Y)
        assert ("steps" in capsys.readouterr().err) == verbose
