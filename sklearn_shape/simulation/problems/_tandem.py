"""The two networks of stations in series of Lim (2010)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray
from sklearn_shape.data import as_float_array, check_integer, check_number
from sklearn_shape.numerics import CACHE_ENTRIES, pieces
from sklearn_shape.simulation._simulator import Simulator
from sklearn_shape.simulation.problems._lindley import waiting_times


@dataclass(frozen=True, kw_only=True)
class TandemQueue(Simulator):
    """One customer's time through stations in series that start empty.

    Each station has one server and unlimited room, and all times are uniform. The
    first column of X is the mean interarrival time, and the others are the stations'
    mean service times. The mean response is convex in all of them. The defaults are
    those of Lim (2010).

    Parameters
    ----------
    n_stations : int, default=3
        X has one column more than this.
    customer : int, default=600
        Whose time is the response, counting from 1.
    half_width : float, default=0.5
        How far every time ranges to each side of its mean.

    Examples
    --------
    >>> from sklearn_shape.simulation import TandemQueue
    >>> x = [[2.93, 2.88, 2.88, 2.88]]
    >>> runs = TandemQueue().sample(x, n_replications=200, random_state=0)
    >>> print(runs.y.mean().round())
    13.0
    """

    n_stations: int = 3
    customer: int = 600
    half_width: float = 0.5

    def __post_init__(self) -> None:
        check_integer(self.n_stations, "n_stations", at_least=1)
        check_integer(self.customer, "customer", at_least=1)
        check_number(self.half_width, "half_width", at_least=0)

    def _run(
        self, x: FloatArray, n_runs: int, rng: np.random.Generator
    ) -> tuple[FloatArray, None]:
        y = []
        for size in _batch_sizes(n_runs, len(x) * self.customer):
            times = rng.uniform(-1, 1, (size, len(x), self.customer))
            times *= self.half_width
            times += x[:, None]
            y.append(_sojourn_times(times)[:, -1])
        return np.concatenate(y), None

    @property
    def _n_features(self) -> int:
        return self.n_stations + 1

    def _check_domain(self, points: FloatArray) -> None:
        if points.min() < self.half_width:
            raise ValueError(
                f"X holds the mean {points.min():g}, which is below half_width and "
                "gives negative times."
            )


@dataclass(frozen=True, kw_only=True)
class TandemCost(Simulator):
    """The cost of waiting and of service at exponential stations in series.

    X holds the stations' mean service times. The response is the average time in the
    system of the first customers, plus each station's price times its service rate.
    Its mean is convex. The defaults are the two stations of Lim (2010).

    Parameters
    ----------
    prices : sequence of float, default=(1.0, 2.0)
        Each station's cost for a unit of service rate. X has one column for each.
    arrival_rate : float, default=0.25
        Customers per unit of time, in a Poisson stream.
    n_customers : int, default=100
        The number of customers that a run averages. The stations start empty, so a
        short run falls below :meth:`true_mean`.

    Examples
    --------
    >>> from sklearn_shape.simulation import TandemCost
    >>> TandemCost().true_mean([[0.8, 2.8], [0.8, 0.3]]).round(2)
    array([12.3 ,  9.24])
    """

    prices: tuple[float, ...] = (1.0, 2.0)
    arrival_rate: float = 0.25
    n_customers: int = 100

    def __post_init__(self) -> None:
        prices = as_float_array(self.prices, "prices")
        if prices.ndim != 1 or not prices.size or prices.min() < 0:
            raise ValueError(
                "prices must be a sequence of non-negative numbers; got "
                f"{self.prices!r}."
            )
        check_number(self.arrival_rate, "arrival_rate", above=0)
        check_integer(self.n_customers, "n_customers", at_least=1)

    def true_mean(self, X: ArrayLike) -> FloatArray:
        """Return the steady-state cost at each row of X, of shape (n,)."""
        means = self._check_points(X)
        sojourns = means / (1 - self.arrival_rate * means)
        return sojourns.sum(axis=1) + 1 / means @ self.prices

    def true_gradient(self, X: ArrayLike) -> FloatArray:
        """Return the gradient of :meth:`true_mean`, of the shape of X."""
        means = self._check_points(X)
        return (1 - self.arrival_rate * means) ** -2 - means**-2 * self.prices

    def _run(
        self, x: FloatArray, n_runs: int, rng: np.random.Generator
    ) -> tuple[FloatArray, None]:
        means = np.append(1 / self.arrival_rate, x)[:, None]
        averages = []
        for size in _batch_sizes(n_runs, len(means) * self.n_customers):
            draws = rng.standard_exponential((size, len(means), self.n_customers))
            averages.append(_sojourn_times(means * draws).mean(axis=1))
        return np.concatenate(averages) + 1 / x @ self.prices, None

    @property
    def _n_features(self) -> int:
        return len(self.prices)

    def _check_domain(self, points: FloatArray) -> None:
        if points.min() <= 0 or points.max() * self.arrival_rate >= 1:
            raise ValueError(
                "X must hold mean service times above 0 and below the mean "
                f"interarrival time, {1 / self.arrival_rate:g}."
            )


def _sojourn_times(times: FloatArray) -> FloatArray:
    """Return each customer's time in the system, of shape (n_runs, n_customers).

    ``times[:, 0]`` holds the time before each arrival, and ``times[:, k]`` the service
    times at station k.
    """
    gaps = times[:, 0, 1:]
    total = np.zeros_like(times[:, 0])
    for services in times.swapaxes(0, 1)[1:]:
        stays = waiting_times(services[:, :-1] - gaps) + services
        gaps = gaps + np.diff(stays)
        total += stays
    return total


def _batch_sizes(n_runs: int, n_draws: int) -> list[int]:
    return [runs.stop - runs.start for runs in pieces(n_runs, n_draws, CACHE_ENTRIES)]
