"""Fit the spline under each candidate link, give it its shape, and average the fits.

Additive fits come first: they are cheap, rule out hopeless links, and show which pairs
matter. Large data are thinned for all that searching, and then read in pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._errors import Sample
from sklearn_shape.spline._evidence import Prior
from sklearn_shape.spline._interactions import MAX_PRODUCTS, Pair, choose_products
from sklearn_shape.spline._irls import (
    Learned,
    Linearized,
    State,
    Terms,
    learn,
)
from sklearn_shape.spline._margins import Kinds, level_margin, spline_margin
from sklearn_shape.spline._mode import ConstrainedFitter
from sklearn_shape.spline._shape import Shape
from sklearn_shape.spline._surface import Surface

MAX_TERMS = 4000
_MAX_SHARED_ENTRIES = 50_000_000  # of the basis matrix, when it cannot be cut in pieces
_MAX_SEARCH_OUTPUTS = 20_000
_MIN_ADDITIVE_WEIGHT = 3e-4
_MIN_WEIGHT = 0.02


@dataclass(frozen=True)
class Specification:
    """What the user asked for."""

    shape: Shape
    is_unordered: BoolArray
    pairs: Sequence[Pair] | None  # None lets the data choose
    bends: Sequence[float]  # the candidate links


@dataclass(frozen=True)
class Result:
    """The surface, and what its fit found."""

    surface: Surface
    degrees_of_freedom: float
    residual: float  # roughly how far from the optimum, in standard deviations of y


def fit_surface(
    sample: Sample, wanted: Specification, report: Callable[[str], None]
) -> Result:
    """Fit `sample`.

    `report` is called with the name of the stage after each piece of work.
    """
    basis, kinds = _additive_basis(sample, wanted)
    stride = 1 if sample.noise.is_shared else sample.outputs.size / _MAX_SEARCH_OUTPUTS
    thinned = sample.take(slice(None, None, int(np.ceil(stride))))
    n_observations = int(sample.noise.observed.sum())

    prior, terms = Prior(basis, kinds), Terms(basis, thinned)
    starts = [State.first(b, prior, thinned, n_observations) for b in wanted.bends]
    outcomes = [
        learn(prior, terms, state, lambda: report("columns")) for state in starts
    ]
    # Products can make up for a link, so only a long lead counts at this stage.
    outcomes = [outcomes[i] for i in _weights(outcomes, _MIN_ADDITIVE_WEIGHT)]

    def pulls() -> tuple[FloatArray, FloatArray]:
        best = max(outcomes, key=lambda outcome: outcome.posterior.log_evidence)
        problem = Linearized(terms, best.state)
        weighted = problem.covariance.solve(problem.residuals[:, :, None])[:, :, 0]
        return thinned.points, weighted * problem.rates[:, None]

    products, product_kinds = choose_products(
        basis, wanted.pairs, n_observations, pulls
    )
    if len(products):
        basis = replace(basis, products=products)
        prior, terms = Prior(basis, kinds, product_kinds), Terms(basis, thinned)
        outcomes = [
            learn(prior, terms, o.state.extended(prior), lambda: report("pairs"))
            for o in outcomes
        ]

    fitter = ConstrainedFitter(prior, wanted.shape, sample, terms, report)
    weights = _weights(outcomes, _MIN_WEIGHT)
    fits = [fitter.finish(outcomes[i], weight) for i, weight in weights.items()]
    return Result(
        Surface(basis, tuple(fit.member for fit in fits)),
        sum(fit.member.weight * fit.degrees_of_freedom for fit in fits),
        max(fit.residual for fit in fits),
    )


def _additive_basis(sample: Sample, wanted: Specification) -> tuple[Basis, list[Kinds]]:
    n_columns, seen = sample.points.shape[1], sample.noise.observed
    # Sixteen inner knots; more for few columns and many rows, and fewer in reverse.
    n_knots = max(16, min(128 // n_columns, seen.sum() // 20, 64))
    n_knots = max(4, min(n_knots, 640 // n_columns, 4 * seen.sum() // n_columns))
    _refuse_too_large(sample, wanted, n_knots)
    has_slopes = [seen[:, 1 + j : 2 + j].any() for j in range(n_columns)]
    margins, kinds = zip(
        *(
            level_margin(x) if is_unordered else spline_margin(x, n_knots, bool(slopes))
            for x, is_unordered, slopes in zip(
                sample.points.T, wanted.is_unordered, has_slopes, strict=True
            )
        ),
        strict=True,
    )
    return Basis(margins, np.empty((0, 2), dtype=np.int64)), list(kinds)


def _refuse_too_large(sample: Sample, wanted: Specification, n_knots: int) -> None:
    is_binary = ((sample.points == 0) | (sample.points == 1)).all(axis=0)
    splines = np.where(is_binary & (not sample.has_slopes), 2, n_knots + 4)
    sizes = np.where(wanted.is_unordered, sample.points.max(axis=0) + 1, splines)
    n_products = MAX_PRODUCTS if wanted.pairs is None else 17 * len(wanted.pairs)
    n_terms = int(sizes.sum() + n_products)
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"The spline would have about {n_terms:,} terms, {n_products:,} of them "
            f"for pairs, and the limit is {MAX_TERMS:,}. Use fewer columns or pairs, "
            "merge rare categories, or use HistGradientBoostingRegressor with "
            "monotonic_cst."
        )
    if sample.noise.is_shared and sample.outputs.size * n_terms > _MAX_SHARED_ENTRIES:
        raise ValueError(
            f"Noise that the points share is limited to "
            f"{_MAX_SHARED_ENTRIES // n_terms:,} values and slopes for this spline; "
            f"got {sample.outputs.size:,}. Leave out replication, or pass the diagonal "
            "of noise_covariance as noise_variance."
        )


def _weights(outcomes: Sequence[Learned], least: float) -> dict[int, float]:
    """Return the probabilities of the links, without those below `least`."""
    weights = softmax([outcome.posterior.log_evidence for outcome in outcomes])
    kept = np.flatnonzero(weights >= least)
    return {int(i): float(weights[i] / weights[kept].sum()) for i in kept}
