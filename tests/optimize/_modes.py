"""A choice among four modes of transport, light enough for workers to import."""

import itertools
import os
import signal

from sklearn_shape import select_best

MEANS = {"air": 3.0, "rail": 3.25, "road": 4.1, "sea": 9.0}


def hours(mode, rng):
    """Half of the variance is the day's, and half the mode's own."""
    day, *own = rng.normal(size=5)
    return MEANS[mode] + day + own[list(MEANS).index(mode)]


def select(simulator=hours, alternatives=tuple(MEANS), **options):
    defaults = {"delta": 0.2, "maximize": False, "random_state": 0, "progress": False}
    return select_best(simulator, alternatives, **{**defaults, **options})


def die_in_run(number, checkpoint):
    calls = itertools.count()

    def doomed(mode, rng):
        if next(calls) == number:
            os.kill(os.getpid(), signal.SIGKILL)
        return hours(mode, rng)

    select(doomed, checkpoint=checkpoint)
