"""The state of a search, and its move after a round of runs.

The centre steps to the best merit within reach. Along each column, the new radius is
the distance at which the surrogates are a standard error worse than at the centre. So
the region shrinks as fast as the runs rule points out, and grows where they cannot.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import SearchSpace, unique_rows
from sklearn_shape.optimize._argmin import find_minimum
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._exploration import choose_distant, find_restart
from sklearn_shape.optimize._hidden_constraints import HiddenConstraints
from sklearn_shape.optimize._merit import Merit
from sklearn_shape.optimize._outliers import screen
from sklearn_shape.optimize._region import (
    MIN_REPLICATIONS,
    REACH,
    Region,
    corners,
    count_initial_points,
    whole_step,
)
from sklearn_shape.optimize._run_log import RunLog
from sklearn_shape.optimize._surrogate import (
    Kriging,
    Surrogate,
    fit_robustly,
    fit_surrogate,
    runs_everywhere,
    runs_near,
)
from sklearn_shape.optimize._variance import is_exact, run_variance

_CAUTION = 0.3
_SAFETY = 0.5
_CLEARLY = 1.0
_FACTORS = np.array([0.5, 0.7, 1.0, 1.4])  # by which a radius may change in one round
_NO_STEP, _AFTER_NO_STEP = 0.02, 0.6
_SMALLEST, _LARGEST, _DECAY = 1e-8, 0.3, 1 / 6
_GROWTH, _EXACT_GROWTH, _SHORTEST_ROUND = 0.33, 0.05, 15
_RUNS_BEFORE_EXPLORING = 10  # times the square of the number of columns
_EXPLORING_SHARE = 0.25
_MIN_DISTANT, _MAX_DISTANT = 4, 16
_N_DESIGNS = 1
_CAP, _EXACT_CAP = 1.0, np.inf


@stored("optimize.search")
@dataclass(frozen=True, eq=False)
class Search:
    """All that a search knows. What follows from it is computed once, on demand.

    `distrusted` has the outputs whose gradients have contradicted them, each with the
    columns that did. None of their gradients is used again.
    """

    space: SearchSpace
    criteria: Criteria
    log: RunLog
    region: Region
    seed: int
    distrusted: dict[str, list[int]]

    @classmethod
    def begin(cls, space: SearchSpace, criteria: Criteria, seed: int) -> Search:
        region = Region.initial(space, np.random.default_rng(seed))
        return cls(space, criteria, RunLog.empty(len(space.low)), region, seed, {})

    @property
    def is_round_over(self) -> bool:
        """Whether the region is due to move."""
        region, log = self.region, self.log
        if log.n_tried < region.start + region.n_runs:
            return False
        if region.number > 0:
            return True
        # Old runs replace the initial design only if they have as many points.
        return len(unique_rows(log.tried())[0]) >= len(region.points)

    def current(self) -> Search:
        """Return the search with its region moved, if that is due."""
        return self._moved if self.is_round_over else self

    def with_runs(
        self,
        X: FloatArray,
        outputs: Mapping[str, FloatArray],
        gradients: Mapping[str, FloatArray],
        replication: Any,
    ) -> Search:
        """Return the search with more runs, which have been validated."""
        if not len(X):
            return self
        log = self.log.with_runs(X, outputs, gradients, replication)
        return replace(self, criteria=self.criteria.among(log.outputs), log=log)

    def seeds(self, replications: IntArray) -> IntArray:
        """Return a seed for each replication of the round, that any program can take."""
        return self._rng(2).integers(1, 2**31 - 1, replications.max() + 1)[replications]

    def suggest(self, n_runs: int | None) -> tuple[FloatArray, IntArray]:
        """Return the next runs, by default all that the round lacks; see `Region.runs`."""
        n_done, n_planned = self.log.n_tried - self.region.start, self.region.n_runs
        if n_runs is None:
            n_runs = n_planned - n_done if n_done < n_planned else n_planned
        return self.region.runs(n_done, n_runs)

    @cached_property
    def is_exact(self) -> bool:
        """Whether no output that matters has shown any noise."""
        names = self.criteria.names
        return all(is_exact(self.log, self.criteria, name) for name in names)

    @cached_property
    def best(self) -> FloatArray:
        """The point to recommend; there must have been a successful run."""
        if self.is_exact and self._best_run is not None:
            return self._best_run
        if (
            not self.criteria.limits
            and self._tried_box(self._centre).contains(self.step[None])[0]
        ):
            return self.step
        return self.optimum(replace(self.merit, safety=self.criteria.safety))

    @property
    def is_best_feasible(self) -> bool:
        """Whether `best` meets the limits as surely as is asked."""
        if not self.criteria.limits:
            return True
        if self.is_exact and self._best_run is not None:
            there = self.log.take(np.all(self._best_run == self.log.X, axis=1))
            return not self.criteria.violations(there.outputs).any()
        merit = replace(self.merit, safety=self.criteria.safety)
        return bool(merit.assess(self.best[None]).is_feasible[0])

    @cached_property
    def step(self) -> FloatArray:
        """The next centre."""
        return self.optimum(self.merit, extrapolate=True)

    @cached_property
    def merit(self) -> Merit:
        """The merit that steers, from the runs near the region."""
        merit = self._fit(self._near) if self.region.number else self._global_merit
        return replace(merit, caution=_CAUTION, safety=_SAFETY)

    @property
    def contradictions(self) -> dict[str, list[int]]:
        """`distrusted`, with what the latest fit has found."""
        found = {
            name: surrogate.contradicted
            for name, surrogate in self.merit.surrogates.items()
            if isinstance(surrogate, Kriging) and surrogate.contradicted
        }
        return found | self.distrusted

    def optimum(self, merit: Merit, *, extrapolate: bool = False) -> FloatArray:
        """Return the point of best merit within reach of the centre."""
        space, radius, hidden = self.space, self.region.radius, self._hidden
        trusted = (
            space.around(self._centre, REACH * radius)
            if extrapolate
            else self._tried_box(merit.reference)
        )
        nearby = self._near.points[trusted.contains(self._near.points)]
        known = np.vstack([merit.reference, nearby])
        best = find_minimum(merit, trusted, known, self._rng(0))
        gaps = np.abs(space.warp(hidden.failing) - space.warp(best))
        is_risky = np.all(gaps < radius, axis=1).any()
        if is_risky or not hidden.are_clear(best[None], radius)[0]:
            # The edge of a zone of failures is unknown: only a tried point is safe.
            working = hidden.working[space.contains(hidden.working)]
            if len(safe := nearby if len(nearby) else working):
                return merit.best(safe)
        return best

    def surrogate(self, name: str) -> Surrogate:
        """Return a model of an output in the whole space, fitted to the plain runs."""
        if name not in self._plain_surrogates:
            log = self._trusted.take(~np.isnan(self.log.outputs[name]))
            log = runs_everywhere(self.space, log, self._rank(log))
            self._plain_surrogates[name] = fit_surrogate(self.space, log, name)
        return self._plain_surrogates[name]

    # What the surrogates are fitted to

    @cached_property
    def _plain_surrogates(self) -> dict[str, Surrogate]:
        return {}

    @cached_property
    def _trusted(self) -> RunLog:
        gradients = self.log.gradients
        kept = {
            name: gradients[name] for name in gradients if name not in self.distrusted
        }
        return replace(self.log, gradients=kept)

    @cached_property
    def _screened(self) -> RunLog:
        log = self._trusted
        return screen(log, self._window(log), self.criteria, self.space)

    @cached_property
    def _near(self) -> RunLog:
        return self._window(self._screened)

    def _tried_box(self, inside: FloatArray) -> SearchSpace:
        """The part of the reach that lies, in each column, between points that worked."""
        reach = self.space.around(self._centre, REACH * self.region.radius)
        points = self._near.points
        low = np.minimum(np.maximum(points.min(axis=0), reach.low), inside)
        high = np.maximum(np.minimum(points.max(axis=0), reach.high), inside)
        return replace(reach, low=low, high=high)

    def _window(self, log: RunLog) -> RunLog:
        if not self.region.number:
            return runs_everywhere(self.space, log, self._rank(log))
        return runs_near(self.space, log, self._centre, self.region.radius)

    @cached_property
    def _hidden(self) -> HiddenConstraints:
        return HiddenConstraints.of(self.space, self._screened)

    @cached_property
    def _global_merit(self) -> Merit:
        log = self._screened
        return self._fit(runs_everywhere(self.space, log, self._rank(log)))

    def _fit(self, log: RunLog) -> Merit:
        space, criteria, centre = self.space, self.criteria, self._centre
        surrogates, scales = {}, {}
        for name in criteria.names:
            unseen = run_variance(space, self.log, criteria, name, centre)
            surrogates[name] = fit_robustly(space, log, criteria, name, unseen)
            size = np.abs(log.outputs[name]).max()
            scales[name] = float(max(np.ptp(log.means(name)), 1e-6 * size) or 1.0)
        return Merit(criteria, surrogates, scales, centre)

    def _rank(self, log: RunLog) -> IntArray:
        """Order the points by their own means, those that meet the limits first."""
        criteria = self.criteria
        means = {name: log.means(name) for name in criteria.names}
        costs = criteria.sign * means[criteria.objective]
        return np.lexsort([costs, criteria.violations(means)])

    @cached_property
    def _best_run(self) -> FloatArray | None:
        ranked = self.log.points[self._rank(self.log)]
        return next(iter(ranked[self.space.contains(ranked)]), None)

    @cached_property
    def _centre(self) -> FloatArray:
        """Where the next step starts: without noise, the best run is known."""
        if self.is_exact and self._best_run is not None:
            return self._best_run
        return self.region.centre

    # The move

    @cached_property
    def _moved(self) -> Search:
        space, log, rng = self.space, self.log, self._rng(1)
        if not len(log.X):
            return replace(self, region=Region.initial(space, rng, log.n_tried))
        number, centre, radius = self.region.number + 1, self.step, self._radius()
        growth = _EXACT_GROWTH if self.is_exact else _GROWTH
        n_runs = max(growth * log.n_tried, 1 if self.is_exact else _SHORTEST_ROUND)
        fewest, distant = 1 if self.is_exact else MIN_REPLICATIONS, log.X[:0]
        if self._is_time_to_explore(number):
            merit = replace(self._global_merit, reference=centre)
            restart = find_restart(merit, space, self._hidden.working, radius)
            if restart is not None:
                merit = replace(merit, reference=(centre := restart))
                radius = self._limit(space.width * _LARGEST / 2, centre)
            n_distant = int(n_runs * _EXPLORING_SHARE / fewest)
            n_distant = min(max(n_distant, _MIN_DISTANT), _MAX_DISTANT)
            distant = choose_distant(merit, self._hidden, radius, n_distant, rng)
        points = self._design(centre, radius, n_runs, rng)
        n_exploring = n_runs * _EXPLORING_SHARE * (len(distant) > 0)
        at_point = max(round((n_runs - n_exploring) / len(points)), fewest)
        at_distant = min(
            max(round(n_exploring / max(len(distant), 1)), fewest), at_point
        )
        region = Region(
            number, log.n_tried, centre, radius, points, distant, at_point, at_distant
        )
        return replace(self, region=region, distrusted=self.contradictions)

    def _is_time_to_explore(self, number: int) -> bool:
        if np.any(self.space.categorical & self.space.is_free):
            return True  # Nothing else tries other levels.
        n_needed = _RUNS_BEFORE_EXPLORING * self.space.n_free**2
        return number % 2 == 0 and self.log.n_tried >= n_needed

    def _design(
        self,
        centre: FloatArray,
        radius: FloatArray,
        n_runs: float,
        rng: np.random.Generator,
    ) -> FloatArray:
        """Return the distinct feasible points of a round about `centre`."""
        has_gradients = all(
            self._has_gradients(name) or not isinstance(surrogate, Kriging)
            for name, surrogate in self.merit.surrogates.items()
        ) and any(map(self._has_gradients, self.criteria.names))
        # The best run is repeated, so that noise which was not met at first will be.
        points = np.vstack([centre, self._centre] if self.is_exact else [centre])
        for n_designs in range(1, 99):
            more = corners(
                self._hidden, centre, radius, rng, has_gradients=has_gradients
            )
            points = np.vstack([points, more])
            if len(points) >= n_runs if self.is_exact else n_designs >= _N_DESIGNS:
                break
        return self.space.feasible(points)

    def _has_gradients(self, name: str) -> bool:
        if name not in self.log.gradients or name in self.contradictions:
            return False
        moves = self.space.is_free & ~self.space.categorical
        slopes = self.log.gradients[name][-self.region.n_runs :, moves]
        return bool(np.isfinite(slopes).any(axis=0).all())

    def _radius(self) -> FloatArray:
        """Return how far from the next centre each column is not yet ruled out."""
        space, old, centre = self.space, self.region.radius, self.step
        shape = (2, len(_FACTORS), len(centre))  # by side, distance and column
        axes = np.diag(old * ~space.categorical)
        steps = np.multiply.outer([_FACTORS, -_FACTORS], axes).reshape(-1, len(centre))
        probes = space.nearest(space.shift(centre, steps))
        probes = np.where(np.isnan(probes), centre, probes)
        noise = {
            name: _CAP * (getattr(surrogate, "paired_noise", 0.0) or _EXACT_CAP)
            for name, surrogate in self.merit.surrogates.items()
        }
        excess, error = replace(self.merit, reference=centre).lagrangian(probes, noise)
        is_out = (excess > _CLEARLY * error).reshape(shape)
        is_out[:, -1] = True
        # A side that a bound or a constraint cuts off says nothing.
        lengths = np.abs(space.warp(probes) - space.warp(centre)) / old
        is_open = lengths.max(axis=1).reshape(shape)[:, -1] > 0.25
        logarithms = np.log(_FACTORS)[is_out.argmax(axis=1)] * is_open
        factors = np.exp(logarithms.sum(axis=0) / np.maximum(is_open.sum(axis=0), 1))
        step = np.abs(space.warp(centre) - space.warp(self._centre)) / old
        if self.region.number > 0 and step.max() < _NO_STEP:
            # The same points again would say nothing new of what lies between them.
            factors = np.minimum(factors, _AFTER_NO_STEP)
        # A step that went as far as it might is no reason to shrink.
        is_cut_short = step > 0.99 * REACH
        return self._limit(old * np.where(is_cut_short, _FACTORS[-1], factors), centre)

    def _limit(self, radius: FloatArray, centre: FloatArray) -> FloatArray:
        space = self.space
        n_initial = MIN_REPLICATIONS * count_initial_points(space)
        largest = _LARGEST * min(n_initial / self.log.n_tried, 1) ** _DECAY
        radius = np.clip(radius, _SMALLEST * space.width, largest * space.width)
        return np.maximum(radius, whole_step(space, centre))

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.region.start, purpose + 1])
