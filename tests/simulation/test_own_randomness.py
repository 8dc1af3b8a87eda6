"""A simulator with a generator of its own is told when workers would copy that."""

import functools
import itertools
import random
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from scipy import stats

from sklearn_shape.simulation import run_experiment

GENERATOR = np.random.default_rng(0)


def module_level(x, rng):
    return x[0] + _draw()


def _draw():
    return sum(GENERATOR.normal() for _ in range(2))


class Model:
    def __init__(self, source):
        self.parts = {"arrivals": source}

    def __call__(self, x, rng):
        return self.parts["arrivals"].random()


class Counting:
    """Exact, unless it is to take the count as its seed."""

    def __init__(self, is_random=False):
        self.n_calls, self.seed, self.is_random = 0, 0, is_random

    def __call__(self, x, rng):
        self.n_calls, self.seed, self.rng = (
            self.n_calls + 1,
            self.seed + self.is_random,
            rng,
        )
        return np.random.default_rng(self.seed).normal() if self.is_random else x[0]


def closures():
    own, seeds, gamma = np.random.default_rng(), itertools.count(), stats.gamma(2)
    gamma.random_state = 0
    return {
        "own": lambda x, rng: own.normal(),
        "seeds": lambda x, rng: np.random.default_rng(next(seeds)).normal(),
        "gamma": lambda x, rng: gamma.rvs(),
        "simulator": functools.partial(lambda x, rng, draw: draw(), draw=own.normal),
        "partly": lambda x, rng: rng.normal() + own.normal(),
        "exact": lambda x, rng: x[0] if own else 0,
    }


def reseeded(x, rng):
    np.random.seed(rng.integers(2**31))  # noqa: NPY002
    return np.random.normal()  # noqa: NPY002


def run(simulator, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        defaults = {"n_replications": 4, "n_jobs": 2, "progress": False}
        run_experiment(simulator, [[0], [1]], **defaults | options)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("simulator", "name"),
    [
        (module_level, "GENERATOR"),
        (Model(np.random.default_rng()), "simulator.parts['arrivals']"),
        (Model(random.Random(0)), "simulator.parts['arrivals']"),
        (Counting(is_random=True), "simulator.seed"),
        (Model(np.random), "np.random"),
        (lambda x, rng: random.random(), "random"),
        *((closures()[name], name) for name in ("own", "seeds", "gamma", "simulator")),
        (closures()["partly"], "own"),
    ],
)
def test_the_generator_that_workers_copy_is_named(simulator, name):
    (message,) = run(simulator)
    assert message.startswith(f"The simulator draws from `{name}")
    assert not run(simulator, n_jobs=None)


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize(
    "simulator",
    [
        closures()["exact"],
        reseeded,
        lambda x, rng: rng.spawn(1)[0].normal(),
        lambda x, rng: np.random.default_rng(1).normal(),
        lambda x, rng: rng.random() < 1e-9,
        Counting(),
    ],
)
def test_one_that_draws_as_it_would_alone_is_left_in_peace(simulator, common):
    assert not run(simulator, common_random_numbers=common)


def test_threads_share_the_generator_and_a_resumed_job_restarts_it(tmp_path):
    with parallel_config("threading"):
        assert not run(module_level)
    options = {"n_jobs": None, "checkpoint": tmp_path / "runs"}
    assert not run(module_level, **options)
    assert "after a checkpoint" in run(module_level, n_replications=5, **options)[0]
