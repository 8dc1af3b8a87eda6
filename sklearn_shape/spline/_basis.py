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
            values = self.pair_values(points)
            left, right = self.products.T
            np.multiply(
                values.take(left, axis=1),
                values.take(right, axis=1),
                out=matrix[:, 0, self.product_terms],
            )
            if with_slopes:
                slopes = self.pair_values(points, derivative=1)
                terms, owners = np.arange(self.n_additive, self.n_dense), self.owners
                matrix[:, 1 + owners[:, 0], terms] = slopes[:, left] * values[:, right]
                matrix[:, 1 + owners[:, 1], terms] = values[:, left] * slopes[:, right]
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

    def pair_values(self, points: FloatArray, derivative: int = 0) -> FloatArray:
        """Evaluate every column's pair functions, side by side."""
        return np.hstack(
            [
                margin.evaluate(x, margin.pair_functions, derivative)
                for margin, x in zip(self.margins, points.T, strict=True)
            ]
        )

    def couplings(self, coefficients: FloatArray) -> FloatArray:
        """Arrange the products' coefficients symmetrically, by pair function."""
        matrix = np.zeros((self.functions[-1].stop,) * 2)
        matrix[tuple(self.products.T)] = coefficients[self.product_terms]
        return matrix + matrix.T

    def values(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Evaluate one spline, without forming `matrix`."""
        total = np.full(len(points), coefficients[0])
        for margin, x, effect in zip(self.margins, points.T, self.effects, strict=True):
            total += margin.evaluate(x, coefficients[effect])
        if len(self.products):
            values = self.pair_values(points)
            coupled = values @ self.couplings(coefficients)
            total += np.einsum("ij,ij->i", coupled, values) / 2
        return total

    def term_values(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Evaluate one spline's part for each column, and then for each of `pairs`."""
        parts = [
            margin.evaluate(x, coefficients[effect])
            for margin, x, effect in zip(
                self.margins, points.T, self.effects, strict=True
            )
        ]
        values, couplings = self.pair_values(points), self.couplings(coefficients)
        for j, k in self.pairs:
            left, right = self.functions[j], self.functions[k]
            coupled = values[:, left] @ couplings[left, right]
            parts.append(np.einsum("ij,ij->i", coupled, values[:, right]))
        return np.column_stack(parts)

    def gradients(self, points: FloatArray, coefficients: FloatArray) -> FloatArray:
        """Evaluate one spline's gradient, without forming `matrix`."""
        coupled = self.pair_values(points) @ self.couplings(coefficients)
        coupled *= self.pair_values(points, derivative=1)
        return np.column_stack(
            [
                margin.evaluate(points[:, j], coefficients[self.effects[j]], 1)
                + coupled[:, self.functions[j]].sum(axis=1)
                for j, margin in enumerate(self.margins)
            ]
        )


def _slices(sizes: list[int], start: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(np.cumsum([start, *sizes]).tolist())]
