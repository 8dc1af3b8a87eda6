"""The SQLite file that keeps a job's finished runs.

Its ``application_id`` marks it as ours, and its ``user_version`` is the format. The
table ``job`` says whose runs these are, and ``runs`` has a row for each. For a job that
chooses its runs as it goes, format 2 adds the ``batches`` that it asked for, and its
``state`` as it stood after asking for one of them. Values are JSON text, so reading
them runs no code.

Each run is a transaction in a write-ahead log, which a killed process or a full disk
cannot tear. The job holds an exclusive lock, which the system releases when the process
dies. That also spares the log its shared memory, which network file systems lack.
"""

import json
import math
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sklearn_shape.data import from_json, to_json
from sklearn_shape.simulation._file_lock import FileLock
from sklearn_shape.simulation._identity import describe
from sklearn_shape.simulation._outcome import Outcome
from sklearn_shape.simulation._results import Plan

FORMAT = 2
_APPLICATION_ID = int.from_bytes(b"SkSh")
# Each table, and the format that brought it.
_TABLES = {
    "CREATE TABLE job (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID": 1,
    "CREATE TABLE runs (number INTEGER PRIMARY KEY, x TEXT NOT NULL, "
    "stream TEXT NOT NULL, outcome TEXT NOT NULL)": 1,
    "CREATE TABLE batches (first INTEGER PRIMARY KEY, plan TEXT NOT NULL)": 2,
    "CREATE TABLE state (first INTEGER PRIMARY KEY, value TEXT NOT NULL)": 2,
}
_HAS_FAILED = """outcome LIKE '{"error"%'"""
# Waiting for the disk after every cheap run would cost more than the run. Only a
# power cut can take the runs that came within this many seconds of the last wait.
_SYNC_INTERVAL = 1.0
_LAST_NUMBER = 2**63 - 1


class StoredRun(NamedTuple):
    """A row of the table ``runs``."""

    number: int
    x: Any
    stream: list[int]
    outcome: Outcome


