"""Counts, amounts, shares and classes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.special import expit, logit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.model_selection import GridSearchCV

from sklearn_shape import ShapeSplineClassifier, ShapeSplineRegressor
from sklearn_shape.spline import _fit, _mode
from tests.spline._checks import assert_has_shape, covered

pytestmark = pytest.mark.filterwarnings("ignore:The data contradict the declared shape")

MEANS = {"poisson": np.exp, "gamma": np.exp, "tweedie": np.exp, "binomial": expit}
DRAWS = {
    "poisson": lambda rng, mean, w: (
        rng.poisson(w * mean * rng.gamma(3, 1 / 3, len(w))) / w
    ),
    "gamma": lambda rng, mean, w: mean * rng.gamma(w, 1 / w),
    "tweedie": lambda rng, mean, w: (
        rng.gamma(rng.poisson(w * np.sqrt(mean) / 10), 10 * np.sqrt(mean)) / w
    ),
    "binomial": lambda rng, mean, w: (
        rng.binomial(w, rng.beta(9 * mean, 9 - 9 * mean)) / w
    ),
}


def rising(X):
    return np.tanh(4 * X[:, 0] - 2) + X[:, 1] ** 2 - 0.5


def wavy(X):
    return np.sin(5 * X[:, 0]) + 2 * (X[:, 1] - 0.5) * (X[:, 0] - 0.3)


def rows(family, predictor, n_rows, seed=0):
    """Return X, an overdispersed y, its weights and its mean."""
    rng = np.random.default_rng(seed)
    X, weights = rng.random((n_rows, 2)), rng.integers(1, 21, n_rows)
    mean = MEANS[family](predictor(X))
    return X, DRAWS[family](rng, mean, weights), weights, mean


@pytest.mark.parametrize("family", DRAWS)
def test_every_family_keeps_a_shape_that_the_data_contradict(family):
    X, y, weights, _ = rows(family, wavy, 150)
    model = ShapeSplineRegressor(
        family=family, increasing=[False, True], curvature=[None, "convex"]
    ).fit(X, y, weights)

    def predict(points):  # The curvature of a share is that of its log odds.
        return model.predict_terms(points).sum(axis=1)

    found = assert_has_shape(
        predict if family == "binomial" else model.predict, model, X, 1e-7
    )
    assert np.ptp(found) > 0.1
    assert_allclose(weights @ model.predict(X), weights @ y)


def test_the_log_odds_and_the_probability_keep_their_shapes():
    X, _, _, mean = rows("binomial", wavy, 400)
    y = np.random.default_rng(1).random(400) < mean
    model = ShapeSplineClassifier(increasing=[False, True], curvature=["concave", None])
    assert_has_shape(model.fit(X, y).decision_function, model, X, 1e-7)
    model.curvature = [None, None]
    assert_has_shape(lambda points: model.predict_proba(points)[:, 1], model, X, 1e-7)


def quasi_likelihood(family, learned, y, mean, w):
    """Return the integral of (y − μ) / variance, in closed form."""
    if family == "poisson":  # negative binomial, with the variance aμ + bμ²
        a, b = (1 - learned.mixing) / w, learned.mixing
        return (y * np.log(mean / (a + b * mean))) / a - np.log(a + b * mean) / b
    if family == "binomial":
        shares = (1 - learned.mixing) / w + learned.mixing
        return (y * logit(mean) + np.log1p(-mean)) / shares
    if family == "gamma":
        return -w * (y / mean + np.log(mean))
    p = learned.power
    return w * (y * mean ** (1 - p) / (1 - p) - mean ** (2 - p) / (2 - p))


@pytest.mark.parametrize("family", DRAWS)
def test_with_fixed_variances_a_family_gives_the_penalised_optimum(family, monkeypatch):
    modes = []
    monkeypatch.setattr(_mode, "_TOLERANCE_IN_ERRORS", 1e-4)
    monkeypatch.setattr(_mode, "TOLERANCE", 1e-6)
    monkeypatch.setattr(
        _fit, "find_mode", lambda *a: modes.append(_mode.find_mode(*a)) or modes[-1]
    )
    X, y, weights, _ = rows(family, lambda X: np.sin(3 * X[:, 0]), 150)
    X = np.round(4 * X[:, :1])
    ShapeSplineRegressor(family=family, increasing=True).fit(X, y, weights)

    (mode,) = modes
    sample, basis, posterior = mode.terms.sample, mode.terms.basis, mode.posterior
    root = posterior.from_white(np.eye(len(posterior.precision)))
    terms, rises = mode.terms.matrix[:, 0], np.diff(root[basis.effects[0]], axis=0)

    def objective(white):
        mean = MEANS[family](np.clip(terms @ root @ white, -30, 30))
        rows = sample.outputs[:, 0], mean, sample.counts[:, 0]
        fit = quasi_likelihood(family, mode.state.family, *rows).sum()
        return white @ white / 2 - fit / mode.state.dispersions[0]

    found = optimize.minimize(
        objective,
        np.zeros(root.shape[1]),
        constraints=optimize.LinearConstraint(rises, lb=0),
        method="SLSQP",
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert_allclose(terms @ mode.coefficients, terms @ root @ found.x, atol=2e-4)
    assert np.abs(terms @ (posterior.mean - mode.coefficients)).max() > 0.05


@pytest.mark.parametrize("family", DRAWS)
def test_intervals_cover_means_and_observations_under_overdispersion(family):
    shares = []
    for seed in range(5):
        model = ShapeSplineRegressor(family=family, interactions=0)
        model.fit(*rows(family, rising, 300, seed)[:3])
        X, y, weights, mean = rows(family, rising, 400, 100 + seed)
        new = model.predict_interval(X, 0.9, kind="observation", sample_weight=weights)
        shares.append([covered(model.predict_interval(X), mean), covered(new, y)])
    of_means, of_rows = np.mean(shares, axis=0)
    assert 0.9 <= of_means <= 0.995
    assert 0.87 <= of_rows <= (0.93 if family == "gamma" else 0.97)


def test_intervals_cover_new_rows_under_skewed_and_unequal_noise():
    rng = np.random.default_rng(0)
    X = rng.random((5000, 2))
    y = rising(X) + (0.1 + X[:, 1]) * (rng.exponential(size=5000) - 1)
    model = ShapeSplineRegressor().fit(X[:1000], y[:1000])
    X, y = X[1000:], y[1000:]
    ends = model.predict_interval(X, 0.9, kind="observation")
    assert 0.87 <= covered(ends, y) <= 0.93
    assert 0.03 <= np.mean(y > ends[:, 1]) <= 0.07
    for half in (X[:, 1] < 0.5, X[:, 1] >= 0.5):
        assert 0.84 <= covered(ends[half], y[half]) <= 0.96


def test_the_units_of_exposure_and_of_cost_do_not_matter():
    X, y, weights, _ = rows("tweedie", rising, 200)
    model = ShapeSplineRegressor(family="tweedie")
    expected = model.fit(X, y, weights).predict(X)
    found = model.fit(X[::-1], 1e6 * y[::-1], weights[::-1] / 365).predict(X)
    assert_allclose(found / 1e6, expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["poisson", "tweedie"])
def test_a_few_large_claims_are_not_chased(family):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, queries = rng.random((2, 200, 3))
        y = rng.lognormal(8, 1.5, 200) * (rng.random(200) < 0.05)
        found = ShapeSplineRegressor(family=family).fit(X, y).predict(queries)
        assert 0.5 < found.mean() / y.mean() < 2


@pytest.mark.parametrize(
    ("parameters", "y", "arguments", "message"),
    [
        ({"family": "poisson"}, [1, -2, 3], {}, "'poisson' needs every y to be at le"),
        ({"family": "gamma"}, [1, 0, 3], {}, "above 0.*'tweedie' takes zeros"),
        ({"family": "binomial"}, [1, 0, 3], {}, "between 0 and 1.*first 3"),
        ({"family": "tweedie"}, [0, 0, 0], {}, "needs some y above 0"),
        ({"family": "gamma", "link": "identity"}, [1, 2, 3], {}, "takes 'log'"),
        ({"link": "logit"}, [0, 1, 1], {}, "does not go with family='normal'"),
        ({"family": "gamma", "curvature": "concave"}, [1, 2, 3], {}, "keep the col"),
        ({"family": "gamma"}, [1, 2, 3], {"noise_variance": 1}, "use noise_variance"),
        ({"family": "gamma"}, [1, 2, 3], {"gradients": [[1]] * 3}, "use gradients"),
        ({"family": "gamma"}, [1, 2, 3], {"replication": [0] * 3}, "use replication"),
    ],
)
def test_what_a_family_cannot_use_is_refused_by_name(parameters, y, arguments, message):
    with pytest.raises(ValueError, match=message):
        ShapeSplineRegressor(**parameters).fit([[0], [1], [2]], y, **arguments)


@pytest.fixture(scope="module")
def loans():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"debt": rng.random(300), "home": rng.choice([*"abc"], 300)})
    risk = expit(5 * X.debt - 3 + (X.home == "b"))
    return X, np.where(rng.random(300) < risk, "late", "good")


def test_the_classifier_is_the_binomial_family_of_single_trials(loans):
    X, y = loans
    model = ShapeSplineClassifier(increasing={"debt": True}).fit(X, y)
    regressor = ShapeSplineRegressor(increasing={"debt": True}, family="binomial")
    found = model.predict_proba(X)[:, 1]
    assert_array_equal(model.classes_, ["good", "late"])
    assert_allclose(found, expit(model.decision_function(X)))
    assert_allclose(found, regressor.fit(X, y == "late").predict(X), atol=2e-3)


def test_the_classifier_works_in_searches_and_calibration(loans):
    grid = {"increasing": [{"debt": False}, {"debt": True}]}
    model = ShapeSplineClassifier(interactions=0)
    search = GridSearchCV(model, grid, scoring="roc_auc", cv=2).fit(*loans)
    assert search.best_params_["increasing"] == {"debt": True}
    assert search.best_score_ > 0.75
    calibrated = CalibratedClassifierCV(model, cv=2).fit(*loans)
    assert calibrated.score(*loans) > 0.7


def test_intervals_cover_probabilities_and_narrow_with_the_cases():
    shares = []
    for seed in range(8):
        X, _, _, mean = rows("binomial", rising, 400, seed)
        y = np.random.default_rng(100 + seed).random(400) < mean
        model = ShapeSplineClassifier(interactions=0).fit(X, y)
        shares.append(covered(ends := model.predict_interval(X), mean))
    assert 0.9 <= np.mean(shares) <= 0.99
    narrow = model.fit(X, y, np.full(400, 50)).predict_interval(X)
    assert np.diff(narrow).mean() < 0.6 * np.diff(ends).mean()


def test_separated_classes_and_a_rare_decisive_level_converge():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(600), rng.random(600) < 0.02])
    model = ShapeSplineClassifier(increasing=True)
    assert model.fit(X, X[:, 0] > 0.5).score(X, X[:, 0] > 0.5) > 0.99
    model.fit(X, rng.random(600) < np.where(X[:, 1], 0.85, 0.02))
    assert_allclose(
        model.predict_proba([[0.5, 0], [0.5, 1]])[:, 1], [0, 0.85], atol=0.2
    )
