"""A lock on a file that holds until it is released, or its process ends.

SQLite's own is a POSIX record lock, which a process loses as soon as it closes any
descriptor of the file, as it does to copy it. These locks belong to one descriptor.
They keep SQLite out too, so whoever holds one must tell it to take none itself.
"""

import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

_HELD: set["FileLock"] = set()


class FileLock:
    """Locks a file, which is made if there is none.

    Raises
    ------
    BlockingIOError
        If another holds the lock.
    """

    def __init__(self, path: Path) -> None:
        if sys.platform == "win32":  # where SQLite's lock has no such flaw
            return
        import fcntl

        self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
        _HELD.add(self)
        try:
            if sys.platform == "linux":
                # A `struct flock` of the whole file is its type and then zeros.
                whole_file = struct.pack("h62x", fcntl.F_WRLCK)
                fcntl.fcntl(self._descriptor, fcntl.F_OFD_SETLK, whole_file)
            else:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            self.release()
            if isinstance(error, BlockingIOError):  # Else the file system has none.
                raise

    @property
    def is_held(self) -> bool:
        """False after release, and where the system has no such lock."""
        return self in _HELD

    def release(self) -> None:
        """Let go; doing so twice does no harm."""
        with suppress(KeyError):
            _HELD.remove(self)
            os.close(self._descriptor)


def _leave_to_parent() -> None:
    """Close a forked child's copies, or it would hold the locks of a killed job."""
    for lock in list(_HELD):
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_parent)
