import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape import GESKRegressor, StochasticKrigingRegressor
from sklearn_shape.kriging import _imspe
from tests.kriging._dense import FIXED, problem, queries, surface

# The amplitude is measured from the middle of the design, which moves as points go.
STATIONARY = {**FIXED, "amplitude_slope": 0}


@pytest.mark.parametrize("trend", ["constant", "linear"])
@pytest.mark.parametrize(
    "model",
    [
        StochasticKrigingRegressor(**STATIONARY),
        GESKRegressor(step_size=1e-8, **STATIONARY),
    ],
)
def test_leave_one_out_equals_refitting(model, trend):
    X, y, fit_params = problem()
    fit_params["gradients"][3, 1] = np.nan
    held_out = model.set_params(trend=trend).fit(X, y, **fit_params).leave_one_out()
    assert_array_equal(held_out.X, X)
    assert_allclose(held_out.y, y)
    for point, others in enumerate(~np.eye(len(X), dtype=bool)):
        model.fit(X[others], y[others], **{k: v[others] for k, v in fit_params.items()})
        (mean,), (std,) = model.predict(X[[point]], return_std=True)
        z_score = (y[point] - mean) / np.sqrt(
            std**2 + fit_params["joint_covariance"][point, 0, 0]
        )
        found = [held_out[name][point] for name in ("prediction", "std", "z_score")]
        assert_allclose(found, [mean, std, z_score], atol=1e-5)


def test_z_scores_are_standard_under_common_random_numbers():
    X = np.linspace(0, 1, 6)[:, None]
    noise = 4 * (0.9 + 0.1 * np.eye(6))
    total = np.exp(-0.5 * (X - X.T) ** 2 / 0.3**2) + noise
    model = StochasticKrigingRegressor(
        length_scale=0.3, process_variance=1, amplitude_slope=0
    )
    # The scores are linear in y, so a root of y's covariance gives their variance.
    scores = [
        model.fit(X, y, noise_covariance=noise).leave_one_out().z_score
        for y in np.linalg.cholesky(total).T
    ]
    assert_allclose(np.square(scores).sum(axis=0), 1, rtol=1e-6)


def test_leave_one_out_is_nan_where_the_trend_needs_the_point():
    X = [[0, 0], [1, 0], [2, 0], [3, 1]]
    model = StochasticKrigingRegressor(trend="linear").fit(X, [0, 1, 3, 2])
    assert_array_equal(np.isnan(model.leave_one_out().prediction), [0, 0, 0, 1])


@pytest.mark.parametrize("with_gradients", [False, True])
def test_variance_reductions_equal_refitting(with_gradients, monkeypatch):
    monkeypatch.setattr(_imspe, "MEMORY_ENTRIES", 2000)
    X, y, fit_params = problem()
    if not with_gradients:
        fit_params = {"noise_variance": fit_params["joint_covariance"][:, 0, 0]}
    model = StochasticKrigingRegressor(**STATIONARY).fit(X, y, **fit_params)
    candidates, nodes, scale = (
        np.vstack([queries(), X[:1]]),
        queries(40),
        model._x_scaling.apply,
    )
    found = _imspe.variance_reductions(
        model._posterior.members[0].conditional,
        model._means,
        scale(candidates),
        scale(nodes),
        X[:0],
    )
    before = np.mean(model.predict(nodes, return_std=True)[1] ** 2)
    for candidate, reduction in zip(candidates, found * y.var(), strict=True):
        rows = [
            *range(len(X)),
            np.linalg.norm(scale(X) - scale(candidate), axis=1).argmin(),
        ]
        larger = StochasticKrigingRegressor(**STATIONARY).fit(
            np.vstack([X, candidate]),
            y[rows],
            **{k: v[rows] for k, v in fit_params.items()},
        )
        after = np.mean(larger.predict(nodes, return_std=True)[1] ** 2)
        assert reduction == pytest.approx(before - after, rel=1e-5)


@pytest.mark.parametrize("noise_variance", [0.0, 0.01])
def test_suggest_fills_the_gap(noise_variance):
    X = np.array([0, 1, 2, 3, 7, 8, 9, 10.0])[:, None]
    model = StochasticKrigingRegressor(length_scale=1.5, amplitude_slope=0)
    model.fit(X, np.sin(X[:, 0]), noise_variance=noise_variance)
    assert_array_equal(model.suggest(np.arange(11)[:, None]), [[5.0]])


