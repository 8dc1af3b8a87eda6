import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.optimize import Bounds, LinearConstraint
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from sklearn_shape import (
    BayesianLogisticClassifier,
    IndifferenceZonePolicy,
    KnowledgeGradientPolicy,
    LinearLossPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    PricingPolicy,
    _state,
    load_policy,
    save_policy,
)
from sklearn_shape.optimize import TrustRegionPolicy
from tests.storage._policies import PRICES, build_policies, go_on

HERE = Path(__file__).parent
FIXTURES = sorted(p for p in HERE.glob("format_*/*.json") if p.stem != "expected")
CLASSES = {
    LinearLossPolicy,
    BayesianLogisticClassifier,
    IndifferenceZonePolicy,
    KnowledgeGradientPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    PricingPolicy,
    TrustRegionPolicy,
}


@pytest.fixture
def reload(tmp_path):
    def reload(policy):
        save_policy(policy, tmp_path / "policy.json")
        return load_policy(str(tmp_path / "policy.json"))

    return reload


@pytest.mark.parametrize("name", sorted({path.stem for path in FIXTURES}))
def test_a_loaded_policy_takes_the_same_next_100_steps(name, reload):
    policy = build_policies()[name]
    loaded = reload(policy)
    assert vars(loaded).keys() == vars(policy).keys()
    assert_equal(
        getattr(loaded, "feature_names_in_", 0), getattr(policy, "feature_names_in_", 0)
    )
    assert go_on(loaded, 100) == go_on(policy, 100)


@pytest.mark.parametrize("path", FIXTURES, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_files_of_released_formats_keep_loading(path):
    expected = json.loads(path.with_stem("expected").read_text())[path.stem]
    assert_allclose(go_on(load_policy(path), 5), expected, rtol=1e-5)


def test_the_current_format_has_fixtures_of_every_class():
    current = [
        p for p in FIXTURES if p.parent.name == f"format_{_state.FORMAT_VERSION}"
    ]
    assert {path.stem for path in current} == set(build_policies())
    assert {type(load_policy(path)) for path in current} == CLASSES


def test_an_older_format_is_migrated(monkeypatch):
    def double_cost(state):
        return {**state, "cost": 2 * state["cost"]}

    version = _state.FORMAT_VERSION
    monkeypatch.setattr(_state, "FORMAT_VERSION", version + 1)
    monkeypatch.setitem(_state.MIGRATIONS, (version, "PricingPolicy"), double_cost)
    assert load_policy(HERE / "format_1" / "pricing.json").cost == 600


@pytest.mark.parametrize("policy_class", sorted(CLASSES, key=str))
def test_a_new_policy_stays_unfitted(policy_class, reload):
    policy = policy_class()
    loaded = reload(policy)
    assert vars(loaded) == vars(policy)
    assert [name for name in vars(loaded) if name.endswith("_")] == []


@pytest.mark.parametrize(
    "seed",
    [
        None,
        np.int64(7),
        2**100,
        np.random.RandomState(0),
        np.random.Generator(np.random.Philox(0)),
        np.random.Generator(np.random.MT19937(0)),
    ],
)
def test_thompson_goes_on_alike_from_any_random_state(seed, reload):
    policy = PricingPolicy(prices=PRICES, strategy="thompson", random_state=seed)
    loaded = reload(policy)
    assert go_on(loaded, 20) == go_on(policy, 20)
    if seed is not None:
        assert go_on(clone(loaded), 20) == go_on(clone(policy), 20)


@pytest.mark.parametrize(
    "prices",
    [
        (1, 2.5),
        [np.float32(0.1), np.inf],
        np.array([1, 2], dtype=">i2"),
        np.array([0.1, np.nan, 5e-324, 7])[::-1],
        np.array([1, 2.5], dtype=object),
        np.empty((0, 2)),
        pd.Series([1, 2], dtype="Int64"),
        pl.Series([1.5, 2.5]),
    ],
)
def test_parameters_keep_their_values_in_strict_json(prices, reload, tmp_path):
    assert_array_equal(reload(PricingPolicy(prices=prices)).prices, np.asarray(prices))
    text = (tmp_path / "policy.json").read_text()
    assert (
        json.loads(text, parse_constant=pytest.fail)["format"] == _state.FORMAT_VERSION
    )


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_a_table_of_alternatives_keeps_its_names(table, reload):
    loaded = reload(OCBAPolicy(alternatives=table({"a": [1, 2], "b": [0.5, 0.25]})))
    assert isinstance(loaded.alternatives, table)
    assert loaded.fit(loaded.suggest(), [0]).feature_names_in_.tolist() == ["a", "b"]


def test_a_table_loads_as_an_array_without_its_library(tmp_path, monkeypatch):
    save_policy(OCBAPolicy(alternatives=pl.DataFrame({"a": [1, 2]})), tmp_path / "p")
    monkeypatch.setitem(sys.modules, "polars", None)
    assert load_policy(tmp_path / "p").alternatives.tolist() == [[1], [2]]


def test_metadata_requests_do_not_stand_in_the_way(reload):
    with config_context(enable_metadata_routing=True):
        policy = PricingPolicy(cost=2).set_partial_fit_request(classes=True)
    assert reload(policy).cost == 2


def test_bounds_and_constraints_of_scipy_are_saved(reload):
    limits = [LinearConstraint([[1, 2]], ub=3), Bounds([0], [5])]
    policy = TrustRegionPolicy(bounds={"z": (0, 1), "a": (2, 3)}, constraints=limits)
    loaded = reload(policy)
    assert list(loaded.bounds.items()) == [("z", (0, 1)), ("a", (2, 3))]
    assert_equal(*([vars(c) for c in p.constraints] for p in (loaded, policy)))


def test_what_cannot_be_saved_is_named(tmp_path):
    subclass = type("PricingPolicy", (PricingPolicy,), {})
    for policy, message in [
        (LogisticRegression(), "policy must be one of"),
        (subclass(), "subclasses"),
        (PricingPolicy(prices={1, 2}), "prices cannot be saved: a set"),
        (PricingPolicy(cost=print), "cost cannot be saved"),
    ]:
        with pytest.raises(ValueError, match=message):
            save_policy(policy, tmp_path / "policy.json")
    assert not list(tmp_path.iterdir())
