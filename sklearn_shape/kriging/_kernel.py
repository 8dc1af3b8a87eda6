"""Covariances between weighted sums of a stationary process's value and slopes.

A row of `Sums` stands for ``v f(z) + w @ grad f(z)``, with ``z`` in length scales. The
process ``f`` has the correlation ``phi(q)``, where ``q = |z - z'|**2``. Two such rows
have the covariance ::

    phi v v' + phi' (g v' + g' v - 2 w @ w') + phi'' g g'

where ``g = 2 (z - z') @ w`` and ``g' = 2 (z' - z) @ w'``. These and ``w @ w'`` are
matrix products, and the rows at one site share phi and ``g'``. So the cost of an entry
hardly grows with the number of columns.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import CACHE_ENTRIES, pieces

# Correlations below exp(-60) are set to zero: subnormal products slow LAPACK down.
_NEGLIGIBLE_DECAY = 60.0
_N_TEMPORARIES = 2  # arrays of a piece's size that share the cache


@dataclass(frozen=True)
class Sums:
    """Weighted sums of a value and slopes, for each of a stack of processes.

    Attributes
    ----------
    sites : ndarray of shape (n_processes, n_sites, n_features)
    edges : ndarray of int of shape (n_sites + 1,)
        Each site's rows lie between two of these.
    levels : ndarray of shape (n_processes, n_rows)
        The weights ``v`` on the values.
    slopes : ndarray of shape (n_processes, n_rows, n_features) or None
        The weights ``w``. Two sides that meet both have them, or neither does.
    features : ndarray of shape (n_processes, n_rows, n_terms) or None
        The weights on further independent unit normals. The derivatives leave them out.
    """

    sites: FloatArray
    edges: IntArray
    levels: FloatArray
    slopes: FloatArray | None
    features: FloatArray | None

    @cached_property
    def counts(self) -> IntArray:
        """The number of rows at each site."""
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def pulls(self) -> FloatArray:
        """What gives the rows' g, when multiplied by the other side's `places`."""
        assert self.slopes is not None
        own = np.einsum("prk,prk->pr", self.slopes, self.sites.repeat(self.counts, 1))
        return 2 * np.concatenate([own[:, :, None], -self.slopes], axis=2)

    @cached_property
    def places(self) -> FloatArray:
        """The sites, after a column of ones."""
        return np.concatenate([np.ones_like(self.sites[:, :, :1]), self.sites], axis=2)


@dataclass(frozen=True)
class Tangents:
    """How the rows of one process's `Sums` change with some parameters.

    Each array has the shape (n_rows, n_kinds, n_features). A parameter belongs to one
    column, and moves only that column's entries of the sites and of the slopes.
    """

    log_scale: FloatArray  # of the whole row
    sites: FloatArray
    levels: FloatArray
    slopes: FloatArray


def covariances(left: Sums, right: Sums, roughness: FloatArray) -> FloatArray:
    """Return a matrix for each process, of which `roughness` is the Matérn's share."""
    result = np.empty((*left.levels.shape, right.levels.shape[1]))
    for block in _blocks(left, right):
        block.write(roughness, result[block.processes, block.rows])
    return result


