"""The child process of `_isolation`, and what travels to it.

It reads pickles from its input, and answers each with a marked line. Its `faulthandler`
keeps the time, since that works even while compiled code holds the interpreter, and
writes where the run had got to before it ends the process.

A simulator should find there what it had in the job. The child cannot import the job's
script, which would run the job again, so the script's functions travel by value. They
are then put into the child's own ``__main__``, where `pickle` looks for them when the
simulator starts processes of its own.
"""

import base64
import faulthandler
import functools
import io
import multiprocessing
import os
import pickle
import sys
import traceback
import types
import warnings
from contextlib import suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from typing import IO, Any

import cloudpickle
import numpy as np

from sklearn_shape.simulation._outcome import MakeRun

_MARK = b"\x00answer "
_CACHED = type(functools.cache(len))


@dataclass(frozen=True)
class _Surroundings:
    """What the job's process had set, and a simulator may rely on."""

    argv: list[str]
    start_method: str | None
    main_file: str | None
    main_module: str | None
    numpy_errors: Any
    #: Each pickled apart, since some may name a class that the child lacks.
    warning_filters: list[bytes]

    @classmethod
    def here(cls) -> "_Surroundings":
        main, filters = sys.modules["__main__"], []
        for entry in warnings.filters:
            with suppress(Exception):
                filters.append(pickle.dumps(entry))
        return cls(
            list(sys.argv),
            multiprocessing.get_start_method(allow_none=True),
            getattr(main, "__file__", None),
            getattr(getattr(main, "__spec__", None), "name", None),
            np.geterr(),
            filters,
        )

    def take_up(self) -> None:
        sys.argv[:] = self.argv
        if self.start_method in multiprocessing.get_all_start_methods():
            multiprocessing.set_start_method(self.start_method, force=True)
        # A spawned process imports the script by one of these, as it would have.
        main = sys.modules["__main__"]
        if self.main_file:
            main.__file__ = self.main_file
        if self.main_module:
            main.__spec__ = ModuleSpec(self.main_module, None)
        np.seterr(**self.numpy_errors)
        warnings.resetwarnings()
        for entry in self.warning_filters:
            with suppress(Exception):
                warnings.filters.append(pickle.loads(entry))  # type: ignore[attr-defined]


class _Pickler(cloudpickle.Pickler):
    """Notes the script's functions and classes, and takes its cached functions too."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self.of_script: dict[str, Any] = {}

    def reducer_override(self, obj: Any) -> Any:
        is_named = isinstance(obj, type | types.FunctionType | _CACHED)
        if is_named and obj.__module__ == "__main__":
            name = obj.__name__
            if vars(sys.modules["__main__"]).get(name) is obj:
                self.of_script[name] = obj
            if isinstance(obj, _CACHED):
                return _cached, (obj.__wrapped__, obj.cache_parameters())
        return super().reducer_override(obj)


def dumps(value: Any) -> bytes:
    """Pickle anything for the child, functions and lambdas too."""
    file = io.BytesIO()
    _Pickler(file).dump(value)
    return file.getvalue()


def pack(make_run: MakeRun) -> bytes:
    """Return all that a child needs before its first run."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump((make_run, _Surroundings.here()))
    pickler.dump(dict(pickler.of_script))  # by reference to the first
    return file.getvalue()


def read_answer(line: bytes) -> Any:
    """Return the answer in a line from the child, or None if it is other text."""
    if line.startswith(_MARK) and line.endswith(b"\n"):
        return pickle.loads(base64.b64decode(line.removeprefix(_MARK)))
    return None


def serve(answers: IO[bytes]) -> None:
    """Be a child: load the simulator, then make runs until the parent is gone."""
    # A program that the simulator starts must not read the parent's questions.
    with open(os.dup(0), "rb") as questions, suppress(EOFError, BrokenPipeError):
        _to_nowhere(0)
        if hasattr(os, "register_at_fork"):
            # A worker that outlived a crash would hold the pipe open, and so hide it.
            silence = functools.partial(_to_nowhere, answers.fileno())
            os.register_at_fork(after_in_child=silence)
        faulthandler.enable(answers)
        try:
            make_run = _unpack(pickle.load(questions))
        except Exception:
            answers.write(traceback.format_exc().encode(errors="replace"))
            return
        answer: Any = "ready"
        while True:
            # By name: the parent has the script's classes under the same ones.
            text = base64.b64encode(pickle.dumps(answer))
            answers.write(b"\n" + _MARK + text + b"\n")
            task, timeout = pickle.loads(pickle.load(questions))
            if timeout is not None:
                faulthandler.dump_traceback_later(timeout, file=answers, exit=True)
            answer = make_run(task)
            faulthandler.cancel_dump_traceback_later()


def _unpack(package: bytes) -> MakeRun:
    unpickler = pickle.Unpickler(io.BytesIO(package))
    make_run, surroundings = unpickler.load()
    vars(sys.modules["__main__"]).update(unpickler.load())
    surroundings.take_up()
    return make_run


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _to_nowhere(descriptor: int) -> None:
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, descriptor)
    os.close(nowhere)
