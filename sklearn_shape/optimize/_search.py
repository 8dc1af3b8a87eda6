"""Move the region after a round of runs.

The centre steps toward the minimiser of a local surface, as far as the gain is sure.
Along each column, the new radius is the distance at which that surface is a standard
error above the centre. So the region shrinks as fast as the runs rule points out,
and grows where they cannot. It also shrinks after a round that gave no step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import unique_rows
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.optimize._argmin import find_minimum, least
from sklearn_shape.optimize._exploration import choose_distant, find_restart
from sklearn_shape.optimize._region import Region, count_distant, points_around
from sklearn_shape.optimize._run_log import HiddenConstraints, RunLog
from sklearn_shape.optimize._surrogate import Surrogate, fit_everywhere, fit_near

_REACH = 1.5  # the longest step, in radii
_SHARES_OF_A_STEP = np.linspace(0.9, 0, 10)
_CAUTION, _CAUTION_IF_UNUSUAL = 0.2, 0.6  # standard errors taken off a step's gain
# In standard errors. These include the doubt between the points, which a wide region
# itself causes: at two, a region could stay wide, and biased by a lopsided valley.
_CLEARLY = 1.0
_FACTORS = np.array([0.5, 0.7, 1.0, 1.4])  # by which a radius may change in one round
_NO_STEP, _AFTER_NO_STEP = (
    0.02,
    0.6,
)  # in radii: a step that is none, and the next radius
# Shares of a column's range. The largest falls with the sixth root of the runs, as the
# best step of a central difference does: the surface's own error shows in no band.
_SMALLEST = 1e-5
_LARGEST = 0.3
_DECAY = 1 / 6
_RUNS_BEFORE_SCOUTS = 10  # times the square of the number of columns
_MIN_SCOUTS, _MAX_SCOUTS = 4, 16


@stored("optimize.search")
@dataclass(frozen=True)
class Search:
    """All that a search knows. What follows from it is computed once, on demand."""

    space: SearchSpace
    log: RunLog
    region: Region
    seed: int

    @classmethod
    def begin(cls, space: SearchSpace, seed: int) -> Search:
        region = Region.initial(space, np.random.default_rng(seed))
        return cls(space, RunLog.empty(len(space.low)), region, seed)

    @property
    def is_round_over(self) -> bool:
        """Whether the region is due to move."""
        region, log = self.region, self.log
        if log.n_tried < region.start + region.n_runs:
            return False
        if region.number > 0:
            return True
        # Old runs take the place of the opening only if they have as many points.
        return len(unique_rows(log.tried())[0]) >= len(region.points)

    def current(self) -> Search:
        """Return the search with its region moved, if that is due."""
        return self._moved if self.is_round_over else self

    def suggest(self, n_runs: int | None) -> FloatArray:
        """Return the next runs of the round: by default, all that it lacks."""
        n_done, n_planned = self.log.n_tried - self.region.start, self.region.n_runs
        if n_runs is None:
            n_runs = n_planned - n_done if n_done < n_planned else n_planned
        return self.region.rows(n_done, n_runs)

    @cached_property
    def best(self) -> FloatArray:
        """The point to recommend; there must have been a successful run."""
        space, region, hidden = self.space, self.region, self._hidden
        trusted = space.around(region.centre, _REACH * region.radius)
        working = hidden.working[space.contains(hidden.working)]
        fitted = self.local.points
        nearby = fitted[trusted.contains(fitted)]
        known = np.vstack([region.centre, nearby])
        lowest = find_minimum(self.local, trusted, known, self._rng(0))
        best = self._surest(lowest, nearby)
        is_risky = np.all(np.abs(hidden.failing - best) <= region.radius, 1).any()
        is_risky |= not hidden.are_clear(best[None], region.radius)[0]
        if is_risky and len(working):
            # The edge of a zone of failures is unknown: only a tried point is safe.
            return least(self.local, nearby if len(nearby) else working)
        return self._snap(best)

    @cached_property
    def local(self) -> Surrogate:
        """The surface that steers."""
        region = self.region
        if region.number == 0:
            return self.overall
        trust = region.contradiction is None
        return fit_near(self.log, region.centre, region.radius, trust)

    @cached_property
    def overall(self) -> Surrogate:
        """The surface of the whole space."""
        trust = self.region.contradiction is None
        return fit_everywhere(self.log, self.space.width, trust)

    @cached_property
    def _hidden(self) -> HiddenConstraints:
        return HiddenConstraints.of(self.log)

    @cached_property
    def _moved(self) -> Search:
        space, log, rng = self.space, self.log, self._rng(1)
        if not len(log.X):
            return replace(self, region=Region.initial(space, rng, log.n_tried))
        number, centre = self.region.number + 1, self.best
        radius, scouts = self._radius(), log.X[:0]
        contradiction = self.region.contradiction or self.local.contradiction
        # Scouts go out in every second round, since they cost a second fit.
        if number % 2 == 0 and log.n_tried >= _RUNS_BEFORE_SCOUTS * space.n_free**2:
            contradiction = contradiction or self.overall.contradiction
            restart = find_restart(self.overall, space, centre, radius)
            if restart is not None:
                centre, radius = restart, self._limit(space.width * _LARGEST / 2)
            n_scouts = min(
                max(count_distant(log.n_tried, len(centre)), _MIN_SCOUTS), _MAX_SCOUTS
            )
            scouts = choose_distant(
                self.overall, space, log, centre, radius, n_scouts, rng
            )
        slopes = log.gradients[-self.region.n_runs :, space.is_free]
        has_gradients = bool(np.isfinite(slopes).any(axis=0).all())
        points = points_around(
            space,
            centre,
            radius,
            self._hidden,
            rng,
            has_gradients=contradiction is None and has_gradients,
        )
        region = Region(
            number, log.n_tried, centre, radius, points, scouts, contradiction
        )
        return replace(self, region=region)

    def _surest(self, lowest: FloatArray, tried: FloatArray) -> FloatArray:
        """Return the surest gain on the way to `lowest`, or at a point that was tried.

        A surface may dip beyond the round's own points, and is then far less sure of
        the dip than of them.
        """
        centre, own = self.region.centre, self.region.points
        way = centre + _SHARES_OF_A_STEP[:, None] * (lowest - centre)
        points = np.vstack([lowest, self.space.feasible(way, thorough=False), tried])
        excess, error = self.local.excess(np.vstack([points, own]), centre)
        error, usual = error[: len(points)], np.median(error[len(points) :])
        is_beyond = np.any((points < own.min(axis=0)) | (points > own.max(axis=0)), 1)
        unusual = np.maximum(error - usual, 0.0) * is_beyond
        penalty = _CAUTION * error + _CAUTION_IF_UNUSUAL * unusual
        return points[np.argmin(excess[: len(points)] + penalty)]

    def _radius(self) -> FloatArray:
        """Return how far from the best point each column is not yet ruled out."""
        space, old, best = self.space, self.region.radius, self.best
        shape = (2, len(_FACTORS), len(best))  # by side, distance and column
        steps = np.multiply.outer([_FACTORS, -_FACTORS], np.diag(old))
        probes = space.nearest(best + steps.reshape(-1, len(best)))
        probes = np.where(np.isnan(probes), best, probes)
        excess, error = self.local.excess(probes, best)
        is_out = (excess > _CLEARLY * error).reshape(shape)
        is_out[:, -1] = True
        # A side that a bound or a constraint cuts off says nothing.
        is_open = (np.abs(probes - best) / old).max(axis=1).reshape(shape)[:, -1] > 0.25
        logarithms = np.log(_FACTORS)[is_out.argmax(axis=1)] * is_open
        factors = np.exp(logarithms.sum(axis=0) / np.maximum(is_open.sum(axis=0), 1))
        step = np.abs(best - self.region.centre) / old
        if self.region.number > 0 and step.max() < _NO_STEP:
            # The same points again would say nothing new of what lies between them.
            factors = np.minimum(factors, _AFTER_NO_STEP)
        # A step that went as far as it might is no reason to shrink.
        is_cut_short = step > 0.99 * _REACH
        return self._limit(old * np.where(is_cut_short, _FACTORS[-1], factors))

    def _limit(self, radius: FloatArray) -> FloatArray:
        width, n_opening = self.space.width, 6 * self.space.n_free + 4
        largest = _LARGEST * min(n_opening / self.log.n_tried, 1) ** _DECAY
        radius = np.clip(radius, _SMALLEST * width, largest * width)
        return np.maximum(radius, self.space.integer)

    def _snap(self, point: FloatArray) -> FloatArray:
        """Round to about a thousandth of the radius.

        The last digits of a fit depend on the number of threads, and a search that
        goes on from a checkpoint must ask for the same runs.
        """
        space = self.space
        grid = 2.0 ** np.floor(np.log2(self.region.radius / space.width) - 9)
        share = np.round((point - space.low) / space.width / grid) * grid
        snapped = np.where(share == 1, space.high, space.low + share * space.width)
        snapped = np.where(space.integer, point, snapped)
        return np.vstack([space.feasible(snapped[None], thorough=False), point])[0]

    def _rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.region.start, purpose + 1])
