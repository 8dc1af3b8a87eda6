import math
import sys
import time

import numpy as np
import pytest

from benchmarks._harness import Table, measure


def test_a_measurement_returns_the_value_and_sees_the_memory():
    small, large = measure(np.ones, 3), measure(np.linalg.norm, np.ones(2**24))
    assert small.value.tolist() == [1, 1, 1]
    assert large.memory_gb - small.memory_gb > 0.1


def test_a_slow_peer_is_stopped():
    outcome = measure(time.sleep, 60, time_limit=0.5)
    assert outcome.failure == "time limit"
    assert math.isnan(outcome.seconds)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap needs Linux")
def test_a_greedy_peer_is_stopped():
    assert measure(np.empty, 2**29, memory_gb=3).failure == "memory cap"


def test_a_broken_benchmark_is_an_error():
    with pytest.raises(RuntimeError, match="sqrt failed"):
        measure(math.sqrt, -1)


def test_a_table_rounds_its_figures():
    table = Table("Title", ["a", "b", "c"], [[1234567, 0.123456, math.nan]])
    assert "   1,234,567  0.123  –\n" in table.to_rst()
