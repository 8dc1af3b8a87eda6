"""Priors, histories and slow references for the selection tests."""

from functools import partial

import numpy as np
import pytest
from scipy import integrate, stats

from sklearn_shape import (
    KnowledgeGradientPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    SelectionPrior,
)

POLICIES = {
    "correlated": KnowledgeGradientPolicy,
    "independent": partial(KnowledgeGradientPolicy, correlated=False),
    "ocba": OCBAPolicy,
    "pluck": PLUCKPolicy,
    "root": partial(PLUCKPolicy, dof_increment="root"),
    "greedy": partial(PLUCKPolicy, sampling="greedy"),
    "variance": partial(PLUCKPolicy, sampling="variance"),
}


def each_policy(*names):
    """Run a test with `make` as each named policy's constructor; by default, all."""
    names = names or tuple(POLICIES)
    return pytest.mark.parametrize("make", [POLICIES[n] for n in names], ids=names)


def random_prior(size=5, seed=0, **changes):
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=(size, size + 1))
    arguments = {
        "mean": rng.normal(size=size),
        "covariance": factor @ factor.T / size,
        "strength": 2.0,
        "degrees_of_freedom": size + 5.0,
    }
    return SelectionPrior(**{**arguments, **changes})


def history(size=5, n_runs=60, seed=1):
    rng = np.random.default_rng(seed)
    indices = rng.integers(size, size=n_runs)
    return indices[:, None] * 1.0, rng.normal(0.3 * indices, 1 + indices / size)


def play(policy, outputs):
    """Follow a policy through a table whose row t holds run t of each alternative."""
    choices = []
    for row in outputs:
        x = policy.suggest()
        choices.append(int(x[0, 0]))
        policy.partial_fit(x, [row[choices[-1]]])
    return choices


def assert_same_beliefs(one, other, rtol=1e-10):
    first, second = one.beliefs(), other.beliefs()
    for key in first:
        np.testing.assert_allclose(first[key], second[key], rtol=rtol, err_msg=key)


def improvement_by_quadrature(means, slopes, dof):
    """E max(means + slopes T) - max(means), between all crossings of all lines."""
    leader = np.argmax(means)
    gaps, tilts = means - means[leader], slopes - slopes[leader]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossings = -np.subtract.outer(means, means) / np.subtract.outer(slopes, slopes)
    edges = np.unique(np.append(crossings[np.isfinite(crossings)], 0.0))
    peak = stats.t.pdf(0, dof)

    def integrand(t):
        return (gaps + tilts * t).max() * peak * (1 + t * t / dof) ** (-(dof + 1) / 2)

    pieces = zip([-np.inf, *edges], [*edges, np.inf], strict=True)
    return sum(integrate.quad(integrand, a, b, epsabs=1e-13)[0] for a, b in pieces)
