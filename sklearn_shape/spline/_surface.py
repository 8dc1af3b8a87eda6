"""The fitted function: an average over links of splines that go on beyond the data.

Beyond its range a column adds its end slope times the excess to η, while the spline
stays at the edge, and a log link damps that rise. This keeps every shape, and so does
an average.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.numerics import MEMORY_ENTRIES, pieces
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._link import Link

_EDGE = 1e-12  # a point this close to the data's range has the gradient of the inside


@stored("spline.member")
@dataclass(frozen=True)
class Member:
    """The fit under one link, with p dense coefficients and L grouped levels."""

    weight: float
    link: Link
    coefficients: FloatArray  # (p + L,)
    covariance: FloatArray  # (p, p)
    gains: FloatArray  # (L, p): how each level's effect falls with the others
    level_variances: FloatArray  # (L,), given the others
    end_slopes: FloatArray  # (2, d)
    # (d,): the variance of an unseen level's effect, or that of a numeric column's
    # departure from its line at one range beyond the data.
    extrapolation_variances: FloatArray
    lack_of_fit: float  # the variance of what η cannot follow

    def beyond(self, excess: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return what each column's excess adds to η, and the link's damping."""
        return self.link.extrapolate(excess * np.where(excess < 0, *self.end_slopes))


@dataclass(frozen=True)
class Located:
    """Some points, split into the nearest within the data's range and the excess."""

    basis: Basis
    inside: FloatArray
    excess: FloatArray

    @classmethod
    def at(cls, basis: Basis, points: FloatArray) -> Located:
        inside, excess = points.copy(), np.zeros(points.shape)
        for j, margin in enumerate(basis.margins):
            x = points[:, j]
            if margin.is_periodic:
                inside[:, j] = x % 1.0
            elif margin.degree > 0:
                inside[:, j] = np.clip(x, 0.0, 1.0)
                excess[:, j] = np.nan_to_num(x - inside[:, j])
            elif margin.n_splines == 1:  # A constant column has no effect.
                inside[:, j] = 0 * x
        return cls(basis, inside, excess)

    def predictor(self, member: Member) -> FloatArray:
        """Return η."""
        eta = self.basis.values(self.inside, member.coefficients)
        return eta + member.beyond(self.excess)[0].sum(axis=1)

    def loadings(self, member: Member) -> FloatArray:
        """Return the (n, p) derivatives of η by the dense coefficients."""
        basis, excess = self.basis, self.excess
        rows, damping = basis.matrix(self.inside)[:, 0], member.beyond(excess)[1]
        for j in np.flatnonzero(excess.any(axis=0)):
            ends = basis.margins[j].slopes[np.where(excess[:, j] < 0, 0, -1)]
            rows[:, basis.effects[j]] += (damping * excess)[:, j, None] * ends
        if (groups := basis.groups(self.inside)) is not None:
            rows -= member.gains[groups] * (groups >= 0)[:, None]
        return rows

    def further_variance(self, member: Member) -> FloatArray:
        """Return the variance of η that the dense coefficients do not account for."""
        basis = self.basis
        is_new = (self.inside < 0) & np.array([m.degree == 0 for m in basis.margins])
        novel = member.beyond(self.excess)[1] ** 2 * abs(self.excess) ** 3 + is_new
        total = novel @ member.extrapolation_variances + member.lack_of_fit
        for j in np.flatnonzero(self.is_unforeseen.any(axis=0)):
            effect = member.coefficients[basis.effects[j]]
            total += self.is_unforeseen[:, j] * effect.var()
        if (groups := basis.groups(self.inside)) is not None:
            total += member.level_variances[groups] * (groups >= 0)
        return total

    def variance(self, member: Member) -> FloatArray:
        """Return the variance of η."""
        rows = self.loadings(member)
        variances = np.einsum("ij,ij->i", rows @ member.covariance, rows)
        return np.maximum(variances, 0.0) + self.further_variance(member)

    @cached_property
    def is_unforeseen(self) -> BoolArray:
        """Mark the missing cells of columns in which the fit saw none."""
        margins = self.basis.margins
        return np.isnan(self.inside) & [
            m.size > 1 and not m.has_missing for m in margins
        ]


