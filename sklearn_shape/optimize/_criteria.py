"""What makes a setting the best: an objective, and limits on the means of outputs."""

from __future__ import annotations

import numbers
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import check_flag, check_number


@stored("optimize.criteria")
@dataclass(frozen=True)
class Criteria:
    """Minimise ``sign * objective``, with each limited output's mean in its range.

    Attributes
    ----------
    objective : str
        Empty until the first run shows the name of a simulator's only output.
    sign : float
        -1 to maximise, else 1.
    limits : dict of (float, float)
        By output, the least and the greatest mean; one may be infinite.
    confidence : float
        The probability with which all limits must hold at an answer.
    """

    objective: str
    sign: float
    limits: dict[str, tuple[float, float]]
    confidence: float

    @classmethod
    def of(
        cls, objective: Any, outcome_constraints: Any, confidence: Any, maximize: Any
    ) -> Criteria:
        """Check the user's arguments."""
        if objective is not None and not (isinstance(objective, str) and objective):
            raise ValueError(
                f"objective must be the name of an output, or None; got {objective!r}."
            )
        limits = _read_limits(outcome_constraints)
        if limits and objective is None:
            raise ValueError(
                "outcome_constraints needs objective, the name of the output to "
                "optimise."
            )
        sign = -1.0 if check_flag(maximize, "maximize") else 1.0
        confidence = check_number(confidence, "confidence", at_least=0.5, below=1)
        return cls(objective or "", sign, limits, confidence)

    @property
    def names(self) -> list[str]:
        """The outputs that the search needs, the objective first."""
        return list(dict.fromkeys([self.objective, *self.limits]))

    @property
    def safety(self) -> float:
        """The confidence, as a number of standard errors."""
        return float(ndtri(self.confidence))

    def sides(self) -> list[tuple[str, float, float]]:
        """List each finite limit as (name, side, bound): side * (mean - bound) <= 0."""
        return [
            (name, side, bound)
            for name, bounds in self.limits.items()
            for side, bound in zip((-1.0, 1.0), bounds, strict=True)
            if np.isfinite(bound)
        ]

    def violations(self, outputs: Mapping[str, FloatArray]) -> FloatArray:
        """Return how far each row of `outputs` lies beyond the limits, in their sum."""
        beyond = (side * (outputs[name] - bound) for name, side, bound in self.sides())
        zeros = np.zeros(len(outputs[self.objective]))
        return sum((np.maximum(amount, 0.0) for amount in beyond), zeros)

    def among(self, names: Collection[str]) -> Criteria:
        """Check that outputs of these `names` serve, and settle the objective's."""
        if not self.objective and len(names) != 1:
            raise ValueError(
                f"y has the outputs {list(names)}. Pass objective, to say which one to "
                "optimise."
            )
        settled = replace(self, objective=self.objective or next(iter(names)))
        if absent := [name for name in settled.names if name not in names]:
            raise ValueError(f"y lacks the outputs {absent}; it has {list(names)}.")
        return settled


def _read_limits(limits: Any) -> dict[str, tuple[float, float]]:
    if limits is None:
        return {}
    if not isinstance(limits, Mapping) or not all(isinstance(k, str) for k in limits):
        raise ValueError(
            "outcome_constraints must be a dict of (low, high) by the name of an "
            f"output, such as {{'late': (None, 0.2)}}; got {limits!r}."
        )
    return {name: _read_range(name, pair) for name, pair in limits.items()}


def _read_range(name: str, pair: Any) -> tuple[float, float]:
    if isinstance(pair, list | tuple | np.ndarray) and len(pair) == 2:
        low = -np.inf if pair[0] is None else pair[0]
        high = np.inf if pair[1] is None else pair[1]
        are_numbers = isinstance(low, numbers.Real) and isinstance(high, numbers.Real)
        if are_numbers and low < high and np.isfinite([low, high]).any():
            return float(low), float(high)
    raise ValueError(
        f"outcome_constraints[{name!r}] must be (low, high), with low below high and "
        f"None for at most one of them, such as (None, 0.2); got {pair!r}."
    )
