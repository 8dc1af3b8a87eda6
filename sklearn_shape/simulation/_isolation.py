"""Runs in child processes, which can be ended without harm to any other run.

Python cannot stop a thread, and a signal does not stop compiled code, so a time limit
needs a process. A child makes one run after another, and is replaced only when it has
ended. `subprocess` starts it, as `multiprocessing` refuses to in a Dask worker. This is
the parent's side; `_child` is the other.

A child leads a process group, so that the programs it starts can be killed with it. A
signal to the job then no longer reaches them, and a killed job can do nothing. Hence a
guard: a shell that waits for a pipe from the job to close, and kills the group.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

from sklearn_shape.simulation import _child
from sklearn_shape.simulation._outcome import MakeRun, Outcome, Task

# Seconds, after which a child that should have ended by itself is killed.
_GRACE, _GRACE_AT_EXIT = 1.0, 5.0
_LONGEST_LIMIT = 2e6  # seconds: 23 days, which the timers of every system can hold
# The output carries the answers. What the simulator prints goes to the job's own
# output if that can be handed over, and else joins the errors.
_START = (
    "import json, os, sys; answers = os.dup(1); os.dup2(int(sys.argv[2]), 1); "
    "sys.path[:] = json.loads(sys.argv[1]); "
    f"from {_child.__name__} import serve; serve(open(answers, 'wb', 0))"
)
_GUARD = 'read line; kill -s KILL -- "-$0"'
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

# The children of this process, by job. They are not the job's own attribute because
# it reaches a remote worker as a new copy with every run.
_CHILDREN: dict[str, list["_Child"]] = {}
_LOCK = threading.Lock()


class IsolatedRuns:
    """Makes runs in children of whichever process calls it, from any thread."""

    def __init__(
        self, make_run: MakeRun, timeout: float | None, n_threads: int | None
    ) -> None:
        self._job = uuid.uuid4().hex
        self._timeout = None if timeout is None else min(timeout, _LONGEST_LIMIT)
        self._n_threads = n_threads
        self._is_released = False
        try:
            self._package = _child.pack(make_run)
        except Exception as error:
            raise ValueError(
                "With a timeout, the simulator runs in another process, but it cannot "
                f"be pickled: {error}. Open files, locks and connections inside it."
            ) from error

    def __call__(self, task: Task) -> Outcome:
        with _LOCK:
            if self._is_released:  # A thread had taken this run when the job stopped.
                raise RuntimeError("The job has ended.")
            children = _CHILDREN.setdefault(self._job, [])
            for ended in [c for c in children if not c.is_busy and c.has_ended()]:
                children.remove(ended)
                ended.close()
            child = next((c for c in children if not c.is_busy), None)
            if child is None:
                child = _Child(self._package, self._n_threads)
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
            self._is_released = True
            children = _CHILDREN.pop(self._job, [])
        try:
            idle = [child for child in children if not child.is_busy]
            for child in idle:
                child.dismiss()
            for child in idle:
                child.wait(_GRACE_AT_EXIT)
        finally:
            for child in children:
                child.close()


class _Child:
    """One child process, from its parent's side."""

    def __init__(self, package: bytes, n_threads: int | None) -> None:
        limits = dict.fromkeys(_THREAD_LIMITS, str(n_threads)) if n_threads else {}
        path, output = json.dumps(list(map(str, sys.path))), _copy_of_output()
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-c", _START, path, str(output or 2)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[output] if output else [],
                env={**limits, **os.environ},
                start_new_session=True,
            )
        finally:
            if output:
                os.close(output)
        self._guard = _start_guard(self._process.pid)
        self._unsent: bytes | None = package
        self._is_killed = self.is_busy = False

    def run(self, task: Task, timeout: float | None) -> Outcome:
        if self._unsent is not None:  # Starting up does not count against the limit.
            answer, report = self._ask(self._unsent)
            if answer is None:
                raise RuntimeError(
                    "With a timeout, the simulator runs in a new process, where it "
                    f"could not be loaded.\n{report}"
                )
            self._unsent = None
        question = _child.dumps((task, timeout))
        backstop = threading.Timer((timeout or 0) + _GRACE, self._kill)
        start = time.monotonic()
        try:
            if timeout is not None:
                backstop.start()
            answer, report = self._ask(question)
        finally:
            backstop.cancel()
        if answer is not None:
            return answer
        is_late = timeout is not None and time.monotonic() - start >= timeout
        self.wait(0 if is_late else _GRACE)  # for the code with which it is ending
        self.close()
        error: Exception
        if is_late:
            error = TimeoutError(f"The run took more than {timeout:g} seconds.")
        else:
            error = RuntimeError(f"The run's process died, with {self._cause()}.")
        text = f"{'TimeoutError: ' if is_late else ''}{error}\n{report}"
        return Outcome(error=text, exception=error)

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def dismiss(self) -> None:
        """Let it end as a program does, flushing its files and tidying up."""
        with suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]

    def wait(self, seconds: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def close(self) -> None:
        self._kill()
        for process in filter(None, (self._process, self._guard)):
            process.kill()
            process.wait()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()

    def _cause(self) -> str:
        code = self._process.returncode
        with suppress(ValueError):
            return f"code {code} ({signal.Signals(-code).name})"
        return f"code {code}"

    def _ask(self, question: bytes) -> tuple[Any, str]:
        """Return the child's answer, or None and its last words if it has ended."""
        questions, answers = self._process.stdin, self._process.stdout
        assert questions
        assert answers
        with suppress(OSError):  # A child that has died is found out below.
            pickle.dump(question, questions)
            questions.flush()
        words = b""
        for line in answers:
            if (answer := _child.read_answer(line)) is not None:
                return answer, ""
            words += line
        return None, words.decode(errors="replace").strip()

    def _kill(self) -> None:
        """Kill the group, only once: its number may later be another's."""
        if self._is_killed:
            return
        with suppress(OSError):
            if sys.platform == "win32":
                self._process.kill()
            else:
                os.killpg(self._process.pid, signal.SIGKILL)
        self._is_killed = True


def _copy_of_output() -> int | None:
    with suppress(OSError):
        if sys.platform != "win32":
            return os.dup(1)
    return None


def _start_guard(group: int) -> subprocess.Popen[bytes] | None:
    with suppress(FileNotFoundError):  # Windows has neither the shell nor the groups.
        return subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, str(group)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
    return None
