"""Tiny work is interpreted, until that no longer pays."""

import numpy as np

from sklearn_shape.numerics import _tiered


def traced_loop():
    def loop(array):
        return "compiled"

    loop.py_func = lambda array: "interpreted"
    return _tiered.tiered(loop)


def test_one_large_call_ends_the_interpreting_of_every_loop(monkeypatch):
    monkeypatch.setattr(_tiered, "_seconds_left", np.inf)
    one, other, tiny = traced_loop(), traced_loop(), np.zeros(20)
    ways = [one(tiny), other(np.zeros(100_000)), one(tiny)]
    assert ways == ["interpreted", "compiled", "compiled"]


def test_tiny_calls_are_compiled_once_they_have_taken_long(monkeypatch):
    monkeypatch.setattr(_tiered, "_seconds_left", 1.5)
    monkeypatch.setattr(_tiered.time, "thread_time", iter(range(4)).__next__)
    loop = traced_loop()
    assert [loop(0) for _ in range(3)] == ["interpreted", "interpreted", "compiled"]
