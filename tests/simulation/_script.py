"""A user's script, whose simulators live in ``__main__`` and start processes.

Run as ``python _script.py SCENARIO START_METHOD FOLDER``; it prints what came of it.
"""

import atexit
import functools
import json
import multiprocessing
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

FOLDER = Path(sys.argv[-1])


@dataclass
class Part:
    value: float


class Jammed(Exception):
    pass


@functools.cache
def factor():
    return 2


def double(value):
    return Part(factor() * value)


def note(name, pid):
    (FOLDER / f"{name}.tmp").write_text(str(pid))
    (FOLDER / f"{name}.tmp").rename(FOLDER / name)


def pooled(x, rng):
    assert multiprocessing.get_start_method() == sys.argv[2]
    if x[0] == 1:
        worker = multiprocessing.Process(target=time.sleep, args=(600,))
        worker.start()
        note("worker", worker.pid)
        os.abort()
    if x[0] == 3:
        raise Jammed
    print("chatter")
    atexit.register(note, "tidied", os.getpid())
    with multiprocessing.Pool(1) as pool:
        return pool.apply(double, (float(x[0]),)).value


def stuck(x, rng):
    note("program", subprocess.Popen(["sleep", "600"]).pid)
    note("child", os.getpid())
    sum(range(10**15))  # compiled code, which lets no signal or thread in


def forking(x, rng):
    if x[0]:
        worker = multiprocessing.Process(target=time.sleep, args=(600,))
        worker.start()
        note("worker", worker.pid)
        time.sleep(600)
    return 5


class Fixed:
    def suggest(self):
        return [[2], [3]]

    def partial_fit(self, X, y):
        pass

    def recommend(self):
        return [[2]]


if __name__ == "__main__":
    import resource

    from sklearn_shape.simulation import run_experiment, run_policy

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    multiprocessing.set_start_method(sys.argv[2])
    if sys.argv[1] == "pooled":
        runs = run_experiment(pooled, [[1], [2]], timeout=600, progress=False)
        print(json.dumps([runs.y.tolist(), runs.failures[0].error]))
    if sys.argv[1:3] == ["pooled", "fork"]:
        try:
            run_policy(Fixed(), pooled, budget=2, timeout=600, progress=False)
        except Jammed as error:
            print(json.dumps(error.history.y.tolist()))
    if sys.argv[1] == "stuck":
        run_experiment(stuck, [[1]], timeout=600)
    if sys.argv[1] == "forking":
        run_experiment(forking, [[0], [1]], checkpoint=FOLDER / "runs")
