"""Learn the variances of a Gaussian prior on the coefficients, by their evidence.

The coefficients are β = Lw with w standard normal, where LL' is a sum of components,
each with a variance of its own. Given weighted normal equations (G, b), w has the
precision A = I + L'GL. The evidence is stationary where each component's variance is
its fitted sum of squares over its effective degrees of freedom (MacKay 1992; Wood and
Fasiolo 2017), and that equation is iterated. Half a
degree of freedom draws each variance toward the pool of its kind, so that one column's
chance pattern is judged by what the other columns show.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sklearn_shape._typing import FloatArray
from sklearn_shape.numerics import jittered_cholesky
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._margins import Kinds

_CONSTANT_DEVIATION = 10.0  # all but flat, as y is standardised
_POOLING = 0.5
_VARIANCE_RANGE = (1e-14, 1e4)
_MAX_STEPS = 6
_EVIDENCE_TOLERANCE = 0.1
_CAUTION = 1.5  # a variance near zero is known to about √2 degrees of freedom


@dataclass(frozen=True)
class NormalEquations:
    """Weighted least squares: the products of the whitened terms and responses."""

    gram: FloatArray  # (p, p)
    moments: FloatArray  # (p,)
    squares: float
    n_observations: int
    log_determinant: float  # of the errors' covariance

    def __add__(self, other: NormalEquations) -> NormalEquations:
        return NormalEquations(*(v + vars(other)[k] for k, v in vars(self).items()))


@dataclass(frozen=True)
class Posterior:
    """The normal distribution of the coefficients, without the shape."""

    equations: NormalEquations
    mean: FloatArray
    root: FloatArray  # its product with its transpose is the covariance
    prior_root: FloatArray  # L
    white: FloatArray  # the mean of w
    precision: FloatArray  # of w
    variances: FloatArray  # of the prior's components
    scale: float  # the factor on the errors' covariance
    degrees_of_freedom: float
    log_evidence: float


class Prior:
    """The components: each column's kinds, then each pair's kinds of product."""

    def __init__(
        self, basis: Basis, kinds: Sequence[Kinds], product_kinds: Sequence[str] = ()
    ) -> None:
        self.basis = basis
        self.names = [(j, name) for j, column in enumerate(kinds) for name in column]
        # For each varying column: its coefficients, its factors, and their components.
        self.columns = []
        for j, column in enumerate(kinds):
            if column:
                numbers = [self.names.index((j, name)) for name in column]
                widths = [factor.shape[1] for factor in column.values()]
                factors = np.hstack(list(column.values()))
                self.columns.append(
                    (basis.effects[j], factors, np.repeat(numbers, widths))
                )
        # Each product's component.
        keys = list(zip(map(tuple, basis.owners.tolist()), product_kinds, strict=True))
        groups = {key: i for i, key in enumerate(dict.fromkeys(keys), len(self.names))}
        self.groups = np.array([groups[key] for key in keys], dtype=np.int64)
        self._kinds = [kind for _, kind in (*self.names, *groups)]
        self._pools = np.unique(self._kinds, return_inverse=True)[1].astype(np.int64)

    def start(self) -> FloatArray:
        """Return first variances: mostly trends, some curves, and slight products."""
        is_trend = np.isin(self._kinds, ["line", "logarithm", "levels"])
        totals = np.where(is_trend, 0.5, 0.05)
        totals[len(self.names) :] = 0.01
        return totals / np.bincount(self._pools)[self._pools]

    def learn(
        self, equations: NormalEquations, variances: FloatArray, min_scale: float | None
    ) -> Posterior:
        """Take a few steps from `variances`, and return the last posterior.

        The errors' scale is learned too, down to `min_scale`, unless that is None.
        """
        scale, evidence = 1.0, -np.inf
        for step in range(_MAX_STEPS):
            solved = _Solved(self, equations, variances, scale)
            if (
                step == _MAX_STEPS - 1
                or abs(solved.log_evidence - evidence) < _EVIDENCE_TOLERANCE
            ):
                break
            evidence, variances = solved.log_evidence, self._updated(solved)
            if min_scale is not None:
                freedom = max(equations.n_observations - solved.freedoms.sum(), 0.5)
                scale = max(solved.residual_squares / freedom, min_scale)
        return solved.posterior()

    def condition(self, equations: NormalEquations, variances: FloatArray) -> Posterior:
        """Return the posterior under fixed variances."""
        return _Solved(self, equations, variances, 1.0).posterior()

    def cautious(self, posterior: Posterior) -> Posterior:
        """Raise the variances by about their own uncertainty, for the intervals.

        The evidence often peaks at a variance of zero, although it cannot rule out one
        that would be worth a degree of freedom to its kind.
        """
        equations, variances = posterior.equations, posterior.variances
        freedoms = self._shares(_Solved(self, equations, variances, posterior.scale))[1]
        sensitivities = np.bincount(self._pools, freedoms / variances)[self._pools]
        raised = variances + np.minimum(_CAUTION / sensitivities, self.start())
        return _Solved(self, equations, raised, posterior.scale).posterior()

    def _shares(self, solved: _Solved) -> tuple[FloatArray, FloatArray]:
        """Return each component's sum of squares, and its degrees of freedom."""
        squares, freedoms = np.zeros((2, len(self._kinds)))
        for (_, _, owners), (part, axes, _) in zip(
            self.columns, solved.blocks, strict=True
        ):
            spread = solved.inverse[part.start :, part] @ axes.T
            explained = np.square(axes).sum(axis=1) - np.square(spread).sum(axis=0)
            np.add.at(squares, owners, np.square(axes @ solved.white[part]))
            np.add.at(freedoms, owners, explained)
        products = slice(len(solved.white) - len(self.groups), None)
        np.add.at(squares, self.groups, np.square(solved.white[products]))
        np.add.at(freedoms, self.groups, solved.freedoms[products])

        # Where the data say nothing, the trace leaves a variance as it was.
        return (squares + 1e-9) * solved.variances, np.maximum(freedoms, 0.0) + 1e-9

    def _updated(self, solved: _Solved) -> FloatArray:
        squares, freedoms = self._shares(solved)
        # A geometric mean, so that one large effect does not lift all the idle ones.
        say = freedoms / (freedoms + 1)
        logs = np.bincount(self._pools, say * np.log(squares / freedoms))
        pools = np.exp(logs / np.bincount(self._pools, say))
        pooled = (squares + _POOLING * pools[self._pools]) / (freedoms + _POOLING)
        return np.clip(pooled, *_VARIANCE_RANGE)


