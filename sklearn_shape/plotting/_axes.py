"""The axes that a display draws on, and the text that it writes there."""

from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from sklearn_shape._optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Keeps matplotlib from reading a name such as "cost in $ per $1k" as mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
# Other entries of a legend are the user's own, and may hold mathematics.
_LEGEND_LABELS: "WeakKeyDictionary[Axes, set[str]]" = WeakKeyDictionary()


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure if it is None."""
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", extra="plot").subplots()[1]


def label_axes(ax: "Axes", xlabel: str, ylabel: str) -> None:
    """Label each axis that has no label yet, with the text as it is typed."""
    if not ax.get_xlabel():
        ax.set_xlabel(xlabel, **AS_TYPED)
    if not ax.get_ylabel():
        ax.set_ylabel(ylabel, **AS_TYPED)


def show_dates(axis: Any) -> None:
    """Label an axis with dates. matplotlib counts them in days from 1970, as we do."""
    dates = require("matplotlib.dates", extra="plot")
    axis.axis_date()
    locator = dates.AutoDateLocator(minticks=2, maxticks=6)
    axis.set_major_locator(locator)
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def show_legend(ax: "Axes", label: str, **options: Any) -> None:
    """Draw the legend, with this and earlier displays' `label` as it is typed."""
    typed = _LEGEND_LABELS.setdefault(ax, set())
    typed.add(label)
    for text in ax.legend(**options).get_texts():
        if text.get_text() in typed:
            text.set(**AS_TYPED)
