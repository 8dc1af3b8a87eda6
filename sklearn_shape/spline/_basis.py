"""The spline's terms: a constant, each column's B-splines, and products of pairs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.spline._margins import Margin


@stored("spline.basis")
@dataclass(frozen=True)
class Basis:
    """All terms, in the order of their coefficients.

    The margins' pair functions are numbered through, and each row of `products` names
    two of them, of different columns. The column `grouping`, if there is one, has too
    many levels for a dense matrix. Its coefficients come last, and `matrix` omits them.
    """

    margins: tuple[Margin, ...]
    products: IntArray  # (n_products, 2)
    grouping: int | None = None

    @cached_property
    def effects(self) -> list[slice]:
        """Where each column's coefficients lie."""
        effects = _slices(self._dense_sizes, start=1)
        if self.grouping is not None:
            effects[self.grouping] = slice(self.n_dense, self.size)
        return effects

    @cached_property
    def functions(self) -> list[slice]:
        """The numbers of each column's pair functions."""
        return _slices([m.pair_functions.shape[1] for m in self.margins], start=0)

    @cached_property
    def owners(self) -> IntArray:
        """The two columns of each product."""
        ends = [functions.stop for functions in self.functions]
        return np.searchsorted(ends, self.products, side="right")

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of columns that have products, in order."""
        return sorted({(j, k) for j, k in self.owners.tolist()})

    @cached_property
    def n_additive(self) -> int:
        """The number of terms before the products."""
        return 1 + sum(self._dense_sizes)

    @property
    def n_dense(self) -> int:
        """The number of terms in `matrix`."""
        return self.n_additive + len(self.products)

    @property
    def size(self) -> int:
        """The number of all terms."""
        return 1 + sum(margin.size for margin in self.margins) + len(self.products)

    @property
    def product_terms(self) -> slice:
        """Where the products' coefficients lie."""
        return slice(self.n_additive, self.n_dense)

    @property
    def _dense_sizes(self) -> list[int]:
        return [m.size * (j != self.grouping) for j, m in enumerate(self.margins)]

    def partners(
        self, column: int
    ) -> Iterator[tuple[int, IntArray, IntArray, IntArray]]:
        """Yield each partner of a column, their products, and those products' factors.

        The factors are numbered within the column, and within the partner.
        """
        terms, sides = np.nonzero(self.owners == column)
        others = self.owners[terms, 1 - sides]
        own = self.products[terms, sides] - self.functions[column].start
        for partner in np.unique(others).tolist():
            theirs = self.products[terms, 1 - sides] - self.functions[partner].start
            shared = others == partner
            yield partner, terms[shared], own[shared], theirs[shared]

    def matrix(self, points: FloatArray, with_slopes: bool = False) -> FloatArray:
        """Return the dense terms, then any slopes, as (n_points, 1 or d+1, n_dense)."""
        width = 1 + with_slopes * len(self.margins)
        matrix = np.zeros((len(points), width, self.n_dense))
        matrix[:, 0, 0] = 1.0
        for j, margin in enumerate(self.margins):
            if j != self.grouping:
                x, identity = points[:, j], np.eye(margin.size)
                matrix[:, 0, self.effects[j]] = margin.evaluate(x, identity)
                if with_slopes:
                    matrix[:, 1 + j, self.effects[j]] = margin.evaluate(x, identity, 1)
        if len(self.products):
            left, right = self.factors(points)
            np.multiply(left, right, out=matrix[:, 0, self.product_terms])
            if with_slopes:
                left_slopes, right_slopes = self.factors(points, derivative=1)
                terms, owners = np.arange(self.n_additive, self.n_dense), self.owners
                matrix[:, 1 + owners[:, 0], terms] = left_slopes * right
                matrix[:, 1 + owners[:, 1], terms] = left * right_slopes
        return matrix

    def groups(self, points: FloatArray) -> IntArray | None:
        """Return each point's level in the column `grouping`; -1 for an unseen one."""
        if self.grouping is None:
            return None
        return self.margins[self.grouping].places(points[:, self.grouping])

    def trends(self, points: FloatArray) -> FloatArray:
        """Return each numeric column's rank or, with two values, the column itself."""
        trends = [
            margin.evaluate(x, margin.pair_functions[:, margin.degree // 3])
            for margin, x in zip(self.margins, points.T, strict=True)
            if margin.degree > 0
        ]
        return np.reshape(trends, (len(trends), len(points))).T

    def pair_values(
        self, points: FloatArray, numbers: IntArray, derivative: int = 0
    ) -> FloatArray:
        """Evaluate the pair functions of these rising numbers, side by side."""
        values = np.empty((len(points), len(numbers)))
        for margin, x, own in zip(self.margins, points.T, self.functions, strict=True):
            part = slice(*np.searchsorted(numbers, [own.start, own.stop]))
            if part.stop > part.start:
                functions = margin.pair_functions[:, numbers[part] - own.start]
                values[:, part] = margin.evaluate(x, functions, derivative)
        return values

    def factors(self, points: FloatArray, derivative: int = 0) -> list[FloatArray]:
        """Return the left and the right (n_points, n_products) factors."""
        values = self.pair_values(points, self._used, derivative)
        return [values.take(side, axis=1) for side in self._places.T]

    def values(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Evaluate one spline, without forming `matrix`."""
        total = np.full(len(points), coefficients[0])
        for margin, x, effect in zip(self.margins, points.T, self.effects, strict=True):
            total += margin.evaluate(x, coefficients[effect])
        values = self.pair_values(points, self._used)
        coupled = values @ self._couplings(coefficients)
        return total + np.einsum("ij,ij->i", coupled, values) / 2

    def term_values(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Evaluate one spline's part for each column, and then for each of `pairs`."""
        parts = [
            margin.evaluate(x, coefficients[effect])
            for margin, x, effect in zip(
                self.margins, points.T, self.effects, strict=True
            )
        ]
        pairs = np.reshape(self.pairs, (-1, 2))
        is_of_pair = (self.owners[:, None] == pairs).all(axis=2)
        shares = is_of_pair * coefficients[self.product_terms, None]
        return np.column_stack([*parts, np.multiply(*self.factors(points)) @ shares])

    def gradients(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Evaluate one spline's gradient, without forming `matrix`."""
        coupled = self.pair_values(points, self._used) @ self._couplings(coefficients)
        coupled *= self.pair_values(points, self._used, derivative=1)
        gradients = np.empty(points.shape)
        for j, (margin, own) in enumerate(
            zip(self.margins, self.functions, strict=True)
        ):
            gradients[:, j] = margin.evaluate(
                points[:, j], coefficients[self.effects[j]], 1
            )
            gradients[:, j] += coupled @ (
                (own.start <= self._used) & (self._used < own.stop)
            )
        return gradients

    @cached_property
    def _used(self) -> IntArray:
        """The numbers of the pair functions that are in some product."""
        return np.unique(self.products)

    @cached_property
    def _places(self) -> IntArray:
        return np.searchsorted(self._used, self.products)

    def _couplings(self, coefficients: FloatArray) -> FloatArray:
        """Arrange the products' coefficients symmetrically, by used pair function."""
        matrix = np.zeros((len(self._used),) * 2)
        matrix[tuple(self._places.T)] = coefficients[self.product_terms]
        return matrix + matrix.T


def _slices(sizes: list[int], start: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([start, *sizes]).tolist())]
