"""ConvexRegressor: the automatic penalty, and replication labels.

In the first table X is uniform on [−1, 1]ᵈ and the noise is normal. A cell is the
squared error against the truth at 2,000 new points, over the noise variance, as the
mean of 20 experiments. Against noisy new responses, add 1. "Best fixed" is the best in
hindsight of the penalties 0.001, 0.003, ..., 0.3. The search's score was chosen on
other seeds of these problems, and on skewed tables.

The second table has queues under common random numbers, with 8 labels. "Balanced" runs
each at 20 random points, "unbalanced" keeps a random 60% of those runs, and "one run"
gives each of 60 points one random label. A cell is the squared error at the design
points with labels over that without them, each summed over 60 experiments.
"""

import numpy as np
from scipy.special import logsumexp

from benchmarks._harness import Table
from sklearn_shape import ConvexRegressor
from sklearn_shape.simulation import MM1Queue, TransientMM1Queue, UniformQueue

# The truth, the points, the columns and the noise's standard deviation.
SURFACES = {
    "‖x‖², 4-D": (lambda X: np.square(X).sum(axis=1), 100, 4, 0.3),
    "‖x‖², 2-D": (lambda X: np.square(X).sum(axis=1), 50, 2, 0.3),
    "log Σ exp 3xⱼ, 3-D": (lambda X: logsumexp(3 * X, axis=1), 80, 3, 0.1),
    "max abs xⱼ, 3-D": (lambda X: np.abs(X).max(axis=1), 100, 3, 0.2),
    "exp(x₁ + x₂), 4-D": (lambda X: np.exp(X[:, 0] + X[:, 1]), 150, 4, 0.5),
    "max(Σ xⱼ, 0), 5-D": (lambda X: np.maximum(X.sum(axis=1), 0), 100, 5, 0.3),
    "1 / (1.3 − x), 1-D": (lambda X: 1 / (1.3 - X[:, 0]), 40, 1, 0.3),
}
PENALTIES = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3]
QUEUES = {
    "M/M/1": (MM1Queue(n_customers=200), [1.2], [3.0]),
    "Transient M/M/1": (TransientMM1Queue(customer=5), [3.0], [5.0]),
    "U/U/1": (UniformQueue(), [2.92, 2.85], [2.98, 2.91]),
}
DESIGNS = ["Balanced", "Unbalanced", "One run"]
N_LABELS = 8


def run(options):
    surfaces = list(SURFACES.items())[-1 if options.quick else 0 :]
    rows = []
    for name, surface in surfaces:
        seeds = range(1 if options.quick else 20)
        errors = np.array([_errors(*surface, seed) for seed in seeds])
        none, auto, *fixed = errors.mean(axis=0)
        rows.append([name, surface[1], none, auto, errors[:, 1].max(), min(fixed)])
    header = ["Truth", "n", "No penalty", "Auto", "Auto, worst", "Best fixed"]
    yield Table("Held-out error over the noise variance", header, rows)

    rows = []
    for name, queue in list(QUEUES.items())[: 1 if options.quick else None]:
        for design in DESIGNS:
            seeds = range(1 if options.quick else 60)
            errors = sum(_label_errors(*queue, design, seed) for seed in seeds)
            rows.append([name, design, *(errors[:, 1] / errors[:, 0])])
    header = ["Queue", "Design", "Values", "With gradients"]
    yield Table("Error with labels over error without", header, rows)


def _errors(truth, n_points, n_columns, deviation, seed):
    rng = np.random.default_rng([1, seed])
    X, new = (rng.uniform(-1, 1, (n, n_columns)) for n in (n_points, 2000))
    y = truth(X) + deviation * rng.normal(size=n_points)
    models = [ConvexRegressor(slope_penalty=p) for p in [0.0, "auto", *PENALTIES]]
    misses = [model.fit(X, y).predict(new) - truth(new) for model in models]
    return np.square(misses).mean(axis=1) / deviation**2


def _label_errors(queue, low, high, design, seed):
    """Return the errors by (without or with gradients, without or with labels)."""
    rng = np.random.default_rng([1, seed])
    X = rng.uniform(low, high, (60 if design == "One run" else 20, len(low)))
    runs = queue.sample(
        X, n_replications=N_LABELS, common_random_numbers=True, random_state=rng
    )
    kept = rng.random(len(runs.y)) < (0.6 if design == "Unbalanced" else 1.0)
    if design == "One run":
        points = np.unique(runs.X, axis=0, return_inverse=True)[1].ravel()
        kept = runs.replication == rng.integers(N_LABELS, size=len(X))[points]
    truth, errors = queue.true_mean(X), np.empty((2, 2))
    for i, gradients in enumerate([None, runs.gradients[kept]]):
        for j, labels in enumerate([None, runs.replication[kept]]):
            model = ConvexRegressor().fit(
                runs.X[kept], runs.y[kept], gradients=gradients, replication=labels
            )
            errors[i, j] = np.mean((model.predict(X) - truth) ** 2)
    return errors
