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

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.numerics import CACHE_ENTRIES, pieces

# Correlations below exp(-60) are set to zero: subnormal products slow LAPACK down.
_NEGLIGIBLE_DECAY = 60.0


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
        The weights ``w``, unless all are zero.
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
        """A column for each row, whose product with another's `places` is its g."""
        assert self.slopes is not None
        slopes = self.slopes.swapaxes(1, 2)
        pulls = np.empty_like(self.places)
        np.multiply(slopes, -2.0, out=pulls[:, 1:])
        pulls[:, 0] = -np.einsum("pkr,pkr->pr", pulls[:, 1:], self.places[:, 1:])
        return pulls

    @cached_property
    def places(self) -> FloatArray:
        """A column for each row: 1, and then its site."""
        n_processes, n_sites, n_features = self.sites.shape
        places = np.ones((n_processes, 1 + n_features, n_sites))
        places[:, 1:] = self.sites.swapaxes(1, 2)
        return places.repeat(self.counts, 2)

    @cached_property
    def loads(self) -> FloatArray:
        """The features, with a column for each row."""
        assert self.features is not None
        return self.features.swapaxes(1, 2).copy()


@dataclass(frozen=True)
class Tangents:
    """How the rows of one process's `Sums` change with some parameters.

    Each array has the shape (n_kinds, n_features, n_rows). A parameter belongs to one
    column, and moves only that column's entries of the sites and of the slopes.
    """

    log_scale: FloatArray  # of the whole row
    sites: FloatArray
    levels: FloatArray
    slopes: FloatArray


def covariances(
    left: Sums, right: Sums, roughness: FloatArray, upper: bool = False
) -> FloatArray:
    """Return a matrix for each process, of which `roughness` is the Matérn's share.

    With `upper`, the sides are the same, and only the upper triangle is to be read.
    """
    (n_processes, n_rows), n_sites = left.levels.shape, left.sites.shape[1]
    n_columns = right.levels.shape[1]
    result = (np.zeros if upper else np.empty)((n_processes, n_rows, n_columns))
    cost = n_rows * n_columns // n_sites
    for sites in pieces(n_sites, cost * n_processes, CACHE_ENTRIES):
        block = _Block(left, right, sites, sites.start if upper else 0)
        block.write(roughness, result[:, block.rows, block.columns])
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
    n_sites = left.sites.shape[1]
    sums: list[Any] = [0.0] * 6
    for sites in pieces(
        n_sites, left.levels.size * right.levels.size // n_sites, CACHE_ENTRIES
    ):
        found = _Block(left, right, sites).derivatives(
            roughness, weights, left_tangents
        )
        sums = [total + part for total, part in zip(sums, found, strict=True)]
    totals, by_site, by_level, by_slope, by_left, by_roughness = sums
    by_tangents = tangents.log_scale * totals + tangents.sites * by_site + by_left
    if right.slopes is not None:
        by_tangents += tangents.levels * by_level + tangents.slopes * by_slope
    return totals, by_tangents, by_roughness


