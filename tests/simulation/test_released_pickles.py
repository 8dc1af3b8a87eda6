"""Simulators and experiments that format 1 pickled still open, and run as they did."""

import pickle
from pathlib import Path

from numpy.testing import assert_allclose, assert_array_equal

from sklearn_shape.simulation import problems


def test_every_simulator_repeats_the_experiment_pickled_with_it():
    pairs = pickle.loads((Path(__file__).parent / "pickles" / "1.pkl").read_bytes())
    assert len({type(simulator) for simulator, _ in pairs}) == 12
    for simulator, runs in pairs:
        assert type(simulator) is getattr(problems, type(simulator).__name__)
        assert repr(pickle.loads(pickle.dumps(simulator))) == repr(simulator)
        again = simulator.sample(
            runs.X[:1], n_replications=2, common_random_numbers=True, random_state=0
        )
        assert_allclose(again.y, runs.y)
        assert_array_equal(again.replication, runs.replication)
        assert again.fit_params.keys() == runs.fit_params.keys()
        if runs.gradients is not None:
            assert_allclose(again.gradients, runs.gradients)


def test_histories_of_format_3_keep_their_labels_and_levels():
    path = Path(__file__).parent / "histories" / "3.pkl"
    (selection, *_), (search, *_) = stored = pickle.loads(path.read_bytes())
    assert set(selection.X[:, 0]) == {"air", "rail"}
    assert list(search.outputs) == ["cost", "late"]
    for history, X, y in stored:
        assert (history.X.tolist(), history.y.tolist()) == (X, y)
