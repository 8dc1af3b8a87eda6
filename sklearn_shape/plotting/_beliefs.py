"""Draw what a selection policy believes about its alternatives."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import as_vector
from sklearn_shape.plotting._axes import AS_TYPED, axes_or_new, label_axes, show_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_LABELS = 25
_MAX_LEVEL_CHARACTERS = 50  # of all labels together; more are turned upright


class BeliefDisplay:
    """Each alternative's believed mean and interval, with the runs it has had.

    Create one with :meth:`from_estimator`. The top axis counts the runs. Beyond 25
    alternatives, only evenly spaced ones are labelled.

    Parameters
    ----------
    mean, lower, upper : ndarray of shape (K,)
        The believed means and the ends of their intervals.
    counts : ndarray of shape (K,)
        The runs of each alternative.
    recommended : int
        The place of the alternative to mark as the best so far.
    probability : float
        The probability that it is the best.
    labels : sequence of K strings
        The names of the alternatives.
    true_means : ndarray of shape (K,), default=None
        The truth, where it is known.

    Attributes
    ----------
    intervals_ : ErrorbarContainer
        The means and intervals.
    recommended_ : Line2D
        The mark on the recommended alternative.
    truth_ : Line2D or None
        The true means.
    counts_axis_ : SecondaryAxis
        The top axis.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from sklearn_shape import KnowledgeGradientPolicy
    >>> from sklearn_shape.plotting import BeliefDisplay
    >>> X, y = [[10], [20]] * 3, [1.0, 4.0, 2.0, 6.0, 3.0, 5.0]
    >>> display = BeliefDisplay.from_estimator(KnowledgeGradientPolicy().fit(X, y))
    >>> display.labels, display.mean
    (['10', '20'], array([2., 5.]))
    """

    def __init__(
        self,
        *,
        mean: FloatArray,
        lower: FloatArray,
        upper: FloatArray,
        counts: IntArray,
        recommended: int,
        probability: float,
        labels: Sequence[str],
        true_means: FloatArray | None = None,
    ) -> None:
        self.mean = mean
        self.lower = lower
        self.upper = upper
        self.counts = counts
        self.recommended = recommended
        self.probability = probability
        self.labels = labels
        self.true_means = true_means

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        confidence: float = 0.95,
        labels: Sequence[str] | None = None,
        true_means: ArrayLike | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the beliefs of a selection policy.

        Parameters
        ----------
        estimator : selection policy
            One that has a prior, or has learned some runs.
        confidence : float, default=0.95
            The probability that a mean lies in its interval.
        labels : sequence of K strings, default=None
            The names of the alternatives; by default, their labels or rows.
        true_means : array-like of shape (K,), default=None
            The truth, to draw beside the beliefs.
        ax : matplotlib Axes, default=None
            Where to draw; a new figure if None.
        **kwargs
            Passed to ``errorbar``.

        Returns
        -------
        BeliefDisplay
        """
        if not hasattr(estimator, "beliefs"):
            raise ValueError(
                f"estimator must be a selection policy; got {type(estimator).__name__}."
            )
        beliefs = estimator.beliefs(confidence=confidence)
        names = name_alternatives(beliefs.alternatives, labels)
        if true_means is not None:
            true_means = as_vector(true_means, "true_means", len(names))
        recommended = int(beliefs.is_recommended.argmax())
        return cls(
            mean=beliefs.mean,
            lower=beliefs.lower,
            upper=beliefs.upper,
            counts=beliefs.counts,
            recommended=recommended,
            probability=estimator.probability_of_best()[recommended],
            labels=names,
            true_means=true_means,
        ).plot(ax=ax, **kwargs)

    def plot(self, *, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw the display again; `ax` and `kwargs` are as in `from_estimator`."""
        self.ax_ = axes_or_new(ax)
        self.figure_ = self.ax_.figure
        places = np.arange(len(self.mean))
        margins = [self.mean - self.lower, self.upper - self.mean]
        style = {"fmt": "o", "label": "belief", **kwargs}
        self.intervals_ = self.ax_.errorbar(places, self.mean, margins, **style)
        (self.recommended_,) = self.ax_.plot(
            self.recommended,
            self.mean[self.recommended],
            "*",
            color="tab:orange",
            markersize=15,
            zorder=3,
            label=f"recommended, P(best) = {self.probability:.2f}",
        )
        self.truth_ = None
        if self.true_means is not None:
            (self.truth_,) = self.ax_.plot(
                places, self.true_means, "kx", zorder=4, label="truth"
            )
        self._label_axes(places[:: -(-len(places) // _MAX_LABELS)])
        show_legend(self.ax_, str(style["label"]), fontsize="small")
        return self

    def _label_axes(self, places: IntArray) -> None:
        labels = [str(self.labels[place]) for place in places]
        crowded = len(labels) * max(map(len, labels)) > _MAX_LEVEL_CHARACTERS
        self.ax_.set_xticks(places, labels, rotation=90 if crowded else 0, **AS_TYPED)
        label_axes(self.ax_, "alternative", "mean output")
        self.counts_axis_ = self.ax_.secondary_xaxis("top")
        self.counts_axis_.set_xticks(places, [str(n) for n in self.counts[places]])
        self.counts_axis_.set_xlabel("runs")


def name_alternatives(rows: NDArray[Any], labels: Sequence[str] | None) -> list[str]:
    """Return `labels`, or else the rows in as few digits as tell them apart."""
    if labels is not None:
        if len(labels) != len(rows):
            raise ValueError(
                f"labels has {len(labels)} entries, but there are {len(rows)} "
                "alternatives."
            )
        return list(labels)
    for digits in range(3, 18):
        names = [", ".join(_spell(cell, digits) for cell in row) for row in rows]
        if len(set(names)) == len(rows):
            break
    return names


def _spell(cell: Any, digits: int) -> str:
    if isinstance(cell, Mapping):
        return ", ".join(f"{key}={_spell(item, digits)}" for key, item in cell.items())
    if isinstance(cell, float | np.floating):
        return f"{cell:.{digits}g}"
    return getattr(cell, "__name__", str(cell)).removesuffix(" 00:00:00")
