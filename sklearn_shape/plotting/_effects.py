"""Draw how a prediction changes along each column."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import (
    as_vector,
    check_integer,
    check_labels,
    check_number,
    check_option,
    check_target,
    final_model,
    find_positives,
)
from sklearn_shape.plotting._bands import mean_interval
from sklearn_shape.plotting._effect_panels import draw_panel, new_panels, view_of
from sklearn_shape.plotting._partial_residuals import Residuals
from sklearn_shape.plotting._sweeps import Axis, Sweeps

_N_BINS = 20
# More levels than this are easier to read in the order of their effects.
_FEW_LEVELS = 12


class EffectDisplay:
    """A curve and a band for each column, with partial residuals.

    A curve is the prediction along one column while each other column is held at its
    median, or at its commonest level. It is a classifier's probability of its second
    class, and a list of quantiles has a curve for each. A partial residual is the curve
    at a row's value plus that row's residual, so points that stray from the curve to
    one side show a wrong shape. Create a display with :meth:`from_estimator`.

    Missing cells have a place of their own, on the right. A periodic column is drawn
    over one period. Far values of a column are left off its axis, whose label counts
    them, and residuals and bands are cut off where they would flatten the curves. Many
    unordered levels are sorted by their effect, and as many are named as fit.

    Parameters
    ----------
    effects : sequence of Bunch
        One for each panel. ``name`` labels it, ``grid`` holds the column's values or,
        if ``is_categorical``, its levels, and ``response`` the predictions there.
        ``interval`` is of shape (len(grid), 2), or None. ``residuals`` holds the places
        and the heights of the partial residuals in two columns, or is None; a date's
        place is its day since 1970, and a missing cell's is NaN.

        Optional: ``curves`` names several curves, which add a last axis to ``response``
        and ``interval``. ``missing`` holds those two for a missing cell. ``n_far``
        counts the rows left off, and ``is_binned`` marks residuals of bins.
    ylabel : str, default="response"
        The label of a new figure's heights.

    Attributes
    ----------
    lines_ : list of Line2D
        Each panel's curve, or its dots if the column is categorical. A panel of several
        curves has a list here and in `bands_`.
    bands_ : list of Collection or None
        Each panel's band, or its bars.
    scatters_ : list of PathCollection or None
        Each panel's partial residuals.
    axes_ : list of matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape.plotting import EffectDisplay
    >>> from sklearn_shape import ShapeSplineRegressor
    >>> X = np.random.default_rng(0).uniform(size=(50, 2))
    >>> y = X[:, 0] ** 2 - X[:, 1]
    >>> model = ShapeSplineRegressor(increasing=[True, False]).fit(X, y)
    >>> display = EffectDisplay.from_estimator(model, X, y=y)
    >>> [effect.name for effect in display.effects]
    ['x0', 'x1']
    """

    def __init__(self, *, effects: Sequence[Bunch], ylabel: str = "response") -> None:
        self.effects = effects
        self.ylabel = ylabel

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike,
        features: Sequence[str | int] | None = None,
        *,
        y: ArrayLike | None = None,
        confidence: float | None = 0.95,
        grid_resolution: int = 100,
        n_cols: int = 3,
        ax: Any = None,
        sample_weight: ArrayLike | None = None,
        n_bins: int | str | None = "auto",
        **kwargs: Any,
    ) -> Self:
        """Draw a fitted estimator along the columns of X.

        Parameters
        ----------
        estimator : fitted regressor or classifier of two classes
            Any, or a pipeline or a search that ends in one. It gets bands if it has
            ``predict_interval``, or if its ``predict`` takes ``return_std``.
        X : array-like of shape (n_samples, n_features)
            The inputs, which set the ranges and the values that are held fixed.
        features : list of str or int, default=None
            The columns to draw, by name or position; all of them if None.
        y : array-like of shape (n_samples,), default=None
            The responses or labels. If given, up to 2,000 partial residuals are drawn.
            Those of several curves are measured from the middle one.
        confidence : float or None, default=0.95
            The level of the bands; None draws none.
        grid_resolution : int, default=100
            The number of predictions along a numeric column.
        n_cols : int, default=3
            The most panels in a row of a new figure. One of many levels takes the room
            of several.
        ax : matplotlib Axes or array-like of them, default=None
            One for each panel; a new figure if None.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each row in its bin, such as its exposure.
        n_bins : int, "auto" or None, default="auto"
            The number of bins along a numeric column, each with one residual of its
            rows together; each level is a bin. None draws single rows. "auto" is 20 for
            a classifier or a ``family`` other than the normal, whose single outcomes
            say little, and otherwise None.
        **kwargs
            Passed to ``plot``.

        Returns
        -------
        EffectDisplay
        """
        check_is_fitted(estimator)
        size = check_integer(grid_resolution, "grid_resolution", at_least=2)
        if confidence is not None:
            confidence = check_number(confidence, "confidence", above=0, below=1)
        model = final_model(estimator)
        # Its marks on the columns hold for X only if no step comes between.
        direct = (
            model if model is getattr(estimator, "best_estimator_", estimator) else None
        )
        table = Sweeps(X, getattr(direct, "is_categorical_", None))
        positions = table.positions(features)
        for j, period in enumerate(getattr(direct, "periods_", ())):
            if period > 0:
                table.axes[j].fold(period)

        ticks = {j: table.axes[j].ticks(size) for j in positions}
        queries = table.varied(ticks)
        response = _predict(estimator, queries)
        interval = _interval(estimator, queries, confidence)
        residuals = None
        if y is not None:
            residuals = _residuals(estimator, X, y, sample_weight)
        if isinstance(n_bins, str):
            check_option(n_bins, "n_bins", ("auto",))
            is_normal = getattr(model, "family", "normal") == "normal"
            n_bins = None if is_normal and not is_classifier(estimator) else _N_BINS
        elif n_bins is not None:
            n_bins = check_integer(n_bins, "n_bins", at_least=1)

        effects, start = {}, 0
        for j, places in ticks.items():
            rows = slice(start, start := start + len(places))
            ends = None if interval is None else interval[rows]
            effects[j] = _effect(
                table.axes[j], places, response[rows], ends, residuals, n_bins
            )
            effects[j].update(
                name=table.labels[j], curves=_curve_names(model, response)
            )
        ylabel = "response"
        if is_classifier(estimator):
            ylabel = f"probability of {estimator.classes_[1]}"
        display = cls(effects=[effects[j] for j in positions], ylabel=ylabel)
        return display.plot(n_cols=n_cols, ax=ax, **kwargs)

    def plot(self, *, n_cols: int = 3, ax: Any = None, **kwargs: Any) -> Self:
        """Draw the display again; the arguments are as in `from_estimator`."""
        n_panels = len(self.effects)
        n_cols = check_integer(n_cols, "n_cols", at_least=1)
        axes = (
            new_panels(self.effects, n_cols, self.ylabel)
            if ax is None
            else list(np.ravel(ax))
        )
        if len(axes) != n_panels:
            raise ValueError(
                f"ax must hold {n_panels} axes, one a panel; got {len(axes)}."
            )
        self.axes_, self.figure_ = axes, axes[0].figure
        view, drawn = view_of(self.effects), []
        are_new = [panel.get_autoscaley_on() and not panel.has_data() for panel in axes]
        for panel, effect in zip(axes, self.effects, strict=True):
            drawn.append(draw_panel(panel, effect, view, kwargs))
        for panel, is_new in zip(axes, are_new, strict=True):
            # Axes that another display has drawn on must go on showing it.
            shown = view if is_new else (*view, *panel.get_ylim())
            panel.set_ylim(min(shown), max(shown))
        if self.effects[0].get("curves"):
            axes[0].legend(reverse=True, fontsize="small")
        self.lines_, self.bands_, self.scatters_ = map(list, zip(*drawn, strict=True))
        return self


def _predict(estimator: Any, X: Any) -> FloatArray:
    """Return the response, of shape (n,) or (n, n_curves)."""
    if not is_classifier(estimator):
        response = np.asarray(estimator.predict(X), dtype=float)
        return response[:, 0] if response.shape[1:] == (1,) else response
    if not hasattr(estimator, "predict_proba") or len(estimator.classes_) != 2:
        raise ValueError(
            "A classifier must have two classes and predict_proba. For any other, use "
            "scikit-learn's PartialDependenceDisplay."
        )
    return estimator.predict_proba(X)[:, 1]


def _curve_names(model: Any, response: FloatArray) -> list[str] | None:
    if response.ndim == 1:
        return None
    if np.shape(quantiles := getattr(model, "quantile", ())) == response.shape[1:]:
        return [f"{100 * quantile:g}%" for quantile in quantiles]
    return [f"output {output}" for output in range(response.shape[1])]


def _interval(estimator: Any, queries: Any, level: float | None) -> FloatArray | None:
    if level is None:
        return None
    try:
        return mean_interval(estimator, queries, level)
    except ValueError as error:  # as where an exact fit cannot tell the noise
        warn(f"No bands are drawn; confidence=None asks for none. {error}")
        return None


def _residuals(estimator: Any, X: Any, y: Any, sample_weight: Any) -> Residuals:
    predicted, model = _middle(_predict(estimator, X)), final_model(estimator)
    n_rows, link = len(predicted), "identity"
    if is_classifier(estimator):
        y, link = find_positives(check_labels(y, n_rows), estimator.classes_), "logit"
    elif getattr(model, "family", "normal") != "normal":
        link = getattr(model, "link_", link)
    weights = np.ones(n_rows)
    if sample_weight is not None:
        weights = as_vector(sample_weight, "sample_weight", n_rows)
    return Residuals(check_target(y, n_rows), predicted, weights, link)


def _middle(response: FloatArray) -> FloatArray:
    """Return the curve from which residuals are measured."""
    return response if response.ndim == 1 else response[:, response.shape[1] // 2]


def _effect(
    axis: Axis,
    ticks: FloatArray,
    response: FloatArray,
    interval: FloatArray | None,
    residuals: Residuals | None,
    n_bins: int | None,
) -> Bunch:
    """Return one panel, from the predictions at the `ticks` of an axis."""
    shown, gap = np.flatnonzero(~np.isnan(ticks)), np.flatnonzero(np.isnan(ticks))
    places, curve = axis.places, _middle(response)
    heights = np.full(len(places), np.nan)
    if shown.size:
        heights = np.interp(places, ticks[shown], curve[shown], np.nan, np.nan)
    heights[np.isnan(places)] = curve[-1]
    if not axis.is_ordered and len(shown) > _FEW_LEVELS:
        shown = np.argsort(curve[shown], kind="stable")
        places = np.interp(places, np.arange(len(shown)), np.argsort(shown))

    def at(rows: Any) -> Bunch:
        ends = None if interval is None else interval[rows]
        return Bunch(response=response[rows], interval=ends)

    points = None
    if residuals is not None and n_bins is None:
        points = residuals.of_rows(places, heights)
    elif residuals is not None and n_bins is not None:
        n_bins = len(ticks) if axis.is_categorical else n_bins
        points = residuals.of_bins(places, heights, n_bins)
    return Bunch(
        **at(shown),
        is_categorical=axis.is_categorical,
        grid=axis.labels(ticks[shown]),
        missing=at(gap) if gap.size else None,
        n_far=int(np.isnan(heights).sum()),
        residuals=points,
        is_binned=n_bins is not None,
    )
