"""Seeded options, noises and designs, and the check of a fit against the reference."""

import numpy as np
from numpy.testing import assert_allclose

from tests.convex._reference import Program, bowl, random_covariance, worst_violation

NOISES = ["none", "weights", "variances", "exact", "covariance", "gradients"]


def random_options(d, rng):
    return {
        "shape": rng.choice(["convex", "concave"]).item(),
        "increasing": rng.choice([None, None, True, False], d).tolist(),
        "slope_penalty": rng.choice([0, 0, 1e-3, 0.3]),
        "max_slope": rng.choice([np.inf, np.inf, 0.5, 1.5], d),
    }


def random_noise(kind, X, rng):
    n, d = X.shape
    if kind == "weights":
        return {"sample_weight": 10 ** rng.uniform(-2, 2, n)}
    if kind in ("variances", "exact"):
        variances = 10 ** rng.uniform(-3, 0, n)
        variances[n // 2] *= kind == "variances"
        return {"noise_variance": variances}
    if kind == "covariance":
        return {"noise_covariance": random_covariance(n, rng)}
    if kind == "gradients":
        gradients = 2 * X + 0.5 * rng.normal(size=X.shape)
        gradients[rng.random(X.shape) < 0.2] = np.nan
        joint = [random_covariance(d + 1, rng) for _ in X]
        return {"gradients": gradients, "joint_covariance": np.array(joint)}
    return {}


def assert_optimal(model, X, y, **arguments):
    """Compare the objective at what the user is given: values and gradients."""
    model.fit(X, y, **arguments)
    program = Program(model, X, y, **arguments)
    best = program.solve()
    ours = np.column_stack([model.predict(X), model.predict_gradient(X)])
    assert worst_violation(model, X) <= model.tol * max(y.std(), 1)
    lower, upper = program.slope_bounds()
    assert np.all((lower - 1e-9 <= ours[:, 1:]) & (ours[:, 1:] <= upper + 1e-9))
    if X.shape[1] == 1 and "gradients" not in arguments:
        # The curve shows its chords. The penalty is on the least slope between them.
        order = np.argsort(X[:, 0])
        chords = np.diff(ours[order, 0]) / np.diff(X[order, 0])
        chain = np.sort([*lower, *chords, *upper])[
            :: -1 if model.shape == "concave" else 1
        ]
        ours[order, 1] = np.median([chain[:-1], chain[1:], np.zeros(len(X))], axis=0)
    assert_allclose(program.objective(ours), program.objective(best), 1e-6, 1e-9)
    assert_allclose(ours.ravel()[program.exact], program.targets[program.exact], 1e-6)


def awkward_designs():
    X, y = bowl(40, 2)
    wide, wide_y = bowl(5, 8)
    return {
        "collinear": (np.column_stack([X, X @ [2, -1]]), y),
        "one line": (X[:, :1] * [1, -3], y),
        "constant column": (np.insert(X, 1, 7.0, axis=1), y),
        "fewer rows than columns": (wide, wide_y),
        "two rows": (X[:2], y[:2]),
        "noiseless": bowl(40, 2, noise=0),
        "noiseless, one column": bowl(40, 1, noise=0),
        "linear": (X, 3 + X @ [2, -1]),
        "linear, one column": (X[:, :1], 3 - X[:, 0]),
        "wrong shape": (X, -np.square(X).sum(axis=1)),
        "kinked": (X, np.abs(X).sum(axis=1)),
        "near duplicates": (np.vstack([X[:20], X[:20] + 1e-3]), y),
    }
