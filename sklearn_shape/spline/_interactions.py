"""Choose the pairs of columns that may interact, by a score test.

Of few columns all pairs are taken, and the evidence shrinks the idle ones. Otherwise
the best few are taken on trust: most with their full tensor product, and the next best
with one product each. Further pairs must pass the test, which is repeated as the
residuals shrink.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.spline._basis import Basis
from sklearn_shape.spline._evidence import Prior
from sklearn_shape.spline._margins import MAX_PAIR_FUNCTIONS

Pair = tuple[int, int]

MAX_PRODUCTS = 800  # beside which a fit of few columns takes seconds
_MIN_PRODUCTS = 60  # three pairs, however few the rows
_ALL_PRODUCTS = 500  # all pairs of eight columns; the test overlooks correlated ones
_TRUSTED_PRODUCTS = 150
_USUAL_ORDER = 4  # pair functions of each column
_RICH_PRODUCTS = 300  # up to this many, a few pairs with ample data get a higher order
_FULL_SHARE = 0.75  # of those on trust, for full tensor products
_DISCOVERY_RATE = 0.1


@dataclass(frozen=True)
class Clues:
    """What the fit so far says of the pairs that it lacks."""

    points: FloatArray
    pulls: FloatArray  # (m, k): the likelihood's gradient by η and its slopes
    sizes: FloatArray  # (d,): the variance of each column's own effect


def with_more_products(
    prior: Prior,
    named: Sequence[Pair] | None,
    n_observations: int,
    find_clues: Callable[[], Clues],
) -> Prior | None:
    """Return the prior with further products, or None if there are none to add.

    All `named` pairs are taken; None leaves the choice to the data.
    """
    basis = prior.basis
    varying = [j for j, margin in enumerate(basis.margins) if margin.size > 1]
    pairs = list(combinations(varying, 2) if named is None else named)
    budget = int(np.clip(2 * n_observations, _MIN_PRODUCTS, MAX_PRODUCTS))
    ample = min(n_observations / 3, _RICH_PRODUCTS) / max(len(pairs), 1)
    order = int(np.clip(np.sqrt(ample), _USUAL_ORDER, MAX_PAIR_FUNCTIONS - 1))
    sizes = np.minimum([f.stop - f.start for f in basis.functions], order)
    are_few = len(pairs) < budget and sum(
        sizes[j] * sizes[k] + 1 for j, k in pairs
    ) <= min(budget, _ALL_PRODUCTS)

    taken = dict.fromkeys(map(tuple, basis.products.tolist()), "")
    n_before = len(taken)
    if named is not None or are_few:
        for pair in pairs:
            taken |= _tensor(basis, pair, order)
    else:
        clues = find_clues()
        scores = _scores(basis, clues.points, clues.pulls) + _log_odds(clues.sizes)
        # Rounded, so that the units cannot decide between equally good pairs.
        scores = scores.round(5)
        trusted = 0 if n_before else min(budget, _TRUSTED_PRODUCTS)
        pairs.sort(key=lambda pair: -scores[pair])
        for rank, pair in enumerate(pairs, 1):
            # Benjamini and Hochberg's rule; by chance a score passes s about e⁻ˢ times.
            is_significant = scores[pair] > np.log(len(pairs) / rank / _DISCOVERY_RATE)
            if len(taken) >= (budget if is_significant else trusted):
                break
            is_full = is_significant or len(taken) < _FULL_SHARE * trusted
            taken |= _tensor(basis, pair, order if is_full else 0)
    if len(taken) == n_before:
        return None
    kinds = [*prior.product_kinds, *list(taken.values())[n_before:]]
    basis = replace(basis, products=np.array(list(taken), dtype=np.int64))
    return replace(prior, basis=basis, product_kinds=kinds)


def _tensor(basis: Basis, pair: Pair, order: int) -> dict[tuple[int, ...], str]:
    """Return a pair's products with their kinds; of order 0, that of the two lines."""
    left, right = (_factors(basis, column, order) for column in pair)
    terms: dict[tuple[int, ...], str] = {
        (a, b): ("lines", "line by curves", "curves by curves")[curved_a + curved_b]
        for (a, curved_a), (b, curved_b) in product(left, right)
    }
    if terms:
        terms.setdefault(tuple(basis.functions[j].start for j in pair), "plain")
    return terms


def _factors(basis: Basis, column: int, order: int) -> list[tuple[int, int]]:
    """Return a column's pair functions, each with 1 if it is a curve and 0 if not."""
    functions, margin = basis.functions[column], basis.margins[column]
    numbers = list(range(functions.start, functions.stop))
    if margin.degree < 3 or order == 0:
        return [(number, 0) for number in numbers[: None if order else 1]]
    if margin.is_periodic:  # A cosine and its sine go together.
        return [(n, int(i > 1)) for i, n in enumerate(numbers[: order - order % 2])]
    return [(number, int(i > 0)) for i, number in enumerate(numbers[1 : 1 + order])]


def _log_odds(sizes: FloatArray) -> FloatArray:
    """Return each pair's prior odds against an average one's, by weak heredity.

    Half of a column's chance to interact goes by its own effect, and half is even.
    """
    logs = np.log((1 + (sizes + 1e-12) / np.mean(sizes + 1e-12)) / 2)
    return logs[:, None] + logs


def _scores(basis: Basis, points: FloatArray, pulls: FloatArray) -> FloatArray:
    """Return the evidence for each pair of columns, in standard errors."""
    # Smoother products are likelier, so they count for more.
    weights = np.zeros((len(basis.margins), basis.functions[-1].stop))
    for column in range(len(weights)):
        for i, (number, curved) in enumerate(_factors(basis, column, _USUAL_ORDER)):
            weights[column, number] = 1 / (1 + i * curved)
    used = np.flatnonzero(weights.any(axis=0))
    lengths = np.linalg.norm(weights, axis=1, keepdims=True)
    weights = weights[:, used] / np.where(lengths > 0, lengths, 1.0)

    values = basis.pair_values(points, used)
    pulled = values * pulls[:, :1] / 2
    squares = pulled**2 * 2
    if pulls.shape[1] > 1:
        slopes = basis.pair_values(points, used, 1) * (pulls[:, 1:] @ (weights > 0))
        pulled, squares = pulled + slopes, squares + slopes**2
    sums, variances = pulled.T @ values, squares.T @ values**2
    excess = (sums + sums.T) ** 2 / (variances + variances.T + 1e-300) - 1
    return weights @ excess @ weights.T
