"""The runs of an experiment, in the form that estimators take."""

from dataclasses import dataclass
from typing import Any, TypeVar

from sklearn.utils import Bunch

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.data import summarize_replications

__all__ = ["Experiment"]

Estimator = TypeVar("Estimator", bound=Any)


@dataclass(frozen=True, kw_only=True, eq=False)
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
    """

    X: Any
    y: FloatArray
    gradients: FloatArray | None = None
    replication: IntArray | None = None

    def summarize(self) -> Bunch:
        """Return :func:`~sklearn_shape.summarize_replications` of the runs."""
        return summarize_replications(self.X, self.y, self.gradients, self.replication)