@stored("spline.surface")
@dataclass(frozen=True)
class Surface:
    """The standardised mean, on the unit cube and beyond."""

    basis: Basis
    members: tuple[Member, ...]

    @property
    def leader(self) -> Member:
        """The member of the greatest weight."""
        return max(self.members, key=lambda member: member.weight)

    def map(
        self, function: Callable[[Located], FloatArray], points: FloatArray
    ) -> FloatArray:
        """Apply `function` to the points, a piece at a time."""
        parts = pieces(len(points), self.basis.n_dense, MEMORY_ENTRIES)
        return np.concatenate(
            [function(Located.at(self.basis, points[part])) for part in parts]
        )

    def values(self, points: FloatArray) -> FloatArray:
        """Return the mean at each point."""
        return self.map(self._values, points)

    def predictor(self, points: FloatArray) -> FloatArray:
        """Return the leader's η at each point."""
        return self.map(lambda at: at.predictor(self.leader), points)

    def terms(self, points: FloatArray) -> FloatArray:
        """Return each column's part of the leader's η, and then each pair's."""
        return self.map(self._terms, points)

    def gradients(self, points: FloatArray) -> FloatArray:
        """Return the mean's gradient at each point; 0 along an unordered column."""
        return self.map(self._gradients, points)

    def deviations(self, points: FloatArray) -> FloatArray:
        """Return the mean's standard deviation, with the spread between the links."""
        return self.map(self._deviations, points)

    def draws(
        self, points: FloatArray, n_draws: int, rng: np.random.Generator
    ) -> FloatArray:
        """Return (n, n_draws) joint draws of the mean, without the shape."""
        weights = [member.weight for member in self.members]
        chosen = rng.choice(len(weights), n_draws, p=np.divide(weights, sum(weights)))
        draws = np.empty((len(points), n_draws))
        for i in np.unique(chosen):
            count = int(np.count_nonzero(chosen == i))
            draws[:, chosen == i] = self._draws(self.members[i], points, count, rng)
        return draws

    def _draws(
        self, member: Member, points: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        sizes, axes = np.linalg.eigh(member.covariance)
        root = axes * np.sqrt(np.maximum(sizes, 0.0)) @ axes.T
        dense = root @ rng.standard_normal((len(root), count))
        deviations = np.sqrt(member.level_variances)[:, None]
        levels = deviations * rng.standard_normal((len(deviations), count))

        def draw(at: Located) -> FloatArray:
            eta = at.predictor(member)[:, None] + at.loadings(member) @ dense
            if (groups := self.basis.groups(at.inside)) is not None:
                eta += levels[groups] * (groups >= 0)[:, None]
            return member.link.inverse(eta)[0]

        return self.map(draw, points)

    def _values(self, at: Located) -> FloatArray:
        means = [m.link.inverse(at.predictor(m))[0] for m in self.members]
        return np.average(means, axis=0, weights=[m.weight for m in self.members])

    def _terms(self, at: Located) -> FloatArray:
        terms = self.basis.term_values(at.inside, self.leader.coefficients)
        terms[:, : at.excess.shape[1]] += self.leader.beyond(at.excess)[0]
        return terms

    def _gradients(self, at: Located) -> FloatArray:
        excess, total = at.excess, np.zeros(at.excess.shape)
        for member in self.members:
            outer = np.where(excess < 0, *member.end_slopes) * member.beyond(excess)[1]
            inner = self.basis.gradients(at.inside, member.coefficients)
            rates = member.link.inverse(at.predictor(member))[1][:, None]
            total += member.weight * rates * np.where(abs(excess) > _EDGE, outer, inner)
        return total

    def _deviations(self, at: Located) -> FloatArray:
        average, total = self._values(at), np.zeros(len(at.inside))
        for member in self.members:
            mean, rates = member.link.inverse(at.predictor(member))
            variances = rates**2 * at.variance(member) + (mean - average) ** 2
            total += member.weight * variances
        return np.sqrt(total)
