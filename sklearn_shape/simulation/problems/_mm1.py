"""The M/M/1 queue's mean wait as a function of its service rate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from sklearn_shape._typing import FloatArray, IntArray, Seed
from sklearn_shape.data import (
    as_counts,
    check_flag,
    check_integer,
    check_number,
    check_option,
)
from sklearn_shape.numerics import CACHE_ENTRIES, pieces
from sklearn_shape.simulation._long_runs import allocate_runs, regenerative_variance
from sklearn_shape.simulation._simulator import Simulator, point_generators
from sklearn_shape.simulation.problems._lindley import (
    refuse_unstable,
    wait_derivatives,
    waiting_times,
)


@dataclass(frozen=True, kw_only=True)
class MM1Queue(Simulator):
    """The average wait before service in an M/M/1 queue, against the service rate.

    X has one column, the service rate, which must exceed the arrival rate. Each run
    also gives the pathwise derivative of its average.

    Parameters
    ----------
    arrival_rate : float, default=1.0
        Customers per unit of time.
    n_customers : int, default=5000
        The number of waits that a run averages.
    start : {"stationary", "empty"}, default="stationary"
        A stationary start makes a run unbiased for :meth:`true_mean`. An empty
        start biases it low, most of all in heavy traffic.

    Examples
    --------
    >>> from sklearn_shape.simulation import MM1Queue
    >>> queue = MM1Queue()
    >>> queue.true_mean([[1.25], [2.0]])
    array([3.2, 0.5])
    >>> runs = queue.sample([[2.0]], n_replications=100, random_state=0)
    >>> print(runs.y.mean().round(1))
    0.5
    """

    arrival_rate: float = 1.0
    n_customers: int = 5000
    start: str = "stationary"

    def __post_init__(self) -> None:
        check_number(self.arrival_rate, "arrival_rate", above=0)
        check_integer(self.n_customers, "n_customers", at_least=1)
        check_option(self.start, "start", ("stationary", "empty"))

    def true_mean(self, X: ArrayLike) -> FloatArray:
        """Return the steady-state mean wait at each row of X, of shape (n,)."""
        rates = self._check_points(X)[:, 0]
        return self.arrival_rate / (rates * (rates - self.arrival_rate))

    def true_gradient(self, X: ArrayLike) -> FloatArray:
        """Return the derivative of :meth:`true_mean`, of shape (n, 1)."""
        rates = self._check_points(X)
        waits = self.true_mean(rates)[:, None]
        return -waits * (1 / rates + 1 / (rates - self.arrival_rate))

    def allocate_customers(self, X: ArrayLike, *, budget: int) -> IntArray:
        """Share `budget` customers among the rows of X, most to the busiest queues.

        The run lengths are in proportion to μ²/(1 − ρ)², with μ the service rate and
        ρ the utilisation, as in Lim and Glynn (2006). They sum to `budget`, and each
        is at least 1.
        """
        rates = self._check_points(X)[:, 0]
        needs = (rates / (1 - self.arrival_rate / rates)) ** 2
        return allocate_runs(needs, budget=budget, at_least=1)

    def single_runs(
        self,
        X: ArrayLike,
        *,
        run_lengths: ArrayLike | None = None,
        common_random_numbers: bool = False,
        random_state: Seed = None,
    ) -> Bunch:
        """Make one long run at each point, and estimate its variance from within it.

        The queue starts afresh whenever a customer finds it empty, so the cycles
        between such customers are independent: see :func:`regenerative_variance`.

        Parameters
        ----------
        X : array-like of shape (n_points, 1)
            The service rates.
        run_lengths : int or array-like of shape (n_points,), default=None
            The number of customers in each run; `n_customers` if None.
        common_random_numbers : bool, default=False
            Whether the runs share their customers, as far as their lengths allow.
        random_state : int, Generator or RandomState, default=None
            Pass an integer for repeatable runs.

        Returns
        -------
        Bunch
            ``X``, the average waits ``y``, and ``fit_params`` with their
            ``noise_variance``.
        """
        points = self._check_points(X)
        lengths = self.n_customers if run_lengths is None else run_lengths
        lengths = as_counts(lengths, "run_lengths", len(points))
        common = check_flag(common_random_numbers, "common_random_numbers")
        generators = point_generators(len(points), common, random_state)
        runs = [
            self._waits(rate, 1, length, rng)[0][0]
            for rate, length, rng in zip(points[:, 0], lengths, generators, strict=True)
        ]
        variances = np.array([_variance_of_mean(waits) for waits in runs])
        means = np.array([waits.mean() for waits in runs])
        return Bunch(X=points, y=means, fit_params={"noise_variance": variances})

    def _run(
        self, x: FloatArray, n_runs: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        rate = x[0]
        y, slopes = np.empty(n_runs), np.empty(n_runs)
        for runs in pieces(n_runs, self.n_customers, CACHE_ENTRIES):
            size = runs.stop - runs.start
            waits, services = self._waits(rate, size, self.n_customers, rng)
            # The derivative of the stationary first wait; a zero wait discards it.
            first = -(waits[:, 0] + 1 / rate) / (rate - self.arrival_rate)
            derivatives = wait_derivatives(waits, -services / rate, first)
            y[runs] = waits.mean(axis=1)
            slopes[runs] = derivatives.mean(axis=1)
        return y, slopes[:, None]

    def _waits(
        self, rate: float, n_runs: int, n_customers: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """Return every customer's wait, and the service times that drive them."""
        # One pair of draws a customer, so that runs of unequal length stay in step.
        draws = rng.standard_exponential((n_runs, n_customers, 2))
        first = np.zeros(n_runs)
        if self.start == "stationary":
            excess = draws[:, 0, 0] + np.log(self.arrival_rate / rate)
            first = np.maximum(excess, 0) / (rate - self.arrival_rate)
        services = draws[:, 1:, 0] / rate
        increments = services - draws[:, 1:, 1] / self.arrival_rate
        return waiting_times(increments, first), services

    @property
    def _n_features(self) -> int:
        return 1

    def _check_domain(self, points: FloatArray) -> None:
        refuse_unstable(points, self.arrival_rate)


def _variance_of_mean(waits: FloatArray) -> float:
    """Estimate the variance of a run's average wait, however short the run.

    One with fewer than two cycles, or no wait in any, has nothing to compare. It gets
    the variance of an exponential variable with its mean: as unsure as a single wait.
    """
    starts = np.flatnonzero(waits == 0)
    if len(starts) < 3 or not waits[starts[0] : starts[-1]].any():
        return float(waits.mean() ** 2)
    return regenerative_variance(waits, starts)
