"""Learn the variances of a Gaussian prior on the coefficients, by marginal likelihood.

The dense coefficients are β = Lw with w standard normal, where LL' is a sum of
components, each with a variance of its own. Given weighted normal equations (G, b), w
has the precision A = I + L'GL. The many levels of one column are a random effect, and
drop out of G by a Schur complement.

The marginal likelihood, or evidence, is stationary where each component's variance is
its fitted sum of squares over its effective degrees of freedom (MacKay 1992; Wood and
Fasiolo 2017), and that equation is iterated. Half a degree of freedom draws each
variance toward the pool of its kind, so that one column's chance pattern is judged by
what the other columns show.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import jittered_cholesky
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._least_squares import NormalEquations
from sklearn_shape.spline._margins import Kinds

_CONSTANT_DEVIATION = 10.0  # all but flat, as y is standardised
_POOLING = 0.5  # degrees of freedom; without it an idle column keeps its chance pattern
# The degrees of freedom that a curve or a product pays for having a variance, as in
# Akaike's criterion. Unpaid, a third of all idle components stay in by chance.
_CHARGE = 1.0
_VARIANCE_RANGE = (1e-14, 1e4)  # keeps A within double precision
_MAX_STEPS = 6  # in one pass, as the next pass goes on from the last
_EVIDENCE_TOLERANCE = 0.005  # for each degree of freedom
_CAUTION = 1.5  # a variance near zero is known to about √2 degrees of freedom
_TRENDS = ["line", "logarithm", "levels", "cycle", "missing"]


@dataclass(frozen=True)
class _Column:
    """One column's dense coefficients, their prior's factors, and each one's owner."""

    effect: slice
    factors: FloatArray
    components: IntArray


