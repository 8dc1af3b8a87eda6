"""The check of gradients against the values that every estimator makes."""

import warnings

import numpy as np
import pytest
import sklearn
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

from sklearn_shape import (
    ChainRuleRegressor,
    ConvexRegressor,
    DiGARRegressor,
    GESKRegressor,
    StochasticKrigingRegressor,
    summarize_replications,
)
from sklearn_shape.data import check_observations
from sklearn_shape.noise import (
    GradientContradictionWarning,
    drop_contradicted_gradients,
)
from sklearn_shape.simulation import (
    DampedCosine,
    MM1Queue,
    NoisySphere,
    SquareRootUtility,
    TransientMM1Queue,
    UniformQueue,
    WeightedSphere,
)


def check(X, y, **fit_params):
    return drop_contradicted_gradients(
        None, check_observations(None, X, y, **fit_params)
    )


def assert_kept(X, y, **fit_params):
    """Assert that the check is silent, and that the gradients come back whole."""
    data = check_observations(None, X, y, **fit_params)
    with warnings.catch_warnings(action="error"):
        checked = drop_contradicted_gradients(None, data)
    np.testing.assert_array_equal(checked.gradients, data.gradients)


def grid(levels, low, high):
    axes = np.linspace(low, high, levels).reshape(levels, -1).T
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


def factorial(center, step):
    center = np.array(center)
    return np.vstack([grid(2, center - step, center + step), center])


def exact(function, X):
    """Return the values and, by complex steps, the gradients."""
    steps = 1e-20j * np.eye(X.shape[1])
    return function(X), np.column_stack([function(X + h).imag * 1e20 for h in steps])


def noisy_plane(n_rows=60):
    rng = np.random.default_rng(0)
    X = rng.uniform(0, [30, 20], (n_rows, 2))
    y = X @ [2, -1] + rng.normal(0, 5, n_rows)
    return X, y, rng.normal([2, -1], 0.3, X.shape)


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler()])
def test_a_scaler_in_a_pipeline_is_reported_with_the_cure(scaler):
    X, y, gradients = noisy_plane()
    pipeline = make_pipeline(scaler, DiGARRegressor())
    with pytest.warns(GradientContradictionWarning, match="column 0.*ChainRule"):
        pipeline.fit(X, y, digarregressor__gradients=gradients)


def test_a_scaler_is_reported_under_metadata_routing():
    X, y, gradients = noisy_plane()
    with (
        sklearn.config_context(enable_metadata_routing=True),
        pytest.warns(GradientContradictionWarning),
    ):
        make_pipeline(StandardScaler(), DiGARRegressor()).fit(X, y, gradients=gradients)


@pytest.mark.parametrize(
    "kind", [ConvexRegressor, DiGARRegressor, GESKRegressor, StochasticKrigingRegressor]
)
def test_every_estimator_that_takes_gradients_warns_once(kind):
    X = np.random.default_rng(0).random((30, 2))
    model = ChainRuleRegressor(StandardScaler(), kind())
    with pytest.warns(GradientContradictionWarning) as caught:
        model.fit(X, X @ [1, 2], gradients=[[-1, -2]] * 30)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_warning_points_at_the_call_of_fit():
    X, y, gradients = noisy_plane()
    with pytest.warns(GradientContradictionWarning) as caught:
        DiGARRegressor().fit(X, y, gradients=-gradients)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("n_rows", [60, 50_000])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda g: -g,
        lambda g: g[:, ::-1],
        lambda g: g * 60,
        lambda g: g * [0.1, 1],
        lambda g: np.where(np.arange(len(g))[:, None] % 2, np.nan, -g),
    ],
)
def test_wrong_signs_orders_and_units_are_reported(spoil, n_rows):
    X, y, gradients = noisy_plane(n_rows)
    assert_kept(X, y, gradients=gradients)
    with pytest.warns(GradientContradictionWarning):
        check(X, y, gradients=spoil(gradients))


@pytest.mark.parametrize(
    "function", [lambda X: np.sum(X**2, axis=1), lambda X: np.sin(3 * X[:, 0])]
)
@pytest.mark.parametrize("scale", [0.3, 4.0])
def test_rescaling_is_reported_for_curved_responses(function, scale):
    X = np.linspace(-1, 1, 40)[:, None]
    y, gradients = exact(function, X)
    with pytest.warns(
        GradientContradictionWarning,
        match=f"changes ({scale:g}|{0.99 * scale:.3g}) times",
    ):
        check(X / scale, y, gradients=gradients)


