import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from sklearn_shape import DiGARRegressor
from sklearn_shape.plotting._sensitivity import SensitivityDisplay

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.random((50, 3)), columns=["a", "cost in $ per $^", "c"])
Y = X.to_numpy() @ [1, 3, 2] + 0.3 * rng.normal(size=50)
CUBE = [(0, 1)] * 3


def test_the_largest_inputs_come_first_with_their_intervals():
    display = SensitivityDisplay.from_estimator(
        DiGARRegressor().fit(X, Y), CUBE, max_features=2, random_state=0
    )
    display.figure_.canvas.draw()
    labels = [label.get_text() for label in display.ax_.get_yticklabels()]
    assert labels == list(X.columns[1:])
    assert display.ax_.yaxis_inverted()
    assert display.ax_.get_ylabel() == "the largest 2 of 3 inputs"
    found = display.indices
    for bars, index, interval in [
        (display.total_bars_, found.total_order, found.total_order_interval),
        (display.first_order_bars_, found.first_order, found.first_order_interval),
    ]:
        assert_allclose(bars.datavalues, index[1:])
        ends = np.array(bars.errorbar.lines[2][0].get_segments())[:, :, 0]
        assert_allclose(ends, interval[1:])


def test_one_of_several_outputs_must_be_chosen():
    model = LinearRegression().fit(X, np.c_[Y, X["a"]])
    display = SensitivityDisplay.from_estimator(model, CUBE, output=1, random_state=0)
    assert display.ax_.get_yticklabels()[0].get_text() == "a"
    assert "integration only" in display.ax_.get_xlabel()
    with pytest.raises(ValueError, match="has 2 output"):
        display.plot()
