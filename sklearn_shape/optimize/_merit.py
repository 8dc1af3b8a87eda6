"""The merit of a setting, as the surrogates of all outputs judge it.

The step, the radius, exploration and the answer all go by this one object. They differ
only in how many standard errors they count for or against a point: a positive number
gives an upper confidence bound, and a negative one a lower.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.numerics import nonnegative_least_squares
from sklearn_shape.optimize._criteria import Criteria
from sklearn_shape.optimize._surrogate import Surrogate

_ROUNDING = 1e-9  # of an output's scale: an exact output may lie right on its limit
_CERTAIN = 30.0  # standard errors; beyond them a normal tail underflows


@dataclass(frozen=True, eq=False)
class Assessment:
    """The merit of some points, in units of each output's scale.

    Attributes
    ----------
    costs : ndarray of shape (n_points,)
        The bound on how much more each point costs than the reference.
    margins : ndarray of shape (n_points, n_margins)
        All are at least 0 where the limits hold as surely as is asked.
    """

    costs: FloatArray
    margins: FloatArray

    @property
    def violations(self) -> FloatArray:
        return np.linalg.norm(np.minimum(self.margins, 0.0), axis=1)

    @property
    def is_feasible(self) -> BoolArray:
        return np.all(self.margins >= 0, axis=1)

    @property
    def ranking(self) -> IntArray:
        """The feasible points by their cost, then the others by their violation."""
        return np.lexsort([self.costs, self.violations])


@dataclass(frozen=True, eq=False)
class Merit:
    """Confidence bounds on the cost and on the limits.

    Attributes
    ----------
    criteria : Criteria
    surrogates : dict of Surrogate
    scales : dict of float
        How much each output varies among the points at issue.
    reference : ndarray of shape (n_features,)
        Costs are differences from its cost, in which a shared error cancels.
    caution : float
        The standard errors that are added to such a difference.
    safety : float
        The limits must hold together with the normal probability of this many.
    """

    criteria: Criteria
    surrogates: Mapping[str, Surrogate]
    scales: Mapping[str, float]
    reference: FloatArray
    caution: float = 0.0
    safety: float = 0.0

    def bound(self, standard_errors: float) -> Merit:
        """Count this many standard errors against both the cost and the limits."""
        return replace(self, caution=standard_errors, safety=standard_errors)

    def assess(self, points: FloatArray) -> Assessment:
        """Return the bounds at each point."""
        means, errors, gap_errors = self._predict(points)
        costs = means[0, 1:] - means[0, 0] + self.caution * gap_errors[0]
        slack, errors = _ROUNDING - means[1:, 1:], errors[1:]
        margins = slack - self.safety * errors
        if len(margins) > 1 and self.safety > 0:
            margins = np.vstack([margins, self._joint_margin(slack, errors)])
        return Assessment(costs, margins.T)

    def best(self, points: FloatArray) -> FloatArray:
        """Return the best of `points`, or the first of the best."""
        return points[self.assess(points).ranking[0]]

    def lagrangian(
        self, points: FloatArray, noise: Mapping[str, float]
    ) -> tuple[FloatArray, FloatArray]:
        """Return how much worse each point is than the reference, with its error.

        The points must surround the reference. A limit that some of them break is
        priced so that it offsets the cost among them as far as it can, which estimates
        its Lagrange multiplier. If the reference breaks limits, only those count.
        No output's error is taken to exceed its `noise`.
        """
        means, errors, gap_errors = self._predict(points)
        gaps, weights = means[:, 1:] - means[:, :1], np.eye(len(means))[0]
        is_broken = means[1:, 1:] + self.safety * errors[1:] > _ROUNDING
        if (is_unmet := means[1:, 0] > _ROUNDING).any():
            weights = np.r_[0.0, is_unmet]
        elif len(active := 1 + np.flatnonzero(is_broken.any(axis=1))):
            weights[active] = nonnegative_least_squares(gaps[active].T, -gaps[0])
        names = [self.criteria.objective, *(side[0] for side in self.criteria.sides())]
        caps = np.array([noise[name] / self.scales[name] for name in names])
        return weights @ gaps, np.sqrt(
            weights**2 @ np.minimum(gap_errors, caps[:, None]) ** 2
        )

    def _predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return a row for the cost and one for each limit, which holds below 0.

        They are the means at the reference and the points, the points' standard
        errors, and those of their differences from the reference.
        """
        criteria, both = self.criteria, np.vstack([self.reference, points])
        found = {name: self.surrogates[name].predict(both) for name in criteria.names}
        means, variances, gaps = [], [], []
        for name, side, bound in [
            (criteria.objective, criteria.sign, 0.0),
            *criteria.sides(),
        ]:
            (mean, covariance), scale = found[name], self.scales[name]
            own = covariance.diagonal()[1:]
            means.append(side * (mean - bound) / scale)
            variances.append(own / scale**2)
            gaps.append((own - 2 * covariance[0, 1:] + covariance[0, 0]) / scale**2)
        errors, gap_errors = np.sqrt(np.maximum([variances, gaps], 0.0))
        return np.array(means), errors, gap_errors

    def _joint_margin(self, slack: FloatArray, errors: FloatArray) -> FloatArray:
        """Return the margin of the chance that all limits hold, if they err apart."""
        scores = np.clip(slack / np.maximum(errors, 1e-300), -_CERTAIN, _CERTAIN)
        risks = -log_ndtr(scores)
        # In the units of the limits that are most at risk, it is nearly linear in x.
        unit = np.sum(risks * errors, axis=0) / risks.sum(axis=0)
        return (ndtri_exp(-risks.sum(axis=0)) - self.safety) * unit
