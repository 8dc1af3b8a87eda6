import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_shape.optimize._confirmation import Calibrated
from sklearn_shape.simulation import Categorical, Integer, Real
from tests.optimize._searches import search

LATE = {"objective": "cost", "outcome_constraints": {"late": (None, 0.2)}}


def shop(x, rng):
    return {"cost": 3 * x[0], "late": rng.normal(1 - x[0], 0.1), "other": rng.normal(5)}


def test_the_answer_is_the_cheapest_that_surely_meets_the_limit():
    result = search(shop, budget=80, **LATE)
    assert (result.feasible, result.success, result.status) == (True, True, 0)
    assert 0.78 < result.x[0] < 0.88  # The limit is at 0.8.
    mean, std = result.outputs, result.outputs_std
    assert mean["late"] + 1.644 * std["late"] <= 0.2 < mean["late"] + 2 * std["late"]
    assert (result.fun, result.fun_std) == (3 * result.x[0], 0)
    assert abs(mean["other"] - 5) < 3 * std["other"] < 1.5
    assert result.params == {"x0": result.x[0]}


def test_answers_meet_the_limit_about_as_often_as_the_confidence_says():
    results = [
        search(shop, budget=30, confidence=0.7, random_state=seed, **LATE)
        for seed in range(16)
    ]
    n_met = sum(result.x[0] >= 0.8 for result in results)
    assert 8 <= n_met <= 15  # of a binomial about 11


def test_a_limit_that_nothing_meets_is_reported_with_the_nearest():
    result = search(shop, [(0, 0.5)], **LATE)
    assert (result.feasible, result.success, result.status) == (False, False, 2)
    assert result.x[0] == pytest.approx(0.5, abs=0.05)
    assert "The nearest is {'x0': 0." in result.message
    with pytest.warns(UserWarning, match="No setting is yet known"):
        result.policy.recommend()


def test_an_event_that_no_run_met_is_not_taken_for_impossible():
    def never(x, rng):
        return {"cost": x[0], "fire": 0}

    def is_feasible(limit):
        limits = {"fire": (None, limit)}
        return search(never, objective="cost", outcome_constraints=limits).feasible

    assert not is_feasible(0.01)
    assert is_feasible(0.5)


def test_exact_limits_are_met_with_no_margin():
    def staff(x, rng):
        return {"sales": rng.normal(np.sqrt(x).sum()), "wages": x @ [1, 2]}

    def disc(x, rng):
        return {"sales": rng.normal(x.sum()), "wages": x @ x}

    options = {"objective": "sales", "maximize": True}
    options["outcome_constraints"] = {"wages": (None, 12)}
    result = search(staff, [(0, 9)] * 2, 70, integer=True, **options)
    assert (result.x.tolist(), result.feasible) == ([8, 2], True)
    result = search(disc, [(0, 9)] * 2, 90, **options)
    assert result.feasible
    assert 11.8 < result.outputs["wages"] == result.x @ result.x <= 12


def test_each_outputs_gradients_are_used():
    def steep(x, rng):
        room = rng.normal(x @ [1, 2], 0.05), rng.normal([1, 2], 0.01)
        return {"cost": (rng.normal(x @ x, 5), rng.normal(2 * x, 0.01)), "room": room}

    result = search(
        steep,
        [(0, 1)] * 2,
        60,
        objective="cost",
        outcome_constraints={"room": (1, 1.5)},
        common_random_numbers=False,
    )
    assert_allclose(result.x, [0.2, 0.4], atol=0.04)
    assert "Gradients of 'cost', 'room' were used" in result.message


def test_categories_integers_and_logarithms_are_searched_by_name():
    bounds = {
        "rule": Categorical(["slow", "fast", None]),
        "batch": Real(1, 1e4, log=True),
        "crew": Integer(1, 6),
    }

    def cost(x, rng):
        assert (type(x["batch"]), type(x["crew"])) == (float, int)
        excess = np.log10(x["batch"] / 30) ** 2 + (x["crew"] - 2) ** 2 / 4
        return rng.normal(excess + (x["rule"] != "fast"), 0.1)

    start = {"crew": 6, "rule": None, "batch": 1.0}
    result = search(cost, bounds, 110, x0=start)
    assert result.x == result.params == result.path[-1]
    assert result.x == {"rule": "fast", "batch": pytest.approx(30, rel=0.3), "crew": 2}
    assert "fast" in set(result.runs.to_frame()["rule"])


def test_categories_alone_are_searched():
    bounds = {"a": Categorical(list("pqrs")), "b": Categorical([True, False])}
    result = search(
        lambda x, rng: rng.normal((x["a"] != "r") + x["b"], 0.1), bounds, 70
    )
    assert result.x == {"a": "r", "b": False}


def test_calibration_is_kriging_with_a_flat_prior_on_the_level():
    class Prior:
        def predict(self, X):
            return np.sin(X[:, 0]), stats.norm.pdf(X - X.T)

    rng = np.random.default_rng(0)
    X, y, noise = rng.normal(size=(7, 1)), rng.normal(size=4), rng.uniform(0.1, 1, 4)
    mean, covariance = Prior().predict(X)
    covariance += 1e6
    gain = np.linalg.solve(covariance[:4, :4] + np.diag(noise), covariance[:4, 4:]).T
    found = Calibrated(Prior(), X[:4], y, noise).predict(X[4:])
    assert_allclose(found[0], mean[4:] + gain @ (y - mean[:4]), atol=1e-5)
    assert_allclose(found[1], covariance[4:, 4:] - gain @ covariance[:4, 4:], atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcome_constraints": {"late": (0, 1)}}, "needs objective"),
        ({**LATE, "outcome_constraints": {"late": 0.2}}, r"must be \(low, high\)"),
        ({**LATE, "outcome_constraints": {"late": (1, 0)}}, "low below high"),
        ({**LATE, "outcome_constraints": {"late": (None, None)}}, "at most one"),
        ({**LATE, "outcome_constraints": [(0, 1)]}, "must be a dict"),
        ({**LATE, "confidence": 95}, "confidence must be"),
        ({"objective": 0}, "objective must be"),
    ],
)
def test_bad_limits_are_named_before_any_run(options, message):
    with pytest.raises(ValueError, match=message):
        search(lambda x, rng: pytest.fail("ran"), **options)