@dataclass(frozen=True)
class Prior:
    """The components: each column's kinds, then each pair's kinds of product."""

    basis: Basis
    kinds: Sequence[Kinds]
    product_kinds: Sequence[str] = ()
    centre: FloatArray | None = None  # the coefficients' mean, if not zero
    held: Collection[int] = ()  # columns whose terms, and products, stay at `centre`

    @cached_property
    def components(self) -> list[tuple[int | tuple[int, int], str]]:
        """The column or pair of each component, and its kind."""
        own = [(j, kind) for j, kinds in enumerate(self.kinds) for kind in kinds]
        return [*own, *dict.fromkeys(self._product_keys)]

    def start(self) -> FloatArray:
        """Return first variances: mostly trends, some curves, and slight products."""
        return self._by_kind(0.5, 0.05, 0.01) / np.bincount(self._pools)[self._pools]

    def learn(
        self, equations: NormalEquations, variances: FloatArray, min_scale: float | None
    ) -> Posterior:
        """Take a few steps from `variances`, and return the last posterior.

        The errors' scale is learned too, down to `min_scale`, unless that is None.
        """
        posterior = Posterior(self, equations, variances)
        for _ in range(_MAX_STEPS - 1):
            before = posterior.log_evidence
            left = max(equations.n_observations - posterior.degrees_of_freedom, 0.5)
            # Under known noise, a fit that interpolates is not chasing chance patterns.
            scale, charged_share = 1.0, left / equations.n_observations
            if min_scale is not None:
                scale = max(posterior.residual_squares / left, min_scale)
                charged_share = 1.0
            variances = self._updated(posterior, charged_share)
            posterior = Posterior(self, equations, variances, scale)
            change = abs(posterior.log_evidence - before)
            if change < _EVIDENCE_TOLERANCE * posterior.degrees_of_freedom:
                break
        return posterior

    def cautious(self, posterior: Posterior) -> Posterior:
        """Raise the variances by about their own uncertainty, for the intervals.

        The evidence often peaks at a variance of zero, although it cannot rule out one
        that would be worth a degree of freedom to its kind.
        """
        variances, freedoms = posterior.variances, posterior.shares[1]
        sensitivities = np.bincount(self._pools, freedoms / variances)[self._pools]
        raised = variances + np.minimum(_CAUTION / sensitivities, self.start())
        return Posterior(self, posterior.equations, raised, posterior.scale)

    @cached_property
    def columns(self) -> list[_Column]:
        """The columns whose dense coefficients vary."""
        columns = []
        for j, kinds in enumerate(self.kinds):
            if kinds and j != self.basis.grouping and j not in self.held:
                identity = np.eye(self.basis.margins[j].size)
                factors = [identity if f is None else f for f in kinds.values()]
                numbers = [self._numbers[j, kind] for kind in kinds]
                owners = np.repeat(numbers, [factor.shape[1] for factor in factors])
                columns.append(
                    _Column(self.basis.effects[j], np.hstack(factors), owners)
                )
        return columns

    @cached_property
    def of_products(self) -> IntArray:
        """The component of each product."""
        return np.array([self._numbers[k] for k in self._product_keys], dtype=np.int64)

    @cached_property
    def of_groups(self) -> IntArray:
        """The component of each level of the basis's `grouping`."""
        number = self._numbers.get((self.basis.grouping, "levels"), 0)
        return np.full(self.basis.size - self.basis.n_dense, number)

    @cached_property
    def _product_keys(self) -> list[tuple[tuple[int, int], str]]:
        pairs = [(j, k) for j, k in self.basis.owners.tolist()]
        return list(zip(pairs, self.product_kinds, strict=True))

    @cached_property
    def _numbers(self) -> dict[object, int]:
        return {key: number for number, key in enumerate(self.components)}

    @cached_property
    def _charges(self) -> FloatArray:
        return self._by_kind(0.0, _CHARGE, _CHARGE)

    def _by_kind(self, trend: float, curve: float, product: float) -> FloatArray:
        return np.array(
            [
                product
                if isinstance(term, tuple)
                else trend
                if kind in _TRENDS
                else curve
                for term, kind in self.components
            ]
        )

    @cached_property
    def _pools(self) -> IntArray:
        kinds = [kind for _, kind in self.components]
        return np.unique(kinds, return_inverse=True)[1].astype(np.int64)

    def _updated(self, posterior: Posterior, charged_share: float) -> FloatArray:
        squares, freedoms = posterior.shares
        say = freedoms / (freedoms + 1)  # near 0 where the data do not reach
        freedoms = freedoms + say * self._charges * charged_share
        # A geometric mean, so that one large effect does not lift all the idle ones.
        logs = np.bincount(self._pools, say * np.log(squares / freedoms))
        pools = np.exp(logs / np.bincount(self._pools, say))
        pooled = (squares + _POOLING * pools[self._pools]) / (freedoms + _POOLING)
        return np.clip(pooled, *_VARIANCE_RANGE)


