"""The runs of an experiment, in the forms that estimators take."""

from dataclasses import dataclass
from typing import Any, TypeVar

from sklearn.base import BaseEstimator
from sklearn.utils import Bunch
from sklearn.utils.validation import has_fit_parameter

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import as_matrix, summarize_replications, unique_rows

Estimator = TypeVar("Estimator", bound=BaseEstimator)


@dataclass(frozen=True, kw_only=True)
class FailedRun:
    """A run that gave no result.

    Attributes
    ----------
    point : int
        Its row in the design.
    replication : int
        Its number among that row's runs.
    error : str
        The traceback of what went wrong.
    """

    point: int
    replication: int
    error: str


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Experiment:
    """The finished runs of an experiment, one a row.

    Attributes
    ----------
    X : ndarray or data frame of shape (n_runs, n_features)
        The input of each run.
    y : ndarray of shape (n_runs,)
        The response of each run.
    gradients : ndarray of shape (n_runs, n_features) or None
        Each run's estimate of dy/dx, if the simulator gives one.
    replication : ndarray of shape (n_runs,) or None
        Under common random numbers, equal for the runs that shared them.
    failures : tuple of FailedRun
        The runs that are missing from the rows above.
    """

    X: Any
    y: FloatArray
    gradients: FloatArray | None = None
    replication: IntArray | None = None
    failures: tuple[FailedRun, ...] = ()

    @property
    def fit_params(self) -> dict[str, Any]:
        """The gradients, if there are any, for ``fit(X, y, **fit_params)``."""
        return {} if self.gradients is None else {"gradients": self.gradients}

    def fit(self, estimator: Estimator) -> Estimator:
        """Fit any estimator, with the best form of the runs that its ``fit`` takes.

        That is the runs with their gradients; else, under common random numbers, the
        runs with their labels or the means with their covariance; else the runs alone.
        A pipeline or a search does not show what its ``fit`` takes, so call that
        yourself, with :attr:`fit_params` or :meth:`summarize`.

        Parameters
        ----------
        estimator : estimator
            It is fitted in place.

        Returns
        -------
        estimator
        """
        if self.gradients is not None and has_fit_parameter(estimator, "gradients"):
            return estimator.fit(self.X, self.y, gradients=self.gradients)
        if self.replication is not None:
            if has_fit_parameter(estimator, "replication"):
                return estimator.fit(self.X, self.y, replication=self.replication)
            replicated = len(unique_rows(as_matrix(self.X))[0]) < len(self.y)
            if replicated and has_fit_parameter(estimator, "noise_covariance"):
                summary = self.summarize(gradients=False)
                return estimator.fit(summary.X, summary.y, **summary.fit_params)
        return estimator.fit(self.X, self.y)

    def summarize(self, *, gradients: bool = True, pool_noise: bool = False) -> Bunch:
        """Average the runs with :func:`~sklearn_shape.summarize_replications`.

        Parameters
        ----------
        gradients : bool, default=True
            False leaves them out, for an estimator that takes none.
        pool_noise : bool, default=False
            Whether one run is equally noisy at every point.

        Returns
        -------
        Bunch
            ``X``, ``y`` and ``fit_params``.
        """
        slopes = self.gradients if gradients else None
        return summarize_replications(
            self.X, self.y, slopes, self.replication, pool_noise=pool_noise
        )

    def __repr__(self) -> str:
        return f"Experiment({len(self.y)} runs, {len(self.failures)} failed)"
