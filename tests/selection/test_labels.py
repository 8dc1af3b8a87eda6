"""Alternatives that are text, dates, dicts or other objects."""

import datetime as dt
import pickle
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sklearn_shape import (
    IndifferenceZonePolicy,
    KnowledgeGradientPolicy,
    LinearLossPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    load_policy,
    save_policy,
)
from sklearn_shape.simulation import run_policy
from tests.common._storages import DATE_STORAGES, DURATION_STORAGES
from tests.selection._helpers import random_prior

KINDS = {
    "gradient": KnowledgeGradientPolicy,
    "ocba": OCBAPolicy,
    "pluck": PLUCKPolicy,
    "linear_loss": partial(LinearLossPolicy, budget=6),
    "zone": partial(IndifferenceZonePolicy, delta=0.2, min_replications=3),
}
each_kind = pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)


@dataclass
class Plan:
    servers: list


NAMES = ["air", "rail", "road"]
DICTS = [{"mode": name, "stops": [i, None]} for i, name in enumerate(NAMES)]
TABLE = {"mode": ["air", "air", "road"], "size": [0.1, 0.3, 0.3]}
PLAIN = {
    "text": NAMES,
    "array": np.array(NAMES),
    "series": pd.Series(NAMES, index=[7, 5, 3], dtype="category"),
    "digits": ["007", "7", "7.0"],
    "mixed": [1, 2.5, "none"],
    "dicts": DICTS,
    "subsets": [(1,), (1, 2), ()],
    "rows": [("air", 1), ("air", 2), ("road", 2)],
    "dates": [dt.date(2024, 1, day) for day in (1, 2, 3)],
    "pandas": pd.DataFrame(TABLE),
    "polars": pl.DataFrame(TABLE),
}
OBJECTS = {"functions": [min, max, sum], "plans": [Plan([i]) for i in range(3)]}


def play(policy, n_steps=8):
    """Return the positions that a policy runs, where the middle one is the best."""
    rng, played = np.random.default_rng(0), []
    known = policy.suggest(3).tolist()
    for _ in range(n_steps):
        X = policy.suggest(4)
        played.append([known.index(row) for row in X.tolist()])
        policy.partial_fit(X, rng.normal(np.equal(played[-1], 1), 0.3))
    return played


@each_kind
@pytest.mark.parametrize("name", ["text", "dicts", "polars"])
def test_labels_are_run_as_their_positions_would_be(make, name):
    assert play(make(alternatives=PLAIN[name])) == play(make(alternatives=range(3)))


@pytest.mark.parametrize("name", [*PLAIN, *OBJECTS])
def test_labels_come_back_as_given_and_are_stored(name, tmp_path):
    given = (PLAIN | OBJECTS)[name]
    policy = OCBAPolicy(alternatives=given)
    play(policy)
    best = ["air", 0.3] if name in ("pandas", "polars") else [list(given)[1]]
    copies = [policy, pickle.loads(pickle.dumps(policy))]
    if name in PLAIN:
        save_policy(policy, tmp_path / "policy.json")
        copies.append(load_policy(tmp_path / "policy.json"))
    for copy in copies:
        assert copy.recommend().tolist() == [["air", 2] if name == "rows" else best]
        assert_array_equal(copy.predict(given), policy.beliefs().mean)


@each_kind
def test_without_alternatives_labels_are_taken_as_first_seen(make):
    policy = make().fit(["b", "a"] * 3, [1, 2, 1.1, 2.2, 0.9, 1.8])
    policy.partial_fit([["c"], ["a"]], [0.0, 2.0])
    assert policy.alternatives_.tolist() == [["b"], ["a"], ["c"]]
    assert policy.predict(pd.Series(["c", "b"])) == pytest.approx([0, 1], abs=0.1)


@each_kind
def test_labels_are_added_withdrawn_and_reordered(make):
    policy = make(alternatives=NAMES)
    play(policy)
    counts = policy.counts_
    policy.set_params(alternatives=["sea", "road", "air"])
    assert policy.counts_.tolist() == [0, counts[2], counts[0]]
    assert policy.suggest(1) == "sea"
    assert policy.partial_fit(["sea", "rail"], [1, 1]).counts_[0] == 1


def test_a_list_or_a_dict_that_is_changed_in_place_is_noticed_and_harms_nothing():
    given = [{"size": 1}, {"size": 2}]
    policy = OCBAPolicy(alternatives=given).fit(given, [1.0, 2.0])
    policy.recommend()[0, 0].clear()
    assert policy.recommend()[0, 0] == {"size": 2}
    given[0]["size"] = 3
    assert policy.counts_.tolist() == [0, 1]


def test_labels_follow_the_order_of_a_prior():
    prior = random_prior(3, mean=[0, 5, 1])
    assert PLUCKPolicy(alternatives=NAMES, prior=prior).recommend() == "rail"


