"""The two-stage linear-loss procedure, after Chick and Inoue (2001).

The pilot is the first stage. The second spends the whole budget on joint runs of one
subset of the alternatives. Qu's dissertation compares with it but gives no formulas,
so this is a reconstruction: it takes the subset that maximizes the sum, over the
leader's rivals in it, of the expected gain from settling that one comparison.
"""

import numpy as np

from sklearn_shape import SelectionPrior
from sklearn_shape._typing import FloatArray, IntArray
from sklearn_shape.selection._improvement import log_excess


def choose_subset(prior: SelectionPrior, budget: int) -> IntArray:
    """Return the alternatives to run together, the leader first."""
    size, leader = len(prior.mean), np.argmax(prior.mean)
    rivals = np.delete(np.arange(size), leader)
    gaps = prior.mean[leader] - prior.mean[rivals]
    variances = prior.covariance.diagonal()
    of_gaps = (
        variances[rivals] + variances[leader] - 2 * prior.covariance[leader, rivals]
    )

    best_value, best_rivals = -np.inf, rivals[:0]
    # Given a subset's size the sum separates, so its largest terms make the best one.
    for n_rivals in range(1, min(size, budget)):
        n_runs = budget // (n_rivals + 1)
        spread = np.sqrt(of_gaps * (1 / prior.strength - 1 / (prior.strength + n_runs)))
        dof = prior.degrees_of_freedom - size + 1
        terms = np.log(spread) + log_excess(gaps / spread, dof)
        kept = np.argsort(-terms)[:n_rivals]
        if (value := np.logaddexp.reduce(terms[kept])) > best_value:
            best_value, best_rivals = value, rivals[kept]
    return np.append(leader, best_rivals)


def select(prior: SelectionPrior, outputs: FloatArray) -> int:
    """Return the best-looking alternative after a budget of ``len(outputs)`` runs.

    Each row of `outputs` is a joint run of all alternatives, of which only the
    subset's are looked at. The others' means follow by regression under the prior.
    """
    subset = choose_subset(prior, len(outputs))
    runs = outputs[: len(outputs) // len(subset), subset]
    shift = (runs - prior.mean[subset]).sum(axis=0) / (prior.strength + len(runs))
    weights = np.linalg.solve(prior.covariance[np.ix_(subset, subset)], shift)
    return int(np.argmax(prior.mean + prior.covariance[:, subset] @ weights))
