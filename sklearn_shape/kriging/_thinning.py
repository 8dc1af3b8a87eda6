"""Choose a few draws of the hyperparameters that predict as all of them do together.

Each member of an ensemble costs a whole prediction. A subset that matches the
ensemble's first two moments at points across the design has far less Monte Carlo error
than a random one of its size. This is kernel herding (Chen, Welling and Smola, 2010),
followed by exchanges.
"""

import numpy as np

from sklearn_shape._typing import FloatArray
from sklearn_shape.kriging._imspe import fill_box
from sklearn_shape.kriging._likelihood import Likelihood

_LOG2_NODES = 6  # several for each member, so that a match is no accident


def thin(likelihood: Likelihood, positions: FloatArray, n_kept: int) -> FloatArray:
    """Return `n_kept` of the rows of `positions`."""
    if likelihood.steps is not None:  # Derivatives rank the draws as quotients do.
        likelihood = Likelihood(likelihood.means, likelihood.model)
    nodes = fill_box(likelihood.means.points, _LOG2_NODES)
    predictions, variances = likelihood.moments(positions, nodes)
    gaps = predictions - predictions.mean(axis=0)
    squares = gaps**2 + variances
    variance = squares.mean(axis=0)
    # The Fisher metric of a normal law, but where the surface is all but known.
    scale = variance + variance.mean() + 1e-300
    features = np.hstack([gaps / np.sqrt(scale), (squares - variance) / scale / 2**0.5])
    return positions[balanced_subset(features, n_kept)]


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
