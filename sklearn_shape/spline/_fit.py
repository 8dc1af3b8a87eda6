"""Fit the spline under each candidate link, give it its shape, and average the fits.

Additive fits come first: they are cheap, rule out hopeless links, and show which pairs
matter. Large data are thinned for all that searching, and then read in pieces.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._evidence import Prior
from sklearn_shape.spline._family import Family
from sklearn_shape.spline._interactions import (
    MAX_PRODUCTS,
    Clues,
    Pair,
    with_more_products,
)
from sklearn_shape.spline._irls import Learned, Linearized, State, Terms, learn
from sklearn_shape.spline._link import Link
from sklearn_shape.spline._margins import level_margin, numeric_margin
from sklearn_shape.spline._mode import Mode, find_mode
from sklearn_shape.spline._sample import Sample
from sklearn_shape.spline._shape import Shape
from sklearn_shape.spline._surface import Located, Surface
from sklearn_shape.spline._uncertainty import describe

Report = Callable[[str], None]  # called with the stage's name after each piece of work

MAX_TERMS = 4000  # dense ones, whose cost is cubic
_MAX_ENTRIES = 50_000_000  # of a matrix that cannot be cut in pieces
_MAX_DENSE_LEVELS = 30  # Fewer cost no more than another spline.
_MAX_ROUNDS = 3  # of adding pairs
# A link is dropped below these probabilities, as each costs a whole fit.
_MIN_ADDITIVE_WEIGHT = 3e-4
_MIN_WEIGHT = 0.02


@dataclass(frozen=True)
class Specification:
    """What the user asked of the columns."""

    shape: Shape
    is_unordered: BoolArray
    is_periodic: BoolArray
    pairs: Sequence[Pair] | None  # None lets the data choose


@dataclass(frozen=True)
class Result:
    """The surface, and the mode behind each of its members."""

    surface: Surface
    modes: Sequence[Mode]
    pilots: Sequence[Mode] = ()  # earlier fits, on which the modes' priors are centred

    @property
    def leader(self) -> Mode:
        """The mode of the greatest weight, which comes first."""
        return self.modes[0]

    @property
    def degrees_of_freedom(self) -> float:
        """The effective number of coefficients, before the shape is imposed."""
        freedoms = [mode.posterior.degrees_of_freedom for mode in self.modes]
        own = np.dot(freedoms, [member.weight for member in self.surface.members])
        return float(own + sum(m.posterior.degrees_of_freedom - 1 for m in self.pilots))


def fit_surface(
    sample: Sample,
    wanted: Specification,
    family: Family,
    links: Sequence[Link],
    report: Report,
) -> Result:
    """Fit `sample`, and average over the links by their evidence."""
    modes, members = [], []
    for weight, learned in select_models(sample, wanted, family, links, report):
        modes.append(find_mode(learned, sample, wanted.shape, report))
        members.append(describe(modes[-1], wanted.shape, weight))
    return Result(Surface(modes[0].terms.basis, tuple(members)), modes)


def select_models(
    sample: Sample,
    wanted: Specification,
    family: Family,
    links: Sequence[Link],
    report: Report,
) -> list[tuple[float, Learned]]:
    """Return the likely links' fits without the shape, by falling probability."""
    prior = _additive_prior(sample, wanted)
    terms = Terms(prior.basis, sample.thinned())
    starts = [State.first(link, family, prior, sample) for link in links]
    fits = [learn(prior, terms, state, lambda: report("columns")) for state in starts]
    # Products can make up for a link, so only a long lead counts at this stage.
    fits = [fit for _, fit in _weighted(fits, _MIN_ADDITIVE_WEIGHT)]

    for _ in range(_MAX_ROUNDS):
        clues = partial(_clues, _weighted(fits, 0.0)[0][1])
        larger = with_more_products(prior, wanted.pairs, sample.n_observations, clues)
        if larger is None:
            break
        prior, terms = larger, Terms(larger.basis, terms.sample)
        fits = [
            learn(prior, terms, fit.state.extended(prior), lambda: report("pairs"))
            for fit in fits
        ]
    return _weighted(fits, _MIN_WEIGHT)


