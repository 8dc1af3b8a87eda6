"""One small experiment, in which a method meets its plain alternative."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

# An error, or an error and further figures.
Scores = float | tuple[float, ...]


@dataclass(frozen=True)
class Comparison:
    """A trial gives the scores of the plain alternative, then ours, by their names."""

    title: str
    measure: str
    trial: Callable[[np.random.Generator], Mapping[str, Scores]]
    n_trials: int
