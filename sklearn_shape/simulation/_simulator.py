"""The base of the built-in simulators."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._typing import FloatArray, Seed
from sklearn_shape.data import (
    as_float_array,
    as_matrix,
    check_flag,
    check_integer,
    check_seed,
)
from sklearn_shape.simulation._experiment import Experiment


class Simulator(ABC):
    """A noisy response that can be run once, or many times over a design.

    A subclass implements `_run`. It overrides `_n_features` if its width is fixed and
    `_check_domain` if some inputs make no sense, and passes the X of its own methods,
    such as `true_mean`, through `_check_points`.
    """

    def __call__(
        self, x: ArrayLike, rng: np.random.Generator
    ) -> float | tuple[float, FloatArray]:
        """Run once, as :func:`run_experiment` runs any simulator.

        Parameters
        ----------
        x : array-like of shape (n_features,)
            The input.
        rng : numpy.random.Generator
            The source of all randomness.

        Returns
        -------
        float, or (float, ndarray of shape (n_features,))
            The response, with its gradient if this simulator gives one.
        """
        point = self._check_points(as_float_array(x, "x").reshape(1, -1))[0]
        y, gradients = self._run(point, 1, rng)
        return float(y[0]) if gradients is None else (float(y[0]), gradients[0])

    def sample(
        self,
        X: ArrayLike,
        *,
        n_replications: int = 1,
        common_random_numbers: bool = False,
        random_state: Seed = None,
    ) -> Experiment:
        """Run every row of a design, with each row's replications in one batch.

        Parameters
        ----------
        X : array-like of shape (n_points, n_features)
            The design.
        n_replications : int, default=1
            The number of runs at each point.
        common_random_numbers : bool, default=False
            Whether a replication uses the same random numbers at every point.
        random_state : int, Generator or RandomState, default=None
            Pass an integer for repeatable runs.

        Returns
        -------
        Experiment
            All the runs of the first point, then those of the second, and so on.
        """
        points = self._check_points(X)
        n_runs = check_integer(n_replications, "n_replications", at_least=1)
        common = check_flag(common_random_numbers, "common_random_numbers")
        generators = point_generators(len(points), common, random_state)
        runs = [
            self._run(x, n_runs, rng) for x, rng in zip(points, generators, strict=True)
        ]
        gradients = [slopes for _, slopes in runs if slopes is not None]
        return Experiment(
            X=np.repeat(points, n_runs, axis=0),
            y=np.concatenate([y for y, _ in runs]),
            gradients=np.concatenate(gradients) if gradients else None,
            replication=np.tile(np.arange(n_runs), len(points)) if common else None,
        )

    @abstractmethod
    def _run(
        self, x: FloatArray, n_runs: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray | None]:
        """Return (n_runs,) responses at `x`, and (n_runs, d) gradients or None.

        What is drawn from `rng`, and in which order, must not depend on `x`: common
        random numbers rely on that.
        """

    @property
    def _n_features(self) -> int | None:
        return None

    def _check_domain(self, points: FloatArray) -> None:  # noqa: B027
        """Raise a ValueError if a point cannot be simulated."""

    def _check_points(self, X: ArrayLike) -> FloatArray:
        points = as_matrix(X)
        if self._n_features not in (None, points.shape[1]):
            raise ValueError(
                f"X has {points.shape[1]} features, but {type(self).__name__} takes "
                f"{self._n_features}."
            )
        self._check_domain(points)
        return points


def point_generators(
    n_points: int, common: bool, random_state: Seed
) -> list[np.random.Generator]:
    """Return a generator for each point: identical copies, or one running stream."""
    seed = check_seed(random_state)
    if common:
        return [np.random.default_rng(seed) for _ in range(n_points)]
    return [np.random.default_rng(seed)] * n_points
