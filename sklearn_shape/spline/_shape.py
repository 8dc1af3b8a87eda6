"""The most probable spline that has the required shape.

A spline rises if the coefficients of its derivative are positive, and is convex if they
rise. Along one column, the surface is a spline whose coefficients are the column's own
plus one term from each partner. B-splines are positive and sum to one, so a partner's
term is a weighted mean of its values at the partner's coefficients, and is at least the
least of them. The shape therefore holds for all values of the partners if

    own coefficient + Σ over the partners of the least term ≥ 0.

`_qp` finds the mode under these constraints. What violation it leaves is then
added back to the column's own coefficients, so the shape holds to rounding in any case.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._evidence import Posterior
from sklearn_shape.spline._qp import Minima, solve_program


@dataclass(frozen=True)
class Shape:
    """For each column, 1 (rising, convex), -1 (falling, concave) or 0 (free)."""

    directions: IntArray
    curvatures: IntArray


@dataclass(frozen=True)
class Solution:
    """Coefficients that have the shape, and how far from optimal they may be."""

    coefficients: FloatArray
    residual: float  # the relative duality gap, or the change that restored the shape


def constrained_mode(basis: Basis, shape: Shape, posterior: Posterior) -> Solution:
    """Return the most probable of the coefficients that have the shape."""
    conditions, is_violated = {}, False
    for column in range(len(basis.margins)):
        if len(rows := _conditions(basis, shape, column)):
            forms = worst_cases(basis, posterior.mean, column, rows)
            is_violated |= bool((forms @ posterior.mean < 0).any())
            deviations = np.linalg.norm(forms @ posterior.root, axis=1)
            conditions[column] = rows / deviations[:, None]
    if not is_violated:
        return Solution(posterior.mean, 0.0)

    white, gap = solve_program(
        posterior.precision,
        posterior.white,
        *_constraints(basis, conditions, posterior.prior_root),
    )
    optimum = posterior.prior_root @ white
    restored = optimum.copy()
    for column in conditions:
        _restore(basis, shape, column, restored)
    return Solution(restored, max(gap, float(np.abs(restored - optimum).max())))


def _constraints(
    basis: Basis, conditions: dict[int, FloatArray], prior_root: FloatArray
) -> tuple[FloatArray, list[Minima]]:
    """Write the conditions for w in ``prior_root @ w``, where each product has one."""
    own, minima, first = [], [], 0
    shift = prior_root.shape[1] - len(basis.products)
    deviations = np.diag(prior_root[basis.n_additive :, shift:])
    for column, rows in conditions.items():
        own.append(rows @ prior_root[basis.effects[column]])
        constraints = slice(first, first := first + len(rows))
        factors = rows @ basis.margins[column].pair_functions
        for partner, terms, own_functions, their_functions in basis.partners(column):
            corners = basis.margins[partner].pair_functions[:, their_functions]
            if len(set(their_functions)) == 1:  # the others lie between the extremes
                corners = corners[[corners[:, 0].argmin(), corners[:, 0].argmax()]]
            elif basis.margins[partner].degree == 0:  # rare levels are all alike
                corners = np.unique(corners, axis=0)
            products = factors[:, None, own_functions] * corners * deviations[terms]
            minima.append(Minima(constraints, shift + terms, products))
    return np.vstack(own), minima


def worst_cases(
    basis: Basis, coefficients: FloatArray, column: int, rows: FloatArray
) -> FloatArray:
    """Extend linear forms of one column's spline to the partners that make them least.

    `rows` act on the column's own coefficients, and the result on all coefficients.
    """
    forms = np.zeros((len(rows), basis.size))
    forms[:, basis.effects[column]] = rows
    factors = rows @ basis.margins[column].pair_functions
    for partner, terms, own_functions, their_functions in basis.partners(column):
        places, own = basis.n_additive + terms, factors[:, own_functions]
        corners = basis.margins[partner].pair_functions[:, their_functions]
        worst = ((own * coefficients[places]) @ corners.T).argmin(axis=1)
        forms[:, places] = own * corners[worst]
    return forms


def end_slopes(basis: Basis, shape: Shape, coefficients: FloatArray) -> FloatArray:
    """Return the (2, d) slopes with which the spline goes on below and above the data.

    They do not depend on the other columns, so they cannot disturb those columns'
    shapes. Each is the slope at the edge for average partners or, to keep a curvature,
    for the most extreme ones.
    """
    slopes = np.zeros((2, len(basis.margins)))
    for column, margin in enumerate(basis.margins):
        if margin.degree == 0:
            continue
        ends = margin.slopes[[0, -1]]
        slopes[:, column] = ends @ coefficients[basis.effects[column]]
        if curvature := shape.curvatures[column]:
            signs = curvature * np.array([1, -1])
            forms = worst_cases(basis, coefficients, column, signs[:, None] * ends)
            slopes[:, column] = signs * (forms @ coefficients)
    return np.where(slopes * shape.directions < 0, 0.0, slopes)  # rounding aside


def _conditions(basis: Basis, shape: Shape, column: int) -> FloatArray:
    """Return the linear forms of a column's spline that must not be negative."""
    margin = basis.margins[column]
    direction, curvature = shape.directions[column], shape.curvatures[column]
    if margin.degree == 0 or not (direction or curvature):
        return np.empty((0, margin.size))
    if not curvature:
        return direction * margin.slopes
    bends = curvature * np.diff(margin.slopes, axis=0)
    if not direction:
        return bends
    # The slopes are in order, so only the flattest one needs the sign.
    flattest = margin.slopes[0 if direction == curvature else -1]
    return np.vstack([bends, direction * flattest])


def _restore(basis: Basis, shape: Shape, column: int, coefficients: FloatArray) -> None:
    """Change one column's own slopes, in place, until its conditions hold."""
    margin = basis.margins[column]
    direction, curvature = shape.directions[column], shape.curvatures[column]
    forms = worst_cases(basis, coefficients, column, _conditions(basis, shape, column))
    shortfalls = np.maximum(-forms @ coefficients, 0.0)
    if curvature:
        slopes = curvature * np.append(0.0, np.cumsum(shortfalls[: margin.size - 2]))
        if direction:
            flattest = slopes[0 if direction == curvature else -1]
            slopes += direction * shortfalls[-1] - flattest
    else:
        slopes = direction * shortfalls
    changes = np.append(0.0, np.cumsum(slopes * np.diff(margin.abscissae)))
    coefficients[basis.effects[column]] += changes - changes.mean()
