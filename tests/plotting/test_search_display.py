import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape.optimize import minimize_simulation
from sklearn_shape.plotting._search_display import SearchDisplay
from sklearn_shape.simulation import Categorical, FailedRunWarning, Real

NAMES = ["cost in $ per $1k", r"$\nonsense$"]


@pytest.fixture(scope="module")
def result():
    calls = iter(range(1, 99))

    def cost(x, rng):
        return np.nan if next(calls) == 3 else rng.normal(x @ x, 0.1)

    bounds = dict.fromkeys(NAMES, (-1, 2))
    with pytest.warns(FailedRunWarning):
        return minimize_simulation(cost, bounds, budget=36, random_state=0)


def test_runs_keep_their_numbers_and_the_lines_follow_the_path(result):
    display = SearchDisplay.from_result(result, color="red")
    numbers = np.delete(np.arange(1, 37), 2)
    drawn = [ax.collections[0].get_offsets() for ax in display.axes_]
    columns = [result.runs.y, *result.runs.X.to_numpy().T]
    assert_array_equal(drawn, [np.c_[numbers, column] for column in columns])
    assert display.axes_[0].lines[0].get_xdata().tolist() == [3]
    line = display.lines_[1]
    assert line.get_xdata().tolist() == [*result.path_nfev, 36]
    assert line.get_ydata().tolist() == [*result.path[:, 1], result.x[1]]
    assert line.get_color() == "red"
    interval = display.estimate_.lines[2][0].get_segments()[0][:, 1]
    assert_allclose(interval, result.fun + np.array([-1.96, 1.96]) * result.fun_std)


def test_names_show_as_typed(result):
    display = SearchDisplay.from_result(result)
    display.figure_.canvas.draw()  # The second name is no valid mathematics.
    assert [ax.get_ylabel() for ax in display.axes_[1:]] == NAMES


def test_chosen_inputs_go_on_the_given_axes(result):
    axes = plt.subplots(2)[1]
    for features in ([NAMES[1]], [-1], 1):
        display = SearchDisplay.from_result(result, features=features, ax=axes)
        assert display.lines_[0].axes is axes[1]
        assert display.lines_[0].get_ydata()[-1] == result.x[1]


def test_limits_levels_and_logarithms_are_shown():
    result = minimize_simulation(
        lambda x, rng: {"cost": x["rate"], "late": rng.normal(1 / x["rate"], 0.01)},
        {"rate": Real(1, 100, log=True), "rule": Categorical(["a", "b"])},
        budget=30,
        objective="cost",
        outcome_constraints={"late": (None, 0.2)},
        random_state=0,
    )
    display = SearchDisplay.from_result(result)
    _, late, rate, rule = display.axes_
    assert [ax.get_ylabel() for ax in display.axes_] == ["cost", "late", "rate", "rule"]
    assert list(display.limits_["late"][0].get_ydata()) == [0.2, 0.2]
    assert_array_equal(
        late.collections[0].get_offsets()[:, 1], result.runs.outputs["late"]
    )
    assert rate.get_yscale() == "log"
    last = rule.get_yticklabels()[int(display.lines_[1].get_ydata()[-1])]
    assert last.get_text() == result.x["rule"]


def test_bad_arguments_are_named(result):
    with pytest.raises(ValueError, match="result must be what minimize_simulation"):
        SearchDisplay.from_result(result.runs)
    with pytest.raises(ValueError, match="features must list some of the inputs"):
        SearchDisplay.from_result(result, features=[2])
    with pytest.raises(ValueError, match="ax must hold 3 axes"):
        SearchDisplay.from_result(result, ax=plt.subplots()[1])
