"""The indifference-zone policy and its elimination rule."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_shape import IndifferenceZonePolicy, load_policy, save_policy
from sklearn_shape.selection import _elimination
from sklearn_shape.selection._elimination import find_survivors, next_check


def table(means, noise=2.0, seed=0, n_rows=3_000):
    """Return outputs whose row t holds run t of each alternative."""
    return np.random.default_rng(seed).normal(means, noise, (n_rows, len(means)))


def play(outputs, n_runs=None, policy=None, **options):
    """Follow a policy through a table to its end, and return it with its runs."""
    size = outputs.shape[1]
    policy = policy or IndifferenceZonePolicy(
        alternatives=range(size), **{"delta": 1.0, **options}
    )
    counts = getattr(policy, "counts_", np.zeros(size, dtype=int)).copy()
    while not policy.is_finished():
        X, y = policy.suggest(n_runs), []
        for place in X[:, 0].astype(int):
            y.append(outputs[counts[place], place])
            counts[place] += 1
        policy.partial_fit(X, y)
    return policy


def eliminate(outputs, delta=1.0, confidence=0.95):
    """Return the choice and the runs of each, by the rule alone."""
    size, n_runs = outputs.shape[1], 0
    left, counts = np.arange(size), np.zeros(size, dtype=int)
    while len(left) > 1:
        counts[left] = n_runs = next_check(n_runs, 10)
        left = left[find_survivors(outputs[:n_runs, left], delta, confidence, size)]
    return left[0], counts


def survivors_pair_by_pair(outputs, delta, confidence, size):
    n, k = outputs.shape
    tilt, pooled_dof = _elimination._TILT, _elimination._POOLED_DOF
    pairs = {
        (i, j): outputs[:, j] - outputs[:, i]
        for i in range(k)
        for j in range(k)
        if i != j
    }
    pooled = np.mean([gaps.var(ddof=1) for gaps in pairs.values()])
    evidence = np.zeros(k)
    for (i, _), gaps in pairs.items():
        own = gaps.var(ddof=1)
        variance = max(own, np.average([own, pooled], weights=[n - 1, pooled_dof]))
        bet = 2 * tilt * delta / variance
        h = np.sum(bet * (gaps + delta) - bet**2 * variance / 2)
        evidence[i] += np.exp(h) if h < 0 else (1 + 2 * h / (n - 1)) ** ((n - 1) / 2)
    survives = evidence / (size - 1) < 1 / (1 - confidence)
    survives[outputs.mean(axis=0).argmax()] = True
    return survives


def test_the_rule_agrees_with_a_loop_over_pairs(monkeypatch):
    monkeypatch.setattr(_elimination, "MEMORY_ENTRIES", 20)
    rng, n_left = np.random.default_rng(0), []
    for _ in range(40):
        outputs = rng.normal(size=(rng.integers(3, 60), 8)) @ rng.normal(size=(8, 8))
        outputs += rng.normal(0, 2, 8)
        expected = survivors_pair_by_pair(outputs, 0.8, 0.9, 11)
        assert_array_equal(find_survivors(outputs, 0.8, 0.9, 11), expected)
        n_left.append(expected.sum())
    assert len(set(n_left)) > 4


@pytest.mark.parametrize("noise", ["unequal", "clusters", "binary"])
def test_the_best_is_chosen_about_as_often_as_promised(noise):
    def outputs(rng):
        if noise == "binary":
            return 4.0 * (rng.random((600, 5)) < [0.45, 0.2, 0.2, 0.2, 0.2])
        errors = rng.normal(size=(600, 5)) * [3, 2, 2, 1, 1]
        if noise == "clusters":
            errors = errors / 2 + 1.5 * rng.normal(size=(600, 2))[:, [0, 0, 1, 1, 1]]
        return np.eye(5)[0] + errors

    rng = np.random.default_rng(0)
    choices = [eliminate(outputs(rng), confidence=0.8)[0] for _ in range(250)]
    assert 0.78 < np.mean(np.equal(choices, 0)) < 0.97


def test_the_policy_makes_the_runs_of_its_rule_however_they_are_delivered():
    outputs = table([0, 1, 0.5, -3, 0])
    best, counts = eliminate(outputs)
    for n_runs in (None, 1):
        policy = play(outputs, n_runs)
        assert policy.recommend() == policy.survivors_ == policy.suggest() == best
        assert_array_equal(policy.counts_, counts)
    assert play(outputs, 16).recommend() == best
    assert counts[3] < counts.max()


def test_a_shuffled_history_is_paired_by_its_labels():
    shared = np.random.default_rng(1).normal(0, 100, (40, 1))
    outputs = table([0, 2, 0.2], 1, n_rows=40) + shared
    order = np.random.default_rng(2).permutation(120)
    X, y, days = (order % 3)[:, None], outputs.ravel()[order], order // 3
    policy = IndifferenceZonePolicy(delta=1)
    assert policy.fit(X, y, replication=days).survivors_.tolist() == [[1]]
    assert len(policy.fit(X, y).survivors_) == 3


@pytest.mark.parametrize(("scale", "offset"), [(1e-80, 0), (-1e80, 0), (-1, 1e9)])
def test_units_offset_direction_and_shared_noise_change_nothing(scale, offset):
    outputs = table([0, 1, 0.5, 0])
    moved = scale * (outputs + table([0], 1e4, seed=1)) + offset
    policy = play(moved, delta=abs(scale), maximize=scale > 0)
    assert_array_equal(policy.counts_, eliminate(outputs)[1])


@pytest.mark.parametrize("means", [[3.0], [3.0, 3.0, 3.0], [2, 2.001, 2], [-1e9, 7, 5]])
def test_an_exact_simulator_ends_at_the_first_check_with_the_very_best(means):
    policy = play(table(means, 0), delta=0.01)
    assert policy.recommend() == np.argmax(means)
    assert policy.counts_.tolist() == [10] * len(means)
    assert_array_equal(policy.beliefs().lower, means)


def test_alternatives_with_the_same_outputs_end_among_noisy_ones():
    outputs = table([1, 0, 0])[:, [0, 0, 1, 0, 2]]
    assert play(outputs).recommend()[0, 0] in (0, 1, 3)


def test_equal_means_end():
    counts = [eliminate(table([0, 0, 0], 1, seed))[1].max() for seed in range(50)]
    assert max(counts) < 200


def test_no_event_yet_does_not_pass_for_a_tie_of_chances():
    outputs = np.zeros((400, 3))
    outputs[40::15, 2] = 1
    assert play(outputs, delta=0.05).recommend() == 2


@pytest.mark.parametrize("maximize", [True, False])
@pytest.mark.parametrize("output", [0, 1])
def test_exact_ties_at_zero_or_one_end_when_an_event_would_have_come(output, maximize):
    policy = play(np.full((400, 2), output), delta=0.05, maximize=maximize)
    assert 0.04 < 0.95 ** policy.counts_[0] <= 0.05


def test_leaving_out_trailing_rivals_only_keeps_more(monkeypatch):
    outputs = table(np.linspace(0, 2, 60), n_rows=30)
    with_all = find_survivors(outputs, 1, 0.95, 60)
    monkeypatch.setattr(_elimination, "_MAX_RIVALS", 2)
    with_few = find_survivors(outputs, 1, 0.95, 60)
    assert with_few[with_all].all()
    assert with_all.sum() < with_few.sum() < 60


@pytest.mark.parametrize(
    "change", [{"delta": 0.4}, {"confidence": 0.9999}, {"maximize": False}]
)
def test_new_terms_are_kept_as_if_they_had_always_held(change):
    outputs = table([0, 1, 0.5, -1])
    policy = play(outputs).set_params(**change)
    assert not policy.is_finished()
    fresh = play(outputs, **change)
    assert play(outputs, policy=policy).recommend() == fresh.recommend()
    assert (policy.counts_ >= fresh.counts_).all()


def test_a_new_alternative_reopens_the_choice_and_a_withdrawn_winner_is_replaced():
    outputs = table([0, 2, -2, 4], 1)
    policy = play(outputs[:, :3]).set_params(alternatives=range(4))
    assert set(policy.suggest()[:, 0]) == {3}
    assert play(outputs, policy=policy).recommend() == 3
    assert policy.set_params(alternatives=[2, 0]).survivors_.tolist() == [[0]]


def test_without_delta_it_learns_but_promises_nothing():
    policy = IndifferenceZonePolicy().fit([[0], [1]] * 30, table([0, 9])[:30].ravel())
    assert policy.recommend() == 1
    assert policy.predict([[0], [1]]) == pytest.approx([0, 9], abs=1)
    assert policy.survivors_.tolist() == policy.suggest().tolist() == [[0], [1]]
    with pytest.warns(UserWarning, match="no delta, so it promises nothing"):
        assert not policy.is_finished()
    assert policy.set_params(delta=1).is_finished()


def test_gaps_have_the_paired_student_interval():
    outputs = table([0, 1, 4]) + table([0], 50, seed=1)
    beliefs = play(outputs, maximize=False).beliefs(confidence=0.9)
    assert beliefs.is_survivor.tolist() == [True, False, False]
    assert beliefs.gap[0] == beliefs.gap_upper[0] == 0
    for j in (1, 2):
        rival, best = outputs[: beliefs.counts[j], [j, 0]].T
        expected = stats.ttest_rel(rival, best).confidence_interval(0.9)
        assert_allclose([beliefs.gap_lower[j], beliefs.gap_upper[j]], expected)


def test_a_policy_saved_within_a_step_goes_on_as_it_would(tmp_path):
    outputs = table([0, 1, 0.5])
    policy = IndifferenceZonePolicy(delta=1.0, alternatives=range(3))
    policy.fit(np.arange(37)[:, None] % 3, outputs.ravel()[:37])
    save_policy(policy, tmp_path / "policy.json")
    loaded = play(outputs, policy=load_policy(tmp_path / "policy.json"))
    assert_array_equal(loaded.counts_, play(outputs, policy=policy).counts_)


@pytest.mark.parametrize(
    "options",
    [
        {"delta": 0},
        {"delta": np.inf},
        {"delta": "1"},
        {"confidence": 95},
        {"min_replications": 1},
        {"maximize": None},
    ],
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        IndifferenceZonePolicy(alternatives=[0, 1], **options).suggest()
