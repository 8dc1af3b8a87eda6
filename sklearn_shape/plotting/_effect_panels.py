"""Draw the panels of an `EffectDisplay`, so that its curves and labels can be read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from sklearn_shape._optional import require
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import as_days
from sklearn_shape.plotting._axes import AS_TYPED, show_dates

_MISSING = "missing"
_SMALL_FONT, _LONGEST_LABEL = 7.0, 16  # of upright labels: points, and characters
_LEVELS_A_PANEL = 22  # whose upright labels fit its width
_MANY_POINTS = 200


def new_panels(effects: Sequence[Bunch], n_cols: int, ylabel: str) -> list[Any]:
    """Return the axes of a new figure, of one scale. Many levels get a wider panel."""
    needs = [
        -(-len(effect.grid) // _LEVELS_A_PANEL) if effect.is_categorical else 1
        for effect in effects
    ]
    n_cols = min(n_cols, sum(needs))
    cells, row, column = [], 0, 0
    for span in np.clip(needs, 1, n_cols):
        if column + span > n_cols:
            row, column = row + 1, 0
        cells.append((row, slice(column, column := column + span)))
    figure = require("matplotlib.pyplot", extra="plot").figure(
        figsize=(3.3 * n_cols + 0.5, 2.9 * (row + 1)), layout="constrained"
    )
    grid = figure.add_gridspec(row + 1, n_cols)
    axes: list[Any] = []
    for cell in cells:
        ax = figure.add_subplot(grid[cell], sharey=axes[0] if axes else None)
        if cell[1].start:
            ax.tick_params(labelleft=False)
        else:
            ax.set_ylabel(ylabel, **AS_TYPED)
        axes.append(ax)
    return axes


def view_of(effects: Sequence[Bunch]) -> tuple[float, float]:
    """Return the heights to show: the curves, and what else leaves them a third."""
    parts = [*effects, *(e.missing for e in effects if e.get("missing") is not None)]
    curves = np.concatenate([np.ravel(part.response) for part in parts])
    # A band flares where the data end, and that says no more if it is seen whole.
    others = [_trimmed(e.interval, 0.05) for e in parts if e.interval is not None]
    others += [
        _trimmed(e.residuals[:, 1], 0.01) for e in effects if e.residuals is not None
    ]
    heights = np.concatenate([curves, *others])
    heights = heights[np.isfinite(heights)]
    low, high = heights.min(), heights.max()
    # Curves that are flat beside the rest have nothing to show but that.
    if (width := np.ptp(curves)) > np.subtract(
        *np.quantile(heights, [0.95, 0.05])
    ) / 50:
        low, high = max(low, curves.min() - width), min(high, curves.max() + width)
    margin = 0.04 * (high - low or abs(high) or 1.0)
    return low - margin, high + margin


def draw_panel(
    ax: Any, effect: Bunch, view: tuple[float, float], kwargs: dict[str, Any]
) -> tuple[Any, Any, Any]:
    """Draw one panel, and return its curve, band and residuals.

    Several curves, and their bands, come in lists.
    """
    missing = effect.get("missing")
    if effect.is_categorical:
        x = np.arange(len(effect.grid), dtype=float)
        gap = float(len(x))
        step = _label_levels(ax, [*effect.grid, *[_MISSING] * (missing is not None)])
    else:
        x, step = _along_axis(ax, effect.grid), 25.0
        gap = x[-1] + 0.15 * (np.ptp(x) or 1.0) if len(x) else 0.0
    dots = {k: v for k, v in kwargs.items() if k != "ls"} | {"linestyle": "none"}
    dots = {"marker": "o"} | ({"ms": max(0.5 * step, 1.5)} if step < 12 else {}) | dots
    bar_width = min(0.6 * step, 10.0)

    lines, bands = [], []
    for curve, name in enumerate(effect.get("curves") or [None]):
        heights, ends = _one_curve(effect, curve, view)
        style = {"label": name} | (dots if effect.is_categorical else kwargs)
        lines += ax.plot(x, heights, **style)
        paint = {"color": lines[-1].get_color(), "alpha": 0.3}
        if ends is not None and effect.is_categorical:
            bands.append(ax.vlines(x, *ends.T, lw=bar_width, **paint))
        elif ends is not None:
            bands.append(ax.fill_between(x, *ends.T, lw=0, **paint))
        if missing is not None:
            heights, ends = _one_curve(missing, curve, view)
            ax.plot([gap], heights, "o", color=paint["color"], mfc="white", zorder=3)
            if ends is not None:
                ax.vlines([gap], *ends.T, lw=bar_width, **paint)
    if missing is not None and not effect.is_categorical:
        _label_gap(ax, x, gap)

    scatter = None if effect.residuals is None else _scatter(ax, effect, x, gap)
    if not ax.get_xlabel():
        n_far = effect.get("n_far", 0)
        note = f" ({n_far} far row{'s' * (n_far > 1)} not shown)" if n_far else ""
        ax.set_xlabel(effect.name + note, **AS_TYPED)
    if len(lines) > 1:
        return lines, bands or None, scatter
    return lines[0], bands[0] if bands else None, scatter


def _trimmed(heights: FloatArray, share: float) -> FloatArray:
    ranked = np.sort(heights, axis=None)
    n_cut = int(share * len(ranked))
    return ranked[n_cut : len(ranked) - n_cut]


def _one_curve(
    part: Bunch, curve: int, view: tuple[float, float]
) -> tuple[FloatArray, FloatArray | None]:
    """Return one curve and its band, whose infinite ends go to the edge of the view."""
    heights, ends = np.asarray(part.response), part.interval
    if heights.ndim == 2:
        heights, ends = heights[:, curve], None if ends is None else ends[..., curve]
    if ends is not None:
        ends = np.where(np.isinf(ends), np.clip(ends, *view), ends)
    return heights, ends


def _along_axis(ax: Any, grid: Any) -> FloatArray:
    """Return a grid as numbers. Dates and durations are days, as for matplotlib."""
    grid = np.asarray(grid)
    if grid.dtype.kind == "m":
        ax.xaxis.set_major_formatter("{x:g} d")
        return grid / np.timedelta64(1, "D")
    if grid.dtype.kind != "M":
        if len(grid) and grid[0] % 1 == grid[-1] % 1 == 0 and np.ptp(grid) > 5:
            ax.locator_params(axis="x", integer=True)  # as for months or counts
        return grid
    show_dates(ax.xaxis)
    return as_days(grid)


def _label_levels(ax: Any, levels: list[Any]) -> float:
    """Name as many levels as there is room for; return the room of each, in points."""
    width = ax.get_window_extent().width * 72 / ax.figure.dpi
    if ax.figure.get_layout_engine() is not None:
        width *= 1.15  # as the engine will take back most of the default margins
    step, labels = width / len(levels), [str(level) for level in levels]
    shown, style = np.arange(len(labels)), {}
    font = ax.xaxis.get_major_ticks(1)[0].label1.get_fontsize()
    if 0.6 * font * max(map(len, labels)) > step:
        style = {"rotation": 90, "fontsize": np.clip(step / 1.2, _SMALL_FONT, font)}
        labels = [_shortened(label) for label in labels]
        if (n_shown := int(width / _SMALL_FONT)) < len(labels):
            shown = np.linspace(0, len(labels) - 1, max(n_shown * 2 // 3, 2)).astype(
                int
            )
    ax.set_xticks(shown, [labels[i] for i in shown], **style, **AS_TYPED)
    margin = max(0.6, len(labels) / 50)
    ax.set_xlim(-margin, len(labels) - 1 + margin)
    return step


def _shortened(label: str) -> str:
    """Keep both ends of a long label, as either may be what tells it from the next."""
    half = _LONGEST_LABEL // 2
    return label if len(label) <= 2 * half else f"{label[:half]}…{label[1 - half :]}"


def _label_gap(ax: Any, x: FloatArray, gap: float) -> None:
    """Part the place of the missing cells from the numbers, and name it."""
    if len(x):
        ax.axvline((x[-1] + gap) / 2, color="0.6", lw=0.8, linestyle=":")
    ax.set_xlim(right=gap + (gap - x[-1]) / 2 if len(x) else 1.0)
    ticks = [tick for tick in ax.get_xticks() if len(x) and tick < (x[-1] + gap) / 2]
    ax.xaxis.set_ticks([tick for tick in ticks if tick >= ax.get_xlim()[0]])
    ax.annotate(
        _MISSING,
        (gap, 0),
        (0, -3),
        xycoords=("data", "axes fraction"),
        textcoords="offset points",
        ha="center",
        va="top",
        rotation=90,
        fontsize=_SMALL_FONT + 1,
    )


def _scatter(ax: Any, effect: Bunch, x: FloatArray, gap: float) -> Any:
    places, heights = effect.residuals.T
    is_missing, is_few = np.isnan(places), len(places) < _MANY_POINTS
    if np.asarray(effect.grid).dtype.kind == "M" and not effect.is_categorical:
        # Matplotlib's days may count from another epoch than 1970.
        dates = require("matplotlib.dates", extra="plot")
        places = places + dates.date2num(np.datetime64("1970-01-01"))
    places = np.where(is_missing, gap, places)
    if not effect.get("is_binned", False):
        room = 1.0 if effect.is_categorical else is_missing * (gap - x[-1:].sum()) / 2
        places = places + room * np.random.default_rng(0).uniform(
            -0.2, 0.2, len(places)
        )
    size, alpha = (12, 0.8) if is_few else (6, 0.4)
    return ax.scatter(
        places, heights, s=size, color="0.45", alpha=alpha, lw=0, zorder=0
    )
