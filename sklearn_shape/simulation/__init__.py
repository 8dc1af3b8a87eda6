"""Queues and test functions with known truth, and the running of experiments.

`__all__` is public. The other names serve the packages that search with a simulator,
and may change. Read in this order:

1. One run: `_user_simulator` calls the simulator, and returns an `_outcome`.
2. A batch: the `_runner` completes a plan of `_results`. `_dispatch` carries its runs
   to joblib's workers, to a Dask `_cluster`, or into `_isolation` for a time limit. The
   `_checkpoint` keeps them, and `_failures` says when to stop.
3. A fixed `_design`: `_run_experiment` makes one batch, and returns an `_experiment`.
4. Runs chosen on the way: the `_loop` asks a `_procedure` for batch after batch. The
   `_policy_loop` is that loop for any policy of the `_protocol`.
"""

import sys

from sklearn_shape.data import Categorical, Integer, Real
from sklearn_shape.simulation._box import space_filling_design
from sklearn_shape.simulation._design import FixedDesign as FixedDesign
from sklearn_shape.simulation._experiment import Experiment, FailedRun, FailedRunWarning
from sklearn_shape.simulation._experiment import report_failures as report_failures
from sklearn_shape.simulation._failures import OutageError
from sklearn_shape.simulation._goals import PricingGoal as PricingGoal
from sklearn_shape.simulation._goals import SelectionGoal as SelectionGoal
from sklearn_shape.simulation._long_runs import allocate_runs, regenerative_variance
from sklearn_shape.simulation._loop import ask_and_tell as ask_and_tell
from sklearn_shape.simulation._outcome import Outcome as Outcome
from sklearn_shape.simulation._policy_history import PolicyHistory
from sklearn_shape.simulation._policy_loop import run_policy
from sklearn_shape.simulation._procedure import Batch as Batch
from sklearn_shape.simulation._procedure import Procedure as Procedure
from sklearn_shape.simulation._procedure import count_repeats as count_repeats
from sklearn_shape.simulation._protocol import Driver as Driver
from sklearn_shape.simulation._protocol import Policy
from sklearn_shape.simulation._protocol import Run as Run
from sklearn_shape.simulation._results import Results as Results
from sklearn_shape.simulation._run_experiment import run_experiment
from sklearn_shape.simulation._runner import Runner as Runner
from sklearn_shape.simulation._user_simulator import UserSimulator as UserSimulator
from sklearn_shape.simulation.problems import (
    DampedCosine,
    JacksonNetwork,
    LogisticMarket,
    MM1Queue,
    NoisySphere,
    ParetoQueue,
    SquareRootUtility,
    TandemCost,
    TandemQueue,
    TransientMM1Queue,
    UniformQueue,
    WeightedSphere,
)

# Pickles of format 1 look for the simulators' modules directly in this package.
sys.modules.update(
    {
        f"{__name__}._{name}": sys.modules[f"{__name__}.problems._{name}"]
        for name in (
            *("functions", "lindley", "market", "mm1", "selection_problems"),
            *("sphere", "tandem", "transient_queue", "uniform_queue", "utility"),
        )
    }
)

__all__ = [
    "Categorical",
    "DampedCosine",
    "Experiment",
    "FailedRun",
    "FailedRunWarning",
    "Integer",
    "JacksonNetwork",
    "LogisticMarket",
    "MM1Queue",
    "NoisySphere",
    "OutageError",
    "ParetoQueue",
    "Policy",
    "PolicyHistory",
    "Real",
    "SquareRootUtility",
    "TandemCost",
    "TandemQueue",
    "TransientMM1Queue",
    "UniformQueue",
    "WeightedSphere",
    "allocate_runs",
    "regenerative_variance",
    "run_experiment",
    "run_policy",
    "space_filling_design",
]
