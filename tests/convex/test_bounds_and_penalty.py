"""Bounds on y, the automatic penalty, and models stored before they existed."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sklearn_shape import ConvexRegressor
from tests.convex._cases import NOISES, random_noise, random_options
from tests.convex._reference import Program, bowl, bowl_on_grid


@pytest.mark.parametrize("bounds", [(0.5, None), (None, 0.7), (0.4, 0.8), (9, None)])
@pytest.mark.parametrize("noise", [name for name in NOISES if name != "exact"])
@pytest.mark.parametrize("d", [1, 3])
def test_bounded_values_are_those_of_the_all_pairs_program(d, noise, bounds):
    rng = np.random.default_rng([d, NOISES.index(noise), int(bounds[0] or 0)])
    X, y = bowl(25, d, seed=rng)
    model = ConvexRegressor(y_min=bounds[0], y_max=bounds[1], **random_options(d, rng))
    arguments = random_noise(noise, X, rng)
    best = Program(model, X, y, **arguments).solve()
    assert_allclose(model.fit(X, y, **arguments).predict(X), best[:, 0], atol=3e-4)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("d", "options"),
    [(1, {}), (3, {}), (2, {"interpolation": "hull"}), (2, {"coordinatewise": True})],
)
def test_one_bound_holds_everywhere_and_the_other_within_the_hull(d, options, sign):
    rng = np.random.default_rng(0)
    X, y = bowl_on_grid((7, 6)) if d == 2 else bowl(60, d)
    low, high = sorted([0.3 * sign, 0.7 * sign])
    shape = "convex" if sign == 1 else "concave"
    model = ConvexRegressor(shape=shape, y_min=low, y_max=high, **options)
    model.fit(X, sign * (y - 0.3 * (d - 1)))

    inside = rng.dirichlet(np.full(len(X), 0.02), 500) @ X
    assert 0.6 < (sign * model.predict(inside)).max() <= 0.7 + 1e-8
    at = rng.uniform(-1, 1, (2000, d)) * rng.choice([0.7, 5], (2000, 1))
    values = sign * model.predict(at)
    assert values.min() == pytest.approx(0.3)
    assert values.min() >= 0.3
    moved = at + np.eye(d)[0] * rng.normal(size=(2000, 1))
    rises = sign * (model.predict_gradient(at) * (moved - at)).sum(axis=1)
    assert not (sign * model.predict(moved) < values + rises - 1e-6).any()


def test_tiny_violations_do_not_add_up_along_a_long_line():
    X, y = bowl(6000, 1)
    model = ConvexRegressor(y_min=0.2, y_max=0.8).fit(X, y)
    assert model.n_iter_ < 40
    assert model.predict(X).max() == pytest.approx(0.8, abs=1e-8)


@pytest.mark.parametrize("d", [1, 2])
def test_equal_bounds_give_a_constant(d):
    X, y = bowl(30, d)
    assert_allclose(ConvexRegressor(y_min=1, y_max=1).fit(X, y).predict(X), 1, 1e-7)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"y_min": 2, "y_max": 1}, {}, "y_min must not exceed y_max"),
        ({"y_max": np.nan}, {}, "y_max must be a finite number"),
        ({"y_min": 0.5}, {"noise_variance": 0}, "must be met exactly"),
        ({"slope_penalty": "cv"}, {}, "slope_penalty must be"),
    ],
)
def test_bad_bounds_and_penalties_are_refused(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        ConvexRegressor(**options).fit(*bowl(20, 2, noise=0), **arguments)


def test_the_automatic_penalty_tames_the_edge_of_a_bowl():
    new, truth = bowl(2000, 4, noise=0, seed=99)
    errors = []
    for seed in range(3):
        model = ConvexRegressor(slope_penalty="auto").fit(*bowl(100, 4, seed=seed))
        errors.append(np.mean((model.predict(new) - truth) ** 2))
    assert np.mean(errors) < 1.25 * 0.3**2


@pytest.mark.parametrize("coordinatewise", [False, True])
def test_the_chosen_penalty_grows_with_the_noise_and_gives_the_same_fit(coordinatewise):
    chosen = []
    for noise in (0.01, 3.0):
        X, y = bowl_on_grid((6, 6), noise)
        model = ConvexRegressor(slope_penalty="auto", coordinatewise=coordinatewise)
        chosen.append(model.fit(X, y).slope_penalty_)
        fixed = clone(model).set_params(slope_penalty=chosen[-1]).fit(X, y)
        assert_allclose(model.predict(X), fixed.predict(X))
    assert chosen[1] > 8 * chosen[0]


@pytest.mark.parametrize("noise", NOISES)
def test_the_automatic_penalty_does_not_depend_on_the_order_of_the_rows(noise):
    X, y = bowl(15, 2)
    arguments = random_noise(noise, X, np.random.default_rng(0))
    model = ConvexRegressor(slope_penalty="auto")
    expected = model.fit(X, y, **arguments).predict(X)
    flipped = {
        name: np.flip(value, None if name == "noise_covariance" else 0)
        for name, value in arguments.items()
    }
    assert_allclose(model.fit(X[::-1], y[::-1], **flipped).predict(X), expected)


@pytest.mark.parametrize(("n", "arguments"), [(2, {}), (9, {"noise_variance": 0})])
def test_with_nothing_to_hold_out_the_automatic_penalty_is_zero(n, arguments):
    model = ConvexRegressor(slope_penalty="auto").fit(*bowl(n, 2, 0), **arguments)
    assert model.slope_penalty_ == 0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_model_of_format_1_has_no_bounds_and_can_be_fitted_again():
    path = Path(__file__).parents[1] / "common/pickles/format_1/ConvexRegressor.pkl"
    model = pickle.loads(path.read_bytes())[0]
    assert (model.y_min, model.y_max, model.slope_penalty_) == (None, None, 0)
    X, y = bowl(20, 2)
    assert_allclose(clone(model).fit(X, y).predict(X), model.fit(X, y).predict(X))
