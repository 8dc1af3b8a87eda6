import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklearn_shape.simulation import JacksonNetwork, ParetoQueue


def test_queue_alternatives_and_their_mean_waits():
    queue = ParetoQueue()
    assert_allclose(queue.alternatives[:, 0], 2 / 3 * (0.1 + 0.05 * np.arange(20)))
    assert_allclose(queue.true_mean(queue.alternatives[:3]), [30, 20 / 3, 3])


def test_network_mean_follows_from_its_routing_matrix():
    routing = np.array([[0, 0.7, 0.3], [0.3, 0, 0], [0.2, 0, 0]])
    flows = np.linalg.solve(np.eye(3) - routing.T, [0.5, 0, 0])
    load = flows / [1.5, 1.2, 1.8]
    found = JacksonNetwork(entry_rate=1.5).true_mean([[1.2]])
    assert_allclose(found, np.sum(load / (1 - load)) / 0.5)


@pytest.mark.parametrize(
    ("simulator", "x"),
    [
        (ParetoQueue(), 2 / 30),
        (ParetoQueue(arrival_rate=0.2, warm_up=50), 0.5),
        (JacksonNetwork(duration=20), 1.1),
        (JacksonNetwork(duration=0.5, entry_rate=1), 2.5),
    ],
)
def test_runs_average_to_the_true_mean(simulator, x):
    y = simulator.sample([[x]], n_replications=10_000, random_state=0).y
    truth = simulator.true_mean([[x]])[0]
    assert abs(y.mean() - truth) < 4 * stats.sem(y) < 0.2 * truth


@pytest.mark.parametrize("simulator", [ParetoQueue(), JacksonNetwork(duration=20)])
def test_common_random_numbers_correlate_neighbours(simulator):
    runs = simulator.sample(
        simulator.alternatives[3:5],
        n_replications=300,
        common_random_numbers=True,
        random_state=0,
    )
    assert np.corrcoef(runs.y.reshape(2, -1))[0, 1] > 0.8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ParetoQueue().true_mean([[0.05]]), "stable only above"),
        (lambda: ParetoQueue(arrival_rate=0), "arrival_rate must be"),
        (lambda: ParetoQueue(warm_up=0), "warm_up must be"),
        (lambda: JacksonNetwork().sample([[2.9]]), "cannot keep up"),
        (lambda: JacksonNetwork().sample([[0.4]]), "cannot keep up"),
        (lambda: JacksonNetwork().sample([[1, 2]]), "X has 2 features"),
        (lambda: JacksonNetwork(entry_rate=0.6), "entry_rate must be"),
        (lambda: JacksonNetwork(duration=0), "duration must be"),
    ],
)
def test_unstable_or_senseless_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
