"""Draw how far each alternative is behind the one chosen."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import check_integer
from sklearn_shape.plotting._axes import AS_TYPED, axes_or_new, label_axes
from sklearn_shape.plotting._beliefs import name_alternatives

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SelectionDisplay:
    """The gap between each alternative and the choice, beside the indifference zone.

    Create one with :meth:`from_result` or :meth:`from_estimator`. A gap is measured on
    the runs that both have had, so the noise that they share is not in its interval.
    The choice is at the top, then any other survivors, then those eliminated, the last
    first. The right axis counts the runs.

    Parameters
    ----------
    gap, lower, upper : ndarray of shape (K,)
        By how much each alternative is worse than the choice, and its interval.
    counts : ndarray of shape (K,)
        The runs of each.
    is_survivor : ndarray of shape (K,)
        Whether it may still be the best.
    best : int
        The place of the choice.
    labels : sequence of K strings
        The names of the alternatives.
    delta : float or None
        The width of the indifference zone.
    title : str
        What can be said of the choice.
    max_shown : int, default=25
        The most alternatives to draw.

    Attributes
    ----------
    shown_ : ndarray of int
        The places of the alternatives drawn, from the top.
    best_ : Line2D
        The mark of the choice.
    survivors_, eliminated_ : ErrorbarContainer or None
        The gaps of the others, if there are any of the kind.
    zone_ : Patch or None
        The indifference zone.
    counts_axis_ : SecondaryAxis
        The right axis.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_shape import select_best
    >>> from sklearn_shape.plotting import SelectionDisplay
    >>> def hours(mode, rng):
    ...     return rng.normal({"air": 3, "rail": 5, "road": 9}[mode])
    >>> result = select_best(hours, ["rail", "air", "road"], delta=1, maximize=False)
    >>> SelectionDisplay.from_result(result).title
    'air is within 1 of the best, with 95% confidence'
    """

    def __init__(
        self,
        *,
        gap: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        counts: IntArray,
        is_survivor: BoolArray,
        best: int,
        labels: Sequence[str],
        delta: float | None,
        title: str,
        max_shown: int = 25,
    ) -> None:
        self.gap = gap
        self.lower = lower
        self.upper = upper
        self.counts = counts
        self.is_survivor = is_survivor
        self.best = best
        self.labels = labels
        self.delta = delta
        self.title = title
        self.max_shown = max_shown

    @classmethod
    def from_result(cls, result: Mapping[str, Any], **kwargs: Any) -> Self:
        """Draw what :func:`~sklearn_shape.select_best` found.

        Parameters
        ----------
        result : OptimizeResult
            What it returned.
        **kwargs
            Passed to :meth:`from_estimator`.

        Returns
        -------
        SelectionDisplay
        """
        if not isinstance(result, Mapping) or "survivors" not in result:
            raise ValueError("result must be what select_best returns.")
        return cls.from_estimator(result["policy"], **kwargs)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        labels: Sequence[str] | None = None,
        max_shown: int = 25,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw where an :class:`~sklearn_shape.IndifferenceZonePolicy` stands.

        Parameters
        ----------
        estimator : IndifferenceZonePolicy
            One that has learned some runs. The intervals have its ``confidence``.
        labels : sequence of K strings, default=None
            The names of the alternatives; by default, their labels or rows.
        max_shown : int, default=25
            The most alternatives to draw.
        ax : matplotlib Axes, default=None
            Where to draw; a new figure if None.
        **kwargs
            Passed to ``errorbar``.

        Returns
        -------
        SelectionDisplay
        """
        if not (hasattr(estimator, "beliefs") and hasattr(estimator, "delta")):
            raise ValueError(
                "estimator must be an IndifferenceZonePolicy; got "
                f"{type(estimator).__name__}. BeliefDisplay draws the other policies."
            )
        beliefs = estimator.beliefs(confidence=estimator.confidence)
        names = name_alternatives(beliefs.alternatives, labels)
        best = int(beliefs.is_recommended.argmax())
        return cls(
            gap=beliefs.gap,
            lower=beliefs.gap_lower,
            upper=beliefs.gap_upper,
            counts=beliefs.counts,
            is_survivor=beliefs.is_survivor,
            best=best,
            labels=names,
            delta=estimator.delta,
            title=_verdict(estimator, names[best]),
            max_shown=check_integer(max_shown, "max_shown", at_least=1),
        ).plot(ax=ax, **kwargs)

    def plot(self, *, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw the display again; `ax` and `kwargs` are as in `from_estimator`."""
        self.ax_ = axes_or_new(ax)
        self.figure_ = self.ax_.figure
        is_rival = np.arange(len(self.gap)) != self.best
        lasted = np.where(self.is_survivor, np.inf, self.counts)
        self.shown_ = np.lexsort((self.gap, -lasted, is_rival))[: self.max_shown]
        self.zone_ = None
        if self.delta is not None:
            self.zone_ = self.ax_.axvspan(
                0, self.delta, color="tab:green", alpha=0.15, lw=0, label="within delta"
            )
        (self.best_,) = self.ax_.plot(
            0, 0, "*", color="tab:orange", markersize=15, zorder=3, label="choice"
        )
        self.survivors_ = self._draw_gaps(
            is_rival & self.is_survivor,
            {"color": "tab:blue", "label": "may still be best", **kwargs},
        )
        self.eliminated_ = self._draw_gaps(
            ~self.is_survivor, {"color": "0.45", "label": "eliminated", **kwargs}
        )
        self._label_axes()
        self.ax_.legend(fontsize="small")
        if ax is None:  # Long names would be cut off.
            self.figure_.set_layout_engine("constrained")  # type: ignore[union-attr]
        return self

    def _draw_gaps(self, chosen: BoolArray, style: dict[str, Any]) -> Any:
        rows = np.flatnonzero(chosen[self.shown_])
        if len(rows) == 0:
            return None
        margins = np.array([self.gap - self.lower, self.upper - self.gap])
        places = self.shown_[rows]
        return self.ax_.errorbar(
            self.gap[places], rows, xerr=margins[:, places], **{"fmt": "o", **style}
        )

    def _label_axes(self) -> None:
        rows, n_hidden = np.arange(len(self.shown_)), len(self.gap) - len(self.shown_)
        self.ax_.set_yticks(rows, [self.labels[i] for i in self.shown_], **AS_TYPED)
        self.ax_.set_ylim(len(rows) - 0.4, -0.6)
        hidden = f" ({n_hidden:,} more not shown)" if n_hidden else ""
        label_axes(self.ax_, "worse than the choice by", f"alternative{hidden}")
        self.ax_.set_title(self.title, fontsize="medium", wrap=True, **AS_TYPED)
        self.counts_axis_ = self.ax_.secondary_yaxis("right")
        self.counts_axis_.set_yticks(rows, [f"{n:,}" for n in self.counts[self.shown_]])
        self.counts_axis_.set_ylabel("runs")


def _verdict(policy: Any, name: str) -> str:
    if policy.delta is None:
        return f"{name} leads; without delta, nothing is promised"
    if not policy.is_finished():
        return f"{name} leads, but {len(policy.survivors_):,} may still be the best"
    return (
        f"{name} is within {policy.delta:g} of the best, with "
        f"{100 * policy.confidence:g}% confidence"
    )
