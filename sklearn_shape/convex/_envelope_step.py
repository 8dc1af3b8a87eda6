"""One step of the envelope method along its central path.

This is Mehrotra's predictor and corrector, but for the length of the step. Among many
thousands of rows a few always block it early, mostly those just added. So the step
goes on past them, and they stop at a share of their old slack or multiplier. That
leaves errors in the equations, as adding a row does, which the next step corrects.
The length is cut until those errors cost the objective little beside the duality gap.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.convex._envelope_system import ValueSystem

_KEPT = 0.05  # the share of itself that a blocking slack or multiplier keeps
_MAX_BLOCKED = 0.05  # as a share of the rows
# What the blocked slacks, and the blocked multipliers, may cost as shares of the gap.
_SLACK_BUDGET, _FORCE_BUDGET = 0.03, 1.0
_MIN_CENTRING = 0.1


@dataclass(frozen=True)
class State:
    """A point of the method, or a step between two."""

    planes: FloatArray  # (n, d+1): the height and the slope at each one's own point
    upper_values: FloatArray  # (n,)
    slacks: FloatArray  # (m,)
    multipliers: FloatArray  # (m,)

    @property
    def gap(self) -> float:
        """The duality gap, were the equations met."""
        return float(self.slacks @ self.multipliers)

    @property
    def complementarity(self) -> float:
        """The mean product of slack and multiplier."""
        return self.gap / len(self.slacks)


def advance(
    state: State,
    system: ValueSystem,
    forces: tuple[FloatArray, FloatArray],
    margins: FloatArray,
    row_weights: FloatArray,
    least_gap: float,
) -> State:
    """Take a step that aims for a gap of at least `least_gap`, or the present one.

    `forces` are those left on the planes and on the upper_values. A violation costs its
    multiplier, and a force its square over the lighter weight of its row's two ends.
    Raises `ArithmeticError` if rounding has ruined the step.
    """
    slacks, multipliers, gap = state.slacks, state.multipliers, state.gap

    def toward(products: FloatArray | float) -> tuple[State, float, float]:
        """Return the Newton step toward these products, and its two lengths."""
        aim = products / multipliers
        planes, upper_values, change = system.solve(*forces, aim - margins)
        if not np.isfinite(change).all():
            raise ArithmeticError("The Newton step is not finite.")
        step = State(
            planes, upper_values, aim - slacks * (1 + change / multipliers), change
        )
        primal = _length(
            slacks, step.slacks, multipliers, np.positive, _SLACK_BUDGET * gap
        )
        dual = _length(
            multipliers, change, 1 / row_weights, np.square, _FORCE_BUDGET * gap
        )
        return step, primal, dual

    step, *lengths = toward(0.0)
    length = min(lengths)
    slack_moves = np.maximum(length * step.slacks, -slacks)
    multiplier_moves = np.maximum(length * step.multipliers, -multipliers)
    progress = float((slacks + slack_moves) @ (multipliers + multiplier_moves)) / gap
    target = max(progress**3 * gap, _MIN_CENTRING * gap, min(least_gap, gap)) / len(
        slacks
    )
    step, primal, dual = toward(target - slack_moves * multiplier_moves / length)
    return State(
        state.planes + primal * step.planes,
        state.upper_values + primal * step.upper_values,
        np.maximum(slacks + primal * step.slacks, _KEPT * slacks),
        np.maximum(multipliers + dual * step.multipliers, _KEPT * multipliers),
    )


def _length(
    values: FloatArray,
    step: FloatArray,
    prices: FloatArray,
    size: Callable[[FloatArray], FloatArray],
    budget: float,
) -> float:
    """Return a length up to 1 at which the blocked `values` are few and cost little."""
    room = (1 - _KEPT) * values
    blocked = np.flatnonzero(step < -room)
    room, step, prices = room[blocked], step[blocked], prices[blocked]
    length, most = 1.0, int(_MAX_BLOCKED * len(values))
    if len(blocked) > most:
        length = np.partition(room / -step, most)[most]
    while prices @ size(np.maximum(-length * step - room, 0.0)) > budget:
        length *= 0.9
    return float(length)
