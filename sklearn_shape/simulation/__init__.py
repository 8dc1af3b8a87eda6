"""Queues and test functions with known truth, and the running of experiments.

`__all__` is public. The other names serve the packages that search with a simulator,
and may change.
"""

import sys

from sklearn_shape.simulation._box import Box as Box
from sklearn_shape.simulation._box import space_filling_design
from sklearn_shape.simulation._experiment import Experiment, FailedRun, FailedRunWarning
from sklearn_shape.simulation._experiment import report_failures as report_failures
from sklearn_shape.simulation._goals import PricingGoal as PricingGoal
from sklearn_shape.simulation._long_runs import allocate_runs, regenerative_variance
from sklearn_shape.simulation._outcome import Outcome as Outcome
from sklearn_shape.simulation._policy_history import PolicyHistory
from sklearn_shape.simulation._policy_loop import run_policy
from sklearn_shape.simulation._protocol import Driver as Driver
from sklearn_shape.simulation._protocol import Policy
from sklearn_shape.simulation._protocol import Run as Run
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
    "DampedCosine",
    "Experiment",
    "FailedRun",
    "FailedRunWarning",
    "JacksonNetwork",
    "LogisticMarket",
    "MM1Queue",
    "NoisySphere",
    "ParetoQueue",
    "Policy",
    "PolicyHistory",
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
