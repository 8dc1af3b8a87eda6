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

from dataclasses import dataclass, field

import numpy as np

from sklearn_shape._state import stored
from sklearn_shape._typing import BoolArray, FloatArray, IntArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._evidence import Posterior
from sklearn_shape.spline._link import Link
from sklearn_shape.spline._qp import Iterate, Minima, solve_program

# A condition that holds by this many standard deviations is left out of the program,
# and only checked afterwards.
_SAFE_SLACK = 2.0
_SLOPE_ERRORS = 2.0  # by which an end slope may be flattened


@stored("spline.shape")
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
    # For the next program: each column's conditions that were in this, and its end.
    is_working: dict[int, BoolArray] = field(default_factory=dict)
    iterate: Iterate | None = None


def constrained_mode(
    shape: Shape,
    posterior: Posterior,
    tolerance: float,
    earlier: Solution | None = None,
) -> Solution:
    """Return the most probable of the coefficients that have the shape.

    `tolerance` is in the log posterior. `earlier` solves a like problem.
    """
    basis, mean = posterior.prior.basis, posterior.mean
    conditions, slacks = {}, {}
    for column in range(len(basis.margins)):
        rows = _conditions(basis, shape, column)
        if len(rows) and column not in posterior.prior.held:
            forms = worst_cases(basis, mean, column, rows)
            deviations = np.linalg.norm(forms @ posterior.root, axis=1)
            conditions[column] = rows / deviations[:, None]
            slacks[column] = forms @ mean[: basis.n_dense] / deviations
    if all((slack >= 0).all() for slack in slacks.values()):
        return Solution(mean, 0.0)

    prior_root = posterior.from_white(np.eye(len(posterior.precision)))
    is_working, iterate = {j: slack < _SAFE_SLACK for j, slack in slacks.items()}, None
    if earlier is not None and earlier.iterate is not None:
        is_working, iterate = earlier.is_working, earlier.iterate
    while True:
        working = {j: conditions[j][rows] for j, rows in is_working.items()}
        program = _constraints(posterior, working, prior_root)
        iterate = solve_program(posterior.precision, *program, tolerance, iterate)
        white = iterate.variables[: prior_root.shape[1]]
        optimum = mean + posterior.with_levels(prior_root @ white)
        slacks = {j: _slacks(basis, optimum, j, conditions[j]) for j in conditions}
        if all((slacks[j][~is_working[j]] >= 0).all() for j in conditions):
            break
        is_working = {j: is_working[j] | (slacks[j] < _SAFE_SLACK) for j in conditions}
        iterate = None

    restored = optimum.copy()
    for column in conditions:
        _restore(basis, shape, column, restored)
    residual = max(iterate.gap, float(np.abs(restored - optimum).max()))
    return Solution(restored, residual, is_working, iterate)


def _constraints(
    posterior: Posterior, conditions: dict[int, FloatArray], prior_root: FloatArray
) -> tuple[FloatArray, FloatArray, list[Minima]]:
    """Write the conditions on ``mean + prior_root @ w``; each product has its own w."""
    basis, mean = posterior.prior.basis, posterior.mean
    own, offsets, minima, first = [], [], [], 0
    shift = prior_root.shape[1] - len(basis.products)
    for column, rows in conditions.items():
        if not len(rows):
            continue
        own.append(rows @ prior_root[basis.effects[column]])
        offsets.append(rows @ mean[basis.effects[column]])
        constraints = slice(first, first := first + len(rows))
        factors = rows @ basis.margins[column].pair_functions
        for partner, terms, own_functions, their_functions in basis.partners(column):
            corners = basis.margins[partner].corners[:, their_functions]
            if len(set(their_functions)) == 1:  # the others lie between the extremes
                corners = corners[[corners[:, 0].argmin(), corners[:, 0].argmax()]]
            products = factors[:, None, own_functions] * corners
            minima.append(
                Minima(
                    constraints,
                    shift + terms,
                    products * posterior.product_deviations[terms],
                    products @ mean[basis.product_terms][terms],
                )
            )
    return np.vstack(own), np.concatenate(offsets), minima


