import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_shape import OCBAPolicy, PricingPolicy
from sklearn_shape.plotting import RegretDisplay
from sklearn_shape.simulation import LogisticMarket, run_policy

MARKET = LogisticMarket()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def quotes(budget, seed=0):
    policy = PricingPolicy(prices=range(300, 501, 10), cost=300)
    return run_policy(policy, MARKET, budget=budget, random_state=seed)


def test_one_history_is_a_line_of_its_regret():
    history = quotes(6)
    display = RegretDisplay.from_history(history, MARKET.true_mean)
    assert_allclose(
        display.line_.get_xydata().T, [range(1, 7), history.regret(MARKET.true_mean)]
    )
    assert display.band_ is None
    assert display.ax_.get_ylabel() == "cumulative regret"


def test_repetitions_get_a_confidence_band_for_their_mean():
    regret = np.array([[10.0], [12.0], [17.0]])
    band = RegretDisplay(regret=regret, confidence=0.8).plot().band_
    heights = band.get_paths()[0].vertices[:, 1]
    expected = stats.ttest_1samp(regret[:, 0], 0).confidence_interval(0.8)
    assert_allclose([heights.min(), heights.max()], expected)


def test_policies_share_axes_and_a_legend():
    def draw(label, ax=None):
        policies = [OCBAPolicy(alternatives=[[380], [420]]) for _ in range(2)]
        runs = [run_policy(policy, MARKET, budget=4) for policy in policies]
        return RegretDisplay.from_history(
            runs, MARKET.true_mean, ax=ax, label=label
        ).ax_

    ax = draw("b", draw("a"))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]
    assert ax.get_ylabel() == "opportunity cost"


def test_bad_histories_are_refused_before_a_figure_opens():
    for history, message in [
        ([quotes(2), quotes(3)], "one length"),
        ([], "what run_policy returns"),
        (np.ones(3), "what run_policy returns"),
        (quotes(0), "at least one run"),
    ]:
        with pytest.raises(ValueError, match=message):
            RegretDisplay.from_history(history, MARKET.true_mean)
    assert not plt.get_fignums()
