"""A search on a budget, as the shared ask-and-tell loop drives it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import SearchSpace
from sklearn_shape.optimize._confirmation import Answer, Confirmation, count_final_runs
from sklearn_shape.optimize._run_log import RunLog
from sklearn_shape.optimize._search import Search
from sklearn_shape.optimize._trust_region import TrustRegionPolicy
from sklearn_shape.simulation import Batch, Procedure, Results

_LONGEST_LAST_ROUND = 1.5  # times its planned length; a short one is not worth a fit
_STATE = ("policy", "path", "path_nfev", "final", "end", "is_stopped")


class SearchProcedure(Procedure):
    """Rounds of a `TrustRegionPolicy`, and then the final runs.

    Attributes
    ----------
    path, path_nfev : list
        Where the search stood after each round, and the number of runs by then.
    final : RunLog
        The final runs, which the policy has not learned.
    end : int or None
        The number of runs at which those end, once they have begun.
    is_stopped : bool
        Whether the callback has stopped the rounds.
    """

    def __init__(
        self,
        policy: TrustRegionPolicy,
        space: SearchSpace,
        start: FloatArray,
        common: bool,
        callback: Callable[[OptimizeResult], Any] | None,
    ) -> None:
        self.policy, self.space, self.start = policy, space, start
        self.common, self.callback = common, callback
        self.path: list[FloatArray] = []
        self.path_nfev: list[int] = []
        self.final = RunLog.empty(len(space.low))
        self.end: int | None = None
        self.is_stopped = False

    @property
    def search(self) -> Search:
        return self.policy._begun()

    @property
    def n_done(self) -> int:
        return self.search.log.n_tried + self.final.n_tried

    @property
    def gradient_outputs(self) -> list[str]:
        """The outputs whose gradients steer the search."""
        search = self.search
        given = search.log.gradients.keys() - search.distrusted.keys()
        return [name for name in search.criteria.names if name in given]

    def ask(self, n_left: int | None) -> Batch | None:
        assert n_left is not None  # A search always has a budget.
        if (n_searching := self._plan(self.n_done + n_left)) > 0:
            return Batch(self._round(n_searching), common=self.common)
        assert self.end is not None
        if (n_final := min(self.end - self.n_done, n_left)) <= 0:
            return None
        return Batch(
            Confirmation(self.search, self.final).suggest(n_final), common=False
        )

    def tell(self, results: Results) -> None:
        if self.end is not None:
            self.final = self._append(self.final, results)
            return
        labels = results.replication[~results.failed] if self.common else None
        self._teach(self._append(RunLog.empty(len(self.space.low)), results), labels)
        if len(self.search.log.X):
            search = self.search
            self.path.append(
                search.model.step if search.criteria.limits else search.model.best
            )
            self.path_nfev.append(self.n_done)
            self._call_back()

    def adopt(self, results: Results) -> None:
        """Learn old runs. Those at the end that repeat their neighbour were final."""
        is_repeat = np.all(results.X[1:] == results.X[:-1], axis=1)
        is_alone = ~(np.r_[is_repeat, False] | np.r_[False, is_repeat])
        is_final = np.arange(len(results)) > np.flatnonzero(is_alone).max(initial=0)
        is_final &= not results.failed[~is_final].all()
        self.tell(results[~is_final])
        if is_final.any():
            self.end = len(results)
            self.tell(results[is_final])

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _STATE}

    def restore(self, state: dict[str, Any], results: Results) -> None:
        vars(self).update(state)
        if self.is_stopped:
            self._call_back()  # It may now let the search go on.

    def setting(self, x: FloatArray) -> Any:
        return self.space.settings(x[None])[0]

    def table(self, X: FloatArray) -> Any:
        return self.space.table(X)

    def status(self) -> str:
        return "using gradients" if self.gradient_outputs else ""

    def answer(self) -> Answer:
        """Return the answer; without a final run, what the search itself believes."""
        if len(self.final.X):
            return Confirmation(self.search, self.final).answer()
        search, means, errors = self.search, {}, {}
        for name, surrogate in search.model.merit.surrogates.items():
            mean, covariance = surrogate.predict(search.model.best[None])
            means[name], errors[name] = mean.item(), covariance.item() ** 0.5
        if self.final.n_tried:
            means = errors = dict.fromkeys(means, np.nan)
        return Answer(search.model.best, means, errors, not search.criteria.limits)

    def _plan(self, budget: int) -> int:
        """Return how many runs the rounds may still take, and settle `end` if none."""
        search, n_done = self.search, self.n_done
        if not len(search.log.X):
            # Until a run has worked, there is no point for the final runs to judge.
            n_left = budget - count_final_runs(None, budget) - n_done
            return n_left if n_left > 0 else budget - n_done
        if self.is_stopped:
            self.end = self.end or n_done + count_final_runs(search, budget, n_done)
            return 0
        if self.end is not None and self.end >= budget:
            return 0
        if (n_left := budget - count_final_runs(search, budget) - n_done) <= 0:
            self.end = budget
        elif self.end is not None:
            # The budget has grown, and the final runs become runs like any other.
            self._teach(self.final, None)
            self.final, self.end = RunLog.empty(len(self.space.low)), None
        return n_left

    def _round(self, n_left: int) -> FloatArray:
        search = self.policy._current()
        X = search.suggest(None)[0]
        if n_left < _LONGEST_LAST_ROUND * len(X):
            X = search.suggest(n_left)[0]
        if len(self.start) and not self.n_done and not np.all(self.start == X, 1).any():
            X[np.all(X[0] == X, axis=1)] = self.start  # in the place of the first point
        return X

    def _teach(self, runs: RunLog, replication: Any) -> None:
        """Teach runs as one batch, so that a round does not end in the middle of it."""
        self.policy._learn(
            runs.X, runs.outputs, runs.gradients, replication, runs.failed
        )

    def _append(self, log: RunLog, results: Results) -> RunLog:
        worked = results[~results.failed]
        log = log.with_runs(worked.X, worked.outputs, worked.gradients, None)
        return log.with_failures(results.X[results.failed])

    def _call_back(self) -> None:
        self.is_stopped = False
        if self.callback is None:
            return
        x, search = self.path[-1], self.search
        outputs = {
            name: surrogate.predict(x[None])[0].item()
            for name, surrogate in search.model.merit.surrogates.items()
        }
        state = OptimizeResult(
            x=self.setting(x),
            params=self.space.dicts(x[None])[0],
            fun=outputs[search.criteria.objective],
            outputs=outputs,
            nfev=self.path_nfev[-1],
            nit=len(self.path),
            policy=self.policy,
        )
        try:
            self.callback(state)
        except StopIteration:
            self.is_stopped = True
