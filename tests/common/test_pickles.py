"""Pickles hold plain, versioned state, and those of each released format still load.

Run this module under the oldest dependencies to add the pickles of a new format.
Never rewrite those of a released one.
"""

import io
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import InconsistentVersionWarning

import sklearn_shape as shape
from sklearn_shape import _state
from tests.common._estimators import (
    CLASSES,
    every_class,
    fit_arguments,
    make,
    problem,
    response,
    takes,
)
from tests.storage._linear_loss import build_linear_loss_policies

FOLDER = Path(__file__).with_name("pickles")
RELEASED = sorted(FOLDER.glob("format_*/*.pkl"))
FAMILIES = ["poisson", "gamma", "tweedie", "binomial"]


class Subclass(shape.IsotonicGLS):
    pass


def fit(model, columns=2, scattered=False, gradients=True):
    X, y = problem(model)
    arguments = (
        fit_arguments(X)["gradients"]
        if gradients and takes(model, ["gradients"])
        else {}
    )
    if scattered:
        X = X + 0.01 * np.random.default_rng(0).random(X.shape)
    arguments = {name: value[:, :columns] for name, value in arguments.items()}
    return model.fit(X[:, :columns], y, **arguments)


def outputs(model):
    """Return all that the model says at a few points, on the design and off it."""
    queries = np.array([[1, 1], [0.4, 1.3], [2.5, 0.2]])[:, : model.n_features_in_]
    queries = np.where(
        getattr(model, "is_categorical_", False), queries.round(), queries
    )
    found = [response(model, queries)]
    if hasattr(model, "predict_gradient"):
        found.append(model.predict_gradient(queries).ravel())
    if "return_std" in model.predict.__code__.co_varnames:
        found.append(model.predict(queries, return_std=True)[1])
    return np.concatenate(found)


def specimens():
    """Return fitted models that together hold every kind of stored record."""
    prior = shape.SelectionPrior.from_pilot(np.random.default_rng(0).random((4, 12)))
    known = {"alternatives": problem(Subclass())[0][:12], "prior": prior}
    return {
        **{kind.__name__: fit(make(kind)) for kind in CLASSES},
        "IsotonicGLS_scattered": fit(shape.IsotonicGLS(), scattered=True),
        "StochasticKrigingRegressor_formula": fit(
            shape.StochasticKrigingRegressor(kernel="matern", trend=np.square)
        ),
        "ShapeSplineRegressor_categories": fit(
            shape.ShapeSplineRegressor(categorical_features=[1]), gradients=False
        ),
        "ConvexRegressor_curve": fit(shape.ConvexRegressor(), columns=1),
        "ConvexRegressor_hull": fit(shape.ConvexRegressor(interpolation="hull")),
        "ConvexRegressor_grid": fit(shape.ConvexRegressor(coordinatewise=True)),
        "KnowledgeGradientPolicy_prior": fit(shape.KnowledgeGradientPolicy(**known)),
        "LinearLossPolicy_stage": build_linear_loss_policies()["linear_loss"],
        "OCBAPolicy_prior": fit(shape.OCBAPolicy(**known)),
        **{f"ShapeSplineRegressor_{name}": spline_of(name) for name in FAMILIES},
    }


def spline_of(family):
    X, y = problem(Subclass())
    return shape.ShapeSplineRegressor(family=family).fit(X, (y + 3) / 30)


@every_class
def test_a_pickle_names_no_class_of_ours_but_estimators(kind):
    named = []

    class Reader(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("sklearn_shape"):
                named.append(super().find_class(module, name))
            return super().find_class(module, name)

    model = fit(make(kind))
    copy = Reader(io.BytesIO(pickle.dumps(model))).load()
    assert kind in named
    assert set(named) <= set(CLASSES)
    assert_array_equal(outputs(copy), outputs(model))


@pytest.mark.parametrize("path", RELEASED, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_released_pickles_predict_as_they_did(path):
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        model, expected = pickle.loads(path.read_bytes())
    if isinstance(model, shape.TrustRegionPolicy):
        # It stores its runs and no fit, so it predicts by today's kriging of them.
        assert model.n_samples_seen_ == len(problem(model)[1])
        deviations = np.tile(expected[3:], 2)
        assert (np.abs(outputs(model) - expected) < deviations / 4).all()
    else:
        assert_allclose(outputs(model), expected, rtol=1e-6, atol=1e-9)


def test_every_estimator_and_record_is_in_a_fixture_of_the_current_format():
    current = FOLDER / f"format_{_state.FORMAT_VERSION}"
    saved = FOLDER.parents[1] / "storage" / current.name
    files = [*current.iterdir(), *saved.glob("*.json")]
    stored = b"".join(path.read_bytes() for path in files)
    names = [*_state.RECORDS, *(kind.__name__ for kind in CLASSES)]
    names.remove("optimize.levels")  # which only a history holds
    assert [name for name in names if name.encode() not in stored] == []


@pytest.mark.parametrize("kind", [shape.IsotonicGLS, Subclass])
def test_an_older_pickle_goes_through_each_migration(kind, monkeypatch):
    stored, version = pickle.dumps(fit(kind())), _state.FORMAT_VERSION

    def double(state):
        surface = state["_surface"]
        return {**state, "_surface": {**surface, "values": 2 * surface["values"]}}

    monkeypatch.setattr(_state, "FORMAT_VERSION", version + 2)
    steps = {(older, "IsotonicGLS"): double for older in (version, version + 1)}
    monkeypatch.setattr(_state, "MIGRATIONS", steps)
    assert_allclose(outputs(pickle.loads(stored)), 4 * outputs(fit(kind())))


def test_a_newer_pickle_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_state, "FORMAT_VERSION", 99)
        stored = pickle.dumps(shape.IsotonicGLS())
    with pytest.raises(ValueError, match="format 99 by a newer release.*Upgrade"):
        pickle.loads(stored)


if __name__ == "__main__":
    folder = FOLDER / f"format_{_state.FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, model in specimens().items():
        if not (path := folder / f"{name}.pkl").exists():
            path.write_bytes(pickle.dumps((model, outputs(model).tolist()), protocol=4))
