"""Experiments: the cost of keeping, carrying and guarding one run.

Wall-clock time of ``run_experiment`` for each run of a simulator that takes next to
none and returns a gradient in three columns: the least of three experiments of 2,000
runs, each with a new checkpoint in the temporary folder. The time of a short experiment
is taken off, which leaves out the start of processes. Going on from a checkpoint that
is complete shows the cost of reading it.

The second table is the ask-and-tell loop's own cost: ``run_policy`` for 2,000 runs of a
policy that does nothing, and suggests one row or many at a time.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks._harness import Table
from sklearn_shape.simulation import run_experiment, run_policy

DESIGN = np.linspace(0, 1, 30).reshape(10, 3)
WAYS = {
    "One process": {},
    "``n_jobs=2``": {"n_jobs": 2},
    "``timeout=60``": {"timeout": 60},
}


def run(options):
    n_replications, repeats = (20, 1) if options.quick else (200, 3)
    ways = list(WAYS.items())[: 1 if options.quick else None]
    rows = []
    for name, arguments in ways:
        short, long = (
            np.min([_seconds(n, arguments) for _ in range(repeats)], axis=0)
            for n in (1, 1 + n_replications)
        )
        plain, kept, _ = 1000 * (long - short) / (n_replications * len(DESIGN))
        reading = 1000 * long[2] / ((1 + n_replications) * len(DESIGN))
        rows.append([name, plain, kept, kept - plain, reading])
    yield Table(
        "Milliseconds for one run",
        ["Runs made in", "No checkpoint", "Checkpoint", "Difference", "Going on"],
        rows,
    )
    budget = n_replications * len(DESIGN)
    yield Table(
        "Milliseconds for one run of a policy",
        ["Runs in a batch", "No checkpoint", "Checkpoint"],
        [
            [size, *(1000 / budget * _loop_seconds(size, budget, k) for k in (0, 1))]
            for size in (1, 100)
        ],
    )


class _IdlePolicy:
    def __init__(self, size):
        self.rows = np.resize(DESIGN, (size, DESIGN.shape[1]))

    def suggest(self):
        return self.rows

    def partial_fit(self, X, y):
        pass

    def recommend(self):
        return self.rows[:1]


def _loop_seconds(size, budget, is_kept):
    with tempfile.TemporaryDirectory() as folder:
        options = {"checkpoint": Path(folder, "runs") if is_kept else None}
        start = time.perf_counter()
        run_policy(_IdlePolicy(size), _bowl, budget=budget, progress=False, **options)
        return time.perf_counter() - start


def _bowl(x, rng):
    return rng.normal(x @ x), 2 * x


def _seconds(n_replications, arguments):
    """Time an experiment without a checkpoint, with a new one, and with a full one."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for checkpoint in (None, Path(folder, "runs"), Path(folder, "runs")):
            start = time.perf_counter()
            run_experiment(
                _bowl,
                DESIGN,
                n_replications=n_replications,
                checkpoint=checkpoint,
                random_state=0,
                progress=False,
                **arguments,
            )
            seconds.append(time.perf_counter() - start)
    return seconds
