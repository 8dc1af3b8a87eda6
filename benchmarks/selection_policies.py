"""Which selection policy chooses best.

The opportunity cost is the true mean of the best alternative less that of the one
recommended when the budget is spent. Each trial builds a prior with
``SelectionPrior.from_pilot``, and all policies face the same pilots and outputs.

- **Queue**: the twenty independent queues of ``ParetoQueue``. 10 pilot runs of each,
  then a budget of 50. A wrong choice is rare and costs at least 23.
- **Wind**: random days of 1961 to 1978 at twelve Irish weather stations (Haslett and
  Raftery, 1989), in knots. 5 pilot days, budget 50. The file is the ``wind`` data of
  the R package gstat, as CSV with a header: year, month, day and the stations.
- **Grid**: 8 by 8 alternatives a distance d apart. The means are drawn with covariance
  0.09 exp(-d²/18), the noise with exp(-d/4). 10 pilot runs, budget 200.
- **Network**: the ten independent networks of ``JacksonNetwork``. 10 pilot runs,
  budget 50.

Runs of the queue and the network are drawn from a pool of 20,000 for each alternative.
"Fixed noise" keeps the pilot's variances (``degrees_of_freedom=np.inf``), as the
textbook policy does. The greedy and variance rules are ``PLUCKPolicy``'s.
``LinearLossPolicy`` spends the budget on joint runs of a subset, so on wind and the
grid it alone gains from their common noise. The pilot is its first stage; the budget is
one more, or four of equal size.
"""

from collections.abc import Iterator

from benchmarks._harness import Options, Table
from benchmarks._selection import (
    CONTESTANTS,
    DEFAULT,
    NO_WIND,
    ONE_AT_A_TIME,
    mean_and_error,
    standard_contests,
)
from sklearn_shape._typing import FloatArray


def run(options: Options) -> Iterator[Table]:
    contests = standard_contests(options)
    costs = {name: contest.costs(CONTESTANTS) for name, contest in contests.items()}
    rows = [[p, *(mean_and_error(c[p]) for c in costs.values())] for p in CONTESTANTS]
    yield Table(
        "Mean opportunity cost (standard error); lower is better",
        ["Policy", *contests],
        [*rows, ["Trials", *(contest.n_trials for contest in contests.values())]],
        note=NO_WIND if options.wind is None else "",
    )
    yield Table(
        "The knowledge gradient against its best one-at-a-time rival",
        ["Problem", "Rival", "Excess cost"],
        [_compare(name, by_policy) for name, by_policy in costs.items()],
        note="The excess cost is paired by trial; a negative one is a lead.",
    )


def _compare(problem: str, costs: dict[str, FloatArray]) -> list[str]:
    rivals = [name for name in ONE_AT_A_TIME if name != DEFAULT]
    rival = min(rivals, key=lambda name: costs[name].mean())
    excess = costs[DEFAULT] - costs[rival]
    return [problem, rival, mean_and_error(excess)]
