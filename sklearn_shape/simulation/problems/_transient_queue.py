"""An early customer's time in an M/M/1 queue, against the mean service time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import check_integer, check_number, check_option
from sklearn_shape.numerics import CACHE_ENTRIES, pieces
from sklearn_shape.simulation._simulator import Simulator
from sklearn_shape.simulation.problems._lindley import wait_derivatives, waiting_times

_COMPLEX_STEP = 1e-30


@dataclass(frozen=True, kw_only=True)
class TransientMM1Queue(Simulator):
    """One customer's time in the system, in an M/M/1 queue that starts empty.

    X has one column, the mean service time. Each run also gives an unbiased estimate
    of the slope. The defaults are those of Qu (2014), section 2.3.1.

    Parameters
    ----------
    arrival_rate : float, default=0.2
        Customers per unit of time. The queue need not be stable.
    customer : int, default=2
        Whose time, waiting and in service, is measured. The first is 1.
    gradient : {"pathwise", "likelihood_ratio"}, default="pathwise"
        The derivative of the run's own time, or that time multiplied by the score of
        the service times S that it drew, Σ(S − x) / x². The second is much noisier, but
        is of the kind that stays unbiased for an output that jumps. Both leave y as it
        is.

    Examples
    --------
    >>> from sklearn_shape.simulation import TransientMM1Queue
    >>> queue = TransientMM1Queue(customer=3)
    >>> queue.true_mean([[4.0]]).round(4), queue.true_gradient([[4.0]]).round(4)
    (array([7.0069]), array([[2.2913]]))
    >>> runs = queue.sample([[4.0]], n_replications=100_000, random_state=0)
    >>> print(runs.y.mean().round(1), runs.gradients.mean().round(1))
    7.0 2.3
    """

    arrival_rate: float = 0.2
    customer: int = 2
    gradient: str = "pathwise"

    def __post_init__(self) -> None:
        check_number(self.arrival_rate, "arrival_rate", above=0)
        check_integer(self.customer, "customer", at_least=1)
        check_option(self.gradient, "gradient", ("pathwise", "likelihood_ratio"))

    def true_mean(self, X: ArrayLike) -> FloatArray:
        """Return the exact mean time at each row of X, of shape (n,)."""
        return self._mean_time(self._check_points(X)[:, 0])

    def true_gradient(self, X: ArrayLike) -> FloatArray:
        """Return the derivative of :meth:`true_mean`, of shape (n, 1)."""
        # The mean is a rational function, so a complex step gives its exact slope.
        means = self._check_points(X)[:, 0]
        steps = _COMPLEX_STEP * means
        return (self._mean_time(means + 1j * steps).imag / steps)[:, None]

    def _mean_time(self, service_mean: np.ndarray) -> np.ndarray:
        """Follow the distribution of the number in the system, arrival by arrival."""
        load = self.arrival_rate * service_mean
        service_first = 1 / (1 + load)
        # Row j: the chance that the latest arrival finds j customers ahead.
        ahead = np.zeros((self.customer, len(load)), dtype=load.dtype)
        ahead[0] = 1
        for arrived in range(1, self.customer):
            # The chance of falling to j customers before the next one comes.
            reached = np.zeros_like(load)
            for j in range(arrived, 0, -1):
                reached = reached * service_first + ahead[j - 1]
                ahead[j] = reached * load * service_first
            ahead[0] = reached * service_first
        return service_mean * (np.arange(1, self.customer + 1) @ ahead)

    def _run(
        self, x: FloatArray, n_runs: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        times, slopes = np.empty(n_runs), np.empty(n_runs)
        for runs in pieces(n_runs, self.customer, CACHE_ENTRIES):
            draws = rng.standard_exponential((len(times[runs]), self.customer, 2))
            # A service time is x times its work, so the work is its derivative.
            work, gaps = draws[..., 0], draws[:, 1:, 1] / self.arrival_rate
            waits = waiting_times(x[0] * work[:, :-1] - gaps)
            times[runs] = waits[:, -1] + x[0] * work[:, -1]
            if self.gradient == "pathwise":
                of_wait = wait_derivatives(waits, work[:, :-1])[:, -1]
                slopes[runs] = of_wait + work[:, -1]
            else:
                slopes[runs] = times[runs] * (work - 1).sum(axis=1) / x[0]
        return times, slopes[:, None]

    @property
    def _n_features(self) -> int:
        return 1

    def _check_domain(self, points: FloatArray) -> None:
        if points.min() <= 0:
            raise ValueError(
                f"X holds the mean service time {points.min():g}; it must be positive."
            )
