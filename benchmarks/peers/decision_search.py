"""Optuna's samplers and CMA-ES, on decisions that may have limits and categories.

Each trial averages the same random streams. A peer is told the upper confidence bound
of each limit, at 95%, and answers with the cheapest trial whose bounds all hold.
"""

import warnings

import numpy as np

from sklearn_shape.simulation import Categorical, Integer


def tpe(problem, seed, n_trials):
    """Return the answer of the multivariate tree-structured Parzen estimator."""
    from optuna.samplers import TPESampler

    return _optuna(TPESampler, problem, seed, n_trials, multivariate=True)


def gaussian_process(problem, seed, n_trials):
    """Return the answer of ``GPSampler``, which needs PyTorch."""
    from optuna.samplers import GPSampler

    return _optuna(GPSampler, problem, seed, n_trials)


def cma_es(problem, seed, n_trials):
    """Return the answer of pycma, from the middle of the unit cube with σ = 0.25.

    It ranks the trials that meet the limits first. Integers and levels have equal
    shares of their columns. Its last trial is its final mean.
    """
    import cma

    trials, space = _Trials(problem, seed, n_trials), problem.space
    options = {"bounds": [0, 1], "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy([0.5] * len(space.low), 0.25, options)

    def run(point):
        cost, bounds = trials.run(space.dicts(space.from_unit(point[None]))[0])
        return _rank_key(cost, bounds)

    while len(trials.keys) + strategy.popsize < n_trials:
        points = strategy.ask()
        keys = [run(point) for point in points]
        strategy.tell(points, [sorted(keys).index(key) for key in keys])
    run(np.array(strategy.result.xfavorite))
    return trials.best()


class _Trials:
    def __init__(self, problem, seed, n_trials):
        self.problem, self.settings, self.keys = problem, [], []
        self.streams = [[seed, k] for k in range(problem.budget // n_trials)]

    def run(self, x):
        """Return the mean cost, and how far each limit's bound lies beyond it."""
        runs = [self.problem(x, np.random.default_rng(s)) for s in self.streams]
        bounds = {}
        for name, limit in self.problem.limits.items():
            y = np.array([run[name] for run in runs])
            bounds[name] = (
                y.mean() + 1.645 * y.std(ddof=1) / len(y) ** 0.5
            ) / limit - 1
        cost = np.mean([run["cost"] for run in runs])
        self.settings.append(x)
        self.keys.append(_rank_key(cost, bounds))
        return cost, bounds

    def best(self):
        return self.settings[self.keys.index(min(self.keys))]


def _rank_key(cost, bounds):
    return sum(max(bound, 0) for bound in bounds.values()), cost


def _optuna(sampler, problem, seed, n_trials, **options):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    trials = _Trials(problem, seed, n_trials)

    def suggest(trial, name, kind):
        if isinstance(kind, Categorical):
            return trial.suggest_categorical(name, kind.levels)
        draw = trial.suggest_int if isinstance(kind, Integer) else trial.suggest_float
        return draw(name, kind.low, kind.high, log=kind.log)

    def objective(trial):
        x = {name: suggest(trial, name, kind) for name, kind in problem.bounds.items()}
        cost, bounds = trials.run(x)
        for name, bound in bounds.items():
            trial.set_constraint(name, bound)
        return cost

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        study = optuna.create_study(sampler=sampler(seed=seed, **options))
        study.optimize(objective, n_trials=n_trials)
    return trials.best()