QU_QUEUE = UniformQueue(customer=5, include_service=True, half_widths=None)
QU_SPHERE = NoisySphere(noise_variance=10, gradient_variance=[20, 30, 40, 50])
SCATTERED = np.random.default_rng(0).uniform(-1, 1, (100, 4))
EXPERIMENTS = [
    *[(TransientMM1Queue(customer=k), grid(10, 3.6, 4.5), 10) for k in (2, 5)],
    (TransientMM1Queue(), grid(10, 3.6, 4.5), 1),
    (TransientMM1Queue(), grid(10, 3.6, 4.5), 1000),
    *[(QU_QUEUE, factorial([10, 8, 8, 7], 0.1), runs) for runs in (1, 10, 100)],
    *[(QU_SPHERE, factorial([1, -0.6, 0.8, -0.5], h), 10) for h in (0.5, 0.05)],
    *[(MM1Queue(n_customers=500), grid(n, 1.1, 2), 20) for n in (6, 8, 10, 20)],
    *[(DampedCosine(), grid(n, -2, 0), 200) for n in (6, 8, 10, 20)],
    *[(WeightedSphere(), SCATTERED[:n], 20) for n in (20, 100)],
    (UniformQueue(), grid(7, [2.92, 2.85], [2.98, 2.91]), 10),
]


@pytest.mark.parametrize("common", [False, True])
@pytest.mark.parametrize(("simulator", "design", "n_replications"), EXPERIMENTS)
def test_published_experiments_are_silent(simulator, design, n_replications, common):
    for seed in range(4):
        runs = simulator.sample(
            design,
            n_replications=n_replications,
            common_random_numbers=common,
            random_state=seed,
        )
        assert_kept(runs.X, runs.y, gradients=runs.gradients)
        if n_replications > 1:
            means = summarize_replications(
                runs.X, runs.y, runs.gradients, runs.replication
            )
            assert_kept(means.X, means.y, **means.fit_params)


def test_the_utility_experiment_is_silent():
    utility = SquareRootUtility()
    X = grid(20, [0.8, 0.1], [0.86, 0.16])
    assert_kept(
        X, utility.sample(X, random_state=0).y, gradients=utility.true_gradient(X)
    )


@pytest.mark.parametrize(
    "function",
    [
        lambda X: np.sin(40 * X.sum(axis=1)),
        lambda X: np.exp(-3 * X[:, 0]) * np.cos(22 * X[:, 0]),
        lambda X: np.tanh(60 * (X[:, 0] - 0.47)) + X.sum(axis=1),
        lambda X: np.exp(12 * X.sum(axis=1)),
        lambda X: np.log(X + 1e-4).sum(axis=1),
        lambda X: 1 / (X.sum(axis=1) + 0.01),
        lambda X: np.exp(-200 * np.sum((X - 0.5) ** 2, axis=1)),
        lambda X: np.sum((X - 0.5) ** 3, axis=1),
    ],
)
def test_smooth_responses_are_silent_however_they_are_sampled(function):
    rng = np.random.default_rng(0)
    designs = [grid(n, 0, 1) for n in range(1, 24)]
    designs += [grid(n, [0, 0], [1, 1]) for n in (2, 3, 5, 7, 12)]
    designs += [rng.random((n, d)) for n in (8, 30, 200) for d in (1, 3)]
    designs += [rng.random((60, 1)) ** [1, 2]]  # on a curve
    designs += [
        rng.integers(2, size=(60, 1)) + rng.random((60, 1)) / 50
    ]  # two clusters
    for X in designs:
        y, gradients = exact(function, X)
        assert_kept(X, y, gradients=gradients)


def test_an_error_shared_by_all_points_is_noise_not_contradiction():
    sphere = NoisySphere(gradient_variance=400)
    for seed in range(10):
        runs = sphere.sample(
            grid(15, 1, 2),
            n_replications=8,
            common_random_numbers=True,
            random_state=seed,
        )
        assert_kept(runs.X, runs.y, gradients=runs.gradients)


def test_constant_and_missing_values_are_silent():
    X, y, gradients = noisy_plane()
    assert_kept(X, y, gradients=gradients * np.nan)
    assert_kept(X, 0 * y, gradients=0 * gradients)
    assert_kept(0 * X, y, gradients=gradients)
    assert_kept(X[:, [0, 0]], 2 * X[:, 0], gradients=np.tile([5, -3], (len(X), 1)))


def test_contradicted_columns_are_left_out_with_their_stated_noise():
    X, y, gradients = noisy_plane()
    joint = np.tile(np.diag([25, 0.09, 0.09]), (len(X), 1, 1))
    with pytest.warns(GradientContradictionWarning, match="column 1 of X"):
        data = check(X, y, gradients=gradients * [1, -1], joint_covariance=joint)
    np.testing.assert_array_equal(data.gradients, gradients * [1, np.nan])
    np.testing.assert_array_equal(data.joint_covariance[0], np.diag([25, 0.09, 0]))
    with pytest.warns(GradientContradictionWarning, match="column 0.*column 1"):
        data = check(X, y, gradients=-gradients, joint_covariance=joint)
    assert data.gradients is data.joint_covariance is None
    assert (data.noise_variance == 25).all()
