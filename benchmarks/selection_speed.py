"""The speed of a selection policy.

A decision is one call of ``suggest``, which computes the knowledge gradient of all K
alternatives. The baseline is our own code: it gets the same lines ready-made, and finds
their upper envelopes by the usual sort and scan in plain Python. The difference is the
largest between the two sets of knowledge gradients, relative to the largest of them.

The "pilot" prior comes from ten runs with a common noise factor. The "smooth" prior has
concave means along a line and a long correlation length. That is the hard case: most of
the lines reach the envelope, and each adds a tail expectation.

``select_best`` is timed whole, on a simulator that costs one normal draw. One mean is 1
and the others 0, the deviation is 2 and ``delta`` is 1. The memory is the peak of the
process, with the interpreter and the runs.

A step of ``run_policy`` suggests, learns and recommends. Linear loss, PLUCK and the
correlated knowledge gradient work on a dense K by K covariance, which linear loss
factors anew for each belief.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks._harness import Options, Table, measure
from benchmarks.peers.python_selection import knowledge_gradients
from sklearn_shape import (
    IndifferenceZonePolicy,
    KnowledgeGradientPolicy,
    LinearLossPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    SelectionPrior,
    select_best,
)
from sklearn_shape._typing import FloatArray
from sklearn_shape.selection._normal_wishart import NormalWishart
from sklearn_shape.simulation import run_policy

_N_STEPS = 20


def run(options: Options) -> Iterator[Table]:
    cases = [("pilot", 20), ("pilot", 64), ("pilot", 500), ("smooth", 500)]
    yield Table(
        "One decision",
        ["Policy", "Prior", "K", "ms", "Python, ms", "Ratio", "Difference"],
        [
            _decision(policy_class, kind, size)
            for policy_class in (KnowledgeGradientPolicy, PLUCKPolicy)
            for kind, size in (cases[:1] if options.quick else cases)
        ],
    )
    lengths = (10, 100) if options.quick else (1_000, 100_000)
    yield Table(
        "Microseconds for one ``partial_fit`` of one run, at K = 64",
        ["Policy", *(f"After {length:,} runs" for length in lengths), "Ratio"],
        [
            _update(policy_class, lengths)
            for policy_class in (KnowledgeGradientPolicy, OCBAPolicy, PLUCKPolicy)
        ],
    )
    yield Table(
        "``select_best``, from start to end",
        ["K", "Runs", "Microseconds a run", "Memory, GB"],
        [
            _selection(size)
            for size in ((10,) if options.quick else (100, 1_000, 10_000))
        ],
    )
    sizes = (3, 6) if options.quick else (100, 1_000)
    policies = {
        "IndifferenceZonePolicy": partial(IndifferenceZonePolicy, delta=0.01),
        "OCBAPolicy": OCBAPolicy,
        "KnowledgeGradientPolicy": KnowledgeGradientPolicy,
        "PLUCKPolicy": PLUCKPolicy,
        "LinearLossPolicy": LinearLossPolicy,
    }
    timed = list(policies.items())[: 1 if options.quick else None]
    yield Table(
        "Milliseconds for a step of ``run_policy``; any prior is the pilot's",
        ["Policy", *(f"K = {size:,}" for size in sizes), "Ratio"],
        [[name, *_growth(make, sizes)] for name, make in timed],
    )


def _tied(alternative: Any, rng: np.random.Generator) -> float:
    return rng.normal(alternative == 0, 2)


def _select(size: int) -> int:
    options = {"common_random_numbers": False, "random_state": 0, "progress": False}
    return select_best(_tied, range(size), delta=1, maximize=True, **options).nfev


def _selection(size: int) -> list[Any]:
    ours = measure(_select, size, warm_up=[2])
    return [size, ours.value, 1e6 * ours.seconds / ours.value, ours.memory_gb]


def _steps(policy: Any) -> None:
    run_policy(
        policy,
        lambda x, rng: _tied(x[0], rng),
        budget=_N_STEPS,
        random_state=0,
        progress=False,
    )


def _growth(make: Any, sizes: tuple[int, int]) -> list[float]:
    times = []
    for size in sizes:
        policy = make(alternatives=np.arange(size))
        if "prior" in policy.get_params():
            policy.set_params(prior=_prior("pilot", size))
        seconds = measure(_steps, policy, warm_up=[policy]).seconds
        times.append(1e3 * seconds / _N_STEPS)
    return [*times, times[1] / times[0]]


def _prior(kind: str, size: int) -> SelectionPrior:
    if kind == "pilot":
        rng = np.random.default_rng(0)
        common = rng.normal(size=(10, 1)) * rng.random(size)
        return SelectionPrior.from_pilot(common + rng.normal(size=(10, size)))
    x = np.linspace(-1, 1, size)
    return SelectionPrior(
        mean=-0.1 * (x - 0.1) ** 2,
        covariance=np.exp(-(np.subtract.outer(x, x) ** 2)),
        strength=10,
        degrees_of_freedom=size + 8,
    )


def _lines(policy_class: type, prior: SelectionPrior) -> tuple[Any, ...]:
    """Return the means, slopes and degrees of freedom before any run."""
    if policy_class is PLUCKPolicy:
        model = NormalWishart.from_prior(prior)
        return model.mean, model.slopes(), model.marginal_dof
    belief = prior.covariance / prior.strength
    spread = np.sqrt(belief.diagonal() + prior.covariance.diagonal())
    return prior.mean, belief / spread[:, None], np.inf


def _suggest(policy: Any) -> FloatArray:
    return policy.suggest()


def _decision(policy_class: type, kind: str, size: int) -> list[Any]:
    prior = _prior(kind, size)
    policy = policy_class(prior=prior)
    ours = measure(_suggest, policy, warm_up=[policy], repeats=50)
    peer = measure(knowledge_gradients, *_lines(policy_class, prior), repeats=3)
    errors = np.abs(np.exp(policy.sampling_scores()) - peer.value)
    ratio = peer.seconds / ours.seconds
    return [
        policy_class.__name__,
        kind,
        size,
        1e3 * ours.seconds,
        1e3 * peer.seconds,
        ratio,
        f"{errors.max() / peer.value.max():.0e}",
    ]


def _learn_one(policy: Any) -> None:
    policy.partial_fit(np.array([[3.0]]), np.array([0.5]))


def _update(policy_class: type, lengths: tuple[int, int]) -> list[Any]:
    rng = np.random.default_rng(0)
    times = []
    for length in lengths:
        policy = policy_class(prior=_prior("pilot", 64))
        policy.fit(rng.integers(64, size=(length, 1)), rng.normal(size=length))
        times.append(1e6 * measure(_learn_one, policy, repeats=200).seconds)
    return [policy_class.__name__, *times, times[1] / times[0]]
