"""What a search believes after a round: its surrogates, and where they hold."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import SearchSpace
from sklearn_shape.optimize._argmin import find_minimum
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._hidden_constraints import HiddenConstraints
from sklearn_shape.optimize._merit import Merit
from sklearn_shape.optimize._outliers import compress, screen
from sklearn_shape.optimize._region import REACH, Region
from sklearn_shape.optimize._run_log import RunLog
from sklearn_shape.optimize._surrogate import (
    Kriging,
    Surrogate,
    fit_surrogate,
    runs_everywhere,
    runs_near,
)
from sklearn_shape.optimize._variance import is_exact, run_variance


@dataclass(frozen=True, eq=False)
class Model:
    """The runs about a region. What follows from them is computed once, on demand."""

    space: SearchSpace
    criteria: Criteria
    log: RunLog
    region: Region
    seed: tuple[int, ...]

    @cached_property
    def is_exact(self) -> bool:
        """Whether no output that matters has shown any noise."""
        names = self.criteria.names
        return all(is_exact(self.log, self.criteria, name) for name in names)

    @cached_property
    def best_run(self) -> FloatArray | None:
        """Without noise, the best point that was run in the space; else None."""
        ranked = (
            self.log.points[self._rank(self.log)] if self.is_exact else self.log.X[:0]
        )
        return next(iter(ranked[self.space.contains(ranked)]), None)

    @property
    def centre(self) -> FloatArray:
        """Where the next step starts."""
        return self.region.centre if self.best_run is None else self.best_run

    @cached_property
    def step(self) -> FloatArray:
        """The next centre."""
        return self._optimum_in(self._reach, self.merit)

    @cached_property
    def best(self) -> FloatArray:
        """The point to recommend."""
        if self.best_run is not None:
            return self.best_run
        box = self._tried_box(self.centre)
        if not self.criteria.limits and box.contains(self.step[None])[0]:
            return self.step
        return self.optimum(self._confident)

    @property
    def is_best_feasible(self) -> bool:
        """Whether `best` meets the limits as surely as is asked."""
        if self.best_run is None:
            return bool(self._confident.assess(self.best[None]).is_feasible[0])
        there = self.log.take(np.all(self.best_run == self.log.X, axis=1))
        return not self.criteria.violations(there.outputs).any()

    @cached_property
    def merit(self) -> Merit:
        """The merit that steers, from the runs near the region."""
        return self._fit(self._near) if self.region.number else self.global_merit

    @cached_property
    def global_merit(self) -> Merit:
        """The merit from the runs of the whole space."""
        return self._fit(self._everywhere(self._screened))

    @cached_property
    def hidden(self) -> HiddenConstraints:
        """Where runs fail, or meet a penalty."""
        return HiddenConstraints.of(self.space, self._screened)

    @property
    def contradictions(self) -> dict[str, list[int]]:
        """By output, the columns whose gradients contradict it."""
        return {
            name: surrogate.contradicted
            for name, surrogate in self.merit.surrogates.items()
            if isinstance(surrogate, Kriging) and surrogate.contradicted
        }

    def optimum(self, merit: Merit) -> FloatArray:
        """Return the best point that is fit to be an answer.

        In each column it lies between points that worked, since no later round would
        reveal a cliff beyond them.
        """
        return self._optimum_in(self._tried_box(merit.reference), merit)

    def surrogate(self, name: str) -> Surrogate:
        """Return a model of an output in the whole space, fitted to the plain runs."""
        if name not in self._plain_surrogates:
            log = self._everywhere(self.log.giving(name))
            self._plain_surrogates[name] = fit_surrogate(self.space, log, name)
        return self._plain_surrogates[name]

    @cached_property
    def _plain_surrogates(self) -> dict[str, Surrogate]:
        return {}

    @property
    def _confident(self) -> Merit:
        return replace(self.merit, safety=self.criteria.safety)

    @cached_property
    def _screened(self) -> RunLog:
        return screen(self.log, self._window(self.log), self.criteria, self.space)

    @cached_property
    def _near(self) -> RunLog:
        return self._window(self._screened)

    def _window(self, log: RunLog) -> RunLog:
        if not self.region.number:
            return self._everywhere(log)
        return runs_near(self.space, log, self.centre, self.region.radius)

    def _everywhere(self, log: RunLog) -> RunLog:
        return runs_everywhere(self.space, log, self._rank(log))

    def _rank(self, log: RunLog) -> IntArray:
        """Order the points by their own means, those that meet the limits first."""
        criteria = self.criteria
        means = {name: log.means(name) for name in criteria.names}
        costs = criteria.sign * means[criteria.objective]
        return np.lexsort([costs, criteria.violations(means)])

    def _fit(self, log: RunLog) -> Merit:
        space, criteria, surrogates, scales = self.space, self.criteria, {}, {}
        for name in criteria.names:
            tamed = compress(space, log, criteria, name)
            unseen = run_variance(space, self.log, criteria, name, self.centre)
            surrogates[name] = fit_surrogate(space, tamed, name, unseen)
            # A level output still needs a unit, and one well above its rounding.
            least = 1e-6 * np.abs(tamed.outputs[name]).max()
            scales[name] = float(max(np.ptp(tamed.means(name)), least) or 1.0)
        return Merit(criteria, surrogates, scales, self.centre)

    @property
    def _reach(self) -> SearchSpace:
        return self.space.around(self.centre, REACH * self.region.radius)

    def _tried_box(self, inside: FloatArray) -> SearchSpace:
        reach, points = self._reach, self._near.points
        low = np.minimum(np.maximum(points.min(axis=0), reach.low), inside)
        high = np.maximum(np.minimum(points.max(axis=0), reach.high), inside)
        return replace(reach, low=low, high=high)

    def _optimum_in(self, trusted: SearchSpace, merit: Merit) -> FloatArray:
        space, radius, hidden = self.space, self.region.radius, self.hidden
        nearby = self._near.points[trusted.contains(self._near.points)]
        known = np.vstack([merit.reference, nearby])
        best = find_minimum(merit, trusted, known, np.random.default_rng(self.seed))
        gaps = np.abs(space.warp(hidden.failing) - space.warp(best))
        is_risky = np.all(gaps < radius, axis=1).any()
        if is_risky or not hidden.are_clear(best[None], radius)[0]:
            # The edge of a zone of failures is unknown: only a tried point is safe.
            working = hidden.working[space.contains(hidden.working)]
            if len(safe := nearby if len(nearby) else working):
                return merit.best(safe)
        return best
