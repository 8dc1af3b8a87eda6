"""What all selection policies promise."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from sklearn_shape import KnowledgeGradientPolicy, PLUCKPolicy, SelectionPrior
from tests.selection._helpers import (
    assert_same_beliefs,
    each_policy,
    history,
    play,
    random_prior,
)

each_class = each_policy("correlated", "ocba", "pluck")
each_start = pytest.mark.parametrize(
    "start",
    [{"prior": random_prior()}, {"alternatives": [4, 2, 0, 1, 3]}, {}],
    ids=["prior", "alternatives", "nothing"],
)


@each_policy()
@each_start
@pytest.mark.parametrize("grouped", [False, True])
def test_fit_equals_partial_fit_row_by_row(make, start, grouped):
    X, y = history()
    if grouped:  # so that new alternatives turn up after the first three runs
        X = np.sort(X, axis=0)
    stepwise = make(**start)
    for row, output in zip(X, y, strict=True):
        stepwise.partial_fit([row], [output])
    whole = make(**start).fit(X[:7], -y[:7]).fit(X, y)
    assert_same_beliefs(whole, stepwise)
    assert_allclose(whole.sampling_scores(), stepwise.sampling_scores(), rtol=1e-9)


@each_class
@pytest.mark.parametrize("fitted", [False, True])
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("row", "output", "message"),
    [
        (7, 1.0, r"Row 1 of X, \[7.0\], is not one of the 5 alternatives"),
        (np.nan, 1.0, "X contains NaN"),
        (1, np.nan, "y contains NaN"),
        (1, 1e300, "y holds a value beyond"),
    ],
)
def test_batch_with_one_bad_row_changes_nothing(
    make, fitted, method, row, output, message
):
    policy = make(prior=random_prior())
    if fitted:
        policy.fit(*history())
    before = pickle.dumps(policy)
    with pytest.raises(ValueError, match=message):
        getattr(policy, method)([[0], [row], [2]], [0.5, output, 0.5])
    assert pickle.dumps(policy) == before


@each_policy()
@pytest.mark.parametrize("fitted", [False, True])
def test_asking_changes_nothing(make, fitted):
    policy = make(prior=random_prior())
    if fitted:
        policy.fit(*history())
    before = pickle.dumps(policy)
    answers = [policy.suggest(), policy.recommend(), *policy.beliefs().values()]
    answers += [policy.sampling_scores(), policy.probability_of_best(n_draws=9)]
    for answer in [*answers, policy.predict([[0]])]:
        answer[...] = 99
    assert pickle.dumps(policy) == before


@each_policy()
@pytest.mark.parametrize(
    "start", [{"prior": random_prior()}, {"alternatives": range(5)}]
)
def test_pickled_policy_makes_the_same_choices(make, start):
    outputs = np.random.default_rng(0).normal(size=(50, 5))
    policy = make(**start)
    play(policy, outputs[:10])
    restored = pickle.loads(pickle.dumps(policy))
    assert play(restored, outputs[10:]) == play(policy, outputs[10:])


@each_class
@each_start
def test_state_does_not_grow_with_the_history(make, start):
    short, long = (make(**start).fit(*history(n_runs=n)) for n in (100, 3000))
    assert len(pickle.dumps(long)) == len(pickle.dumps(short))


@each_policy()
def test_prior_answers_before_any_run(make):
    prior, rows = random_prior(), np.arange(10.0).reshape(5, 2)
    policy = make(prior=prior, alternatives=rows)
    assert_array_equal(policy.recommend(), rows[[prior.mean.argmax()]])
    assert_array_equal(policy.suggest(), rows[[policy.sampling_scores().argmax()]])
    mean, std = policy.predict(rows, return_std=True)
    assert_allclose(mean, prior.mean)
    assert_allclose(std**2, prior.covariance.diagonal() / prior.strength)


@each_class
def test_unknown_row_gets_the_overall_prior_mean(make):
    prior = random_prior()
    policy = make(prior=prior).fit(*history())
    mean, std = policy.predict([[0.5], [3]], return_std=True)
    assert_allclose(mean, [prior.mean.mean(), policy.beliefs().mean[3]])
    assert std[0] > std[1]


@each_policy()
def test_without_a_prior_each_alternative_is_run_three_times_first(make):
    policy = make(alternatives=range(4))
    with pytest.raises(NotFittedError, match="no beliefs yet"):
        policy.recommend()
    outputs = np.random.default_rng(0).normal(size=(12, 4))
    assert play(policy, outputs) == [0, 1, 2, 3] * 3
    means = outputs.reshape(3, 4, 4).mean(axis=0).diagonal()
    assert_allclose(policy.beliefs().mean, means)


@each_class
def test_without_alternatives_they_are_the_rows_as_first_seen(make):
    with pytest.raises(NotFittedError, match="knows no alternatives"):
        make().suggest()
    policy = make().fit([[3, 1], [0, 2], [3, 1]], [1, 2, 5]).partial_fit([[1, 1]], [0])
    assert policy.alternatives_.tolist() == [[3, 1], [0, 2], [1, 1]]
    assert policy.counts_.tolist() == [2, 1, 1]
    assert policy.predict([[3, 1], [-0.0, 2]]).tolist() == [3, 2]


@each_class
def test_alternative_never_run_is_not_recommended_without_a_prior(make):
    assert make(alternatives=[0, 1, 2]).fit([[2]], [-5.0]).recommend() == 2


@each_policy("correlated", "ocba")
def test_three_equal_outputs_do_not_rule_an_alternative_out(make):
    outputs = 1.0 * (np.random.default_rng(0).random((200, 2)) < [0.4, 0.7])
    policy = make().fit([[0], [1]] * 3, [1, 0, 0, 0, 1, 0])
    play(policy, outputs)
    assert policy.recommend() == 1


@each_policy()
@pytest.mark.parametrize("outputs", [[3.0], [3.0, 3.0], [0.0, 1.0, 0.0]])
def test_outputs_without_noise_and_a_single_alternative(make, outputs):
    policy = make(alternatives=range(len(outputs)))
    play(policy, [outputs] * 30)
    assert policy.recommend() == np.argmax(outputs)
    assert_allclose(policy.beliefs().mean, outputs)
    assert not np.isnan(policy.sampling_scores()).any()
    assert_allclose(policy.probability_of_best(n_draws=99).sum(), 1)


@each_policy("correlated", "independent", "ocba", "pluck")
@pytest.mark.parametrize("dof", [4, 1e3, 1e12, np.inf])
def test_means_far_apart_are_ranked_and_not_tied_at_zero(make, dof):
    prior = SelectionPrior(
        mean=[-200, -100, 0],
        covariance=np.diag([1, 1, 4]),
        strength=1,
        degrees_of_freedom=dof,
    )
    scores = make(prior=prior).sampling_scores()
    assert -np.inf < scores[0] < scores[1] < scores[2]


@each_policy()
@pytest.mark.parametrize("with_prior", [False, True])
@pytest.mark.parametrize(("scale", "offset"), [(1e-80, 0), (-1e80, 0), (-1, 1e7)])
def test_choices_do_not_depend_on_units_offset_or_direction(
    make, with_prior, scale, offset
):
    runs = np.random.default_rng(0).normal(np.arange(5) / 5, size=(44, 5))

    def choices(runs, maximize):
        prior = SelectionPrior.from_pilot(runs[:4]) if with_prior else None
        policy = make(alternatives=range(5), prior=prior, maximize=maximize)
        return [*play(policy, runs[4:]), policy.recommend()[0, 0]]

    assert choices(scale * runs + offset, scale > 0) == choices(runs, True)


@each_policy("correlated", "pluck")
@pytest.mark.parametrize("maximize", [True, False])
def test_probability_of_best_of_two_is_a_student_tail(make, maximize):
    prior = random_prior(
        2, mean=[0, 0.6], covariance=[[1, 1.2], [1.2, 2]], degrees_of_freedom=3.5
    )
    second = stats.t.cdf(0.6 / np.sqrt(0.6 / 2), 2.5)
    found = make(prior=prior, maximize=maximize).probability_of_best(n_draws=50_000)
    assert_allclose(found[int(maximize)], second, atol=0.005)


@each_policy("independent", "ocba")
def test_independent_probability_of_best_agrees_with_quadrature(make):
    policy = make(prior=random_prior()).fit(*history(n_runs=12))
    beliefs, grid = policy.beliefs(), np.linspace(-20, 20, 8001)[:, None]
    marginals = stats.t(6 + beliefs.counts, beliefs.mean, beliefs.std)
    cdf = marginals.cdf(grid)
    expected = (marginals.pdf(grid) / cdf * cdf.prod(axis=1)[:, None]).sum(0) / 200
    assert_allclose(policy.probability_of_best(n_draws=250_000), expected, atol=0.004)


@each_class
def test_named_columns_and_the_policys_own_rows_mix_without_warning(make):
    table = pd.DataFrame(
        {"servers": [1, 2, 3, 4, 5], "rate": [0.1, 0.1, 0.3, 0.7, 0.9]}
    )
    policy = make(alternatives=table, prior=random_prior())
    policy.partial_fit(policy.suggest(), [1.0]).partial_fit(table[1:3], [2.0, 3.0])
    assert policy.feature_names_in_.tolist() == ["servers", "rate"]
    assert policy.predict(policy.recommend()) == policy.predict(table).max()
    with pytest.raises(ValueError, match="X has the columns .* but alternatives has"):
        policy.fit(table[["rate", "servers"]], np.zeros(5))


def test_rows_are_matched_through_rounding_but_no_further():
    rows = np.array([[0.1, 1e9], [0.3, 1e9], [0.3, 1e9 + 1]])
    policy = KnowledgeGradientPolicy(alternatives=rows)
    policy.fit([[np.float32(0.1), 1e9], [0.1 + 0.2, 1e9 + 1]], [1.0, 2.0])
    assert policy.counts_.tolist() == [1, 0, 1]
    for row in ([0.3001, 1e9], [0.3, 1e9 + 0.4], [0.1, 1e9 + 1]):
        with pytest.raises(ValueError, match="is not one of the 3 alternatives"):
            policy.partial_fit([row], [1.0])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (PLUCKPolicy(alternatives=[0, 1, 0]), "rows 0 and 2 are equal"),
        (PLUCKPolicy(alternatives={"a", "b"}), "must be a list.*fixed order"),
        (PLUCKPolicy(alternatives=5), "alternatives must be a 2D array"),
        (PLUCKPolicy(alternatives=[]), "alternatives has 0 sample"),
        (PLUCKPolicy(alternatives=[0], prior=random_prior()), "prior describes 5"),
        (PLUCKPolicy(prior=np.eye(3)), "prior must be a SelectionPrior"),
        (PLUCKPolicy(maximize="no"), "maximize must be True or False"),
        (PLUCKPolicy(sampling="best"), "sampling must be one of"),
        (PLUCKPolicy(dof_increment=0.5), "dof_increment must be one of"),
        (KnowledgeGradientPolicy(correlated=None), "correlated must be True or False"),
    ],
)
def test_bad_parameter_is_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        policy.suggest()
    with pytest.raises(ValueError, match=message):
        policy.fit([[0]], [1.0])