def test_a_dict_is_known_in_any_order_rounding_or_as_a_row_of_a_frame():
    policy = OCBAPolicy(alternatives=[{"a": 0.3, "b": "x"}, {"a": 1, "b": "x"}])
    policy.fit([{"b": "x", "a": 0.1 + 0.2}, {"a": np.float32(0.3), "b": "x"}], [1, 2])
    policy.partial_fit(pd.DataFrame({"b": ["x"], "a": [1.0]}), [3])
    assert policy.counts_.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("times", "storages"),
    [
        (pd.date_range("2024-03-30", periods=3, freq="25h"), DATE_STORAGES),
        (pd.to_timedelta([90, 60, 4000], unit="s"), DURATION_STORAGES),
    ],
)
def test_a_time_names_the_same_alternative_in_every_storage(times, storages):
    tables = [store(times, [1, 1, 2]) for store in storages.values()]
    for listed in tables[::4]:
        policy = OCBAPolicy(alternatives=listed).fit(tables[0], [1.0, 2.0, 4.0])
        for table in tables:
            assert policy.predict(table).tolist() == [1, 2, 4]
        assert policy.set_params(alternatives=tables[-1]).counts_.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("alternatives", "message"),
    [
        (["a", "b", "a"], "rows 0 and 2 are equal"),
        (["2024-01-01", dt.datetime(2024, 1, 1)], "rows 0 and 1 are equal"),
        (["a", None], "missing .* column 0 of alternatives, first in row 1. Fill"),
        (["a", np.nan], "missing .* column 0 of alternatives"),
        ([1, np.nan], "NaN, first in row 1. Fill in .* column 0"),
        (pd.DataFrame({"on": pd.to_datetime(["2024", None])}), "missing .* 'on'"),
        (pd.DataFrame({"a": ["x", pd.NA]}, dtype="string"), "missing .* 'a'"),
        (pl.DataFrame({"a": ["x", "y"], "b": [1, None]}), "missing .* 'b'"),
        (pd.DataFrame({"a": [1, 2], "b": [1, np.nan]}), "NaN.* column 'b'"),
        ([["a", 1], ["b"]], "must hold real numbers"),
        ("abc", "must be a list"),
        ({"a": 1, "b": 2}, "must be a list"),
    ],
)
def test_bad_labels_are_refused_by_column_and_remedy(alternatives, message):
    with pytest.raises(ValueError, match=message):
        OCBAPolicy(alternatives=alternatives).suggest()


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ([["air", 0.1], ["Air", 0.3]], r"Row 1 of X, \['Air', 0.3\], is not one of"),
        (pd.DataFrame({"mode": ["air"] * 2, "size": [0.1, "x"]}), "column 'size'"),
        (pd.DataFrame({"kind": ["air"] * 2, "size": 0.1}), "feature names"),
        (["air", "road"], "must keep the columns"),
    ],
)
def test_a_run_that_names_no_alternative_is_refused_and_loses_nothing(X, message):
    policy = OCBAPolicy(alternatives=PLAIN["pandas"]).fit(PLAIN["polars"], [1, 2, 3])
    with pytest.raises(ValueError, match=message):
        policy.partial_fit(X, [1.0, 2.0])
    assert policy.counts_.tolist() == [1, 1, 1]


def test_text_among_unlisted_numbers_is_taken_for_a_typing_error():
    with pytest.raises(ValueError, match="text in column 0, first '1,5'"):
        OCBAPolicy().fit([[1.0], ["1,5"]], [1, 2])
    with pytest.raises(ValueError, match="holds labels, but the policy has learned"):
        OCBAPolicy().fit([[1.0]], [1]).set_params(alternatives=NAMES).suggest()


@each_kind
@pytest.mark.parametrize("batch_size", [None, 4])
def test_run_policy_makes_the_same_runs_of_labels_and_hands_them_over(make, batch_size):
    def run(alternatives, position):
        def simulator(x, rng):
            return rng.normal(position(x) == 1, 2)

        policy = make(alternatives=alternatives)
        options = {"batch_size": batch_size, "random_state": 0, "progress": False}
        return run_policy(policy, simulator, budget=20, **options)

    plain, labelled = run(range(3), lambda x: x[0]), run(DICTS, DICTS.index)
    assert_array_equal(labelled.y, plain.y)
    assert labelled.X[:, 0].tolist() == [DICTS[int(x)] for x in plain.X[:, 0]]
    assert_array_equal(
        labelled.regret(lambda X: [DICTS.index(x) for x in X[:, 0]]),
        plain.regret(lambda X: X[:, 0]),
    )


@pytest.mark.parametrize("listed", [True, False])
def test_run_policy_hands_over_a_row_with_labels_by_name(listed, tmp_path):
    table, seen = PLAIN["pandas"], []

    def run(budget, **options):
        def simulator(row, rng):
            seen.append(row)
            return rng.normal()

        policy = OCBAPolicy(alternatives=table if listed else None).fit(
            table, [1, 2, 3]
        )
        return run_policy(policy, simulator, budget=budget, random_state=0, **options)

    run(5, checkpoint=tmp_path / "runs")
    assert seen[:3] == table.to_dict("records")
    assert run(9, checkpoint=tmp_path / "runs").X.tolist() == run(9).X.tolist()
    assert len(seen) == 18


@pytest.mark.parametrize("as_frame", [True, False])
def test_a_policy_of_an_earlier_release_still_counts_the_ticks_of_dates(as_frame):
    dates = np.array([["2024-01-01"], ["2024-01-02"]], dtype="M8[s]")
    table = partial(pd.DataFrame, columns=["on"]) if as_frame else np.asarray
    policy = OCBAPolicy().fit(table(dates.astype(float)), [1.0, 2.0])
    policy._schema = replace(policy._schema, counts_ticks=True)  # as migration does
    policy.set_params(alternatives=table(dates)).partial_fit(table(dates[:1]), [5.0])
    assert policy.predict(table(dates)).tolist() == [3, 2]
