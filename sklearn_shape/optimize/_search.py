"""The state of a search, and the planning of its next round."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import SearchSpace, unique_rows
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._exploration import choose_distant, find_restart
from sklearn_shape.optimize._model import Model
from sklearn_shape.optimize._radius import next_radius, restart_radius
from sklearn_shape.optimize._region import MIN_REPLICATIONS, Region, corners
from sklearn_shape.optimize._run_log import RunLog
from sklearn_shape.optimize._surrogate import Kriging

# A round adds this share to the runs so far, so that n runs cost about log(n) fits.
# Without noise there is nothing to average, and more steps serve better.
_GROWTH, _EXACT_GROWTH = 0.33, 0.05
_SHORTEST_ROUND = 15  # runs; with noise, fewer would not be worth a fit
_RUNS_BEFORE_EXPLORING = 10  # times d²: until then the first valley needs them all
_EXPLORING_SHARE = 0.25  # of every second round, since it costs a second fit
_MIN_DISTANT, _MAX_DISTANT = 4, 16  # two of each kind; more would crowd the fits


@stored("optimize.search")
@dataclass(frozen=True, eq=False)
class Search:
    """All that a search knows.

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
        """Return a signed 32-bit seed for each replication of the round."""
        rng = np.random.default_rng(self._seed(2))
        return rng.integers(1, 2**31 - 1, replications.max() + 1)[replications]

    def suggest(self, n_runs: int | None) -> tuple[FloatArray, IntArray]:
        """Return `Region.runs` from the next on: by default, all that are lacking."""
        n_done, n_planned = self.log.n_tried - self.region.start, self.region.n_runs
        if n_runs is None:
            n_runs = n_planned - n_done if n_done < n_planned else n_planned
        return self.region.runs(n_done, n_runs)

    @cached_property
    def model(self) -> Model:
        """What the runs show; there must have been a successful one."""
        given = self.log.gradients
        trusted = {name: given[name] for name in given if name not in self.distrusted}
        log = replace(self.log, gradients=trusted)
        return Model(self.space, self.criteria, log, self.region, self._seed(0))

    @property
    def contradictions(self) -> dict[str, list[int]]:
        """`distrusted`, with what the latest fit has found."""
        return self.model.contradictions | self.distrusted

    @cached_property
    def _moved(self) -> Search:
        space, log, rng = self.space, self.log, np.random.default_rng(self._seed(1))
        if not len(log.X):
            return replace(self, region=Region.initial(space, rng, log.n_tried))
        model, number = self.model, self.region.number + 1
        centre, radius, distant = model.step, next_radius(model), log.X[:0]
        if model.is_exact:
            n_runs, fewest = _EXACT_GROWTH * log.n_tried, 1
        else:
            n_runs, fewest = (
                max(_GROWTH * log.n_tried, _SHORTEST_ROUND),
                MIN_REPLICATIONS,
            )
        n_exploring = _EXPLORING_SHARE * n_runs
        if self._is_time_to_explore(number):
            merit = replace(model.global_merit, reference=centre)
            restart = find_restart(merit, space, model.hidden.working, radius)
            if restart is not None:
                centre, radius = restart, restart_radius(space, restart)
                merit = replace(merit, reference=centre)
            n_distant = min(max(int(n_exploring / fewest), _MIN_DISTANT), _MAX_DISTANT)
            distant = choose_distant(merit, model.hidden, radius, n_distant, rng)
        points = self._design(centre, radius, n_runs, rng)
        n_local = n_runs - n_exploring * (len(distant) > 0)
        at_point = max(round(n_local / len(points)), fewest)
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
        model, has_gradients = self.model, self._has_gradients()

        def draw() -> FloatArray:
            return corners(
                model.hidden, centre, radius, rng, has_gradients=has_gradients
            )

        points = np.vstack([centre, draw()])
        # Without noise, more points take the place of replications. Only the best run
        # is repeated, so that a rare event which has not yet been met will be.
        while model.is_exact and len(points) < n_runs:
            points = np.vstack([points, draw()])
        repeated = [model.centre] if model.is_exact else []
        return self.space.feasible(np.vstack([points, *repeated]))

    def _has_gradients(self) -> bool:
        """Tell whether the last round gave every slope that a surrogate must learn."""
        moves, given = self.space.is_free & ~self.space.categorical, self.log.gradients
        complete = [
            name in given
            and name not in self.contradictions
            and np.isfinite(given[name][-self.region.n_runs :, moves]).any(axis=0).all()
            for name, surrogate in self.model.merit.surrogates.items()
            if isinstance(surrogate, Kriging)
        ]
        return bool(complete) and all(complete)

    def _seed(self, purpose: int) -> tuple[int, ...]:
        return self.seed, self.region.start, purpose + 1
