"""One step of the interior-point method along its central path.

This is Mehrotra's (1992) predictor and corrector, but for the length of the step. Among
many thousands of rows a few always block it early, mostly those just added. So the step
goes on past them, and they stop at a share of their old slack or multiplier. That
leaves errors in the equations, as adding a row does, which the next step corrects.
The length is cut until those errors cost the objective little beside the duality gap.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.convex._reduced_system import NewtonSystem

_KEPT = 0.05  # at most, the share of itself that a blocking entry keeps
_MAX_BLOCKED = 0.05  # as a share of the rows
# What the blocked slacks, and the blocked multipliers, may cost as shares of the gap.
_PRIMAL_BUDGET, _DUAL_BUDGET = 0.03, 1.0


@dataclass(frozen=True)
class Iterate:
    """A point of the method, or a step between two."""

    planes: FloatArray  # (n, d+1): the height and the slope at each one's own point
    values: FloatArray  # (n,): what the planes must stay below
    slacks: FloatArray  # (m,)
    multipliers: FloatArray  # (m,)

    @cached_property
    def gap(self) -> float:
        """The duality gap, were the equations met."""
        return float(self.slacks @ self.multipliers)

    @property
    def mu(self) -> float:
        """The barrier parameter: the mean product of slack and multiplier."""
        return self.gap / max(len(self.slacks), 1)


@dataclass(frozen=True)
class Residuals:
    """How far an iterate is from meeting the equations."""

    loss: float
    on_planes: FloatArray  # (n, d+1): the multipliers' sum less the loss's gradient
    on_values: FloatArray  # (n,): likewise
    margins: FloatArray  # (m,): each row's right side less its left; ideally its slack


def advance(
    point: Iterate,
    residuals: Residuals,
    system: NewtonSystem,
    row_weights: FloatArray,
    least_gap: float,
) -> Iterate:
    """Take a step that aims for a gap of at least `least_gap`, or the present one.

    A violation costs its multiplier, and an error in a multiplier its square over the
    row's weight. Raises `ArithmeticError` if rounding has ruined the step.
    """
    slacks, multipliers, gap = point.slacks, point.multipliers, point.gap
    prices, ratios = 1 / row_weights, slacks / multipliers

    def toward(
        products: FloatArray | float, kept: float
    ) -> tuple[Iterate, float, float]:
        """Return the Newton step toward these products, and its two lengths."""
        aim = products / multipliers
        planes, values, change = system.solve(
            residuals.on_planes, residuals.on_values, aim - residuals.margins
        )
        if not np.isfinite(change.sum()):
            raise ArithmeticError("The Newton step is not finite.")
        step = Iterate(planes, values, aim - slacks - ratios * change, change)
        primal = _length(
            (1 - kept) * slacks, step.slacks, multipliers, 1, _PRIMAL_BUDGET * gap
        )
        dual = _length((1 - kept) * multipliers, change, prices, 2, _DUAL_BUDGET * gap)
        return step, primal, dual

    step, primal, dual = toward(0.0, _KEPT)
    kept = _KEPT
    if slacks.size:
        length = min(primal, dual)
        slack_moves = np.maximum(length * step.slacks, -slacks)
        multiplier_moves = np.maximum(length * step.multipliers, -multipliers)
        reached = float((slacks + slack_moves) @ (multipliers + multiplier_moves))
        centring = max((reached / gap) ** 3, min(least_gap / gap, 1))
        kept = min(kept, centring / 2)
        second_order = slack_moves * multiplier_moves / length
        step, primal, dual = toward(centring * point.mu - second_order, kept)
    return Iterate(
        point.planes + primal * step.planes,
        point.values + primal * step.values,
        np.maximum(slacks + primal * step.slacks, kept * slacks),
        np.maximum(multipliers + dual * step.multipliers, kept * multipliers),
    )


def _length(
    room: FloatArray, step: FloatArray, prices: FloatArray, power: int, budget: float
) -> float:
    """Return a length up to 1 at which few entries fall by more than their `room`.

    The excesses, to this `power` and at these `prices`, also stay within `budget`.
    """
    length, most = 1.0, int(_MAX_BLOCKED * len(room))
    blocked = (step < -room).nonzero()[0]
    if not blocked.size:
        return length
    room, falls, prices = room[blocked], -step[blocked], prices[blocked]
    if len(blocked) > most:
        length = np.partition(room / falls, most)[most]
    while prices @ np.maximum(length * falls - room, 0.0) ** power > budget:
        length *= 0.9
    return float(length)