class Posterior:
    """The normal distribution of the coefficients, without the shape.

    `scale` multiplies the errors' covariance. Given the dense coefficients β, the
    levels' effects are independent, with means that fall by ``gains @ β``.
    """

    def __init__(
        self,
        prior: Prior,
        equations: NormalEquations,
        variances: FloatArray,
        scale: float = 1.0,
    ) -> None:
        self.prior, self.equations = prior, equations
        self.variances, self.scale = variances, scale
        is_free = ~np.isin(prior.basis.owners, list(prior.held)).any(axis=1)
        self.product_deviations = np.sqrt(variances[prior.of_products]) * is_free
        # A QR factorisation folds a column's components into one small block of L.
        self._blocks, start = [], 1
        for column in prior.columns:
            scaled = column.factors * np.sqrt(variances[column.components])
            axes, triangle = np.linalg.qr(scaled.T)
            part = slice(start, start := start + len(triangle))
            self._blocks.append((column, part, axes, triangle))
        self._products = slice(start, start + len(prior.basis.products))

        self._level_priors = variances[prior.of_groups]
        self.level_variances = 1 / (equations.diagonal / scale + 1 / self._level_priors)
        self.gains = equations.cross * (self.level_variances / scale)[:, None]
        gram = equations.gram
        if len(self.gains):
            cross = equations.cross * np.sqrt(self.level_variances / scale)[:, None]
            gram = gram - cross.T @ cross

        self.precision = self._to_white(self._to_white(gram).T)
        self.precision /= scale
        self.precision.flat[:: len(self.precision) + 1] += 1.0
        factor = jittered_cholesky(self.precision)
        occam = 2 * np.log(np.diag(factor)).sum()
        occam += np.log(self._level_priors / self.level_variances).sum()
        self._inverse = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

        centred = equations if prior.centre is None else equations.about(prior.centre)
        self._white, change = self._solve(centred.moments / scale)
        self.mean = change if prior.centre is None else prior.centre + change
        self._levels = change[len(gram) :] / np.sqrt(self._level_priors)
        self.residual_squares = centred.residual_squares(change)
        volume = equations.log_determinant + equations.n_observations * np.log(scale)
        penalty = self._white @ self._white + self._levels @ self._levels
        misfit = self.residual_squares / scale
        self.log_evidence = float(-(misfit + penalty + volume + occam) / 2)

    @cached_property
    def root(self) -> FloatArray:
        """Its product with its transpose is the dense coefficients' covariance."""
        return self.from_white(self._inverse.T)

    @cached_property
    def shares(self) -> tuple[FloatArray, FloatArray]:
        """Each component's sum of squares, and its degrees of freedom."""
        squares, freedoms = np.zeros((2, len(self.variances)))
        for column, part, axes, _ in self._blocks:
            below = self._inverse[part.start :, part]
            explained = np.eye(below.shape[1]) - below.T @ below
            np.add.at(squares, column.components, np.square(axes @ self._white[part]))
            np.add.at(freedoms, column.components, (axes @ explained * axes).sum(1))
        below = self._inverse[self._products, self._products]
        prior = self.prior
        np.add.at(squares, prior.of_products, np.square(self._white[self._products]))
        np.add.at(freedoms, prior.of_products, 1 - np.einsum("ij,ij->j", below, below))
        if len(self.gains):
            left = self.level_variances + np.square(self.gains @ self.root).sum(axis=1)
            np.add.at(squares, prior.of_groups, np.square(self._levels))
            np.add.at(freedoms, prior.of_groups, 1 - left / self._level_priors)
        # Where the data say nothing, the trace leaves a variance as it was.
        return (squares + 1e-9) * self.variances, np.maximum(freedoms, 0.0) + 1e-9

    @property
    def degrees_of_freedom(self) -> float:
        """The effective number of coefficients."""
        constant = 1 - self._inverse[:, 0] @ self._inverse[:, 0]
        return float(constant + self.shares[1].sum())

    def covariance_times(self, vector: FloatArray) -> FloatArray:
        """Multiply by the covariance of all the coefficients."""
        return self._solve(vector)[1]

    def with_levels(self, change: FloatArray) -> FloatArray:
        """Extend a change of the dense coefficients by the levels' best response."""
        return np.append(change, -self.gains @ change)

    def from_white(self, matrix: FloatArray) -> FloatArray:
        """Multiply by L."""
        basis = self.prior.basis
        result = np.zeros((basis.n_dense, matrix.shape[1]))
        result[0] = _CONSTANT_DEVIATION * matrix[0]
        for column, part, _, triangle in self._blocks:
            np.matmul(triangle.T, matrix[part], out=result[column.effect])
        products = result[basis.product_terms]
        np.multiply(self.product_deviations[:, None], matrix[self._products], products)
        return result

    def _to_white(self, matrix: FloatArray) -> FloatArray:
        """Multiply by L'."""
        result = np.empty((self._products.stop, matrix.shape[1]))
        result[0] = _CONSTANT_DEVIATION * matrix[0]
        for column, part, _, triangle in self._blocks:
            np.matmul(triangle, matrix[column.effect], out=result[part])
        products = matrix[self.prior.basis.product_terms]
        np.multiply(self.product_deviations[:, None], products, result[self._products])
        return result

    def _solve(self, right: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the w, and all the coefficients, that `right` pulls the prior to."""
        dense, levels = np.split(right, [self.prior.basis.n_dense])
        pulls = self._to_white((dense - levels @ self.gains)[:, None])
        white = self._inverse.T @ (self._inverse @ pulls)
        change = self.with_levels(self.from_white(white)[:, 0])
        change[len(dense) :] += self.level_variances * levels
        return white[:, 0], change