class Checkpoint:
    """An open, locked checkpoint of one job; the file is made if there is none.

    One of an earlier format is brought up to this one.

    Parameters
    ----------
    path : str or path-like
    job : mapping
        What identifies the job. The file may lack entries, and then takes these.
    entropy : int
        The job's seed.
    any_seed : bool
        Whether the seed of an existing file replaces `entropy`, or must equal it.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        job: Mapping[str, Any],
        entropy: int,
        *,
        any_seed: bool,
    ) -> None:
        self.path = _check_path(path)
        if self.path.exists() and self.path.stat().st_size == 1:
            raise self._foreign()  # SQLite would take it for empty, and overwrite it.
        header = {name: json.dumps(describe(value)) for name, value in job.items()}
        header["seed"] = str(entropy)
        with ExitStack() as stack, self._named_errors():
            lock = FileLock(self.path)
            stack.callback(lock.release)
            self._database = sqlite3.connect(
                f"{self.path.as_uri()}?vfs=unix-none" if lock.is_held else self.path,
                timeout=0,
                isolation_level=None,
                uri=lock.is_held,
            )
            stack.callback(self._database.close)
            self._set("trusted_schema = OFF", "locking_mode = EXCLUSIVE")
            # On macOS, a plain fsync leaves the data in the drive's cache.
            self._set("fullfsync = ON", "checkpoint_fullfsync = ON")
            with self._transaction():
                self._adopt(header, self._check_format(), any_seed)
            self._set("journal_mode = WAL", "synchronous = NORMAL")
            self._resources = stack.pop_all()
        self._synced_at = -math.inf

    def close(self) -> None:
        """Fold the log into the file, and release the lock."""
        self._resources.close()

    def other_job(self, evidence: str) -> ValueError:
        """Return the error that refuses the file."""
        return ValueError(
            f"The checkpoint {self.path} belongs to another job: {evidence} Give this "
            "job a file of its own, or delete that one to start again."
        )

    # Runs

    def runs(self, start: int = 0, stop: int = _LAST_NUMBER) -> list[StoredRun]:
        """Return the finished runs with numbers in this range, in order."""
        query = "SELECT * FROM runs WHERE number >= ? AND number < ? ORDER BY number"
        with self._readable():
            return [
                StoredRun(number, json.loads(x), json.loads(key), Outcome.from_json(y))
                for number, x, key, y in self._database.execute(query, (start, stop))
            ]

    def store(self, run: StoredRun) -> None:
        """Keep a finished run. Storing it twice does no harm."""
        row = (json.dumps(run.x), json.dumps(run.stream), run.outcome.to_json())
        with self._named_errors():
            self._database.execute(
                "INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", (run.number, *row)
            )
            if time.monotonic() - self._synced_at > _SYNC_INTERVAL:
                self._set("wal_checkpoint")
                self._synced_at = time.monotonic()

    def failures(self) -> tuple[list[int], int | None]:
        """Return the numbers of the failed runs, and that of the last success."""
        execute = self._database.execute
        with self._named_errors():
            failed = execute(f"SELECT number FROM runs WHERE {_HAS_FAILED}").fetchall()
            last = execute(f"SELECT max(number) FROM runs WHERE NOT {_HAS_FAILED}")
            return [number for (number,) in failed], last.fetchone()[0]

    def forget_from(self, number: int) -> None:
        """Delete the runs from `number` on, and the batches that they brought about."""
        with self._transaction() as execute:
            execute("DELETE FROM runs WHERE number >= ?", (number,))
            execute("DELETE FROM batches WHERE first > ?", (number,))
            execute("DELETE FROM state WHERE first > ?", (number,))

    # Batches

    def batch_starts(self) -> list[int]:
        """Return the number of each batch's first run."""
        with self._named_errors():
            rows = self._database.execute("SELECT first FROM batches ORDER BY first")
            return [first for (first,) in rows]

    def batch(self, first: int) -> Plan:
        """Return a batch, with the outcomes of the runs that have finished."""
        query = "SELECT plan FROM batches WHERE first = ?"
        with self._readable():
            (text,) = self._database.execute(query, (first,)).fetchone()
            X, streams = from_json(json.loads(text))
            X, streams = X.astype(np.float64), streams.astype(np.int64)
        plan = Plan(range(first, first + len(X)), X, streams, [None] * len(X))
        for run in self.runs(first, first + len(X)):
            plan.outcomes[run.number - first] = run.outcome
        return plan

    def state(self) -> tuple[int, str] | None:
        """Return the start of the batch that had just been asked for, and the state."""
        with self._named_errors():
            return self._database.execute("SELECT * FROM state").fetchone()

    def store_batch(self, plan: Plan, state: str | None) -> None:
        """Keep a batch that was asked for, and any new state, both or neither."""
        first, text = plan.numbers[0], json.dumps(to_json([plan.X, plan.streams]))
        with self._transaction() as execute:
            execute("INSERT INTO batches VALUES (?, ?)", (first, text))
            if state is not None:
                execute("DELETE FROM state")
                execute("INSERT INTO state VALUES (?, ?)", (first, state))

    def forget_batches(self) -> None:
        """Keep only the runs."""
        with self._transaction() as execute:
            execute("DELETE FROM batches")
            execute("DELETE FROM state")

    # Opening

    def _set(self, *pragmas: str) -> None:
        for pragma in pragmas:
            self._database.execute(f"PRAGMA {pragma}").fetchall()

    def _check_format(self) -> int:
        """Return the file's format, which is 0 if it is empty."""
        execute = self._database.execute
        (application,) = execute("PRAGMA application_id").fetchone()
        (version,) = execute("PRAGMA user_version").fetchone()
        tables = {sql for (sql,) in execute("SELECT sql FROM sqlite_master")}
        if not (application or version or tables):
            return 0
        if application != _APPLICATION_ID:
            raise self._foreign()
        if version > FORMAT:
            raise ValueError(
                f"The checkpoint {self.path} was written in format {version} by a "
                f"newer release of sklearn-shape; this release reads formats up to "
                f"{FORMAT}. Upgrade sklearn-shape."
            )
        if tables != {table for table, since in _TABLES.items() if since <= version}:
            raise self._damaged("its tables were changed")  # A trigger would be code.
        if execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
            raise self._damaged("it fails SQLite's check")
        return version

    def _adopt(self, header: dict[str, str], version: int, any_seed: bool) -> None:
        """Check that the file is this job's, and add whatever it lacks."""
        execute = self._database.execute
        found = dict(execute("SELECT name, value FROM job")) if version else header
        with self._readable():
            self.entropy = int(found["seed"])
        for name, value in header.items():
            if found.get(name, value) != value and not (name == "seed" and any_seed):
                hint = " With random_state=None, a job goes on with its own seed."
                old, new = _where_they_differ(found[name], value)
                raise self.other_job(
                    f"its {name} is {old}, and this one's is {new}."
                    f"{hint if name == 'seed' else ''}"
                )
        if version < FORMAT:
            self._set(f"application_id = {_APPLICATION_ID}", f"user_version = {FORMAT}")
            for table in (table for table, since in _TABLES.items() if since > version):
                execute(table)
        for entry in header.items():
            execute("INSERT OR IGNORE INTO job VALUES (?, ?)", entry)

    # Errors

    def _foreign(self) -> ValueError:
        return ValueError(
            f"{self.path} is not a checkpoint, and was left as it is. Give checkpoint "
            "another path."
        )

    def _in_use(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} is in use by another job or program. Wait for "
            "that to end, or give this job a file of its own."
        )

    def _damaged(self, evidence: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} is damaged or was edited: {evidence}. Restore "
            "it, or delete it to start again."
        )

    def _unwritable(self, cause: Exception) -> OSError:
        return OSError(
            f"The checkpoint {self.path} cannot be written: {cause}. The runs in it "
            "are safe. Check its disk's space and its permissions, and call again to "
            "go on."
        )

    @contextmanager
    def _readable(self) -> Iterator[None]:
        with self._named_errors():
            try:
                yield
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                raise self._damaged("a row cannot be read") from error

    @contextmanager
    def _transaction(self) -> Iterator[Callable[..., sqlite3.Cursor]]:
        with self._named_errors(), self._database:
            self._database.execute("BEGIN EXCLUSIVE")
            yield self._database.execute

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        """Turn SQLite's errors into ones that name the file and the way out."""
        try:
            yield
        except sqlite3.DatabaseError as error:
            # The low byte is the kind. Only text that cannot be decoded has no code.
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise self._in_use() from None
            if code == sqlite3.SQLITE_NOTADB:
                raise self._foreign() from None
            if code == sqlite3.SQLITE_CORRUPT:
                raise self._damaged(str(error)) from None
            raise self._unwritable(error) from error
        except BlockingIOError:
            raise self._in_use() from None
        except OSError as error:
            raise self._unwritable(error) from error


def _check_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(
            f"checkpoint must be a str, a Path or None; got {type(path).__name__}."
        )
    # An absolute path is never one of SQLite's special names, such as ":memory:".
    file = Path(path).expanduser().absolute()
    if not file.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {file.parent} for the checkpoint.")
    if file.exists() and not file.is_file():
        raise ValueError(
            f"checkpoint must name a regular file; {file} is something else."
        )
    return file


def _where_they_differ(old: str, new: str, reach: int = 60) -> tuple[str, str]:
    """Cut two long texts down to the place where they part."""
    differences = (i for i, (a, b) in enumerate(zip(old, new, strict=False)) if a != b)
    start = max(next(differences, min(len(old), len(new))) - reach, 0)

    def excerpt(text: str) -> str:
        stop = start + 2 * reach
        return "..." * (start > 0) + text[start:stop] + "..." * (stop < len(text))

    return excerpt(old), excerpt(new)
