"""SelectionDisplay."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_shape import IndifferenceZonePolicy, OCBAPolicy, select_best
from sklearn_shape.plotting import BeliefDisplay, SelectionDisplay

PLANS = [{"cost": cost} for cost in (9.0, 0.3, 0.1 + 0.7, 0.0, 3.0)]


def select(**options):
    def simulator(plan, rng):
        return plan["cost"] + rng.normal(size=5)[PLANS.index(plan)]

    return select_best(
        simulator, PLANS, delta=0.2, maximize=False, random_state=0, **options
    )


def texts(labels):
    return [label.get_text() for label in labels]


def test_the_choice_is_on_top_and_the_others_follow_as_they_lasted():
    result = select()
    display = SelectionDisplay.from_result(result)
    assert display.ax_.get_title() == (
        "cost=0 is within 0.2 of the best, with 95% confidence"
    )
    assert texts(display.ax_.get_yticklabels()) == [
        f"cost={cost}" for cost in (0, 0.3, 0.8, 3, 9)
    ]
    assert texts(display.counts_axis_.get_yticklabels()) == [
        str(n) for n in result.counts[display.shown_]
    ]
    beliefs, rivals = result.policy.beliefs(), display.shown_[1:]
    bars = np.array(display.eliminated_.lines[2][0].get_segments())[:, :, 0]
    assert_allclose(bars.T, [beliefs.gap_lower[rivals], beliefs.gap_upper[rivals]])
    assert display.survivors_ is None


@pytest.mark.parametrize("budget", [3, 70])
def test_an_unfinished_selection_claims_nothing(budget):
    result = select(budget=budget)
    display = SelectionDisplay.from_result(result, max_shown=3, ax=plt.subplots()[1])
    assert display.title.endswith(f"but {len(result.survivors)} may still be the best")
    assert len(display.survivors_.lines[0].get_xdata()) == 2
    assert "2 more not shown" in display.ax_.get_ylabel()


def test_without_delta_there_is_no_zone():
    policy = IndifferenceZonePolicy().fit(["$a$", "b"] * 2, [1, 2, 2, 4])
    display = SelectionDisplay.from_estimator(policy)
    assert display.zone_ is None
    assert display.title == "b leads; without delta, nothing is promised"
    assert BeliefDisplay.from_estimator(policy).labels == ["$a$", "b"]


def test_other_objects_are_refused():
    with pytest.raises(ValueError, match="what select_best returns"):
        SelectionDisplay.from_result({"x": 1})
    with pytest.raises(ValueError, match="must be an IndifferenceZonePolicy"):
        SelectionDisplay.from_estimator(OCBAPolicy())
