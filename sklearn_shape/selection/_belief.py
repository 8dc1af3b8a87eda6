"""What a policy believes about the means: the form that all its models share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.numerics import pieces
from sklearn_shape.selection._run_totals import RunTotals

# Seeded draws depend on the size of a block, so it must not change.
_VALUES_PER_BLOCK = 1_000_000
# From here on a Student t is normal to rounding, and is computed as one.
_NORMAL_DOF = 1e16


@dataclass(frozen=True, eq=False)
class Belief:
    """Each unknown mean as ``mean + std * T``, with T a Student t.

    Attributes
    ----------
    mean, std, dof : ndarray of shape (K,)
        `dof` is infinite where the noise is known.
    noise_variance : ndarray of shape (K,)
        The estimated variance of one run.
    dependence : ndarray of shape (K, K) or None
        A covariance matrix whose correlations are those between the means; its
        scale plays no part. None if the means are independent.
    """

    mean: FloatArray
    std: FloatArray
    dof: FloatArray
    noise_variance: FloatArray
    dependence: FloatArray | None = None

    def take(self, places: IntArray) -> "Belief":
        """Return the belief about some of the alternatives."""
        matrix = self.dependence
        return Belief(
            self.mean[places],
            self.std[places],
            self.dof[places],
            self.noise_variance[places],
            None if matrix is None else matrix[np.ix_(places, places)],
        )

    def overlay(self, other: "Belief", where: BoolArray) -> "Belief":
        """Return this independent belief, with `other` in the places marked `where`."""
        fields = {}
        for name in ("mean", "std", "dof", "noise_variance"):
            fields[name] = getattr(self, name).copy()
            fields[name][where] = getattr(other, name)
        if other.dependence is not None:
            fields["dependence"] = np.eye(len(where))
            fields["dependence"][np.ix_(where, where)] = other.dependence
        return Belief(**fields)

    def after_run(self, place: int) -> "Belief":
        """Return the belief after a run that comes out at its believed mean."""
        noise = self.noise_variance[place]
        kept = noise / (noise + self.std[place] ** 2)
        if self.dependence is None:
            std = self.std.copy()
            std[place] *= np.sqrt(kept)
            return replace(self, std=std)
        before = self.dependence
        row = before[place]
        after = before - np.outer(row, row * ((1 - kept) / row[place]))
        after[place] = after[:, place] = kept * row  # the same, without cancellation
        # No mean gains more than the one that is run, though rounding may say so.
        shares = np.maximum(after.diagonal() / before.diagonal(), kept)
        np.fill_diagonal(after, shares * before.diagonal())
        return replace(self, std=self.std * np.sqrt(shares), dependence=after)

    def margin(self, confidence: float) -> FloatArray:
        """Return half the width of each mean's interval."""
        level = (1 + confidence) / 2
        student = stdtrit(np.minimum(self.dof, _NORMAL_DOF), level)
        return np.where(self.dof < _NORMAL_DOF, student, ndtri(level)) * self.std

    def probability_of_best(
        self, sign: float, n_draws: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return how often each of ``sign * means`` is the largest in ``n_draws``."""
        # Gaps, so that a large offset does not round small errors away.
        gaps = sign * self.mean - np.max(sign * self.mean)
        wins = np.zeros(len(gaps))
        for errors in self._draw_errors(n_draws, rng):
            winners = np.argmax(gaps + self.std * errors, axis=1)
            wins += np.bincount(winners, minlength=len(gaps))
        return wins / n_draws

    def _draw_errors(
        self, n_draws: int, rng: np.random.Generator
    ) -> Iterator[FloatArray]:
        """Yield draws of T, in blocks of shape (n, K) that bound the memory."""
        size, dof = len(self.mean), np.minimum(self.dof, _NORMAL_DOF)
        blocks = pieces(n_draws, size, _VALUES_PER_BLOCK)
        lengths = [block.stop - block.start for block in blocks]
        if self.dependence is None:
            yield from (rng.standard_t(dof, (n, size)) for n in lengths)
            return
        root = _correlation_root(self.dependence)
        levels, level_of = np.unique(dof, return_inverse=True)
        heavy = levels[levels < _NORMAL_DOF]
        for n in lengths:
            # One quantile sets every noise level, so that equal degrees of freedom
            # give a multivariate t and perfectly correlated means move as one.
            stretch = np.ones((n, len(levels)))
            stretch[:, : len(heavy)] = np.sqrt(
                heavy / chdtri(heavy, rng.random((n, 1)))
            )
            yield (rng.standard_normal((n, size)) @ root) * stretch[:, level_of]


def _correlation_root(covariance: FloatArray) -> FloatArray:
    """Return the symmetric square root, which is unique and allows singularity."""
    scale = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def belief_without_prior(runs: RunTotals, peers: Belief | None = None) -> Belief:
    """Return independent beliefs centred on the sample means.

    Each variance gets one extra run's worth of the typical variance, so that a few
    equal outputs do not pass for certainty. An alternative that has not been run is
    taken for one more of the same kind as those that have. Both are judged by the
    `peers` instead, if a model holds beliefs about some alternatives.
    """
    seen = runs.counts > 0
    counts = np.maximum(runs.counts, 1).astype(float)
    varied = runs.squares > 0
    means = runs.means[seen] if peers is None else peers.mean
    between = np.var(means - means[0])
    typical: Any
    if peers is not None:
        typical = np.median(peers.noise_variance)
    elif varied.any():
        typical = np.median(runs.squares[varied] / (counts[varied] - 1))
    else:  # If nothing differs at all, every scale leads to the same choices.
        typical = between or 1.0
    noise_variance = (runs.squares + typical) / counts
    return Belief(
        mean=np.where(seen, runs.means, means.mean()),
        std=np.sqrt(np.where(seen, noise_variance / counts, typical + between)),
        dof=counts,
        noise_variance=noise_variance,
    )
