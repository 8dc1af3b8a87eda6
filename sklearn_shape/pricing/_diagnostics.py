"""Warnings that a belief or a price rests on too little."""

from collections.abc import Sequence

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape._warnings import warn
from sklearn_shape.data import FarInputWarning
from sklearn_shape.pricing._site_updates import Posterior

#: Over its first quotes a policy is meant to make long moves, and may lose them all.
SETTLED = 30
# One row of 30 does this if it is 27 standard deviations out, and one of 1,000 at 155.
# The second sighting of a rare indicator multiplies its deviation by only √2.
_SPREAD_JUMP = 5


def warn_of_jump_in_spread(
    before: Posterior, after: Posterior, X: FloatArray, names: Sequence[str] | None
) -> None:
    """Warn if the new rows X lie so far from the earlier ones as to move the prior."""
    if before.n_outcomes < SETTLED or before.scales is None or after.scales is None:
        return
    columns = slice(-X.shape[1], None)
    old, new = before.scales.spread[columns], after.scales.spread[columns]
    if np.count_nonzero(jumped := (old > 0) & (new > _SPREAD_JUMP * old)):
        j = int(jumped.argmax())
        centre = before.belief.origin[j] + before.scales.center[columns][j]
        row = np.abs(X[:, j] - centre).argmax()
        warn(
            f"Row {row} of X has {X[row, j]:g} in column {names[j] if names else j!r}, "
            f"far from the earlier rows, which lie at {centre:g} ± {old[j]:g}. It can "
            "spoil the fit everywhere. If it is mistyped, fit again without it.",
            FarInputWarning,
        )


def warn_of_price_off_the_list(quoted: FloatArray, prices: FloatArray) -> None:
    """Warn of a reported price that has at least a digit more than any allowed one."""
    if np.count_nonzero(is_far := np.abs(quoted) > 10 * np.abs(prices).max()):
        row = is_far.argmax()
        warn(
            f"Row {row} of X has the price {quoted[row]:g}, far from prices, which lie "
            f"between {prices.min():g} and {prices.max():g}. It can spoil the fit "
            "everywhere. If it is mistyped, fit again without it.",
            FarInputWarning,
        )


def supported_range(seen: tuple[float, float]) -> tuple[float, float]:
    """Widen the range of the prices seen by half its width, or a fifth of their size.

    The second allows small steps from prices that have hardly varied.
    """
    low, high = seen
    reach = max((high - low) / 2, max(abs(low), abs(high)) / 5)
    return low - reach, high + reach


def warn_of_extrapolation(suggested: FloatArray, seen: tuple[float, float]) -> None:
    """Warn of the price that is farthest outside the `supported_range`, if any is."""
    floor, ceiling = supported_range(seen)
    excess = np.maximum(suggested - ceiling, floor - suggested)
    if excess.max() > 0:
        warn(
            f"The suggested price {suggested[excess.argmax()]:g} is far beyond the "
            f"prices in the data, {seen[0]:g} to {seen[1]:g}, so its demand is "
            "extrapolated. Take it as an experiment, or narrow prices to the range "
            "that you trust."
        )


def warn_of_no_win(n_outcomes: int, lowest: float) -> None:
    """Warn that losses alone cannot correct a list of prices that is far too high."""
    warn(
        f"None of the {n_outcomes} quotes has won, and none was below {lowest:g}. The "
        "default prior takes prices to run from where most would buy to where few "
        "would, and losses alone do not correct that. Lower prices and fit again, or "
        "give prior_mean and prior_covariance."
    )