def balanced(surface: Surface, sample: Sample) -> Surface:
    """Shift each member's constant so that the fitted values have y's mean.

    Canonical links have this balance property by themselves. Under other weights, a fit
    takes its level from the rows that look most precise, and skew makes those low.
    """
    y, shares = sample.outputs[:, 0], sample.counts[:, 0] / sample.counts[:, 0].sum()
    members = []
    for member in surface.members:
        eta = surface.map(partial(Located.predictor, member=member), sample.points)
        shift = 0.0
        for _ in range(20):  # Newton's method, on a convex and rising function
            mean, rates = member.link.inverse(eta + shift)
            step = np.array([shares @ (y - mean) / (shares @ rates)])
            shift += member.link.trusted_share(eta, step) * step[0]
            if abs(step[0]) < 1e-12:
                break
        coefficients = member.coefficients.copy()
        coefficients[0] += shift
        lack_of_fit = member.lack_of_fit + shift**2
        members.append(
            replace(member, coefficients=coefficients, lack_of_fit=lack_of_fit)
        )
    return replace(surface, members=tuple(members))


def _clues(fit: Learned) -> Clues:
    problem, points = Linearized(fit.terms, fit.state), fit.terms.sample.points
    weighted = problem.covariance.solve(problem.residuals[:, :, None])[:, :, 0]
    effects = fit.terms.basis.term_values(points, fit.posterior.mean)
    sizes = effects[:, : points.shape[1]].var(axis=0)
    return Clues(points, weighted * problem.rates[:, None], sizes)


def _additive_prior(sample: Sample, wanted: Specification) -> Prior:
    n_columns, seen = sample.points.shape[1], sample.noise.observed
    # Sixteen inner knots; more for few columns and many rows, and fewer in reverse.
    n_knots = max(16, min(128 // n_columns, seen.sum() // 20, 64))
    n_knots = max(4, min(n_knots, 480 // n_columns, 4 * seen.sum() // n_columns))
    n_levels = wanted.is_unordered * np.nan_to_num(np.fmax.reduce(sample.points) + 1)
    grouping: int | None = int(n_levels.argmax())
    if n_levels.max() <= _MAX_DENSE_LEVELS or sample.noise.is_shared:
        grouping = None
    _refuse_too_large(sample, wanted, n_knots, n_levels, grouping)

    margins, kinds = zip(
        *(
            level_margin(x)
            if wanted.is_unordered[j]
            else numeric_margin(
                x,
                int(n_knots),
                has_slopes=bool(seen[:, 1 + j : 2 + j].any()),
                is_periodic=bool(wanted.is_periodic[j]),
            )
            for j, x in enumerate(sample.points.T)
        ),
        strict=True,
    )
    return Prior(Basis(margins, np.empty((0, 2), dtype=np.int64), grouping), kinds)


def _refuse_too_large(
    sample: Sample,
    wanted: Specification,
    n_knots: int,
    n_levels: FloatArray,
    grouping: int | None,
) -> None:
    is_binary = ~((sample.points > 0) & (sample.points < 1)).any(axis=0)
    splines = np.where(is_binary & (not sample.has_slopes), 2, n_knots + 4)
    n_grouped = 0 if grouping is None else int(n_levels[grouping])
    n_products = MAX_PRODUCTS if wanted.pairs is None else 17 * len(wanted.pairs)
    n_additive = int(np.where(wanted.is_unordered, n_levels, splines).sum()) - n_grouped
    n_terms = n_additive + n_products
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"The spline would have about {n_terms:,} terms, {n_products:,} of them "
            f"for pairs, and the limit is {MAX_TERMS:,}; only one column's levels go "
            "uncounted. Use fewer columns or pairs, merge rare categories, or use "
            "scikit-learn's histogram gradient boosting with monotonic_cst."
        )
    if n_grouped * n_terms > _MAX_ENTRIES:
        raise ValueError(
            f"Beside {n_terms:,} other terms, a column may have "
            f"{_MAX_ENTRIES // n_terms:,} levels; column {grouping} has {n_grouped:,}. "
            "Merge rare levels, drop the column if it only names the rows, or set "
            "interactions=0."
        )
    if sample.noise.is_shared and sample.outputs.size * n_terms > _MAX_ENTRIES:
        raise ValueError(
            f"Noise that the points share is limited to "
            f"{_MAX_ENTRIES // n_terms:,} values and slopes for this spline; "
            f"got {sample.outputs.size:,}. Leave out replication, or pass the diagonal "
            "of noise_covariance as noise_variance."
        )


def _weighted(fits: Sequence[Learned], least: float) -> list[tuple[float, Learned]]:
    """Return the fits by falling probability, without those below `least`."""
    weights = softmax([fit.posterior.log_evidence for fit in fits])
    kept = [
        i
        for i in np.argsort(-weights, kind="stable")
        if weights[i] >= min(least, weights.max())
    ]
    return [(float(weights[i] / weights[kept].sum()), fits[i]) for i in kept]
