import tracemalloc

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_shape import DesignPointKFold, IsotonicGLS
from sklearn_shape.data import find_grid
from sklearn_shape.isotonic import _shared_errors, _targets
from sklearn_shape.isotonic._order import DominanceOrder
from sklearn_shape.isotonic._project import Targets, project
from sklearn_shape.numerics import Threads
from sklearn_shape.simulation import MM1Queue
from tests.isotonic._reference import DESIGNS, all_pairs, full_grid, reference_fit


def labelled_runs(seed, n_labels=12, kept=0.6):
    """Runs on a grid, most of whose noise is one offset for each label."""
    rng = np.random.default_rng(seed)
    points = full_grid(4, 4)
    at, labels = np.nonzero(rng.random((16, n_labels)) < kept)
    noise = rng.normal(size=n_labels)[labels] + 0.2 * rng.normal(size=len(at))
    return points[at], 0.2 * points[at].sum(axis=1) + noise, labels


@pytest.mark.parametrize("independent", [1.0, 1e-4])
@pytest.mark.parametrize("design", DESIGNS)
def test_shared_errors_agree_with_a_plain_qp(design, independent):
    for seed, rank in enumerate([1, 4, 60]):
        rng = np.random.default_rng(seed)
        X = np.unique(DESIGNS[design](rng), axis=0)
        noisy = np.arange(len(X)) != len(X) // 2
        y = X.mean(axis=1) + rng.normal(size=len(X)) * noisy
        variances = independent * rng.uniform(0.3, 3, len(X)) * noisy
        factors = rng.normal(size=(len(X), rank)) * noisy[:, None]
        bounds = (y[~noisy][0] - 0.5, y[~noisy][0] + 1) if seed else (-1e3, 1e3)
        weights = np.divide(1, variances, out=np.full(len(X), np.inf), where=noisy)

        order = DominanceOrder(find_grid(X))
        solution = project(
            Targets(y, weights, factors=factors), order, bounds, Threads()
        )

        covariance = np.diag(variances) + factors @ factors.T
        expected = reference_fit(y, covariance, all_pairs(X), *bounds)
        assert_allclose(solution.values, expected, rtol=0, atol=1e-6)
        assert solution.residual < 1e-9


def test_running_out_of_steps_warns(monkeypatch):
    X, y, labels = labelled_runs(0)
    monkeypatch.setattr(_shared_errors, "MAX_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="may not be optimal"):
        IsotonicGLS().fit(X, -y, replication=labels)


@pytest.mark.parametrize("noise", [{}, {"noise_variance": 1.04}])
def test_labels_cut_the_error_of_an_unbalanced_design(noise):
    points, errors = full_grid(4, 4), np.zeros(2)
    for seed in range(10):
        X, y, labels = labelled_runs(seed)
        for k, replication in enumerate([labels, None]):
            model = IsotonicGLS().fit(X, y, replication=replication, **noise)
            # The labels' mean offset cannot be known, so judge the shape alone.
            errors[k] += np.var(model.predict(points) - 0.2 * points.sum(axis=1))
    assert errors[0] < (1.0 if noise else 0.5) * errors[1]


def test_few_labels_do_not_harm_the_fit_of_a_queue():
    queue = MM1Queue(n_customers=100)
    rates, errors = np.linspace(1.4, 2, 12)[:, None], np.zeros(2)
    rng = np.random.default_rng(0)
    for _ in range(40):
        runs = queue.sample(
            rates, n_replications=3, common_random_numbers=True, random_state=rng
        )
        kept = rng.random(len(runs.y)) < 0.6
        for k, labels in enumerate([runs.replication[kept], None]):
            model = IsotonicGLS(increasing=False)
            model.fit(runs.X[kept], runs.y[kept], replication=labels)
            errors[k] += np.square(model.predict(rates) - queue.true_mean(rates)).sum()
    assert errors[0] < 1.1 * errors[1]


def test_directions_row_order_and_label_names_do_not_matter():
    X, y, labels = labelled_runs(0)
    expected = IsotonicGLS().fit(X, y, replication=labels).predict(X)
    rows = np.random.default_rng(0).permutation(len(y))
    flipped, names = X * [-1, 1], np.char.add("seed ", labels.astype(str))
    model = IsotonicGLS(increasing=[False, True])
    model.fit(flipped[rows], y[rows], replication=names[rows])
    assert_allclose(model.predict(flipped), expected, atol=1e-6)


def test_labels_that_share_nothing_change_nothing():
    X, y, _ = labelled_runs(0)
    expected = IsotonicGLS().fit(X, y).fitted_values_
    for labels in (np.zeros(len(y)), np.arange(len(y)), X @ [4, 1]):
        model = IsotonicGLS().fit(X, y, replication=labels)
        assert_array_equal(model.fitted_values_, expected)


@pytest.mark.parametrize("routing", [False, True])
def test_labels_reach_the_fit_through_a_pipeline_and_folds(routing):
    X, y, labels = labelled_runs(0)
    with sklearn.config_context(enable_metadata_routing=routing):
        results = cross_validate(
            make_pipeline(StandardScaler(), IsotonicGLS()),
            X,
            y,
            cv=DesignPointKFold(4),
            params={"replication" if routing else "isotonicgls__replication": labels},
            return_estimator=True,
            return_indices=True,
        )
    rows = results["indices"]["train"][0]
    direct = IsotonicGLS().fit(X[rows], y[rows], replication=labels[rows])
    folded = results["estimator"][0][-1]
    assert_allclose(folded.fitted_values_, direct.fitted_values_, atol=1e-6)


@pytest.mark.parametrize("n_points", [20, 5000])
def test_labels_cost_no_matrix_of_rows_by_rows(n_points):
    rng = np.random.default_rng(0)
    X, labels = np.arange(5000)[:, None] % n_points, np.arange(5000) // 250
    y = X[:, 0] / n_points + rng.normal(size=20)[labels] + rng.normal(size=5000)
    tracemalloc.start()
    try:
        IsotonicGLS().fit(X, y, replication=labels)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 5000**2 / 4


def test_too_many_points_for_labels_are_refused_before_the_work(monkeypatch):
    X = full_grid(10_001)
    monkeypatch.delattr(_targets, "estimate_noise")
    with pytest.raises(ValueError, match="replication.*10,001 design points.*10,000"):
        IsotonicGLS().fit(X, X[:, 0], replication=np.arange(len(X)) % 5)


def test_labels_with_a_stated_covariance_are_refused():
    with pytest.raises(ValueError, match="noise_covariance and replication"):
        IsotonicGLS().fit(
            [[0], [1]], [0, 1], noise_covariance=np.eye(2), replication=[0, 0]
        )
