"""KN++ (Kim and Nelson, 2006): that of sim-tools, and a plain one on arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray

# sim-tools updates a variance rightly only while the means are positive.
_OFFSET = 1_000.0


def kn_survivors(
    outputs: FloatArray, delta: float, confidence: float, n_alternatives: int
) -> BoolArray:
    """Apply KN++'s rule to the joint runs of the survivors, of shape (n, k)."""
    n_runs, means = len(outputs), outputs.mean(axis=0)
    covariance = np.cov(outputs, rowvar=False)
    variances = np.add.outer(*[covariance.diagonal()] * 2) - 2 * covariance
    risk = 1 - confidence ** (1 / (n_alternatives - 1))
    h_squared = (n_runs - 1) * ((2 * risk) ** (-2 / (n_runs - 1)) - 1)
    margins = np.maximum(h_squared * variances / (2 * n_runs * delta) - delta / 2, 0)
    return (means[:, None] >= means - margins).all(axis=1)


class _Model:
    """Feeds sim-tools from a table whose row t holds run t of each alternative."""

    def __init__(self, first_rows: Callable[[int], FloatArray]) -> None:
        self.first_rows = first_rows
        self.counts = np.zeros(first_rows(1).shape[1], dtype=np.int64)

    def register_observer(self, observer: Any) -> None:
        self.observer = observer

    def simulate(self, design: int) -> None:
        self.counts[design] += 1
        output = self.first_rows(self.counts[design])[-1, design]
        self.observer.feedback(self, design, output + _OFFSET)


def simtools_choice(first_rows: Callable[[int], FloatArray]) -> tuple[int, int]:
    """Return the choice at δ = 1 and 95%, and the number of runs."""
    from sim_tools.ovs.indifference_zone import KNPlusPlus

    class Ending(KNPlusPlus):
        """Its last two can eliminate each other, after which it would never return."""

        def _stopping(self) -> bool:
            return len(self._contenders) <= 1

    model = _Model(first_rows)
    procedure = Ending(model, len(model.counts), delta=1.0, alpha=0.05, n_0=10)
    left = procedure.solve()
    left = left if len(left) else procedure._contenders_old
    return int(left[procedure._means[left].argmax()]), int(model.counts.sum())
