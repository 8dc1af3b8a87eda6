"""Runs in child processes, which can be ended without harm to any other run.

Python cannot stop a thread, and a signal does not stop compiled code, so a time limit
needs a process. A child makes one run after another, and is replaced only when it has
ended. `subprocess` starts it, as `multiprocessing` refuses to in a Dask worker.

The child reads pickles from its input, and answers each with a marked line. Its
`faulthandler` keeps the time, since that works even while compiled code holds the
interpreter, and writes where the run had got to before it ends the process.
"""

import base64
import faulthandler
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
import uuid
from contextlib import suppress
from typing import IO

from joblib import wrap_non_picklable_objects

from sklearn_shape.simulation._outcome import MakeRun, Outcome, Task

_MARK = b"\x00answer "
_GRACE = 1.0  # seconds, after which a child that has not ended itself is killed
_LONGEST_LIMIT = 2e6  # seconds: 23 days, which the timers of every system can hold
# The output carries the answers, so what the simulator prints joins the errors.
_START = (
    "import json, os, sys; answers = os.dup(1); os.dup2(2, 1); "
    "sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import serve; serve(open(answers, 'wb', 0))"
)
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# The children of this process, by job. They are not the job's own attribute because
# it reaches a remote worker as a new copy with every run.
_CHILDREN: dict[str, list["_Child"]] = {}
_LOCK = threading.Lock()


class IsolatedRuns:
    """Makes runs in children of whichever process calls it, from any thread."""

    def __init__(
        self, simulator: MakeRun, timeout: float | None, n_threads: int | None
    ) -> None:
        self._job = uuid.uuid4().hex
        self._timeout = None if timeout is None else min(timeout, _LONGEST_LIMIT)
        self._n_threads = n_threads
        try:
            self._simulator = pickle.dumps(
                wrap_non_picklable_objects(simulator, keep_wrapper=False)
            )
        except Exception as error:
            raise ValueError(
                "With a timeout, the simulator runs in another process, "
                f"but it cannot be pickled: {error}."
            ) from error

    def __call__(self, task: Task) -> Outcome:
        with _LOCK:
            children = _CHILDREN.setdefault(self._job, [])
            for ended in [c for c in children if not c.is_busy and c.has_ended()]:
                children.remove(ended)
                ended.close()
            child = next((c for c in children if not c.is_busy), None)
            if child is None:
                child = _Child(self._simulator, self._n_threads)
                children.append(child)
            child.is_busy = True
        try:
            return child.run(task, self._timeout)
        except BaseException:
            child.close()
            raise
        finally:
            child.is_busy = False

    def release(self) -> None:
        """End this process's children of the job, and the runs that they are making."""
        with _LOCK:
            children = _CHILDREN.pop(self._job, [])
        for child in children:
            child.close()


class _Child:
    """One child process, from its parent's side."""

    def __init__(self, simulator: bytes, n_threads: int | None) -> None:
        limits = dict.fromkeys(_THREAD_LIMITS, str(n_threads)) if n_threads else {}
        self._process = subprocess.Popen(
            [sys.executable, "-u", "-c", _START, json.dumps(list(map(str, sys.path)))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**limits, **os.environ},
            start_new_session=True,  # so that the programs it starts can die with it
        )
        self._unsent: bytes | None = simulator
        self.is_busy = False

    def run(self, task: Task, timeout: float | None) -> Outcome:
        if self._unsent is not None:  # Starting up does not count against the limit.
            answer, report = self._ask(self._unsent)
            if answer is None:
                raise RuntimeError(
                    f"The simulator could not be loaded in a new process.\n{report}"
                )
            self._unsent = None
        backstop = threading.Timer((timeout or 0) + _GRACE, self._kill)
        start = time.monotonic()
        try:
            if timeout is not None:
                backstop.start()
            answer, report = self._ask((task, timeout))
        finally:
            backstop.cancel()
        if answer is not None:
            return pickle.loads(base64.b64decode(answer))
        is_late = timeout is not None and time.monotonic() - start >= timeout
        self.close()
        if is_late:
            cause = f"TimeoutError: The run took more than {timeout:g} seconds."
        else:
            cause = f"The run's process died, with code {self._process.returncode}."
        return Outcome(error=f"{cause}\n{report}")

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def close(self) -> None:
        self._kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()  # type: ignore[union-attr]

    def _ask(self, question: object) -> tuple[bytes | None, str]:
        """Return the child's answer, or None and its last words if it has ended."""
        questions, answers = self._process.stdin, self._process.stdout
        assert questions
        assert answers
        with suppress(OSError):  # A child that has died is found out below.
            pickle.dump(question, questions)
            questions.flush()
        words = b""
        for line in answers:
            if line.startswith(_MARK) and line.endswith(b"\n"):
                return line.removeprefix(_MARK), ""
            words += line
        return None, words.decode(errors="replace").strip()

    def _kill(self) -> None:
        if self._process.returncode is not None:  # Its number may be another's by now.
            return
        with suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)


def serve(answers: IO[bytes]) -> None:
    """Be a child: load the simulator, then make runs until the parent is gone."""
    # A program that the simulator starts must not read the parent's questions.
    with open(os.dup(0), "rb") as questions, suppress(EOFError, BrokenPipeError):
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        faulthandler.enable(answers)
        try:
            simulator = pickle.loads(pickle.load(questions))
        except Exception:
            answers.write(traceback.format_exc().encode(errors="replace"))
            return
        answer = "ready"
        while True:
            answers.write(b"\n" + _MARK + answer.encode() + b"\n")
            task, timeout = pickle.load(questions)
            if timeout is not None:
                faulthandler.dump_traceback_later(timeout, file=answers, exit=True)
            answer = base64.b64encode(pickle.dumps(simulator(task))).decode()
            faulthandler.cancel_dump_traceback_later()
