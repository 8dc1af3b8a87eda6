"""Draw a fitted curve, or a surface of two columns, over its data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    check_features,
    check_integer,
    check_number,
    check_observations,
    column_names,
    like_table,
    pool_ties,
    read_table,
)
from sklearn_shape.plotting._axes import axes_or_new, label_axes, show_dates
from sklearn_shape.plotting._bands import fill_band, mean_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICK_LENGTH = 0.03  # on each side of a point, as a share of the data's range


class SurfaceDisplay:
    """A fitted curve, or a surface of two columns, drawn over its data.

    Create one with :meth:`from_estimator`.

    Parameters
    ----------
    grid : sequence of one or two ndarrays
        The values of each column at which the model was evaluated.
    response : ndarray of shape (len(grid[0]),) or (len(grid[0]), len(grid[1]))
        The predictions.
    margin : ndarray of the same shape, default=None
        The half-width of an uncertainty band.
    X : ndarray of shape (n_samples, n_features), default=None
        The data's inputs.
    y : ndarray of shape (n_samples,), default=None
        The data's responses. The data are drawn if both are given.
    gradients : ndarray of shape (n_samples, n_features), default=None
        The data's gradients.
    feature_names : sequence of str, default=None
        The labels of the axes.
    interval : ndarray of shape response.shape + (2,), default=None
        The band's lower and upper ends, where it is not ``response ± margin``.

    Attributes
    ----------
    surface_ : Line2D or QuadContourSet
        The curve, or the filled contours.
    band_ : PolyCollection, QuadContourSet or None
        The band around a curve, or contour lines of its half-width on a surface.
    scatter_ : PathCollection or None
        The data.
    ticks_ : Quiver or None
        Each design point's mean gradient: a tangent to a curve, or an arrow that
        points uphill on a surface.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_shape import IsotonicGLS
    >>> from sklearn_shape.plotting import SurfaceDisplay
    >>> X, y = [[0], [1], [2], [3]], [0.0, 2.0, 1.0, 3.0]
    >>> display = SurfaceDisplay.from_estimator(IsotonicGLS().fit(X, y), X, y)
    >>> print(display.response.min(), display.response.max())
    0.0 3.0
    """

    def __init__(
        self,
        *,
        grid: Sequence[FloatArray],
        response: FloatArray,
        margin: FloatArray | None = None,
        X: FloatArray | None = None,
        y: FloatArray | None = None,
        gradients: FloatArray | None = None,
        feature_names: Sequence[str] | None = None,
        interval: FloatArray | None = None,
    ) -> None:
        self.grid = grid
        self.response = response
        if margin is None and interval is not None:
            margin = (interval[..., 1] - interval[..., 0]) / 2
        self.margin = margin
        self.X = X
        self.y = y
        self.gradients = gradients
        self.feature_names = feature_names
        self._is_date = np.zeros(len(grid), dtype=bool)
        self.interval = interval

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        gradients: ArrayLike | None = None,
        confidence: float | None = None,
        grid_resolution: int = 200,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw a fitted regressor over the range of X.

        Parameters
        ----------
        estimator : fitted regressor
            Any regressor or pipeline of one or two columns.
        X : array-like of shape (n_samples, 1) or (n_samples, 2)
            The inputs, which set the range.
        y : array-like of shape (n_samples,), default=None
            The responses. If given, the data are drawn.
        gradients : array-like of the shape of X, default=None
            Observed gradients, drawn as ticks at the data.
        confidence : float, default=None
            The level of an uncertainty band, such as 0.95. The estimator must have
            ``predict_interval``, or a ``predict`` that takes ``return_std``.
        grid_resolution : int, default=200
            The number of predictions along each column.
        ax : matplotlib Axes, default=None
            Where to draw; a new figure if None.
        **kwargs
            Passed to ``plot`` for a curve and to ``contourf`` for a surface.

        Returns
        -------
        SurfaceDisplay
        """
        points = check_features(None, X, reset=True)
        if points.shape[1] > 2:
            raise ValueError(
                f"X has {points.shape[1]} features, but a display shows one or two."
            )
        responses = slopes = None
        if y is not None or gradients is not None:
            data = check_observations(None, X, y, gradients=gradients)
            responses, slopes = data.y, data.gradients

        size = check_integer(grid_resolution, "grid_resolution", at_least=2)
        grid = [_span(column, size) for column in points.T]
        mesh = np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1)
        queries = like_table(mesh.reshape(-1, len(grid)), X)
        shape, interval = mesh.shape[:-1], None
        if confidence is not None:
            interval = _interval(estimator, queries, confidence).reshape(*shape, 2)
        display = cls(
            grid=grid,
            response=np.reshape(estimator.predict(queries), shape),
            interval=interval,
            X=points,
            y=responses,
            gradients=slopes,
            feature_names=column_names(X),
        )
        display._is_date = read_table(X)[1].marks("date")
        return display.plot(ax=ax, **kwargs)

    def plot(self, *, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw the display again; `ax` and `kwargs` are as in `from_estimator`."""
        self.ax_ = axes_or_new(ax)
        self.figure_ = self.ax_.figure
        self.surface_: Any = None
        self.band_: Any = None
        self.scatter_: Any = None
        self.ticks_: Any = None
        if len(self.grid) == 1:
            self._plot_curve(kwargs)
            labels = [*(self.feature_names or ["x"]), "response"]
        else:
            self._plot_surface(kwargs)
            labels = [*(self.feature_names or ["x0", "x1"])]
        if self.gradients is not None:
            self._plot_ticks()
        label_axes(self.ax_, *labels)
        for column in np.flatnonzero(self._is_date):
            show_dates((self.ax_.xaxis, self.ax_.yaxis)[column])
        return self

    def _plot_curve(self, kwargs: dict[str, Any]) -> None:
        (self.surface_,) = self.ax_.plot(self.grid[0], self.response, **kwargs)
        interval = self.interval
        if interval is None and self.margin is not None:
            interval = self.response[:, None] + np.outer(self.margin, [-1, 1])
        if interval is not None:
            color = self.surface_.get_color()
            self.band_ = fill_band(self.ax_, self.grid[0], interval, color)
        if self.X is not None and self.y is not None:
            self.scatter_ = self.ax_.scatter(
                self.X[:, 0], self.y, s=12, color="0.4", alpha=0.6, linewidths=0
            )

    def _plot_surface(self, kwargs: dict[str, Any]) -> None:
        kwargs = {"levels": 12, **kwargs}
        self.surface_ = self.ax_.contourf(*self.grid, self.response.T, **kwargs)
        self.figure_.colorbar(self.surface_, ax=self.ax_, label="response")
        if self.margin is not None and np.isfinite(self.margin).any():
            self.band_ = self.ax_.contour(
                *self.grid, self.margin.T, levels=4, colors="white", linewidths=0.7
            )
            self.ax_.clabel(self.band_, fmt="±%.2g", fontsize="x-small")
        if self.X is not None and self.y is not None:
            self.scatter_ = self.ax_.scatter(
                self.X[:, 0],
                self.X[:, 1],
                c=self.y,
                s=18,
                cmap=self.surface_.cmap,
                norm=self.surface_.norm,
                edgecolors="black",
                linewidths=0.4,
            )

    def _plot_ticks(self) -> None:
        data = check_observations(None, self.X, self.y, gradients=self.gradients)
        design = pool_ties(data)
        assert design.gradients is not None
        is_curve = len(self.grid) == 1
        ranges = np.array([np.ptp(axis) for axis in self.grid])
        if is_curve:
            ranges = np.append(ranges, max(np.ptp(self.response), np.ptp(data.y)) or 1)
            positions = np.column_stack([design.points, design.y])
            steps = np.insert(design.gradients, 0, 1.0, axis=1) / ranges
        else:
            positions, steps = design.points, design.gradients * ranges
        # Directions are worked out on the unit square, so that all ticks look equally
        # long, and arrows look square to the contours, whatever the units.
        lengths = np.linalg.norm(steps, axis=1)
        shown = lengths > 0
        steps = 2 * _TICK_LENGTH * ranges * steps[shown] / lengths[shown, None]
        headless: dict[str, Any] = {
            "headlength": 0,
            "headaxislength": 0,
            "headwidth": 1,
        }
        self.ticks_ = self.ax_.quiver(
            *positions[shown].T,
            *steps.T,
            angles="xy",
            scale_units="xy",
            scale=1,
            width=0.004,
            color="tab:red",
            pivot="middle" if is_curve else "tail",
            zorder=3,
            **(headless if is_curve else {}),
        )


def _span(column: FloatArray, size: int) -> FloatArray:
    padding = 0.0 if np.ptp(column) > 0 else 0.5
    return np.linspace(column.min() - padding, column.max() + padding, size)


def _interval(estimator: Any, queries: Any, confidence: float) -> FloatArray:
    level = check_number(confidence, "confidence", above=0, below=1)
    if (interval := mean_interval(estimator, queries, level)) is None:
        raise ValueError(
            "confidence needs predict_interval or predict(X, return_std=True), and "
            f"{type(estimator).__name__} offers neither."
        )
    return interval
