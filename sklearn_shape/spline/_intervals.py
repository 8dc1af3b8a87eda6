"""Pointwise intervals for the mean, tightened to the declared directions.

An interval is first ``η ± t s`` on the scale of the link. But a rising mean is no lower
than the lower end at any smaller x, nor higher than the upper end at any greater one.
So each end moves to the best such bound, which makes both ends monotone. It is found
by coordinate ascent over the knots, the midpoints between them, and points beyond.
"""

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._margins import Margin
from sklearn_shape.spline._surface import Located, Member, Surface

_MAX_SWEEPS = 6
_OUTSIDE = 2.0 ** np.arange(-3, 32)  # distances of nodes, in knot spacings


def band(
    surface: Surface, points: FloatArray, directions: IntArray, quantile: float
) -> FloatArray:
    """Return the (n, 2) ends that lie `quantile` standard deviations from η."""

    def ends(at: Located) -> FloatArray:
        total = np.zeros((len(at.inside), 2))
        for member in surface.members:
            for i, sign in enumerate([1, -1]):
                end = _End(surface.basis, member, sign, quantile)
                eta = end.tightened(at.inside + at.excess, directions)
                total[:, i] += member.weight * member.link.inverse(eta)[0]
        return total

    return surface.map(ends, points)


@dataclass(frozen=True)
class _End:
    """One end of the band: the lower for a `sign` of 1, and the upper for -1.

    A *height* is `sign` times an end, so that the greatest height is the best bound.
    """

    basis: Basis
    member: Member
    sign: int
    quantile: float

    def tightened(self, points: FloatArray, directions: IntArray) -> FloatArray:
        """Return this end on the scale of η."""
        margins, best = self.basis.margins, points.copy()
        columns = [
            j for j, way in enumerate(directions) if way and margins[j].degree > 0
        ]
        # A row is done once all columns in turn have left it where it was.
        pending = np.full(len(points), len(columns))
        for j in columns * _MAX_SWEEPS:
            rows = np.flatnonzero((pending > 0) & ~np.isnan(points[:, j]))
            pending -= 1
            if len(rows):
                start = best[rows]
                start[:, j] = points[rows, j]
                found = self._best_along(start, j, self.sign * directions[j])
                pending[rows[found != best[rows, j]]] = len(columns) - 1
                best[rows, j] = found
        at = Located.at(self.basis, best)
        heights = self._heights(at.predictor(self.member), at.variance(self.member))
        return self.sign * heights

    def _best_along(self, points: FloatArray, column: int, way: int) -> FloatArray:
        """Return the best value of one column, among those that `way` puts behind."""
        x = points[:, column]
        nodes = _nodes(self.basis.margins[column], x)[::way]
        own, heights = self._along(points, column, nodes)
        following = np.searchsorted(way * nodes, way * x, side="right")
        following = np.minimum(following, len(nodes) - 1)
        # Past a peak between two nodes the height would fall. The next node caps it.
        capped = heights[np.arange(len(x)), following]
        x, own = np.where(capped < own, nodes[following], x), np.minimum(capped, own)

        low, high = (
            np.minimum(points[:, [column]], 0),
            np.maximum(points[:, [column]], 1),
        )
        is_behind = way * nodes <= way * points[:, [column]]
        heights[~(is_behind & (low <= nodes) & (nodes <= high))] = -np.inf
        return np.where(heights.max(axis=1) > own, nodes[heights.argmax(axis=1)], x)

    def _along(
        self, points: FloatArray, column: int, nodes: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the heights at the points, and with the column set to each node.

        Only the column's own terms and its products change. They are linear in a few
        functions of it, so η is linear in those, and its variance quadratic.
        """
        basis, member = self.basis, self.member
        at = Located.at(basis, points)
        loadings = at.loadings(member)
        pulls = loadings @ member.covariance
        variances = np.einsum("ij,ij->i", pulls, loadings) + at.further_variance(member)
        eta = at.predictor(member)

        # (n, n_products, n_functions): each product's other factor, by its own one.
        terms, sides = np.nonzero(basis.owners == column)
        used, own = np.unique(basis.products[terms, sides], return_inverse=True)
        left, right = basis.factors(at.inside)
        others = np.where(sides, left[:, terms], right[:, terms])
        factors = others[:, :, None] * (own[:, None] == np.arange(len(used)))
        used = used - basis.functions[column].start
        effect, products = basis.effects[column], basis.n_additive + terms

        linear = np.hstack(
            [pulls[:, effect], (pulls[:, None, products] @ factors)[:, 0]]
        )
        cross = member.covariance[effect, products] @ factors
        inner = factors.swapaxes(1, 2) @ (
            member.covariance[products][:, products] @ factors
        )
        corner = member.covariance[effect, effect]
        corner = np.broadcast_to(corner, (len(points), *corner.shape))
        quadratic = np.block([[corner, cross], [cross.swapaxes(1, 2), inner]])
        couplings = member.coefficients[products] @ factors

        here, there = (_Line(self, column, x, used) for x in (points[:, column], nodes))
        moved = (quadratic @ here.features[:, :, None])[:, :, 0]
        rest = variances - here.variance + ((moved - 2 * linear) * here.features).sum(1)
        squares = there.features[:, :, None] * there.features[:, None, :]
        new_variances = (
            (rest[:, None] + there.variance)
            + 2 * (linear - moved) @ there.features.T
            + quadratic.reshape(len(points), -1) @ squares.reshape(len(nodes), -1).T
        )
        rest = eta - here.effect - (couplings * here.functions).sum(axis=1)
        new_eta = rest[:, None] + there.effect + couplings @ there.functions.T
        return self._heights(eta, variances), self._heights(new_eta, new_variances)

    def _heights(self, eta: FloatArray, variances: FloatArray) -> FloatArray:
        return self.sign * eta - self.quantile * np.sqrt(np.maximum(variances, 0.0))


class _Line:
    """What some values of one column contribute to η and to its variance."""

    def __init__(self, end: _End, column: int, x: FloatArray, used: IntArray) -> None:
        margin, member = end.basis.margins[column], end.member
        inside = np.clip(x, 0.0, 1.0)
        excess, side = x - inside, np.where(x < 0, 0, -1)
        splines = margin.evaluate(inside, np.eye(margin.size))
        self.functions = splines @ margin.pair_functions[:, used]
        rises, damping = member.link.extrapolate(
            excess * member.end_slopes[side, column]
        )
        own = splines + (damping * excess)[:, None] * margin.slopes[side]
        self.features = np.hstack([own, self.functions])
        self.effect = splines @ member.coefficients[end.basis.effects[column]]
        self.effect += rises
        self.variance = member.extrapolation_variances[column] * damping**2
        self.variance *= abs(excess) ** 3


def _nodes(margin: Margin, x: FloatArray) -> FloatArray:
    """Return rising candidates for a column, out to the first beyond all of `x`."""
    knots = np.unique(margin.knots)
    inner = np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)
    below, above = _OUTSIDE * knots[1], _OUTSIDE * (1 - knots[-2])
    below = below[: np.searchsorted(below, -x.min(), side="right") + 1]
    above = above[: np.searchsorted(above, x.max() - 1, side="right") + 1]
    return np.concatenate([-below[::-1], inner, 1 + above])
