"""The final runs, which judge the answer on random numbers that did not choose it.

A surrogate flatters the point that it chose, and its level rests on few shared streams.
So only the final runs set each output's level. Without noisy limits they are all made
at one point, and the estimate is their mean. With such limits they come in batches.
After each, the point moves to where the limits will just hold. The search's surrogates
give only the differences between these nearby points, and their errors are counted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from sklearn_shape._typing import FloatArray
from sklearn_shape.optimize._merit import Merit
from sklearn_shape.optimize._run_log import RunLog
from sklearn_shape.optimize._search import Search
from sklearn_shape.optimize._surrogate import Surrogate
from sklearn_shape.optimize._variance import is_exact, run_variance

# Shares of the budget. The margin of a noisy limit falls only with the root of the
# final runs, and is paid for in the answer, so it takes more than an estimate alone.
_SHARE, _SHARE_FOR_LIMITS = 0.04, 0.35
_N_BATCHES = 4  # each allows one move
# The last runs show that the answer works, and give its exact outputs. Their noisy ones
# can only veto it: counted in, they would undo half of all answers that just hold.
_N_CHECKS = 2
_VETO = 4.0  # standard deviations, which noise alone does not reach


@dataclass(frozen=True)
class Answer:
    """A setting, with each output's mean and standard error there."""

    x: FloatArray
    means: dict[str, float]
    errors: dict[str, float]
    is_feasible: bool


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A surrogate that has learned further means, and takes its level from them alone.

    This is ordinary kriging of their residuals, with the surrogate's errors as the
    process.
    """

    surrogate: Surrogate
    points: FloatArray
    means: FloatArray
    variances: FloatArray

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        n = len(self.points)
        mean, covariance = self.surrogate.predict(np.vstack([self.points, points]))
        among = covariance[:n, :n] + np.diag(self.variances)
        unit = among.diagonal().max() or 1.0
        bordered = np.block([[among / unit, np.ones((n, 1))], [np.ones(n), 0.0]])
        targets = np.vstack([covariance[:n, n:] / unit, np.ones(len(points))])
        weights = np.linalg.lstsq(bordered, targets, rcond=1e-12)[0][:n]
        # An exact output is known wherever it was run.
        is_known = (
            np.all(self.points[:, None] == points, axis=2) & ~self.variances.any()
        )
        weights = np.where(is_known.any(axis=0), is_known, weights)
        cross = weights.T @ covariance[:n, n:]
        errors = covariance[n:, n:] - cross - cross.T + weights.T @ among @ weights
        is_open = ~is_known.any(axis=0)
        shifts = (mean[n:] - weights.T @ mean[:n]) * is_open
        return weights.T @ self.means + shifts, errors * np.outer(is_open, is_open)


def count_final_runs(search: Search | None, budget: int, n_searched: int = 0) -> int:
    """Return how many runs of `budget` to keep back from the search.

    `n_searched` is given if the search has stopped after that many.
    """
    n_runs = max(math.isqrt(budget), int(_SHARE * budget))
    if search is None:
        return n_runs
    if search.model.is_exact:
        return _N_CHECKS
    if not _is_limit_in_doubt(search, n_runs):
        return n_runs
    whole = n_searched / (1 - _SHARE_FOR_LIMITS) if n_searched else budget
    return max(n_runs, int(_SHARE_FOR_LIMITS * whole))


@dataclass(frozen=True, eq=False)
class Confirmation:
    """The search that chose a point, and the final runs so far."""

    search: Search
    runs: RunLog

    def suggest(self, n_left: int) -> FloatArray:
        """Return the next batch, when `n_left` final runs remain."""
        search, n_done = self.search, len(self.runs.X)
        n_counted = n_done + n_left - _N_CHECKS
        if not self._has_checks(n_done + n_left):
            return self._at_one_point(n_left)
        size = min(math.ceil(n_counted / _N_BATCHES), n_left - _N_CHECKS)
        if n_done < _N_CHECKS:
            point = search.model.step
        else:
            # The errors will shrink by this factor before the last move.
            shrinkage = min(n_done / n_counted, 1.0) ** 0.5
            merit = self._merit(self.runs, self.runs.X[-1])
            point = search.model.optimum(
                replace(merit, safety=shrinkage * merit.safety)
            )
        return np.tile(point, (size if size > 0 else n_left, 1))

    def _at_one_point(self, n_left: int) -> FloatArray:
        """Return all runs at one point, once a single run there has met the limits."""
        model, runs = self.search.model, self.runs
        point = runs.X[-1] if len(runs.X) else model.best
        is_open = bool(model.criteria.limits) and not model.is_exact
        is_open &= n_left > _N_CHECKS and runs.n_tried < _N_BATCHES
        if is_open and len(runs.X):
            merit = self._merit(runs, point)
            if is_open := not merit.assess(point[None]).is_feasible[0]:
                point = model.optimum(merit)
        return np.tile(point, (1 if is_open else n_left, 1))

    def answer(self) -> Answer:
        """Return the last point if it stands, and else the best of the others."""
        runs, criteria = self.runs, self.search.criteria
        counted, x = runs, runs.X[-1]
        if self._has_checks(len(runs.X)):
            counted = runs.take(slice(-_N_CHECKS))
        merit = self._merit(counted, x)
        is_vetoed = counted is not runs and self._is_vetoed(merit, counted)
        if is_vetoed:
            merit = self._merit(counted := runs, x)
        if is_vetoed or not merit.assess(x[None]).is_feasible[0]:
            x = merit.best(counted.points)
        means, errors = {}, {}
        for name in runs.outputs:
            means[name], errors[name] = self._estimate(name, counted, x)
        holds = merit.assess(x[None]).is_feasible[0]
        is_judged = np.isfinite([errors[name] for name in criteria.limits]).all()
        return Answer(x, means, errors, bool(holds and is_judged))

    @cached_property
    def _everything(self) -> RunLog:
        return self.search.log.with_runs(self.runs.X, self.runs.outputs, {}, None)

    def _is_exact(self, name: str) -> bool:
        return is_exact(self._everything.giving(name), self.search.criteria, name)

    def _has_checks(self, n_runs: int) -> bool:
        is_noisy = not all(map(self._is_exact, self.search.criteria.limits))
        return is_noisy and n_runs >= 3 * _N_CHECKS

    def _merit(self, counted: RunLog, reference: FloatArray) -> Merit:
        merit = self.search.model.merit
        surrogates = {
            name: self._calibrate(surrogate, name, counted)
            for name, surrogate in merit.surrogates.items()
        }
        safety = merit.criteria.safety
        return replace(merit, surrogates=surrogates, reference=reference, safety=safety)

    def _calibrate(
        self, surrogate: Surrogate, name: str, counted: RunLog
    ) -> Calibrated:
        runs = (self.runs if self._is_exact(name) else counted).giving(name)
        variances = self._variance(name, runs) / runs.counts
        return Calibrated(surrogate, runs.points, runs.means(name), variances)

    def _variance(self, name: str, runs: RunLog) -> float:
        """Return the variance of one of these runs, widened by Student's t at 95%.

        A few runs may miss a rare jump, so it is no less than the runs nearby suggest.
        """
        search, own = self.search, 0.0
        if freedom := len(runs.X) - len(runs.points):
            widening = (stdtrit(freedom, 0.975) / ndtri(0.975)) ** 2
            own = widening * np.sum(runs.residuals(name) ** 2) / freedom
        log = search.log.with_runs(runs.X, runs.outputs, {}, None).giving(name)
        return max(
            own, run_variance(search.space, log, search.criteria, name, runs.X[-1])
        )

    def _is_vetoed(self, merit: Merit, counted: RunLog) -> bool:
        checks = self.runs.take(slice(-_N_CHECKS, None))
        for name, side, _ in self.search.criteria.sides():
            mean, covariance = merit.surrogates[name].predict(checks.X)
            variance = covariance.diagonal() + self._variance(name, counted)
            if np.all(side * (checks.outputs[name] - mean) > _VETO * np.sqrt(variance)):
                return True
        return False

    def _estimate(
        self, name: str, counted: RunLog, x: FloatArray
    ) -> tuple[float, float]:
        is_given = ~np.isnan(counted.outputs[name])
        if not is_given.any():
            return np.nan, np.nan
        surrogate = self.search.model.merit.surrogates.get(name)
        if np.all(x == self.runs.X) or name not in self.search.log.outputs:
            surrogate = _Level()
        calibrated = self._calibrate(
            surrogate or self.search.model.surrogate(name), name, counted
        )
        mean, covariance = calibrated.predict(x[None])
        error = np.sqrt(max(covariance.item(), 0.0))
        is_judged = is_given.sum() > 1 or self._is_exact(name)
        return mean.item(), float(error) if is_judged else np.inf


class _Level:
    """The surrogate that is enough where all runs are at one point."""

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        return np.zeros(len(points)), np.zeros((len(points), len(points)))


def _is_limit_in_doubt(search: Search, n_runs: int) -> bool:
    """Tell whether `n_runs` might not settle on which side of a limit the centre is."""
    criteria, x = search.criteria, search.model.step
    for name, _, bound in criteria.sides():
        mean, covariance = search.model.merit.surrogates[name].predict(x[None])
        noise = run_variance(search.space, search.log, criteria, name, x)
        error = np.sqrt(covariance.item() + noise / n_runs)
        if noise and abs(mean.item() - bound) < (criteria.safety + 2) * error:
            return True
    return False