def column_derivatives(
    left: Sums,
    right: Sums,
    roughness: float,
    tangents: Tangents,
    *,
    weights: FloatArray | None = None,
    left_tangents: Tangents | None = None,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Sum one process's covariances down each column, and differentiate the sums.

    Return the sums, their derivatives along the `tangents` of `right`, and those in the
    log odds of the roughness. Either the entries have `weights`, and `left` is held
    fixed; or it moves along `left_tangents`, and has one row to a site.
    """
    totals = by_tangents = by_roughness = np.zeros(())
    for block in _blocks(left, right):
        found = block.derivatives(roughness, tangents, weights, left_tangents)
        totals, by_tangents, by_roughness = map(
            np.add, (totals, by_tangents, by_roughness), found
        )
    return totals, by_tangents, by_roughness


def _blocks(left: Sums, right: Sums) -> Iterator[_Block]:
    """Cut the matrices into pieces that stay in the cache."""
    (n_processes, n_rows), n_sites = left.levels.shape, left.sites.shape[1]
    cost = _N_TEMPORARIES * n_rows * right.levels.shape[1]
    for processes in pieces(n_processes, cost, CACHE_ENTRIES):
        for sites in pieces(n_sites, cost // n_sites, CACHE_ENTRIES):
            yield _Block(left, right, processes, sites)


class _Block:
    """The rows at some sites against all columns, in the notation of the module.

    An array has an entry for each process, row and column, or for each site in place of
    its rows.
    """

    def __init__(self, left: Sums, right: Sums, processes: slice, sites: slice) -> None:
        self.left, self.right, self.processes, self.sites = (
            left,
            right,
            processes,
            sites,
        )
        self.rows = rows = slice(left.edges[sites.start], left.edges[sites.stop])
        own, others = left.sites[processes, sites], right.sites[processes]
        self.squares = np.empty((*own.shape[:2], others.shape[1]))
        for each, other, out in zip(own, others, self.squares, strict=True):
            cdist(each, other, "sqeuclidean", out=out)
        self.v = left.levels[processes, rows, None]
        self.v_other = right.levels[processes, None, :]
        self.has_slopes = left.slopes is not None
        if left.slopes is not None and right.slopes is not None:
            places = right.places[processes].swapaxes(1, 2).repeat(right.counts, 2)
            self.g = left.pulls[processes, rows] @ places
            pulls = right.pulls[processes].swapaxes(1, 2).copy()
            self.g_other = left.places[processes, sites] @ pulls
            self.cross = left.slopes[processes, rows] @ pulls[:, 1:]  # -2 w @ w'

    def write(self, roughness: FloatArray, out: FloatArray) -> None:
        """Write the covariances into `out`."""
        share, n_orders = roughness[self.processes, None, None], 1 + 2 * self.has_slopes
        if not share.any():
            phi = _gaussian(self.squares, 1.0, n_orders)
        else:
            phi = _matern(self.squares, share, n_orders)
            if (share < 1).any():
                smooth = _gaussian(self.squares, 1 - share, n_orders)
                phi = [np.add(a, b, out=a) for a, b in zip(phi, smooth, strict=True)]
        if self.has_slopes:
            phi = self._by_column(phi)
            np.multiply(self._by_row(self._across(*phi[:2])), self.v, out=out)
            self.g *= self._by_row(self._across(*phi[1:]))
            out += self.g
            self.cross *= self._by_row(phi[1])
            out += self.cross
        else:
            np.multiply(phi[0], self.v_other, out=out)
            out *= self.v
        if self.left.features is not None and self.right.features is not None:
            others = self.right.features[self.processes].swapaxes(1, 2).copy()
            out += self.left.features[self.processes, self.rows] @ others

    def derivatives(
        self,
        roughness: float,
        tangents: Tangents,
        weights: FloatArray | None,
        left_tangents: Tangents | None,
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Do as `column_derivatives`, by the chain rule over z, v and w."""
        n_orders = 2 + 2 * self.has_slopes
        rough = _matern(self.squares, roughness, n_orders)
        smooth = _gaussian(self.squares, 1 - roughness, n_orders)
        pairs = list(zip(rough, smooth, strict=True))
        phi = self._by_column([a + b for a, b in pairs])
        by_odds = [(1 - roughness) * a - roughness * b for a, b in pairs[:-1]]
        times = np.ones(()) if weights is None else weights[self.rows]
        v = self._by_site(times * self.v)
        if self.has_slopes:
            g, cross = self._by_site(times * self.g), self._by_site(times * self.cross)

        def combine(terms: list[FloatArray]) -> FloatArray:
            """Return the sites' covariances, were these phi and its derivatives."""
            if not self.has_slopes:
                return terms[0] * v * self.v_other
            by_v, by_g = self._across(*terms[:2]), self._across(*terms[1:3])
            return by_v * v + by_g * g + terms[1] * cross

        z = self.left.sites[0, self.sites, None]
        z_other = self.right.sites[0].repeat(self.right.counts, 0)[:, None]
        ones = np.ones((len(z), 1, 1))

        def with_gaps(matrix: FloatArray, rows: FloatArray = ones) -> FloatArray:
            return z_other * _down(matrix, rows) - _down(matrix, z * rows)

        entries, by_square = combine(phi), combine(phi[1:])
        totals, by_site = _down(entries, ones), 2 * with_gaps(by_square)
        result = tangents.log_scale * totals
        if self.left.slopes is not None and self.right.slopes is not None:
            w, w_other = (
                self.left.slopes[0, self.rows, None],
                self.right.slopes[0, :, None],
            )
            by_g, by_other = self._across(*phi[1:3]), phi[1] * v + phi[2] * g
            by_site += 2 * w_other * _down(by_other, ones)
            by_site -= 2 * _down(times * self._by_row(by_g), w)
            by_slope = with_gaps(by_other) - _down(times * self._by_row(phi[1]), w)
            result += 2 * tangents.slopes * by_slope
            result += tangents.levels * _down(phi[0] * v + phi[1] * g, ones)
        result += tangents.sites * by_site

        if left_tangents is not None:
            moves, turns = (
                left_tangents.sites[self.rows],
                left_tangents.slopes[self.rows],
            )
            result += _down(entries, left_tangents.log_scale[self.rows])
            result -= 2 * with_gaps(by_square, moves)
            if self.has_slopes:
                result += _down(self._across(*phi[:2]), left_tangents.levels[self.rows])
                result += 2 * (_down(by_g, w * moves) - with_gaps(by_g, turns))
                result -= 2 * w_other * (_down(by_other, moves) + _down(phi[1], turns))
        return totals.ravel(), result, combine(self._by_column(by_odds))[0].sum(axis=0)

    def _across(self, first: FloatArray, second: FloatArray) -> FloatArray:
        """Apply the columns' weights to a function of q, given with its derivative."""
        return first * self.v_other + second * self.g_other

    def _by_column(self, terms: list[FloatArray]) -> list[FloatArray]:
        if terms[0].shape[2] == self.v_other.shape[2]:
            return terms
        return [term.repeat(self.right.counts, 2) for term in terms]

    def _by_row(self, matrix: FloatArray) -> FloatArray:
        if matrix.shape[1] == self.v.shape[1]:
            return matrix
        return matrix.repeat(self.left.counts[self.sites], 1)

    def _by_site(self, matrix: FloatArray) -> FloatArray:
        """Add up the rows of each site."""
        if matrix.shape[1] == self.squares.shape[1]:
            return matrix
        # A product is several times quicker than `np.add.reduceat` along this axis.
        return (
            np.eye(self.squares.shape[1]).repeat(self.left.counts[self.sites], 1)
            @ matrix
        )


def _down(matrix: FloatArray, rows: FloatArray) -> FloatArray:
    """Return the sum of `rows` as weighted by each column of one process's `matrix`."""
    return (matrix[0].T @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])