class _Block:
    """The rows at some sites against the columns from a site on.

    An array has an entry for each process, row and column, or for each site in place of
    its rows. The names are those of the module's formula.
    """

    def __init__(self, left: Sums, right: Sums, sites: slice, first: int = 0) -> None:
        self.left, self.right, self.sites, self.first = left, right, sites, first
        self.rows = rows = slice(left.edges[sites.start], left.edges[sites.stop])
        self.columns = columns = slice(right.edges[first], None)
        self.squares = _squared_distances(left.sites[:, sites], right.sites[:, first:])
        self.v, self.v_other = (
            left.levels[:, rows, None],
            right.levels[:, None, columns],
        )
        self.g = self.g_other = self.cross = None
        if left.slopes is not None:
            self.g = left.pulls[:, :, rows].swapaxes(1, 2) @ right.places[:, :, columns]
        if right.slopes is not None:
            pulls = right.pulls[:, :, columns]
            self.g_other = left.places[:, :, left.edges[sites]].swapaxes(1, 2) @ pulls
            if left.slopes is not None:
                self.cross = left.slopes[:, rows] @ pulls[:, 1:]  # -2 w @ w'
        self.n_orders = 1 + (self.g is not None) + (self.g_other is not None)

    def write(self, roughness: FloatArray, out: FloatArray) -> None:
        """Write the covariances into `out`."""
        share = roughness[:, None, None]
        if not share.any():
            phi = _gaussian(self.squares, 1.0, self.n_orders)
        else:
            phi = _matern(self.squares, share, self.n_orders)
            if (share < 1).any():
                smooth = _gaussian(self.squares, 1 - share, self.n_orders)
                phi = [np.add(a, b, out=a) for a, b in zip(phi, smooth, strict=True)]
        phi = self._by_column(phi)
        total = self._by_row(self._across(phi))
        total *= self.v
        if self.g is not None:
            total += np.multiply(
                self.g, self._by_row(self._across(phi[1:])), out=self.g
            )
        if self.cross is not None:
            total += np.multiply(self.cross, self._by_row(phi[1]), out=self.cross)
        if self.left.features is not None:
            total += (
                self.left.features[:, self.rows] @ self.right.loads[:, :, self.columns]
            )
        out[...] = total

    def derivatives(
        self, roughness: float, weights: FloatArray | None, tangents: Tangents | None
    ) -> tuple[Any, ...]:
        """Return the sums down the columns, and their derivatives.

        These are in the columns' z, v and w, along the rows' `tangents`, and in the log
        odds of the roughness. If the columns have slopes, so do the rows.
        """
        rough = _matern(self.squares, roughness, self.n_orders + 1)
        smooth = _gaussian(self.squares, 1 - roughness, self.n_orders + 1)
        pairs = list(zip(rough, smooth, strict=True))
        phi = self._by_column([a + b for a, b in pairs])
        by_odds = [(1 - roughness) * a - roughness * b for a, b in pairs[:-1]]

        def weighted(matrix: FloatArray) -> FloatArray:
            return matrix if weights is None else weights[self.rows] * matrix

        v = self._by_site(weighted(self.v))
        g, cross = (
            None if matrix is None else self._by_site(weighted(matrix))
            for matrix in (self.g, self.cross)
        )

        def along(terms: list[FloatArray]) -> list[FloatArray]:
            """Apply the rows' weights to a function of q, and to its derivatives."""
            if g is None:
                return [term * v for term in terms]
            return [first * v + second * g for first, second in pairwise(terms)]

        def combine(applied: list[FloatArray], slope: list[FloatArray]) -> FloatArray:
            total = self._across(applied)
            return total if cross is None else total + slope[1] * cross

        z, z_other = self.left.sites[0, self.sites].T, self.right.places[0, 1:]
        applied = along(phi)
        entries, by_square = combine(applied, phi)[0], combine(applied[1:], phi[1:])[0]
        by_site = z_other * by_square.sum(axis=0) - z @ by_square
        by_level = by_slope = by_left = np.zeros(())
        if self.left.slopes is not None:
            w, by_g = self.left.slopes[0, self.rows].T, self._across(phi[1:])
            by_site -= w @ weighted(self._by_row(by_g))[0]
        if self.right.slopes is not None:
            w_other, by_other = self.right.slopes[0].T, applied[1][0]
            by_site += w_other * (total := by_other.sum(axis=0))
            by_slope = z_other * total - z @ by_other
            by_slope -= w @ weighted(self._by_row(phi[1]))[0]
            by_level = applied[0][0].sum(axis=0)

        if tangents is not None:
            moves, turns = (
                tangents.sites[..., self.rows],
                tangents.slopes[..., self.rows],
            )
            by_left = tangents.log_scale[..., self.rows] @ entries
            by_gap, moved = moves @ by_square, z * moves @ by_square
            if self.left.slopes is not None:
                by_left += tangents.levels[..., self.rows] @ self._across(phi)[0]
                by_gap += turns @ by_g[0]
                moved += (w * moves + z * turns) @ by_g[0]
            if self.right.slopes is not None:
                moved -= w_other * (moves @ by_other + turns @ phi[1][0])
            by_left += 2 * (moved - z_other * by_gap)
        by_odds = self._by_column(by_odds)
        by_roughness = combine(along(by_odds), by_odds)[0].sum(axis=0)
        totals = entries.sum(axis=0)
        return totals, 2 * by_site, by_level, 2 * by_slope, by_left, by_roughness

    def _across(self, terms: list[FloatArray]) -> FloatArray:
        """Apply the columns' weights to a function of q, given with its derivative."""
        total = terms[0] * self.v_other
        if self.g_other is not None:
            total += terms[1] * self.g_other
        return total

    def _by_column(self, terms: list[FloatArray]) -> list[FloatArray]:
        if terms[0].shape[2] == self.v_other.shape[2]:
            return terms
        return [term.repeat(self.right.counts[self.first :], 2) for term in terms]

    def _by_row(self, matrix: FloatArray) -> FloatArray:
        if matrix.shape[1] == self.v.shape[1]:
            return matrix
        return matrix.repeat(self.left.counts[self.sites], 1)

    def _by_site(self, matrix: FloatArray) -> FloatArray:
        """Add up the rows of each site."""
        if matrix.shape[1] == self.squares.shape[1]:
            return matrix
        # A product is several times quicker than `np.add.reduceat` along this axis.
        members = np.eye(self.squares.shape[1]).repeat(self.left.counts[self.sites], 1)
        return members @ matrix


def _squared_distances(sites: FloatArray, others: FloatArray) -> FloatArray:
    """Subtract before squaring: a matrix product would lose the near pairs' digits."""
    if len(sites) == 1:
        return cdist(sites[0], others[0], "sqeuclidean")[None]
    # A product with ones gives the differences exactly, and quicker than broadcasting.
    left = np.stack([sites, np.ones_like(sites)], axis=3).transpose(2, 0, 1, 3).copy()
    right = (
        np.stack([np.ones_like(others), -others], axis=1).transpose(3, 0, 1, 2).copy()
    )
    squares = np.zeros((*sites.shape[:2], others.shape[1]))
    for first, second in zip(left, right, strict=True):
        gaps = first @ second
        squares += np.square(gaps, out=gaps)
    return squares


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
