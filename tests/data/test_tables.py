"""The reader of tables: each kind of column means the same however it is stored."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sklearn_shape import DesignPointKFold
from sklearn_shape.data import as_matrix, read_like, read_table, unique_rows
from tests.common._storages import DATE_STORAGES, DURATION_STORAGES

DATES = pd.to_datetime(["1969-12-31 18:00", "2024-03-31 01:20", None])
DAYS = [-0.25, 19813 + 80 / 1440, np.nan]


def read(table, **options):
    return read_table(
        table, **{"categorical": "from_dtype", "allow_missing": True, **options}
    )


@pytest.mark.parametrize("storage", DATE_STORAGES)
def test_a_date_is_its_days_since_1970(storage):
    numbers, schema = read(DATE_STORAGES[storage](DATES, [1.5, 2, 3]))
    assert schema.kinds == ("date", "number")
    assert_array_equal(numbers, np.column_stack([DAYS, [1.5, 2, 3]]))
    assert_array_equal(schema.restore(0, numbers[:, 0]), DATES.to_numpy())


@pytest.mark.parametrize("storage", DURATION_STORAGES)
def test_a_duration_is_its_days(storage):
    durations = pd.to_timedelta(["-6h", "36h", None])
    numbers, schema = read(DURATION_STORAGES[storage](durations, [1.5, 2, 3]))
    assert schema.kinds == ("duration", "number")
    assert_array_equal(numbers[:, 0], [-0.25, 1.5, np.nan])
    assert_array_equal(schema.restore(0, numbers[:, 0]), durations.to_numpy())


@pytest.mark.parametrize(
    "table",
    [
        np.array([["2024-03"]], "datetime64[M]"),
        [[dt.date(2024, 3, 1)]],
        pd.DataFrame({"a": pd.period_range("2024-03", periods=1, freq="M")}),
        pd.DataFrame({"a": pd.Categorical(pd.to_datetime(["2024-03-01"]))}),
        pl.DataFrame({"a": [dt.date(2024, 3, 1)]}),
        pa.table({"a": pa.array([dt.date(2024, 3, 1)], pa.date64())}),
        [["2024-03-01T09:00+09:00"]],
    ],
)
def test_a_day_or_a_month_is_its_first_moment(table):
    assert as_matrix(table).tolist() == [[19783]]


def dictionary(values, **options):
    return (
        pa.array(values)
        .dictionary_encode()
        .cast(pa.dictionary(pa.int32(), pa.array(values).type, **options))
    )


def in_pandas(array):
    return pd.DataFrame({"a": pd.arrays.ArrowExtensionArray(array)})


@pytest.mark.parametrize(
    "store",
    [
        lambda cells: pd.DataFrame({"a": cells}),
        lambda cells: pd.DataFrame({"a": cells}, dtype=object),
        lambda cells: pd.DataFrame({"a": cells}, dtype="string"),
        lambda cells: pd.DataFrame({"a": pd.Categorical(cells, ["z", "y", "x"])}),
        lambda cells: pd.DataFrame({0: cells}),
        lambda cells: in_pandas(dictionary(cells)),
        lambda cells: pl.DataFrame({"a": cells}),
        lambda cells: pl.DataFrame({"a": pl.Series(cells, dtype=pl.Categorical)}),
        lambda cells: pa.table({"a": cells}),
        lambda cells: pa.table({"a": dictionary(cells)}),
        lambda cells: [[cell] for cell in cells],
    ],
)
def test_text_is_numbered_alike_from_every_library(store):
    numbers, schema = read(store(["y", None, "x", "y"]))
    assert (schema.kinds, schema.levels) == (("category",), {0: ("x", "y")})
    assert_array_equal(numbers[:, 0], [1, np.nan, 0, 1])
    assert schema.restore(0, numbers[:, 0]).tolist() == ["y", None, "x", "y"]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"a": pd.Categorical([30, 10, None])}),
        in_pandas(dictionary([30, 10, None])),
        pa.table({"a": dictionary([30, 10, None])}),
    ],
)
def test_a_dictionary_of_integers_holds_categories(table):
    numbers, schema = read(table)
    assert schema.levels == {0: (10, 30)}
    assert_array_equal(numbers[:, 0], [1, 0, np.nan])
    assert_array_equal(read(table, categorical=None)[0][:, 0], [30, 10, np.nan])


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"a": pd.Categorical(["low", "high"], ["low", "high"], True)}),
        pl.DataFrame({"a": pl.Series(["low", "high"], dtype=pl.Enum(["low", "high"]))}),
        in_pandas(dictionary(["low", "high"], ordered=True)),
        pa.table({"a": dictionary(["low", "high"], ordered=True)}),
    ],
)
def test_a_declared_order_is_kept(table):
    _, schema = read(table)
    assert (schema.kinds, schema.levels) == (("ordered",), {0: ("low", "high")})
    assert read_like(schema, [["high"], ["low"]]).tolist() == [[1], [0]]
    with pytest.raises(ValueError, match=r"did not see, \['top'\], so their place"):
        read_like(schema, [["top"]])


def test_bins_and_dates_as_levels_are_plain_text():
    days = pd.to_datetime(["2024-01-02", "2024-01-01"])
    table = pd.DataFrame({"bin": pd.cut([1, 3], [0, 2, 4]), "day": days})
    numbers, schema = read(table, categorical=["bin", "day"])
    assert schema.levels == {0: ("(0, 2]", "(2, 4]"), 1: ("2024-01-01", "2024-01-02")}
    assert_array_equal(read_like(schema, table.assign(day=days.as_unit("s"))), numbers)


def test_an_unseen_category_is_marked_and_named():
    _, schema = read(pd.DataFrame({"town": ["x", "y"]}))
    with pytest.warns(UserWarning, match=r"Column 'town' .* did not see, \['w'\]"):
        assert read_like(schema, pd.DataFrame({"town": ["w"]})).tolist() == [[-1]]


@pytest.mark.parametrize(
    "column",
    [
        pd.array([True, None, False], dtype="boolean"),
        pd.array([1, None, 0], dtype="Int8"),
        [Decimal(1), None, Decimal(0)],
        ["1", " ", "0.0"],
        np.array([1, pd.NA, 0], dtype=object),
        np.array([1, pd.NaT, 0], dtype=object),
    ],
)
def test_numbers_and_gaps_are_read_in_any_type(column):
    numbers, schema = read(pd.DataFrame({"a": column, "b": list("xyz")}))
    assert schema.kinds == ("number", "category")
    assert_array_equal(numbers[:, 0], [1, np.nan, 0])


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        ([*map(str, range(20)), "2O"], "'2O' in row 20"),
        ([1.5, 2.5, "n/a"], "'n/a' in row 2"),
        ([f"{n},5" for n in range(20)], "'0,5' in row 0"),
        ([f"{n}/01/2024" for n in range(1, 20)], "'1/01/2024' in row 0"),
        ([f"2024-02-{n}" for n in range(10, 31)], "'2024-02-30' in row 20"),
    ],
)
def test_a_mistyped_cell_does_not_turn_its_column_into_categories(cells, first):
    table = pd.DataFrame({"size": cells})
    with pytest.raises(ValueError, match=f"column 'size', first {first}.*categorical_"):
        read(table)
    assert read(table, categorical=["size"])[1].kinds == ("category",)


@pytest.mark.parametrize(
    "levels",
    [
        ["1", "2", "3+"],
        [f"{age}-{age + 4}" for age in range(10, 90, 5)],
        ["1_1", "1_2"],
        ["02134", "94110"],
    ],
)
def test_grades_bands_and_codes_are_categories(levels):
    assert read([[level] for level in levels])[1].levels == {0: tuple(levels)}


def test_a_level_is_known_as_a_number_or_as_its_text():
    assert read_like(read([["1"], ["2"], ["3+"]])[1], [[2.0]]).tolist() == [[1]]
    assert read_like(read([[5], [7]], categorical=[0])[1], [["7"]]).tolist() == [[1]]


def test_blank_text_and_a_column_of_gaps_are_missing():
    numbers, schema = read([["x", 1], [" ", 2]])
    assert_array_equal(numbers[:, 0], [0, np.nan])
    assert np.isnan(read_like(schema, pd.DataFrame([["", pd.NaT]]))).all()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_time_of_day_is_the_time_since_midnight(frame):
    assert as_matrix(frame({"a": [dt.time(6), dt.time(18)]})).tolist() == [
        [0.25],
        [0.75],
    ]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([1, None], "NaN, first in row 1. .* column 'b', as SimpleImputer"),
        (DATES[1:], "NaN, first in row 1. .* column 'b'"),
        ([1, np.inf], "infinity, first in row 1. Correct that cell of column 'b'"),
        (["x", "y"], "text in column 'b', first 'x' in row 0. .*OneHotEncoder"),
        ([1, dt.date(2024, 1, 1)], "Column 'b' of X mixes dates and numbers. Give"),
    ],
)
def test_a_refusal_names_the_column_and_the_remedy(cells, message):
    with pytest.raises(ValueError, match=message):
        as_matrix(pd.DataFrame({"a": [1.0, 2.0], "b": cells}))


@pytest.mark.parametrize(
    ("fitted", "queried", "message"),
    [
        ([1.0], DATES[:1], "holds dates, but held numbers"),
        (DATES[:1], pd.to_timedelta(["1h"]), "holds durations, but held dates"),
        (DATES[:1], [1_700_000_000], "holds numbers, but held dates"),
    ],
)
def test_a_column_keeps_its_kind(fitted, queried, message):
    _, schema = read(pd.DataFrame({"a": fitted}))
    with pytest.raises(ValueError, match=f"Column 'a' of X {message}"):
        read_like(schema, pd.DataFrame({"a": queried}))


def test_local_dates_beside_dates_without_a_zone_are_in_doubt():
    naive = pd.DataFrame({"a": DATES[:1]})
    local = pd.DataFrame({"a": DATES[:1].tz_localize("Asia/Tokyo")})
    for fitted, queried in [(naive, local), (local, naive)]:
        with pytest.warns(UserWarning, match="Column 'a' of X has a time zone here or"):
            read_like(read(fitted)[1], queried)


def test_missing_cells_are_equal_when_rows_are_told_apart():
    rows, labels = unique_rows(np.array([[np.nan, 1], [0, np.nan], [np.nan, 1]]))
    assert_array_equal(rows, [[0, np.nan], [np.nan, 1]])
    assert labels.tolist() == [1, 0, 1]


def test_folds_keep_equal_rows_of_text_and_gaps_together():
    table = pd.DataFrame({"a": list("xyxy"), "b": [np.nan, 1, np.nan, 1]})
    folds = DesignPointKFold(2, shuffle=False).split(table)
    assert [test.tolist() for _, test in folds] == [[0, 2], [1, 3]]
