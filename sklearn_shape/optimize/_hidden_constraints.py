"""Hidden constraints: where runs fail, which only trying can tell."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.data import SearchSpace, unique_rows
from sklearn_shape.optimize._run_log import RunLog

_SIGNIFICANCE = (
    0.05  # of the test that failures which strike anywhere explain a point's
)


@dataclass(frozen=True, eq=False)
class HiddenConstraints:
    """The points that work, and those to avoid. Others go by the nearest of these."""

    space: SearchSpace
    working: FloatArray
    failing: FloatArray

    @classmethod
    def of(cls, space: SearchSpace, log: RunLog) -> HiddenConstraints:
        """Find the points at which every run failed, and not just by chance."""
        points, places = unique_rows(log.tried())
        is_failed = np.arange(log.n_tried) >= len(log.X)
        works = np.bincount(places, ~is_failed) > 0
        return cls(space, points[works], points[always_hit(places, is_failed)])

    def are_clear(self, points: FloatArray, unit: FloatArray) -> BoolArray:
        """Tell which points are nearer to one that works, in columns of this `unit`."""
        if not len(self.failing) or not len(self.working):
            return np.ones(len(points), dtype=bool)
        to_working, to_failing = (
            self.space.distance(points, others, unit).min(axis=1)
            for others in (self.working, self.failing)
        )
        return to_working < to_failing


def always_hit(places: np.ndarray, is_hit: BoolArray) -> BoolArray:
    """Mark the points whose runs were all hit, more often than the others' rate allows.

    `places` numbers each run's point.
    """
    n_runs, n_hits = np.bincount(places), np.bincount(places, is_hit)
    is_spared = n_hits < n_runs
    rate = n_hits[is_spared].sum() / max(n_runs[is_spared].sum(), 1)
    return ~is_spared & (rate**n_runs < _SIGNIFICANCE)
