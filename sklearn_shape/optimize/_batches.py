"""Make a search's runs, on random streams that are new for each batch."""

import numpy as np
from scipy.special import ndtri, stdtrit

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import as_matrix, unique_rows
from sklearn_shape.data._space import SearchSpace
from sklearn_shape.optimize._trust_region import TrustRegionPolicy
from sklearn_shape.simulation import Experiment, Outcome, Runner


class Batches:
    """The runs so far. With `common`, the points of a batch share their streams."""

    def __init__(self, runner: Runner, space: SearchSpace, common: bool) -> None:
        self.runner, self.space, self.common = runner, space, common
        self.X = np.empty((0, len(space.low)))
        self.labels: IntArray = np.empty(0, dtype=np.int64)

    def run(self, X: FloatArray) -> list[Outcome]:
        """Make a run at each row."""
        numbers = _count_repeats(X) if self.common else np.arange(len(X))
        labels = self.labels.max(initial=-1) + 1 + numbers
        self.X, self.labels = np.vstack([self.X, X]), np.append(self.labels, labels)
        return self.runner.run(X, labels[:, None].tolist())

    def teach(self, policy: TrustRegionPolicy, X: FloatArray) -> None:
        """Make a run at each row, and let the policy learn them."""
        outcomes = self.run(X)
        y = np.array([outcome.y for outcome in outcomes])
        unobserved = np.full(X.shape[1], np.nan)
        slopes = [unobserved if o.gradient is None else o.gradient for o in outcomes]
        works = ~np.isnan(y)
        if not works.all():
            policy.learn_failures(X[~works])
        if works.any():
            policy.partial_fit(
                X[works],
                y[works],
                gradients=np.array(slopes)[works],
                replication=self.labels[-len(X) :][works] if self.common else None,
            )

    def experiment(self) -> Experiment:
        """Return all runs. A failure's `point` is its number among them."""
        like = self.space.table(self.space.low[None])
        return self.runner.experiment(
            np.arange(len(self.X)), self.labels, common=self.common, like=like
        )

    def evaluate(self, x: FloatArray, n_runs: int) -> tuple[float, float]:
        """Return the mean of new runs at `x`, and its standard error.

        That is widened by Student's t at 95%. A few runs may also miss a rare jump and
        agree by chance, so it is no less than the earlier runs nearby suggest.
        """
        nearby = self._variance_near(x, 2 * n_runs)
        y = np.array([outcome.y for outcome in self.run(np.tile(x, (n_runs, 1)))])
        y = y[~np.isnan(y)]
        if len(y) < 2:
            return (float(y[0]), np.inf) if len(y) else (np.nan, np.nan)
        own = y.var(ddof=1) * (stdtrit(len(y) - 1, 0.975) / ndtri(0.975)) ** 2
        return float(y.mean()), float(np.sqrt(max(own, nearby) / len(y)))

    def first_failure(self) -> str:
        """Say where the first run failed, and how."""
        first = self.experiment().failures[0]
        return f"The first was at x = {self.X[first.point].tolist()}:\n{first.error}"

    def _variance_near(self, x: FloatArray, freedom: int) -> float:
        """Pool the nearest points' variances, up to these degrees of freedom."""
        runs = self.experiment()
        points, places = unique_rows(as_matrix(runs.X))
        counts = np.bincount(places)
        errors = runs.y - (np.bincount(places, runs.y) / counts)[places]
        order = np.argsort(np.linalg.norm((points - x) / self.space.width, axis=1))
        near = order[: 1 + np.searchsorted(np.cumsum(counts[order] - 1), freedom)]
        squares = np.bincount(places, errors**2)[near].sum()
        return float(squares / max((counts[near] - 1).sum(), 1))


def _count_repeats(X: FloatArray) -> IntArray:
    """Return how often each row has occurred before it."""
    places = unique_rows(X)[1]
    order = np.argsort(places, kind="stable")
    repeats = np.empty_like(places)
    repeats[order] = np.arange(len(X)) - np.searchsorted(places[order], places[order])
    return repeats
