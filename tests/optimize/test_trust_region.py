import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from sklearn_shape import load_policy, save_policy
from sklearn_shape.optimize import TrustRegionPolicy
from sklearn_shape.optimize._hidden_constraints import HiddenConstraints
from sklearn_shape.simulation import Categorical, Integer, Real, run_policy

BOUNDS = [(0, 4), (-1, 1)]


def hill(X):
    return -((X[:, 0] - 1) ** 2) - 3 * (X[:, 1] - 0.3) ** 2


def opened(**parameters):
    policy = TrustRegionPolicy(bounds=BOUNDS, **{"random_state": 0, **parameters})
    X = policy.suggest()
    return policy.partial_fit(X, np.random.default_rng(0).normal(hill(X), 0.05))


def test_a_batch_repeats_no_point_before_it_has_had_all():
    policy = TrustRegionPolicy(bounds=BOUNDS)
    X = policy.suggest()
    first, second = np.split(X, 2)
    assert_array_equal(first, second)
    assert len(np.unique(X, axis=0)) == len(first)
    assert_array_equal(policy.suggest(5 * len(first)), np.tile(first, (5, 1)))
    policy.partial_fit(X[:3], hill(X[:3]))
    assert_array_equal(policy.suggest(), X[3:])


def test_the_way_that_runs_are_handed_in_does_not_matter():
    whole = TrustRegionPolicy(bounds=BOUNDS, random_state=0)
    X = whole.suggest()
    labels = np.repeat(["monday", "tuesday"], len(X) // 2)
    y = hill(X) + np.where(labels == "monday", 1, -1) * (1 + 0.1 * X[:, 0])
    whole.fit(X, y, replication=labels)
    parts = TrustRegionPolicy(bounds=BOUNDS, random_state=0)
    for rows in np.split(np.arange(len(X)), [1, 5, 11]):
        parts.partial_fit(X[rows], y[rows], replication=labels[rows])
    assert_array_equal(parts.suggest(), whole.suggest())


def test_asking_changes_nothing():
    policy = opened()
    before = pickle.dumps(policy)
    best, X, region = policy.recommend(), policy.suggest(), policy.region_
    mean, std = policy.predict(best, return_std=True)
    assert pickle.dumps(policy) == before
    assert_allclose(best, [[1, 0.3]], atol=0.2)
    assert abs(mean - hill(best)) < 3 * std < 1
    assert ((region[:, 0] <= X) & (region[:, 1] >= X)).all()
    best[:] = X[:] = 9
    assert policy.recommend().max() < 9
    assert policy.suggest().max() < 9


def test_a_lucky_run_is_not_recommended():
    rng = np.random.default_rng(0)
    X = np.repeat(np.linspace(0, 4, 9), 6)[:, None]
    y = rng.normal(-((X[:, 0] - 1) ** 2), 1.0)
    y[30] = y.max() + 1  # at 2.5
    assert abs(TrustRegionPolicy().fit(X, y).recommend().item() - 1) < 0.5


def test_two_streams_that_agree_by_chance_are_not_taken_for_exact():
    rng = np.random.default_rng(0)
    blocks = [(rng.uniform(0, 4, 3), rng.normal(size=20)) for _ in range(4)]
    blocks.append((np.array([2.9, 3.3, 3.7]), np.array([-3.0, -3.001])))
    policy = TrustRegionPolicy(bounds=[(0, 4)], maximize=False)
    x, y, labels = np.hstack(
        [
            [np.full_like(luck, point), (point - 2) ** 2 / 4 + luck, luck]
            for points, luck in blocks
            for point in points
        ]
    )
    mean, std = policy.fit(x[:, None], y, replication=labels).predict([[3.3]], True)
    assert abs(mean - 1.3**2 / 4) < 3 * std < 1.5


def test_old_runs_outside_the_bounds_inform_but_are_not_suggested():
    X = np.linspace(-5, 5, 21)[:, None]
    policy = TrustRegionPolicy(bounds=[(1, 4)], maximize=False).fit(X, X[:, 0] ** 2)
    assert policy.recommend() == 1
    assert 1 <= policy.suggest().min() < policy.suggest().max() <= 4


def test_many_old_runs_of_one_point_do_not_replace_the_initial_design():
    policy = TrustRegionPolicy(bounds=BOUNDS).fit(np.ones((50, 2)), np.arange(50) % 3)
    fresh = TrustRegionPolicy(bounds=BOUNDS).suggest()
    assert len(np.unique(policy.suggest(), axis=0)) == len(np.unique(fresh, axis=0))


def test_without_bounds_the_range_grows_with_the_runs():
    policy = TrustRegionPolicy().fit([[1.0]], [0.0]).partial_fit([[3.0]], [1.0])
    X = policy.suggest()
    assert 1 <= X.min() < 1.5
    assert 2.5 < X.max() <= 3


def test_the_region_shrinks_as_the_runs_rule_points_out():
    policy, rng = opened(), np.random.default_rng(1)
    first = np.ptp(policy.region_, axis=1)
    for _ in range(3):
        X = policy.suggest()
        policy.partial_fit(X, rng.normal(hill(X), 0.01))
    assert (np.ptp(policy.region_, axis=1) < first / 2).all()


def test_a_plainly_better_point_elsewhere_takes_the_region_there():
    def two_hills(X):
        return np.exp(-((X[:, 0] - 2) ** 2) / 4) + 2 * np.exp(-((X[:, 0] - 9) ** 2) * 8)

    policy = TrustRegionPolicy(bounds=[(0, 10)], random_state=0)
    old = np.repeat(np.linspace(0, 7, 8), 2)[:, None]
    rng = np.random.default_rng(0)
    policy.fit(old, rng.normal(two_hills(old), 0.02))
    assert abs(policy.recommend().item() - 2) < 0.5
    for _ in range(6):
        X = policy.suggest()
        policy.partial_fit(X, rng.normal(two_hills(X), 0.02))
    assert abs(policy.recommend().item() - 9) < 0.2


@pytest.mark.parametrize(("n_stray", "expected"), [(0, [[4.0]]), (4, np.empty((0, 1)))])
def test_a_point_is_avoided_unless_runs_fail_everywhere(n_stray, expected):
    X = np.arange(4.0)[:, None]
    policy = TrustRegionPolicy(bounds=[(0, 5)]).fit(X, X[:, 0])
    policy.learn_failures(np.vstack([X[:n_stray], [[4], [4]]]))
    assert_array_equal(
        HiddenConstraints.of(policy._search.space, policy._search.log).failing, expected
    )
    assert policy.n_samples_seen_ == 4


def test_named_bounds_take_bare_rows_and_refuse_other_names():
    bounds = {"stock": (0, 4), "rate": (-1, 1)}
    policy = TrustRegionPolicy(bounds=bounds, integer=["stock"], random_state=0)
    X = policy.suggest(4)
    assert_array_equal(X[:, 0], X[:, 0].round())
    swapped = pd.DataFrame(X, columns=["rate", "stock"])
    with pytest.raises(ValueError, match=r"but bounds has \['stock', 'rate'\]"):
        policy.partial_fit(swapped, hill(X))
    policy.partial_fit(X, hill(X))
    policy.partial_fit(pd.DataFrame(X, columns=list(bounds)), hill(X))
    assert list(policy.feature_names_in_) == list(bounds)
    with pytest.raises(ValueError, match="feature names should match"):
        policy.partial_fit(swapped, hill(X))
    assert policy.n_samples_seen_ == 8


def test_what_needs_runs_or_bounds_says_so():
    with pytest.raises(NotFittedError, match="needs bounds"):
        TrustRegionPolicy().suggest()
    with pytest.raises(NotFittedError, match="has learned no run"):
        TrustRegionPolicy(bounds=BOUNDS).learn_failures([[1, 0]]).recommend()
    with pytest.raises(ValueError, match=r"bounds has 2 column\(s\), but X has 1"):
        TrustRegionPolicy(bounds=BOUNDS).fit([[1]], [0])
    with pytest.raises(ValueError, match="n_runs"):
        TrustRegionPolicy(bounds=BOUNDS).suggest(0)


def test_a_saved_policy_goes_on_as_it_would_without_a_seed(tmp_path):
    for policy in (TrustRegionPolicy(bounds=BOUNDS), opened(random_state=None)):
        save_policy(policy, tmp_path / "policy.json")
        loaded = load_policy(tmp_path / "policy.json")
        assert_array_equal(loaded.suggest(), policy.suggest())


KINDS = {"rule": Categorical(["a", "b"]), "crew": Integer(1, 9), "rate": Real(0, 1)}
LIMITED = {
    "bounds": KINDS,
    "objective": "cost",
    "outcome_constraints": {"late": (None, 0.3)},
    "maximize": False,
    "random_state": 0,
}


def crew(x, rng):
    cost = x["crew"] + (x["rule"] == "a") + (x["rate"] - 0.5) ** 2
    return {"cost": cost, "late": rng.normal(1 / x["crew"], 0.005)}


def test_runs_made_elsewhere_come_back_as_frames(tmp_path):
    policy, seeds = TrustRegionPolicy(**LIMITED), []
    for _ in range(3):
        X = policy.suggest_frame()
        assert list(X) == [*KINDS, "replication"]
        seeds.append(X.pop("replication"))
        assert X.to_dict("records") == policy.suggest()
        runs = map(crew, policy.suggest(), map(np.random.default_rng, seeds[-1]))
        policy.partial_fit(X, pd.DataFrame(runs), replication=seeds[-1])
        save_policy(policy, tmp_path / "policy.json")
        policy = load_policy(tmp_path / "policy.json")
    assert seeds[0].nunique() == 2
    assert not set(seeds[0]) & set(seeds[1])
    (best,) = policy.recommend()
    assert (best["rule"], best["crew"]) == ("b", 4)
    assert policy.predict([best], output="late") == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1.0], "y must be a dict or a data frame"),
        ({"cost": [1.0]}, r"y lacks the outputs \['late'\]"),
        ({"cost": [1.0], "late": [np.nan]}, r"y\['late'\] contains NaN"),
    ],
)
def test_outputs_that_do_not_serve_are_named(y, message):
    policy = TrustRegionPolicy(**LIMITED)
    with pytest.raises(ValueError, match=message):
        policy.fit(policy.suggest(1), y)


def test_run_policy_gives_dicts_and_shares_the_random_numbers_of_a_round():
    policy = TrustRegionPolicy(**LIMITED)
    budget = len(policy.suggest())
    history = run_policy(policy, crew, budget=budget, random_state=0, progress=False)
    assert {row[0] for row in history.X} == {"a", "b"}
    assert len(policy._search.log.labels) == 2


def test_run_policy_ends_at_the_recommendation():
    def simulator(x, rng):
        return rng.normal(hill(x[None])[0], 0.05)

    policy = TrustRegionPolicy(bounds=BOUNDS, random_state=0)
    history = run_policy(policy, simulator, budget=36, random_state=0, progress=False)
    assert_array_equal(history.recommended[-1:], policy.recommend())
    assert hill(policy.recommend()) > -0.1  # and -1.27 at the centre