class _Solved:
    """The posterior of w under one set of variances."""

    def __init__(
        self,
        prior: Prior,
        equations: NormalEquations,
        variances: FloatArray,
        scale: float,
    ) -> None:
        self.prior, self.variances, self.scale = prior, variances, scale
        self.equations = equations
        self.deviations = np.sqrt(variances[prior.groups])
        # A QR factorisation folds a column's components into one small block of L.
        self.blocks, start = [], 1
        for _, factors, owners in prior.columns:
            axes, triangle = np.linalg.qr((factors * np.sqrt(variances[owners])).T)
            self.blocks.append((slice(start, start + len(triangle)), axes, triangle))
            start += len(triangle)

        precision = self._to_white(self._to_white(equations.gram).T)
        precision /= scale
        precision.flat[:: len(precision) + 1] += 1.0
        self.precision, factor = precision, jittered_cholesky(precision)
        occam = np.log(np.diag(factor)).sum()
        self.inverse = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        moments = self._to_white(equations.moments[:, None])[:, 0] / scale
        self.white = self.inverse.T @ (self.inverse @ moments)
        self.freedoms = 1 - np.einsum("ij,ij->j", self.inverse, self.inverse)

        self.mean = self._from_white(self.white[:, None])[:, 0]
        fitted = self.mean @ (2 * equations.moments - equations.gram @ self.mean)
        self.residual_squares = max(float(equations.squares - fitted), 0.0)
        volume = equations.log_determinant + equations.n_observations * np.log(scale)
        penalty = self.residual_squares / scale + self.white @ self.white
        self.log_evidence = float(-(penalty + volume) / 2 - occam)

    def posterior(self) -> Posterior:
        return Posterior(
            self.equations,
            self.mean,
            self._from_white(self.inverse.T),
            self._from_white(np.eye(len(self.white))),
            self.white,
            self.precision,
            self.variances,
            self.scale,
            float(self.freedoms.sum()),
            self.log_evidence,
        )

    def _to_white(self, matrix: FloatArray) -> FloatArray:
        """Multiply by L'."""
        effects = [
            triangle @ matrix[effect]
            for (effect, _, _), (_, _, triangle) in zip(
                self.prior.columns, self.blocks, strict=True
            )
        ]
        products = self.deviations[:, None] * matrix[self.prior.basis.n_additive :]
        return np.vstack([_CONSTANT_DEVIATION * matrix[:1], *effects, products])

    def _from_white(self, matrix: FloatArray) -> FloatArray:
        """Multiply by L."""
        basis = self.prior.basis
        result = np.zeros((basis.size, matrix.shape[1]))
        result[0] = _CONSTANT_DEVIATION * matrix[0]
        for (effect, _, _), (part, _, triangle) in zip(
            self.prior.columns, self.blocks, strict=True
        ):
            result[effect] = triangle.T @ matrix[part]
        products = matrix[len(matrix) - len(self.deviations) :]
        result[basis.n_additive :] = self.deviations[:, None] * products
        return result
