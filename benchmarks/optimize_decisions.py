"""Search: limits, categories, 30 inputs and a penalty, beside Optuna and CMA-ES.

The four problems were fixed before the search could state them, and it was not tuned on
them. *Two limits* buys the rates of three queues under two service limits.
*Categories* has a supplier, a way of shipping, a lot size on a logarithmic scale and a
whole stock. *30 inputs* stocks 30 products. In *penalty region* the simulator returns
100,000 beyond a line near the optimum.

The excess is the true cost at the answer over the least, less one. It is the mean over
the answers that truly meet the limits. Our search has its defaults. Each peer uses
common random numbers, is run with each of the listed numbers of trials, and is shown
with the best. It answers with the cheapest trial whose means are 1.645 standard errors
inside the limits. ``GPSampler`` needs PyTorch, which is no part of the ``bench`` extra,
and has fewer seeds since it is slow.

*Covered* is the share of all outputs whose 95% interval held the true mean at the
answer.
"""

from importlib.metadata import version
from importlib.util import find_spec

import numpy as np

from benchmarks._decision_problems import DECISIONS
from benchmarks._harness import Table, measure
from benchmarks.peers.decision_search import cma_es, gaussian_process, tpe
from sklearn_shape import minimize_simulation

N_SEEDS = 20
# The modules that each needs, its seeds, and its numbers of trials.
PEERS = {
    "TPE": (tpe, ("optuna",), 10, (40, 100)),
    "GPSampler": (gaussian_process, ("optuna", "torch"), 3, (25, 50)),
    "CMA-ES": (cma_es, ("cma",), 10, (40, 100, 200, 500)),
}
HEADER = ["Problem", "Method", "Trials", "Feasible", "Excess, %", "Its std. error"]


def run(options):
    rows, covered = [], []
    for problem in DECISIONS[-1:] if options.quick else DECISIONS:
        budget, n_seeds = (40, 1) if options.quick else (problem.budget, N_SEEDS)
        results = [search(problem, budget, seed) for seed in range(n_seeds)]
        name = f"{problem.name}, {budget:,} runs"
        rows.append([name, "ours", None, *_score(problem, [r.x for r in results])])
        holds = [held for result in results for held in _holds(problem, result)]
        covered.append([name, sum(r.success for r in results), n_seeds, np.mean(holds)])
        for method, (solver, modules, n_seeds, settings) in PEERS.items():
            if all(map(find_spec, modules)) and not options.quick:
                rows.append(["", method, *_best(solver, problem, n_seeds, settings)])
    tried = "; ".join(f"{name} {peer[-1]}" for name, peer in PEERS.items())
    versions = (f"``{m}`` {version(m)}" for m in ("optuna", "cma") if find_spec(m))
    note = f"Trials tried, where each gets two runs: {tried}. {', '.join(versions)}."
    yield Table("Excess cost", HEADER, rows, note)
    yield Table("Our reports", ["Problem", "Successes", "Seeds", "Covered"], covered)


def search(problem, budget, seed):
    """Return our result."""
    return minimize_simulation(
        problem,
        problem.bounds,
        budget=budget,
        objective="cost",
        outcome_constraints={name: (None, b) for name, b in problem.limits.items()},
        random_state=seed,
        progress=False,
    )


def run_peer(solver, problem, seed, n_trials):
    """Return a peer's answer, or None if it reached a limit."""
    return measure(solver, problem, seed, n_trials).value


def _holds(problem, result):
    return [
        abs(result.outputs[name] - mean) <= 1.96 * result.outputs_std[name] + 1e-9
        for name, mean in problem.means(result.x).items()
    ]


def _score(problem, answers):
    excess = [100 * problem.excess(x) for x in answers if x and problem.is_feasible(x)]
    error = np.std(excess, ddof=1) / len(excess) ** 0.5 if len(excess) > 1 else None
    mean = float(np.mean(excess)) if excess else np.inf
    return [f"{len(excess)} of {len(answers)}", mean, error]


def _best(solver, problem, n_seeds, settings):
    """Return the number of trials that leaves the least excess, and its score."""
    rows = [
        [n, *_score(problem, [run_peer(solver, problem, s, n) for s in range(n_seeds)])]
        for n in settings
        if 2 * n <= problem.budget
    ]
    return min(rows, key=lambda row: row[2])
