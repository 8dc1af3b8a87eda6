"""Whether ``select_best`` keeps its promise, and in how many runs.

Larger is better, ``delta`` is 1 and the confidence 0.95. A choice is right if it is
less than 1 behind the best, so a rival exactly ``delta`` behind is wrong. "Tied" means
that one mean is 1 and all the others 0. Noise is normal and independent unless a row
says otherwise.

The rule's constants were chosen on the first seven cases, with other seeds. The last
three were written down before that, and played no part in it.

- **Inside and outside**: means of 1, .7, .5, .3, .1 and .05, and 24 of -.02, with a
  deviation of 3.
- **Line**: 15 in a row, with means -min(d², 3) at a distance d from the middle.
  Deviations rise from 4 to 10, with the correlation exp(-distance / 5).
- **Fines**: 6 tied, less a Poisson number of fines of 8. The rate is .3, and half of
  the fines strike all six.

All procedures see the same outputs and start with 10 runs of each. Ours is the
elimination rule of ``IndifferenceZonePolicy``, driven on arrays. "KN++" is our own
plain code for the procedure of Kim and Nelson (2006), checked at the same steps. The
KN++ of sim-tools checks after every run. It adds two variances in place of taking that
of the difference, so common random numbers do not help it. It is slow, and so gets
fewer seeds.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

from benchmarks._harness import Options, Table, measure
from benchmarks.peers.simtools_selection import kn_survivors, simtools_choice
from sklearn_shape._typing import BoolArray, FloatArray
from sklearn_shape.selection._elimination import find_survivors, next_check

Noise = Callable[[np.random.Generator, tuple[int, int]], FloatArray]
FirstRows = Callable[[int], FloatArray]

_BLOCK = 200  # joint runs drawn at once


@dataclass(frozen=True)
class Case:
    """True means, and noise of mean zero for a block of joint runs."""

    means: FloatArray
    noise: Noise

    def table(self, seed: int) -> FirstRows:
        """Return a function that gives the first so many joint runs of a seed."""
        rng, rows = np.random.default_rng(seed), np.empty((0, len(self.means)))

        def first_rows(n_rows: int) -> FloatArray:
            nonlocal rows
            while len(rows) < n_rows:
                block = self.means + self.noise(rng, (_BLOCK, len(self.means)))
                rows = np.vstack([rows, block])
            return rows[:n_rows]

        return first_rows


def _tied(size: int) -> FloatArray:
    return np.eye(size)[0]


def _normal(deviations: Any, correlation: FloatArray | None = None) -> Noise:
    if correlation is None:
        return lambda rng, shape: deviations * rng.standard_normal(shape)
    root = np.linalg.cholesky(correlation)
    return lambda rng, shape: deviations * (rng.standard_normal(shape) @ root.T)


def _lognormal(rng: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    return -3.2 * (rng.lognormal(0, 0.8, shape) - np.exp(0.32))


def _binary(rng: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    chances = 0.05 + 0.05 * _tied(shape[1])
    return 20 * ((rng.random(shape) < chances) - chances)


def _fines(rng: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    return -8 * (rng.poisson(0.15, shape) + rng.poisson(0.15, (shape[0], 1)) - 0.3)


def _skewed_best(rng: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    return (0.2 + 1.8 * _tied(shape[1])) * (rng.lognormal(0, 1, shape) - np.exp(0.5))


def _fined_rivals(rng: np.random.Generator, shape: tuple[int, int]) -> FloatArray:
    fines = 40 * ((rng.random(shape) < 0.05) - 0.05)
    return rng.standard_normal(shape) - (1 - _tied(shape[1])) * fines


_LINE = np.arange(15.0)
TUNED = {
    "20 tied, deviation 4": Case(_tied(20), _normal(4)),
    "Means 0, -1, ..., -19, deviation 4": Case(-np.arange(20.0), _normal(4)),
    "100 tied, deviation 4": Case(_tied(100), _normal(4)),
    "20 tied, deviation 8, correlation .8": Case(
        _tied(20), _normal(8, 0.8 + 0.2 * np.eye(20))
    ),
    "20 tied, deviations 6 (the best) to 2": Case(
        _tied(20), _normal(np.linspace(6, 2, 20))
    ),
    "20 tied, less 3.2 lognormal(0, .8)": Case(_tied(20), _lognormal),
    "20 tied, 0 or 20 with chances .10 and .05": Case(_tied(20), _binary),
}
SET_ASIDE = {
    "Inside and outside": Case(
        np.r_[1, 0.7, 0.5, 0.3, 0.1, 0.05, np.full(24, -0.02)], _normal(3)
    ),
    "Line": Case(
        -np.minimum((_LINE - 7) ** 2, 3),
        _normal(np.linspace(4, 10, 15), np.exp(-abs(_LINE[:, None] - _LINE) / 5)),
    ),
    "Fines": Case(_tied(6), _fines),
}
CASES = TUNED | SET_ASIDE
HARD = {
    "5 tied, plus lognormal(0, 1) times 2 for the best and .2 for the others": Case(
        _tied(5), _skewed_best
    ),
    "4 tied, deviation 1, and a fine of 40 in one run of 20 but for the best": Case(
        _tied(4), _fined_rivals
    ),
    "8 tied, deviation 6 for the best and .5 for the others": Case(
        _tied(8), _normal(0.5 + 5.5 * _tied(8))
    ),
}


def run(options: Options) -> Iterator[Table]:
    n_seeds = 1 if options.quick else 1_000
    ours = {
        name: _study(partial(_eliminate, find_survivors), name, n_seeds)
        for name in CASES
    }
    plain = {
        name: _study(partial(_eliminate, kn_survivors), name, n_seeds) for name in CASES
    }
    ratios = {name: ours[name][1] / plain[name][1] for name in CASES}
    mean_ratio = np.exp(np.mean(np.log([ratios[name] for name in TUNED])))
    yield Table(
        f"The share of right choices and the mean number of runs, of {n_seeds:,} seeds",
        ["Case", "Right", "Runs", "KN++, right", "KN++, runs", "Ratio of runs"],
        [[name, *ours[name], *plain[name], ratios[name]] for name in CASES],
        note=f"Of all our choices, {np.mean([v[0] for v in ours.values()]):.1%} are "
        f"right. On the first seven cases, the ratio's geometric mean is "
        f"{mean_ratio:.3f}. A share near .95 has a standard error of "
        f"{np.sqrt(0.95 * 0.05 / n_seeds):.3f}.",
    )
    yield _hard_cases(n_seeds)
    if not options.quick and find_spec("sim_tools"):
        yield Table(
            "Beside the KN++ of sim-tools, on its seeds",
            [
                "Case",
                "Seeds",
                "sim-tools, right",
                "sim-tools, runs",
                "Our runs",
                "Ratio",
            ],
            [_beside_simtools(name) for name in CASES],
        )


def _hard_cases(n_seeds: int) -> Table:
    procedures = {
        "Ours": partial(_eliminate, find_survivors),
        "Ours, 100 first runs": partial(_eliminate, find_survivors, n_first=100),
        "Ours, 400": partial(_eliminate, find_survivors, n_first=400),
        "KN++": partial(_eliminate, kn_survivors),
    }

    def cell(procedure: Any, name: str) -> str:
        return "{:.3f}, {:,.0f}".format(*_study(procedure, name, n_seeds))

    return Table(
        "Where it does badly: the share of right choices, and the runs",
        ["Case", *procedures],
        [[name, *(cell(p, name) for p in procedures.values())] for name in HARD],
        note="In the first two, the first runs show too few of the outputs that decide "
        "the order of the means. In the third, the one noisy alternative keeps the "
        "quiet ones from eliminating each other.",
    )


def _eliminate(
    rule: Callable[..., BoolArray], first_rows: FirstRows, n_first: int = 10
) -> tuple[int, int]:
    """Return the choice and the number of runs."""
    size = first_rows(1).shape[1]
    survivors, counts, n_runs = np.arange(size), np.zeros(size, dtype=np.int64), 0
    while len(survivors) > 1:
        counts[survivors] = n_runs = next_check(n_runs, n_first)
        survivors = survivors[rule(first_rows(n_runs)[:, survivors], 1.0, 0.95, size)]
    return int(survivors[0]), int(counts.sum())


def _study(
    procedure: Callable[[FirstRows], tuple[int, int]], name: str, n_seeds: int
) -> tuple[float, float]:
    """Return the share of right choices and the mean number of runs."""
    case = (CASES | HARD)[name]
    choices, runs = np.array([procedure(case.table(seed)) for seed in range(n_seeds)]).T
    return float(np.mean(case.means[choices] > case.means.max() - 1)), float(
        runs.mean()
    )


def _beside_simtools(name: str) -> list[Any]:
    n_seeds = 20 if len(CASES[name].means) > 50 else 100
    peer = measure(_study, simtools_choice, name, n_seeds)
    right, runs = peer.value or (None, np.nan)
    ours = _study(partial(_eliminate, find_survivors), name, n_seeds)[1]
    return [name, n_seeds, peer.failure or right, runs, ours, ours / runs]
