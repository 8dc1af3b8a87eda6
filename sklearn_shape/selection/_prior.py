"""What is known about the alternatives before a policy starts."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray
from sklearn_shape.data import (
    as_float_array,
    check_covariance,
    check_number,
    column_names,
    shrunk_covariance,
)
from sklearn_shape.selection._alternatives import check_alternatives
from sklearn_shape.selection._labels import find_labels
from sklearn_shape.selection._surface_belief import predict_jointly

MIN_RUNS = 3  # of each alternative; with fewer, the knowledge gradient is infinite

_MAX_ALTERNATIVES = 5_000  # 200 MB a matrix, and an update holds several
_MAX_OUTPUT = 1e100  # squares, and sums of them, stay finite
_MIN_SHRINKAGE = 0.01
_MIN_EIGENVALUE = 1e-8  # of the correlations; far above the updates' rounding errors


@stored("selection.prior")
@dataclass(frozen=True, init=False, repr=False, eq=False)
class SelectionPrior:
    """A belief about the means and the noise of K alternatives, before any run.

    It is a normal-Wishart distribution. Most users build one with
    :meth:`from_pilot` or :meth:`from_surface`. The arguments become read-only
    attributes.

    Parameters
    ----------
    mean : array-like of shape (K,)
        The expected output of each alternative.
    covariance : array-like of shape (K, K)
        The covariance of *one run* of all the alternatives, with a positive
        diagonal. Divided by `strength`, it is the uncertainty of `mean`, so its
        correlations say which alternatives resemble each other. A singular matrix
        gets a relative ridge of 1e-8.
    strength : float
        How many runs of each alternative `mean` is worth. Positive.
    degrees_of_freedom : float
        Confidence in `covariance`, above K. A value of ``K + n - 2`` is worth n
        runs, and infinity declares the covariance known.

    References
    ----------
    Qu, H. (2014). Simulation optimization: new approaches and an application. PhD
    dissertation, University of Maryland. Chapter 4.

    Schäfer, J. and Strimmer, K. (2005). A shrinkage approach to large-scale covariance
    matrix estimation and implications for functional genomics. Statistical Applications
    in Genetics and Molecular Biology 4, article 32.

    Examples
    --------
    >>> from sklearn_shape import SelectionPrior
    >>> prior = SelectionPrior.from_pilot([[1.0, 4.0], [2.0, 3.0], [3.0, 8.0]])
    >>> prior
    SelectionPrior(2 alternatives, strength=3, degrees_of_freedom=3)
    >>> prior.mean, prior.covariance.diagonal()
    (array([2., 5.]), array([1., 7.]))
    """

    mean: FloatArray
    covariance: FloatArray
    strength: float
    degrees_of_freedom: float

    def __init__(
        self,
        *,
        mean: ArrayLike,
        covariance: ArrayLike,
        strength: float,
        degrees_of_freedom: float,
    ) -> None:
        means = as_float_array(mean, "mean").copy()
        if means.ndim != 1 or len(means) == 0:
            raise ValueError(
                f"mean must hold one number for each alternative; got shape "
                f"{means.shape}."
            )
        refuse_huge_outputs(means, "mean")
        refuse_too_many(len(means), "mean")
        matrix = _definite(check_covariance(covariance, "covariance", len(means)))
        means.flags.writeable = matrix.flags.writeable = False
        dof = np.inf
        if not np.array_equal(degrees_of_freedom, np.inf):
            dof = check_number(
                degrees_of_freedom, "degrees_of_freedom", above=len(means)
            )
        vars(self).update(
            mean=means,
            covariance=matrix,
            strength=check_number(strength, "strength", above=0),
            degrees_of_freedom=dof,
        )

    @classmethod
    def from_pilot(cls, samples: ArrayLike) -> Self:
        """Build a prior from a few runs of every alternative.

        The means and variances are the pilot's. Its correlations are shrunk toward
        zero as far as their sampling error warrants (Schäfer and Strimmer, 2005), so
        there may be fewer runs than alternatives. An alternative that never varied
        gets the smallest variance among those that did.

        Parameters
        ----------
        samples : array-like of shape (n_runs, K)
            At least three rows, each one run of all the alternatives. Runs that
            share random numbers within a row reveal which alternatives are alike.

        Returns
        -------
        SelectionPrior
            With ``strength = n_runs`` and ``degrees_of_freedom = K + n_runs - 2``.
        """
        pilot = as_float_array(samples, "samples")
        if pilot.ndim != 2 or len(pilot) < MIN_RUNS or pilot.shape[1] == 0:
            raise ValueError(
                "samples must have at least three rows, each one run of all the "
                f"alternatives; got shape {pilot.shape}."
            )
        n_runs, size = pilot.shape
        refuse_huge_outputs(pilot, "samples")
        refuse_too_many(size, "samples")
        covariance = shrunk_covariance(pilot, min_intensity=_MIN_SHRINKAGE)
        variances = covariance.diagonal()
        if not variances.any():
            raise ValueError(
                "samples has the same values in every row, which says nothing about "
                "the noise. Add runs, or start the policy without a prior."
            )
        floor = variances[variances > 0].min()
        np.fill_diagonal(covariance, np.maximum(variances, floor))
        return cls(
            mean=pilot.mean(axis=0),
            covariance=covariance,
            strength=n_runs,
            degrees_of_freedom=size + n_runs - 2,
        )

    @classmethod
    def from_surface(
        cls,
        kriging_model: Any,
        alternatives: ArrayLike,
        *,
        noise_variance: float | None = None,
    ) -> Self:
        """Build a prior from what a fitted surface says about the alternatives.

        The means, and ``covariance / strength``, are the surface's predictions and the
        covariance of their errors. The noise of a run is held as loosely as after three
        runs, so a policy soon learns it.

        Parameters
        ----------
        kriging_model : estimator
            Fitted, with ``predict(X, return_cov=True)``.
        alternatives : array-like of shape (K, n_features) or (K,)
            The rows that the policy will get as its `alternatives`, in that order.
        noise_variance : float, default=None
            The variance of one run, which says how many runs the surface is worth: this
            over the mean variance of its predictions. None makes it worth one run of
            each alternative, which is cautious for a surface fitted to many.

        Returns
        -------
        SelectionPrior
        """
        labels = find_labels(alternatives, mixed=True)
        rows, labels = check_alternatives(alternatives, labels)
        refuse_too_many(len(rows), "alternatives")
        if noise_variance is not None:
            noise_variance = check_number(noise_variance, "noise_variance", above=0)
        queries: Any = alternatives
        if not column_names(alternatives):
            queries = rows if labels is None else labels.decode(rows)
        mean, errors = predict_jointly(kriging_model, queries)
        strength = 1.0
        if noise_variance is not None:
            strength = noise_variance / errors.diagonal().mean()
        return cls(
            mean=mean,
            covariance=strength * errors,
            strength=strength,
            degrees_of_freedom=len(rows) + MIN_RUNS - 2,
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SelectionPrior):
            return NotImplemented
        return all(np.array_equal(v, vars(other)[k]) for k, v in vars(self).items())

    def __repr__(self) -> str:
        return (
            f"SelectionPrior({len(self.mean)} alternatives, "
            f"strength={self.strength:g}, "
            f"degrees_of_freedom={self.degrees_of_freedom:g})"
        )


def refuse_too_many(n_alternatives: int, name: str) -> None:
    """Raise if a covariance between so many alternatives would be too large."""
    if n_alternatives > _MAX_ALTERNATIVES:
        raise ValueError(
            f"{name} has {n_alternatives:,} alternatives, but a covariance between "
            f"them is limited to {_MAX_ALTERNATIVES:,}. KnowledgeGradientPolicy and "
            "OCBAPolicy have no limit when they start without a prior."
        )


def refuse_huge_outputs(outputs: FloatArray, name: str) -> None:
    """Raise if the variance of `outputs` could overflow."""
    if np.abs(outputs).max() > _MAX_OUTPUT:
        raise ValueError(
            f"{name} holds a value beyond {_MAX_OUTPUT:g} in size. Rescale the "
            "outputs, and do not code a failed run as a huge number."
        )


def _definite(covariance: FloatArray) -> FloatArray:
    """Return a semidefinite `covariance`, with a ridge if it is nearly singular."""
    variances = covariance.diagonal()
    if not variances.all():
        raise ValueError(
            f"covariance has a zero variance, first in row {variances.argmin()}. For "
            "an alternative without noise, give a small positive one."
        )
    scale = np.sqrt(variances)
    correlation = covariance / np.outer(scale, scale)
    # The margin lets a stored prior be read back unchanged. A factorisation tells in a
    # tenth of the time that the eigenvalues take.
    with suppress(np.linalg.LinAlgError):
        np.linalg.cholesky(
            correlation - np.diag(np.full(len(scale), _MIN_EIGENVALUE / 2))
        )
        return covariance
    smallest = np.linalg.eigvalsh(correlation)[0]
    return covariance + np.diag((_MIN_EIGENVALUE - smallest) * variances)
