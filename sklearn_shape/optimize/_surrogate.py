"""Surrogates: models of one output's mean, and the runs that they are fitted to."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import SearchSpace
from sklearn_shape.kriging import StochasticKrigingRegressor
from sklearn_shape.numerics import CACHE_ENTRIES, pieces
from sklearn_shape.optimize._run_log import RunLog

_MAX_ROWS = 420  # values and slopes; the cost of a fit grows with their cube
_WINDOW = 2.0  # in radii: as far as the longest step and the design about its end
# A fit takes at least this many points for each column, and a few more: about twice
# the hyperparameters of its kernel.
_PER_COLUMN, _MIN_POINTS = 6, 8
_ROUNDING = 1e-10  # of an output's size: what a linear fit may miss it by


class Surrogate(Protocol):
    """All that the search asks of a model."""

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the mean at each point, and the covariance of those means' errors."""


@dataclass(frozen=True, eq=False)
class Kriging:
    """Stochastic kriging in the coordinates of `SearchSpace.embed`.

    `paired_noise` is the error of one point's mean in the later half of its runs,
    without the part that the points share.
    """

    space: SearchSpace
    model: StochasticKrigingRegressor
    paired_noise: float

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean, covariance = self.model.predict(self.space.embed(points), return_cov=True)
        return mean, covariance

    @property
    def contradicted(self) -> list[int]:
        """The columns whose gradients contradicted the output, and were left out."""
        numeric = np.flatnonzero(~self.space.categorical)
        return numeric[self.model.dropped_gradients_].tolist()


@dataclass(frozen=True, eq=False)
class Linear:
    """A plane that passes through every run, as that of a wage bill does."""

    space: SearchSpace
    origin: FloatArray
    level: float
    slopes: FloatArray
    variance: float  # of the level

    @classmethod
    def through(
        cls, space: SearchSpace, log: RunLog, name: str, variance: float
    ) -> Linear | None:
        """Return the plane, if there is one and the runs could have refuted it."""
        y, origin = log.outputs[name], log.X[0]
        basis = _offsets(space, log.X, origin)
        slopes, _, rank, _ = np.linalg.lstsq(basis, y - y[0], rcond=None)
        fits = np.abs(basis @ slopes + y[0] - y).max() <= _ROUNDING * np.abs(y).max()
        is_plane = fits and len(log.points) > rank + 2
        is_level = not np.ptp(y) and name not in log.gradients
        return (
            cls(space, origin, y[0], slopes, variance) if is_plane or is_level else None
        )

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean = self.level + _offsets(self.space, points, self.origin) @ self.slopes
        return mean, np.full((len(points), len(points)), self.variance)


def fit_surrogate(
    space: SearchSpace, log: RunLog, name: str, unseen: float = 0.0
) -> Surrogate:
    """Model an output on all runs of `log`.

    `unseen` is the variance of a run that is assumed if all of these lie on a plane.
    """
    n_streams = len(np.unique(log.replication))
    if plane := Linear.through(space, log, name, unseen / n_streams):
        return plane
    features, gradients = space.embed(log.X), None
    if name in log.gradients and np.isfinite(log.gradients[name]).any():
        slopes = log.gradients[name] * space.width * np.where(space.log, log.X, 1.0)
        gradients = np.full_like(features, np.nan)
        gradients[:, : np.sum(~space.categorical)] = slopes[:, ~space.categorical]
    labels = log.replication if (log.streams >= 0).any() else None
    # The error that a stream gives to all points cancels only as far as their noise is
    # taken to be alike. Variances from a few skewed runs would turn it into false dips.
    model = StochasticKrigingRegressor(
        noise="pooled", n_starts=1, n_draws=0, random_state=0
    )
    with warnings.catch_warnings():
        # They speak of a fit that the user never made. A rough one still steers, and
        # the policy reports contradicted gradients itself.
        warnings.simplefilter("ignore", UserWarning)
        model.fit(features, log.outputs[name], gradients=gradients, replication=labels)
    return Kriging(
        space, model, log.take(slice(-len(log.X) // 2, None)).paired_noise(name)
    )


def mean_and_std(
    surrogate: Surrogate, points: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Predict at any number of points, a few at a time."""
    parts = pieces(len(points), _MAX_ROWS, CACHE_ENTRIES)
    found = (surrogate.predict(points[part]) for part in parts)
    means, variances = np.hstack([(mean, matrix.diagonal()) for mean, matrix in found])
    return means, np.sqrt(variances)


def runs_near(
    space: SearchSpace, log: RunLog, centre: FloatArray, radius: FloatArray
) -> RunLog:
    """Keep the points in and around a region, which distant steep ones would bend."""
    distances = space.distance(log.points, centre[None], radius)[:, 0]
    n_inside = np.sum(distances <= _WINDOW * np.sqrt(len(centre)))
    n_points = min(
        max(n_inside, _PER_COLUMN * len(centre) + _MIN_POINTS), _capacity(log)
    )
    return log.take(
        np.isin(log.places, np.argsort(distances, kind="stable")[:n_points])
    )


def runs_everywhere(space: SearchSpace, log: RunLog, ranking: IntArray) -> RunLog:
    """Keep all points; of too many, the first of `ranking` and some far apart."""
    if len(log.points) <= (capacity := _capacity(log)):
        return log
    best, features = ranking[: capacity // 2], space.embed(log.points)
    others = farthest(features, features[best], capacity // 2)
    return log.take(np.isin(log.places, np.append(best, others)))


def farthest(candidates: FloatArray, taken: FloatArray, n_points: int) -> IntArray:
    """Choose candidates in turn, each the farthest from `taken` and those before it."""
    distances, chosen = cdist(candidates, taken).min(axis=1), []
    for _ in range(min(n_points, len(candidates))):
        chosen.append(best := int(distances.argmax()))
        distances = np.minimum(distances, cdist(candidates, candidates[[best]])[:, 0])
        distances[best] = -1.0
    return np.array(chosen, dtype=np.int64)


def _capacity(log: RunLog) -> int:
    counts = (np.isfinite(g).any(axis=0).sum() for g in log.gradients.values())
    return max(_MAX_ROWS // (1 + int(max(counts, default=0))), _MIN_POINTS)


def _offsets(space: SearchSpace, points: FloatArray, origin: FloatArray) -> FloatArray:
    """Embed points about `origin`, with no logarithms: a price is linear in amounts."""
    linear = replace(space, log=np.zeros_like(space.log))
    return linear.embed(points) - linear.embed(origin[None])
