"""IsotonicGLS: accuracy.

The first table repeats Table 1 of Lim and Glynn (2006): the mean wait of an M/M/1 queue
with arrival rate 1 at ten service rates, from 10,843 customers in all. Runs start
empty, and the isotonic fits weight each run by its regenerative variance. A cell is the
root mean squared error over the true value.

The second measures what a full covariance gains, which that table never uses. The truth
is x² at 20 points of [0, 1]. A run's noise is normal, with correlation 0.9 between all
points and a standard deviation that is either 1 throughout or runs from 0.5 to 2 in a
shuffled order. A cell is the mean squared error over that of the raw means.
"""

import numpy as np

from benchmarks._harness import Table
from sklearn_shape import IsotonicGLS, summarize_replications
from sklearn_shape.simulation import MM1Queue

RATES = np.linspace(1.1, 2.0, 10)[:, None]
CUSTOMERS = 10_843
PUBLISHED = {
    "1, common numbers": [521, 377, 301, 257, 225, 204, 189, 179, 171, 165],
    "2, equal runs": [465, 369, 288, 271, 222, 185, 185, 169, 171, 163],
    "3, isotonic fit of 2": [461, 304, 229, 194, 177, 150, 147, 138, 128, 132],
    "4, allocated runs": [286, 308, 301, 335, 303, 255, 268, 246, 260, 228],
    "5, isotonic fit of 4": [285, 275, 248, 232, 210, 188, 191, 177, 179, 179],
}


def run(options):
    yield _queue_table(10 if options.quick else 6000)
    yield _covariance_table(2 if options.quick else 500)


def _queue_table(repetitions):
    queue = MM1Queue(n_customers=CUSTOMERS // len(RATES), start="empty")
    rng = np.random.default_rng(0)
    estimates = np.array([_five_estimates(queue, rng) for _ in range(repetitions)])
    errors = np.sqrt(((estimates / queue.true_mean(RATES) - 1) ** 2).mean(axis=0))
    rows = []
    for (name, published), ours in zip(PUBLISHED.items(), errors, strict=True):
        for label, source, row in [
            (name, "ours", ours),
            ("", "paper", np.divide(published, 1000)),
        ]:
            figures = (*row, row.max(), row.mean())
            rows.append(
                [label, source, *(f"{x:.3f}"[1:] if x < 1 else x for x in figures)]
            )
    means = errors.mean(axis=1)
    return Table(
        f"Normalised RMSE by service rate, {repetitions:,} repetitions (paper: 600)",
        ["Estimator", "From", *(f"{rate:.1f}" for rate in RATES[:, 0]), "Max", "Mean"],
        rows,
        f"The isotonic fit takes the mean error to {means[2] / means[1]:.2f} of the "
        f"raw one with equal runs, and to {means[4] / means[3]:.2f} with allocated "
        "runs. It gains little at the rate 1.1, whose wait lies far above the rest.",
    )


def _five_estimates(queue, rng):
    common = queue.single_runs(RATES, common_random_numbers=True, random_state=rng)
    estimates = [common.y]
    for lengths in (None, queue.allocate_customers(RATES, budget=CUSTOMERS)):
        runs = queue.single_runs(RATES, run_lengths=lengths, random_state=rng)
        model = IsotonicGLS(increasing=False).fit(RATES, runs.y, **runs.fit_params)
        estimates += [runs.y, model.predict(RATES)]
    return estimates


def _covariance_table(repetitions):
    rng = np.random.default_rng(0)
    rows = []
    for name, deviations in [
        ("equal", np.ones(20)),
        ("unequal", rng.permutation(np.geomspace(0.5, 2, 20))),
    ]:
        covariance = (0.9 + 0.1 * np.eye(20)) * np.outer(deviations, deviations)
        for n_runs in (10, 30, 100):
            errors = [_errors(covariance, n_runs, rng) for _ in range(repetitions)]
            raw, *fitted = np.mean(errors, axis=0)
            rows.append([name, n_runs, *(error / raw for error in fitted)])
    return Table(
        f"Relative MSE under correlated noise, {repetitions:,} repetitions",
        [
            "Variances",
            "Replications",
            "Diagonal, known",
            "Full, known",
            "Diagonal, estimated",
            "Full, estimated",
        ],
        rows,
    )


def _errors(covariance, n_runs, rng):
    points = np.linspace(0, 1, len(covariance))[:, None]
    truth = points[:, 0] ** 2
    y = rng.multivariate_normal(truth, covariance, n_runs, method="cholesky").ravel()
    X, labels = np.tile(points, (n_runs, 1)), np.repeat(np.arange(n_runs), len(points))
    summary = summarize_replications(X, y)
    noises = [
        {"noise_variance": np.diag(covariance) / n_runs},
        {"noise_covariance": covariance / n_runs},
        summary.fit_params,
        summarize_replications(X, y, replication=labels).fit_params,
    ]
    fits = [
        IsotonicGLS().fit(points, summary.y, **noise).predict(points)
        for noise in noises
    ]
    return ((np.array([summary.y, *fits]) - truth) ** 2).mean(axis=1)
