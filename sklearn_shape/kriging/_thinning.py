"""Choose a few draws of the hyperparameters that predict as all of them do together.

Each member of an ensemble costs a whole prediction. A subset that matches the
ensemble's first two moments at points across the design has far less Monte Carlo error
than a random one of its size. This is kernel herding (Chen, Welling and Smola, 2010),
followed by exchanges.
"""

from collections.abc import Sequence

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._conditional import Conditional
from sklearn_shape.kriging._functionals import Functionals
from sklearn_shape.kriging._imspe import fill_box

_LOG2_NODES = 6  # several for each member, so that a match is no accident


def thin(draws: Sequence[Conditional], n_kept: int) -> list[Conditional]:
    """Return `n_kept` of the draws."""
    design = draws[0].measurements.functionals.points
    nodes = Functionals.values_at(fill_box(design, _LOG2_NODES))
    errors = [draw.errors(nodes) for draw in draws]
    gaps = np.array([each.predictions for each in errors])
    gaps -= gaps.mean(axis=0)
    squares = gaps**2 + list(map(Conditional.variance, draws, errors))
    variance = squares.mean(axis=0)
    # The Fisher metric of a normal law, but where the surface is all but known.
    scale = variance + variance.mean() + 1e-300
    features = np.hstack([gaps / np.sqrt(scale), (squares - variance) / scale / 2**0.5])
    return [draws[i] for i in balanced_subset(features, n_kept)]


def balanced_subset(features: FloatArray, size: int) -> list[int]:
    """Return distinct rows whose sum no exchange of one row brings nearer to zero."""
    gram = features @ features.T
    # Rounded, so that the data's units cannot decide between equal draws.
    gram = np.round(gram / (gram.max() + 1e-300) * 1e6)

    def best_beside(others: list[int]) -> int:
        costs = gram.diagonal() + 2 * gram[others].sum(axis=0)
        costs[others] = np.inf
        return int(costs.argmin())

    chosen: list[int] = []
    for _ in range(size):
        chosen.append(best_beside(chosen))
    before = None
    while chosen != before:  # Each exchange lowers the norm, or else an index.
        before = chosen.copy()
        for place in range(size):
            chosen[place] = best_beside(chosen[:place] + chosen[place + 1 :])
    return sorted(chosen)
