"""The problems and the contest that the selection benchmarks share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks._harness import Options
from sklearn_shape import (
    KnowledgeGradientPolicy,
    LinearLossPolicy,
    OCBAPolicy,
    PLUCKPolicy,
    SelectionPrior,
)
from sklearn_shape._typing import FloatArray
from sklearn_shape.simulation import JacksonNetwork, ParetoQueue

# Draws n joint runs of all the alternatives, of shape (n, K).
Sampler = Callable[[int], FloatArray]
# Returns the true means (larger is better) and a sampler.
Problem = Callable[[np.random.Generator], tuple[FloatArray, Sampler]]
# Picks an alternative from a prior and a table whose row t holds run t of each.
Contestant = Callable[[SelectionPrior, FloatArray], int]

NO_WIND = "The wind problem was skipped: give its data file with ``--wind``."

_BATCH = 2_000


def queue(pool_size: int) -> Problem:
    """Twenty independent M/G/1 queues, of which the slowest is wanted."""
    return _resampled(*_simulate(ParetoQueue(), pool_size))


def network(pool_size: int) -> Problem:
    """Ten Jackson networks, of which the fastest is wanted."""
    truth, pool = _simulate(JacksonNetwork(), pool_size)
    return _resampled(-truth, -pool)


def wind(path: Path) -> Problem:
    """Random days at twelve weather stations, of which the windiest is wanted."""
    days = np.loadtxt(path, delimiter=",", skiprows=1)[:, 3:]
    return _resampled(days.mean(axis=0), days)


def grid() -> Problem:
    """An 8 by 8 grid with smooth random means and correlated normal noise."""
    cells = np.indices((8, 8)).reshape(2, -1).T
    distances = cdist(cells, cells)
    smooth = 0.09 * np.exp(-(distances**2) / 18) + 1e-12 * np.eye(len(cells))
    mean_root = np.linalg.cholesky(smooth)
    noise_root = np.linalg.cholesky(np.exp(-distances / 4))

    def problem(rng: np.random.Generator) -> tuple[FloatArray, Sampler]:
        truth = mean_root @ rng.standard_normal(len(cells))
        return truth, lambda n: truth + rng.normal(size=(n, len(cells))) @ noise_root.T

    return problem


def _simulate(simulator: Any, n_runs: int) -> tuple[FloatArray, FloatArray]:
    """Return the true means and a pool of independent runs, of shape (n_runs, K)."""
    rows, size = simulator.alternatives, min(n_runs, _BATCH)
    batches = [
        simulator.sample(rows, n_replications=size, random_state=seed).y
        for seed in range(n_runs // size)
    ]
    pool = np.vstack([y.reshape(len(rows), size).T for y in batches])
    return simulator.true_mean(rows), pool


def _resampled(truth: FloatArray, pool: FloatArray) -> Problem:
    return lambda rng: (truth, lambda n: pool[rng.integers(len(pool), size=n)])


def in_batches(
    batch_size: int,
    policy_class: type,
    prior: SelectionPrior,
    outputs: FloatArray,
    **options: Any,
) -> int:
    """Return the choice after independent runs, one from each row of `outputs`."""
    policy = policy_class(prior=prior, **options)
    for rows in np.split(outputs, range(batch_size, len(outputs), batch_size)):
        X = policy.suggest(len(rows))
        policy.partial_fit(X, np.take_along_axis(rows, X.astype(int), axis=1)[:, 0])
    return int(policy.recommend()[0, 0])


_one_at_a_time = partial(in_batches, 1)


def _known_covariance(prior: SelectionPrior, outputs: FloatArray) -> int:
    certain = SelectionPrior(**{**vars(prior), "degrees_of_freedom": np.inf})
    return _one_at_a_time(KnowledgeGradientPolicy, certain, outputs)


def _in_stages(n_stages: int, prior: SelectionPrior, outputs: FloatArray) -> int:
    policy = LinearLossPolicy(budget=len(outputs) // n_stages, prior=prior)
    start = 0
    for _ in range(n_stages):
        runs_due = policy.sampling_scores().astype(int)
        rows = np.arange(start, start + runs_due.max())
        labels, places = np.meshgrid(rows, np.flatnonzero(runs_due), indexing="ij")
        y = outputs[labels, places].ravel()
        policy.partial_fit(places.reshape(-1, 1), y, replication=labels.ravel())
        start += len(rows)
    return int(policy.recommend()[0, 0])


DEFAULT = "Knowledge gradient"
FIXED_NOISE = "Knowledge gradient, fixed noise"
LINEAR_LOSS = "Linear loss, two-stage"
FIVE_STAGES = "Linear loss, five-stage"
ONE_AT_A_TIME: dict[str, Contestant] = {
    DEFAULT: partial(_one_at_a_time, KnowledgeGradientPolicy),
    "Knowledge gradient, independent": partial(
        _one_at_a_time, KnowledgeGradientPolicy, correlated=False
    ),
    FIXED_NOISE: _known_covariance,
    "OCBA": partial(_one_at_a_time, OCBAPolicy),
    "PLUCK": partial(_one_at_a_time, PLUCKPolicy),
    "PLUCK, root": partial(_one_at_a_time, PLUCKPolicy, dof_increment="root"),
    "Greedy": partial(_one_at_a_time, PLUCKPolicy, sampling="greedy"),
    "Variance rule": partial(_one_at_a_time, PLUCKPolicy, sampling="variance"),
}
CONTESTANTS: dict[str, Contestant] = {
    **ONE_AT_A_TIME,
    LINEAR_LOSS: partial(_in_stages, 1),
    FIVE_STAGES: partial(_in_stages, 4),
    "Pilot only": lambda prior, outputs: int(np.argmax(prior.mean)),
}


@dataclass(frozen=True)
class Contest:
    """A problem, how each trial's prior arises, and the size of the experiment."""

    problem: Problem
    n_pilot: int
    budget: int
    n_trials: int
    make_prior: Callable[[FloatArray], SelectionPrior] = SelectionPrior.from_pilot
    n_better: int = 0  # at least so many alternatives truly beat the pilot's leader

    def costs(self, contestants: Mapping[str, Contestant]) -> dict[str, FloatArray]:
        """Return each contestant's opportunity cost in each of the same trials."""
        costs = {name: np.empty(self.n_trials) for name in contestants}
        for trial in range(self.n_trials):
            truth, prior, outputs = self._draw(np.random.default_rng(trial))
            for name, contestant in contestants.items():
                costs[name][trial] = truth.max() - truth[contestant(prior, outputs)]
        return costs

    def _draw(
        self, rng: np.random.Generator
    ) -> tuple[FloatArray, SelectionPrior, FloatArray]:
        while True:
            truth, sample = self.problem(rng)
            pilot = sample(self.n_pilot)
            if np.sum(truth > truth[np.argmax(pilot.mean(axis=0))]) >= self.n_better:
                return truth, self.make_prior(pilot), sample(self.budget)


def standard_contests(options: Options) -> dict[str, Contest]:
    """Return the four problems that `selection_policies` describes."""
    pool_size = 50 if options.quick else 20_000

    def trials(full: int) -> int:
        return 2 if options.quick else full

    contests = {"Queue": Contest(queue(pool_size), 10, 50, trials(1500))}
    if options.wind is not None:
        contests["Wind"] = Contest(wind(options.wind), 5, 50, trials(1500))
    contests["Grid"] = Contest(grid(), 10, 200, trials(250))
    contests["Network"] = Contest(network(pool_size), 10, 50, trials(400))
    return contests


def standard_error(values: FloatArray) -> float:
    """Return the standard error of the mean of `values`."""
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def mean_and_error(values: FloatArray) -> str:
    """Return a table's cell: the mean, and its standard error in brackets."""
    return f"{values.mean():.3f} ({standard_error(values):.3f})"