def _slacks(
    basis: Basis, coefficients: FloatArray, column: int, rows: FloatArray
) -> FloatArray:
    forms = worst_cases(basis, coefficients, column, rows)
    return forms @ coefficients[: basis.n_dense]


def worst_cases(
    basis: Basis, coefficients: FloatArray, column: int, rows: FloatArray
) -> FloatArray:
    """Extend linear forms of one column's spline to the partners that make them least.

    `rows` act on the column's own coefficients, and the result on all dense ones.
    """
    forms = np.zeros((len(rows), basis.n_dense))
    forms[:, basis.effects[column]] = rows
    factors = rows @ basis.margins[column].pair_functions
    for partner, terms, own_functions, their_functions in basis.partners(column):
        places, own = basis.n_additive + terms, factors[:, own_functions]
        corners = basis.margins[partner].corners[:, their_functions]
        worst = ((own * coefficients[places]) @ corners.T).argmin(axis=1)
        forms[:, places] = own * corners[worst]
    return forms


def end_slopes(
    basis: Basis,
    shape: Shape,
    coefficients: FloatArray,
    link: Link,
    covariance: FloatArray,
) -> FloatArray:
    """Return the (2, d) slopes with which the spline goes on below and above the data.

    They do not depend on the other columns, so they cannot disturb those columns'
    shapes. To keep a curvature, each is the slope at the edge for the most extreme
    partners. Otherwise it is that for average ones; but a few rows can set it, so as
    far as its error allows, it is no steeper than the mean's chord from mid-range.
    """
    slopes, outward = np.zeros((2, len(basis.margins))), np.array([-1, 1])
    for column, margin in enumerate(basis.margins):
        if margin.degree == 0:
            continue
        ends, own = margin.slopes[[0, -1]], coefficients[basis.effects[column]]
        if curvature := shape.curvatures[column]:
            signs = -curvature * outward
            rows = signs[:, None] * ends
            slopes[:, column] = signs * _slacks(basis, coefficients, column, rows)
        else:
            low, middle, high = margin.evaluate(np.array([0.0, 0.5, 1.0]), own)
            chords = 2 * outward * link.chord(np.array([low, high]) - middle)
            limited = np.median([edges := ends @ own, chords, np.zeros(2)], axis=0)
            effect = basis.effects[column]
            errors = np.sqrt(
                abs((ends @ covariance[effect, effect] * ends).sum(axis=1))
            )
            reach = _SLOPE_ERRORS * errors
            slopes[:, column] = np.clip(limited, edges - reach, edges + reach)
    return np.where(slopes * shape.directions < 0, 0.0, slopes)  # rounding aside


def _conditions(basis: Basis, shape: Shape, column: int) -> FloatArray:
    """Return the linear forms of a column's spline that must not be negative."""
    margin = basis.margins[column]
    direction, curvature = shape.directions[column], shape.curvatures[column]
    if margin.degree == 0 or not (direction or curvature):
        return np.empty((0, margin.size))
    if not curvature:
        return direction * margin.slopes
    second_differences = curvature * np.diff(margin.slopes, axis=0)
    if not direction:
        return second_differences
    # The slopes are in order, so only the flattest one needs the sign.
    flattest = margin.slopes[0 if direction == curvature else -1]
    return np.vstack([second_differences, direction * flattest])


def _restore(basis: Basis, shape: Shape, column: int, coefficients: FloatArray) -> None:
    """Change one column's own slopes, in place, until its conditions hold."""
    margin = basis.margins[column]
    direction, curvature = shape.directions[column], shape.curvatures[column]
    rows = _conditions(basis, shape, column)
    shortfalls = np.maximum(-_slacks(basis, coefficients, column, rows), 0.0)
    if curvature:
        slopes = curvature * np.append(
            0.0, np.cumsum(shortfalls[: margin.n_splines - 2])
        )
        if direction:
            flattest = slopes[0 if direction == curvature else -1]
            slopes += direction * shortfalls[-1] - flattest
    else:
        slopes = direction * shortfalls
    changes = np.append(0.0, np.cumsum(slopes * np.diff(margin.abscissae)))
    coefficients[basis.effects[column]][: margin.n_splines] += changes - changes.mean()
