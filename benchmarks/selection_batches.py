"""What choosing runs in batches costs.

``KnowledgeGradientPolicy`` spends the same budget one run at a time, and in batches of
16 from ``suggest(n_runs)``, of which the last is shorter. "Copies" runs its single
suggestion 16 times. The problems, pilots and budgets are those of
`the comparison of the policies <selection_policies.rst>`__, with five times the trials
on the network.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks._harness import Options, Table
from benchmarks._selection import NO_WIND, in_batches, mean_and_error, standard_contests
from sklearn_shape import KnowledgeGradientPolicy


class _Copies(KnowledgeGradientPolicy):
    def suggest(self, n_runs: int | None = None) -> Any:
        return np.repeat(super().suggest(), n_runs or 1, axis=0)


_CONTESTANTS = {
    "Single runs": partial(in_batches, 1, KnowledgeGradientPolicy),
    "Batches": partial(in_batches, 16, KnowledgeGradientPolicy),
    "Copies": partial(in_batches, 16, _Copies),
}


def run(options: Options) -> Iterator[Table]:
    contests, rows = standard_contests(options), []
    network = contests["Network"]
    contests["Network"] = replace(network, n_trials=5 * network.n_trials)
    for name, contest in contests.items():
        costs = contest.costs(_CONTESTANTS)
        single = costs["Single runs"].mean()
        ratio = costs["Batches"].mean() / single if single else None
        rows.append(
            [name, contest.n_trials, *map(mean_and_error, costs.values()), ratio]
        )
    yield Table(
        "Mean opportunity cost (standard error); lower is better",
        ["Problem", "Trials", *_CONTESTANTS, "Batches over single runs"],
        rows,
        note=NO_WIND if options.wind is None else "",
    )
