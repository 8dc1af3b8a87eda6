"""Search: its own work for each call of the simulator.

The CPU time of ``minimize_simulation`` on a noisy bowl that takes next to none, over
the budget. It includes all fits, and making and keeping the runs. With six outputs,
all are noisy, and five have limits that bind.
"""

import time

import numpy as np

from benchmarks._harness import Table
from sklearn_shape.optimize import minimize_simulation


def run(options):
    budgets = (20, 40) if options.quick else (500, 5000)
    cases = [(1, False, 1), (5, False, 1), (13, False, 1), (13, True, 1), (5, False, 6)]
    _seconds(1, True, 1, 20)  # pays for imports
    rows = []
    for case in cases[: 1 if options.quick else None]:
        short, long = (_seconds(*case, budget) for budget in budgets)
        each = [1000 * short / budgets[0], 1000 * long / budgets[1]]
        rows.append([case[0], "yes" if case[1] else "no", case[2], *each, long / short])
    yield Table(
        "Milliseconds for one call",
        [
            "Columns",
            "Gradients",
            "Outputs",
            *(f"{n:,} calls" for n in budgets),
            "Ratio of totals",
        ],
        rows,
    )


def _seconds(n_columns, with_gradients, n_outputs, budget):
    limits = {f"limit {j}": (0.4, None) for j in range(n_outputs - 1)}

    def bowl(x, rng):
        offset = x - rng.normal(np.linspace(0.3, 0.6, n_columns), 0.2)
        cost = (offset @ offset, 2 * offset) if with_gradients else offset @ offset
        limited = x**2 + rng.normal(0, 0.1, n_columns)
        return {"cost": cost, **dict(zip(limits, limited, strict=False))}

    start = time.process_time()
    minimize_simulation(
        bowl,
        [(0, 1)] * n_columns,
        budget=budget,
        objective="cost",
        outcome_constraints=limits,
        random_state=0,
        progress=False,
    )
    return time.process_time() - start
