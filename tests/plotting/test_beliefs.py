import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from sklearn_shape import KnowledgeGradientPolicy, OCBAPolicy, SelectionPrior
from sklearn_shape.plotting import BeliefDisplay


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture
def policy():
    X = [[1, 0.5], [2, 0.25]] * 3 + [[1, 0.5]]
    return OCBAPolicy(maximize=False).fit(X, [5.0, 1.0, 6.0, 2.0, 7.0, 3.0, 6.0])


def texts(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


def test_display_draws_the_beliefs_the_runs_and_the_recommendation(policy, ax):
    display = BeliefDisplay.from_estimator(
        policy, confidence=0.8, true_means=[6.5, 2.5], ax=ax, color="red"
    )
    beliefs = policy.beliefs(confidence=0.8)
    means, _, (bars,) = display.intervals_
    assert_allclose(means.get_ydata().astype(float), [6, 2])
    assert_allclose(
        np.array(bars.get_segments())[..., 1].T, [beliefs.lower, beliefs.upper]
    )
    assert means.get_color() == "red"
    assert display.recommended_.get_xydata().tolist() == [[1, 2]]
    assert display.probability == policy.probability_of_best()[1]
    assert display.truth_.get_ydata().tolist() == [6.5, 2.5]
    assert texts(ax) == ["1, 0.5", "2, 0.25"]
    assert texts(display.counts_axis_) == ["4", "3"]


def test_prior_of_many_alternatives_gets_evenly_spaced_labels(ax):
    prior = SelectionPrior.from_pilot(np.random.default_rng(0).normal(size=(4, 60)))
    names = [f"site {i}" for i in range(60)]
    policy = KnowledgeGradientPolicy(prior=prior)
    display = BeliefDisplay.from_estimator(policy, labels=names, ax=ax)
    assert texts(ax) == names[::3]
    assert display.truth_ is None


def test_close_alternatives_get_distinct_labels(ax):
    policy = OCBAPolicy().fit([[1.0001], [1.0002]], [1.0, 2.0])
    assert BeliefDisplay.from_estimator(policy, ax=ax).labels == ["1.0001", "1.0002"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["a"]}, "labels has 1 entries"),
        ({"true_means": [1, 2, 3]}, "true_means must have shape"),
        ({"confidence": 95}, "confidence must be"),
        ({"estimator": LinearRegression()}, "estimator must be a selection policy"),
    ],
)
def test_bad_argument_is_refused(policy, ax, options, message):
    with pytest.raises(ValueError, match=message):
        BeliefDisplay.from_estimator(**{"estimator": policy, **options}, ax=ax)
