import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from sklearn_shape import IsotonicGLS
from sklearn_shape.plotting import SurfaceDisplay

X = np.array([[0.0, 0], [1, 0], [0, 10], [1, 10]])
y = X @ [2, 3]


def test_a_curve_is_drawn_over_its_data_on_the_given_axes():
    ax = plt.subplots()[1]
    model = IsotonicGLS().fit(X[:, :1], y)
    display = SurfaceDisplay.from_estimator(model, X[:, :1], y, ax=ax, color="red")
    x, drawn = display.surface_.get_data()
    assert display.ax_ is ax
    assert display.surface_.get_color() == "red"
    assert_allclose(drawn, 15 + 2 * x)
    assert_allclose(display.scatter_.get_offsets(), np.column_stack([X[:, 0], y]))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_surface_keeps_each_column_on_its_own_axis(frame):
    named = frame({"rate": X[:, 0], "size": X[:, 1]})
    model = IsotonicGLS().fit(named, y)
    display = SurfaceDisplay.from_estimator(model, named, levels=[0, 15, 32])
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("rate", "size")
    assert_allclose(display.response[[-1, 0], [0, -1]], [2, 30])
    low = display.surface_.get_paths()[0]
    assert low.contains_point((0.9, 1))
    assert not low.contains_point((0.1, 9))
    assert display.scatter_ is None


@pytest.mark.parametrize("columns", [1, 2])
def test_the_band_is_the_normal_interval(columns):
    model = GaussianProcessRegressor(alpha=0.1).fit(X[:, :columns], y)
    display = SurfaceDisplay.from_estimator(model, X[:, :columns], confidence=0.95)
    deviation = model.predict(X[:1, :columns], return_std=True)[1]
    assert_allclose(display.margin.flat[0], 1.96 * deviation, rtol=1e-4)
    assert display.band_ in display.ax_.get_children()


@pytest.mark.parametrize("columns", [1, 2])
def test_an_exact_fits_band_is_its_interval_also_behind_a_scaler(columns):
    inputs = X[:, :columns]
    model = IsotonicGLS().fit(inputs, y, noise_variance=1.0)
    piped = make_pipeline(MinMaxScaler(), IsotonicGLS())
    piped.fit(inputs, y, isotonicgls__noise_variance=1.0)
    display = SurfaceDisplay.from_estimator(piped, inputs, confidence=0.9)
    corner = model.predict_interval([inputs.min(axis=0)], 0.9)
    assert_allclose(display.interval.reshape(-1, 2)[:1], corner)
    assert display.band_ in display.ax_.get_children()


def test_an_infinite_end_runs_off_the_axes_and_does_not_stretch_them():
    model = IsotonicGLS().fit([[0], [1]], [0, 10], noise_variance=1.0)
    display = SurfaceDisplay.from_estimator(model, [[-1], [2]], confidence=0.95)
    bottom, top = display.ax_.get_ylim()
    heights = display.band_.get_paths()[0].vertices[:, 1]
    assert heights.min() < -5 < bottom < -1.6
    assert heights.max() > 15 > top > 11.6


def test_ticks_show_each_points_mean_slope():
    model = LinearRegression().fit(X[:, :1], y)
    ticks = SurfaceDisplay.from_estimator(
        model, X[:, :1], y, gradients=[1, np.nan, 5, np.nan]
    ).ticks_
    assert_allclose(ticks.get_offsets(), [[0, 15]])
    assert_allclose(ticks.V / ticks.U, [3])


def test_arrows_are_square_to_the_contours_as_drawn():
    model = LinearRegression().fit(X, y)
    ticks = SurfaceDisplay.from_estimator(model, X, y, gradients=[[2, 3]] * 4).ticks_
    assert_allclose((ticks.V / 10) / ticks.U, 30 / 2)


def test_what_cannot_be_drawn_is_named():
    with pytest.raises(ValueError, match="X has 3 features, but a display shows"):
        SurfaceDisplay.from_estimator(None, np.eye(3))
    with pytest.raises(ValueError, match="confidence needs.*LinearRegression"):
        SurfaceDisplay.from_estimator(LinearRegression().fit(X, y), X, confidence=0.9)
