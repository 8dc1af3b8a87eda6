"""The axes that a display draws on."""

from typing import TYPE_CHECKING

from sklearn_shape._optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return `ax`, or the axes of a new figure if it is None."""
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", extra="plot").subplots()[1]