def _gaussian(squares: FloatArray, share: Any, n_orders: int) -> list[FloatArray]:
    """Return `share` of the Gaussian correlation, and of its derivatives in q."""
    term = _decayed(-0.5 * squares, share)
    return [term, *((-0.5) ** order * term for order in range(1, n_orders))]


def _matern(squares: FloatArray, share: Any, n_orders: int) -> list[FloatArray]:
    """Return `share` of the Matérn 5/2 correlation, and of its derivatives in q."""
    decay = np.sqrt(5.0 * squares)
    tail = _decayed(-decay, share)
    linear = decay + 1.0
    terms = [(5.0 / 3.0 * squares + linear) * tail]
    if n_orders > 1:
        terms.append(-5.0 / 6.0 * linear * tail)
    if n_orders > 2:
        terms.append(25.0 / 12.0 * tail)
    if n_orders > 3:
        # Infinite at zero, where it only ever multiplies the gap's fourth power.
        terms.append(-125.0 / 24.0 * tail / np.where(decay > 1e-8, decay, np.inf))
    return terms


def _decayed(exponents: FloatArray, share: Any) -> FloatArray:
    """Return ``share * exp(exponents)``, in the place of `exponents`."""
    if exponents.min() < -_NEGLIGIBLE_DECAY:
        share = share * (exponents >= -_NEGLIGIBLE_DECAY)
        np.maximum(exponents, -_NEGLIGIBLE_DECAY, out=exponents)
    np.exp(exponents, out=exponents)
    exponents *= share
    return exponents