def test_suggest_keeps_a_data_frame():
    X, y, _ = problem()
    frame, candidates = (pd.DataFrame(a, columns=["a", "b"]) for a in (X, queries()))
    choice = StochasticKrigingRegressor(**FIXED).fit(frame, y).suggest(candidates)
    assert list(choice.columns) == ["a", "b"]
    assert_array_equal(
        choice, StochasticKrigingRegressor(**FIXED).fit(X, y).suggest(queries())
    )


def test_following_suggestions_lowers_the_error():
    X, grid = problem(6)[0], queries(200)
    model, errors = StochasticKrigingRegressor(random_state=0), []
    for _ in range(12):
        model.fit(X, surface(X), noise_variance=0)
        errors.append(np.mean((model.predict(grid) - surface(grid)) ** 2))
        X = np.vstack([X, model.suggest(grid)])
    assert len(np.unique(X, axis=0)) == len(X)
    assert errors[-1] < errors[0] / 100


@pytest.mark.parametrize("with_gradients", [False, True])
def test_a_batch_equals_suggestions_that_are_run_in_turn(with_gradients):
    X, y, fit_params = problem()
    fit_params["joint_covariance"][:] = fit_params["joint_covariance"][0]
    if not with_gradients:
        fit_params = {"noise_variance": np.full(9, 0.01)}
    model = StochasticKrigingRegressor(**STATIONARY).fit(X, y, **fit_params)
    candidates = np.vstack([queries(30), [[0, 1], [2, 6]]])
    batch = model.suggest(candidates, n_points=4)
    for row in batch:
        assert_array_equal(model.suggest(candidates), [row])
        noise = {name: value[:1] for name, value in fit_params.items()}
        if with_gradients:
            noise["gradients"] = model.predict_gradient([row])
        model.partial_fit([row], model.predict([row]), **noise)


@pytest.mark.filterwarnings("ignore:The fit misses")  # by 2e-5, under the Gaussian
@pytest.mark.parametrize("kernel", ["auto", "gaussian"])
@pytest.mark.parametrize("stated", [{"noise_variance": 0}, {}])
def test_a_point_that_is_known_exactly_is_never_suggested(kernel, stated):
    grid = np.linspace(0, 1, 9)[:, None]
    # Unless it is stated, a second run that agrees shows that there is no noise.
    X = np.repeat(grid[::4], 1 if stated else 2, axis=0)
    model = StochasticKrigingRegressor(kernel=kernel, n_starts=1)
    for _ in range(6):
        row = model.fit(X, X[:, 0] ** 2, **stated).suggest(grid + 1e-16)
        X = np.vstack([X, *[row.round(9)] * (1 if stated else 2)])
    assert_array_equal(np.unique(X), grid[:, 0])
    with pytest.raises(ValueError, match="0 distinct row.*known exactly"):
        model.fit(X, X[:, 0] ** 2, **stated).suggest(grid)


@pytest.mark.parametrize(
    ("n_points", "message"),
    [(0, "n_points must be"), (4, "candidates has 3 row"), (3, "has 2 distinct row")],
)
def test_too_many_suggestions_are_refused(n_points, message):
    model = StochasticKrigingRegressor(**FIXED).fit(*problem()[:2])
    with pytest.raises(ValueError, match=message):
        model.suggest(queries()[[0, 1, 1]], n_points)


def test_held_out_scores_are_standard_with_the_defaults():
    rng, scores = np.random.default_rng(0), []
    X, labels = np.repeat(rng.random((25, 1)), 6, axis=0), np.tile(np.arange(6), 25)
    for replication in (None, labels) * 3:
        shared = 0 if replication is None else rng.normal(size=6)[labels]
        y = np.sin(5 * X[:, 0]) + shared + rng.normal(0, 0.1 + X[:, 0])
        model = StochasticKrigingRegressor(n_starts=1).fit(
            X, y, replication=replication
        )
        scores.append(model.leave_one_out().z_score)
    assert_allclose(
        np.std(np.reshape(scores, (3, 2, 25)), axis=(0, 2)), 0.95, atol=0.25
    )
