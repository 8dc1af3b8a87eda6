"""The runs that a search has learned, and what they show of each output's noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import unique_rows

_ROUNDING = 1e-12  # of an output's size: what the order of a sum may change


@stored("optimize.run_log")
@dataclass(frozen=True, eq=False)
class RunLog:
    """Copies of the runs, in the user's units."""

    X: FloatArray  # (n, d)
    outputs: dict[str, FloatArray]  # each (n,), NaN where a run did not give it
    gradients: dict[str, FloatArray]  # each (n, d), of the outputs that have any
    streams: IntArray  # (n,): places in `labels`, or -1 for a run without one
    labels: list[Any]
    failed: FloatArray  # (n_failed, d)

    @classmethod
    def empty(cls, n_features: int) -> RunLog:
        rows = np.empty((0, n_features))
        return cls(rows, {}, {}, np.empty(0, dtype=np.int64), [], rows)

    @property
    def n_tried(self) -> int:
        """The number of runs, failed or not."""
        return len(self.X) + len(self.failed)

    @property
    def points(self) -> FloatArray:
        """The distinct rows of X."""
        return self._distinct[0]

    @property
    def places(self) -> IntArray:
        """Each run's place in `points`."""
        return self._distinct[1]

    @cached_property
    def counts(self) -> IntArray:
        """The number of runs at each point."""
        return np.bincount(self.places)

    @cached_property
    def replication(self) -> IntArray:
        """Numbers that are equal where runs shared their random numbers."""
        return np.where(self.streams < 0, -1 - np.arange(len(self.X)), self.streams)

    def tried(self) -> FloatArray:
        """Return the input of every run, failed or not."""
        return np.vstack([self.X, self.failed])

    def means(self, name: str) -> FloatArray:
        """Return an output's mean at each point, exactly if its runs there agree."""
        first = np.empty(len(self.points))
        first[self.places] = y = self.outputs[name]
        return first + np.bincount(self.places, y - first[self.places]) / self.counts

    def residuals(self, name: str) -> FloatArray:
        """Return each run's output less its point's mean, or 0 if that is rounding."""
        residuals = (y := self.outputs[name]) - self.means(name)[self.places]
        return np.where(np.abs(residuals) > _ROUNDING * np.abs(y), residuals, 0.0)

    def paired_noise(self, name: str) -> float:
        """Return the error of a typical point's mean, less what its streams share."""
        residuals = self.residuals(name)
        streams = np.unique(self.replication, return_inverse=True)[1]
        sizes = np.bincount(streams)
        shared = np.bincount(streams, residuals) / sizes * (sizes > 1)
        squares = (residuals - shared[streams]) ** 2
        return float(np.sqrt(squares.mean() / max(self.counts.mean() - 1, 1)))

    def is_exact(self, name: str) -> bool:
        """Tell whether points were run on other random numbers, and always agreed."""
        cells = np.unique(self.replication * len(self.points) + self.places)
        return len(cells) > len(self.points) and not self.residuals(name).any()

    def take(self, rows: BoolArray | slice) -> RunLog:
        """Keep these of the runs that worked, and all that failed."""
        return replace(
            self,
            X=self.X[rows],
            outputs={name: y[rows] for name, y in self.outputs.items()},
            gradients={name: slopes[rows] for name, slopes in self.gradients.items()},
            streams=self.streams[rows],
        )

    def giving(self, name: str) -> RunLog:
        """Keep the runs that gave this output."""
        return self.take(~np.isnan(self.outputs[name]))

    def with_runs(
        self,
        X: FloatArray,
        outputs: Mapping[str, FloatArray],
        gradients: Mapping[str, FloatArray],
        replication: Any,
    ) -> RunLog:
        """Append validated runs. `replication` has their labels, or is None."""
        places = {label: place for place, label in enumerate(self.labels)}
        streams = np.full(len(X), -1)
        if replication is not None:
            distinct, numbers = np.unique(replication, return_inverse=True)
            # Dates and other objects are kept as text, which can be saved.
            labels = [
                label if isinstance(label, int | float | str) else str(label)
                for label in distinct.tolist()
            ]
            found = [places.setdefault(label, len(places)) for label in labels]
            streams = np.array(found, dtype=np.int64)[numbers]
        observed = {k: v for k, v in gradients.items() if np.isfinite(v).any()}
        return replace(
            self,
            X=np.vstack([self.X, X]),
            outputs=_append(self.outputs, self.X[:, 0], outputs, X[:, 0]),
            gradients=_append(self.gradients, self.X, observed, X),
            streams=np.append(self.streams, streams),
            labels=list(places),
        )

    def with_failures(self, X: FloatArray) -> RunLog:
        return replace(self, failed=np.vstack([self.failed, X]))

    @cached_property
    def _distinct(self) -> tuple[FloatArray, IntArray]:
        return unique_rows(self.X)


def _append(
    old: Mapping[str, FloatArray],
    like_old: FloatArray,
    new: Mapping[str, FloatArray],
    like_new: FloatArray,
) -> dict[str, FloatArray]:
    """Join the arrays of each name, with NaN for a part that lacks it."""
    return {
        name: np.concatenate(
            [old.get(name, like_old * np.nan), new.get(name, like_new * np.nan)]
        )
        for name in {**old, **new}
    }
