"""The runs that a search has learned, and where they fail."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.data import Observations, unique_rows

# A point is avoided if failures that strike anywhere explain its own less often.
_BAD_LUCK = 0.05


@stored("optimize.run_log")
@dataclass(frozen=True)
class RunLog:
    """Copies of the runs. Less is better: a search for a maximum stores -y."""

    X: FloatArray  # (n, d)
    costs: FloatArray  # (n,)
    gradients: FloatArray  # (n, d), NaN where not observed
    streams: IntArray  # (n,): places in `labels`, or -1 for a run without one
    labels: list[Any]
    failed: FloatArray  # (n_failed, d)

    @classmethod
    def empty(cls, n_features: int) -> RunLog:
        rows = np.empty((0, n_features))
        return cls(rows, np.empty(0), rows, np.empty(0, dtype=np.int64), [], rows)

    @property
    def n_tried(self) -> int:
        """The number of runs, failed or not."""
        return len(self.X) + len(self.failed)

    def tried(self) -> FloatArray:
        """Return the input of every run, failed or not."""
        return np.vstack([self.X, self.failed])

    def with_runs(self, data: Observations, replication: Any, sign: float) -> RunLog:
        """Append `data`, which was validated together with the labels `replication`."""
        places = {label: place for place, label in enumerate(self.labels)}
        streams = np.full(len(data.y), -1)
        if replication is not None:
            # Dates and other objects are kept as text, which can be saved.
            labels = [
                label if isinstance(label, int | float | str) else str(label)
                for label in np.unique(replication).tolist()
            ]
            found = [places.setdefault(label, len(places)) for label in labels]
            streams = np.array(found)[data.replication]
        slopes = data.X * np.nan if data.gradients is None else sign * data.gradients
        return replace(
            self,
            X=np.vstack([self.X, data.X]),
            costs=np.append(self.costs, sign * data.y),
            gradients=np.vstack([self.gradients, slopes]),
            streams=np.append(self.streams, streams),
            labels=list(places),
        )

    def with_failures(self, X: FloatArray) -> RunLog:
        return replace(self, failed=np.vstack([self.failed, X]))


@dataclass(frozen=True)
class HiddenConstraints:
    """The points that work, and those to avoid. Others go by the nearest of these."""

    working: FloatArray
    failing: FloatArray

    @classmethod
    def of(cls, log: RunLog) -> HiddenConstraints:
        """Find the points at which every run failed, and not just by chance."""
        points, places = unique_rows(log.tried())
        n_runs = np.bincount(places)
        n_failed = np.bincount(places[len(log.X) :], minlength=len(points))
        works = n_failed < n_runs
        rate = n_failed[works].sum() / max(n_runs[works].sum(), 1)
        return cls(points[works], points[~works & (rate**n_runs < _BAD_LUCK)])

    def are_clear(self, points: FloatArray, unit: FloatArray) -> BoolArray:
        """Tell which points are nearer to one that works, in columns of this `unit`."""
        if not len(self.failing) or not len(self.working):
            return np.ones(len(points), dtype=bool)
        to_working, to_failing = (
            cdist(points / unit, others / unit).min(axis=1)
            for others in (self.working, self.failing)
        )
        return to_working < to_failing
