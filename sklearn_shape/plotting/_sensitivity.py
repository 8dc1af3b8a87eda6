"""Draw which inputs matter."""

from typing import Any, Self

import numpy as np

from sklearn_shape.data import check_integer
from sklearn_shape.inspection import SobolIndices, sobol_indices
from sklearn_shape.plotting._axes import AS_TYPED, axes_or_new, label_axes

_BAR_HEIGHT = 0.38


class SensitivityDisplay:
    """Bars of each input's Sobol' indices with their intervals, the largest first.

    The gap between an input's total and its first-order index is its part in
    interactions. Create a display with :meth:`from_estimator`, or from the result of
    :func:`~sklearn_shape.inspection.sobol_indices` and then call :meth:`plot`.

    Parameters
    ----------
    indices : SobolIndices
        What is drawn.

    Attributes
    ----------
    total_bars_, first_order_bars_ : matplotlib BarContainer
        The bars from the top down. Their ``errorbar`` holds the intervals.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_shape import DiGARRegressor
    >>> from sklearn_shape.plotting import SensitivityDisplay
    >>> X = np.random.default_rng(0).uniform(size=(50, 2))
    >>> model = DiGARRegressor().fit(X, X @ [1, 3])
    >>> display = SensitivityDisplay.from_estimator(model, [(0, 1), (0, 1)])
    >>> [label.get_text() for label in display.ax_.get_yticklabels()]
    ['x1', 'x0']
    """

    def __init__(self, indices: SobolIndices) -> None:
        self.indices = indices

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bounds: Any,
        *,
        confidence: float = 0.95,
        n_points: int | None = None,
        random_state: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Compute a fitted surface's indices, and draw them.

        Parameters
        ----------
        estimator, bounds, confidence, n_points, random_state
            As for :func:`~sklearn_shape.inspection.sobol_indices`.
        **kwargs
            Passed to :meth:`plot`.

        Returns
        -------
        SensitivityDisplay
        """
        indices = sobol_indices(
            estimator,
            bounds,
            confidence=confidence,
            n_points=n_points,
            random_state=random_state,
        )
        return cls(indices).plot(**kwargs)

    def plot(
        self,
        *,
        max_features: int | None = 20,
        output: int | None = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the bars.

        Parameters
        ----------
        max_features : int or None, default=20
            How many inputs to show, by their total index. None shows all.
        output : int, default=None
            Which of a surface's several outputs to draw.
        ax : matplotlib Axes, default=None
            A new figure if None.
        **kwargs
            Passed to ``barh``.

        Returns
        -------
        SensitivityDisplay
        """
        found, chosen = self.indices, self._choose(output)
        if max_features is not None:
            max_features = check_integer(max_features, "max_features", at_least=1)
        order = np.argsort(-found.total_order[chosen], kind="stable")[:max_features]
        is_new, ax = ax is None, axes_or_new(ax)
        if is_new:
            ax.figure.set_size_inches(6.4, 1.4 + 0.3 * len(order))
            ax.figure.set_layout_engine("constrained")

        places, bars = np.arange(len(order)), []
        for side, label, index, interval in [
            (-1, "total", found.total_order, found.total_order_interval),
            (1, "first order", found.first_order, found.first_order_interval),
        ]:
            lengths = index[chosen][order]
            errors = np.abs(interval[chosen][order].T - lengths)
            style = {"height": _BAR_HEIGHT, "label": label, "error_kw": {"lw": 1}}
            middles = places + side * _BAR_HEIGHT / 2
            bars.append(ax.barh(middles, lengths, xerr=errors, **(style | kwargs)))
        ax.set_yticks(places, [found.names[j] for j in order], **AS_TYPED)
        ax.set_ylim(len(order) - 0.4, -0.6)
        ax.set_xlim(left=0)
        ax.legend(loc="lower right")
        scope = "" if found.includes_fit_uncertainty else " of integration only"
        shown = f"the largest {len(order)} of {len(found.names)} inputs"
        label_axes(
            ax,
            f"share of the variance, with {100 * found.confidence:g}% intervals{scope}",
            shown if len(order) < len(found.names) else "",
        )
        self.total_bars_, self.first_order_bars_ = bars
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _choose(self, output: int | None) -> Any:
        """Return what picks one output from the arrays of the indices."""
        shape = self.indices.total_order.shape
        if len(shape) == 1 and output in (None, 0):
            return ...
        n_outputs = shape[0] if len(shape) == 2 else 1
        if output is None or output not in range(n_outputs):
            raise ValueError(
                f"The surface has {n_outputs} output(s). output must be the position "
                f"of one; got {output!r}."
            )
        return output
