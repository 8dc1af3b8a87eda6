"""The file around a saved policy: one JSON object, written whole or not at all.

Its first members give the kind of file, the format, and the length and checksum of the
last member, the policy. So a wrong file is refused from its first bytes, and a
damaged one before it is parsed.
"""

import hashlib
import os
import re
import secrets
import shutil
import stat
from contextlib import suppress
from pathlib import Path

from sklearn_shape._state import FORMAT_VERSION, refuse_newer_format

MAX_BYTES = 2**30

_HEADER = (
    b'{"kind": "sklearn-shape policy", "format": %d, "bytes": %d, "sha256": "%s", '
    b'"policy": '
)
# Every later format starts like this too, so that this release can name it.
_START = re.compile(
    rb'\s*{\s*"kind":\s*"sklearn-shape policy",\s*"format":\s*(\d{1,9})'
)
_REST = re.compile(rb', "bytes": (\d{1,18}), "sha256": "([0-9a-f]{64})", "policy": ')
_END = b"}\n"
# Editors and version control may change the last line's ending, which does no harm.
_ACCEPTED_ENDS = (_END, b"}", b"}\r\n")


def write(path: Path, payload: bytes) -> None:
    """Replace the file at `path` in one step, once the new one is on the disk."""
    header = _HEADER % (FORMAT_VERSION, len(payload), _digest(FORMAT_VERSION, payload))
    _refuse_oversized(path, len(header) + len(payload) + len(_END))
    path = path.resolve()  # Write through a symbolic link, not over it.
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save into.")
    if path.exists() and not path.is_file():
        raise ValueError(f"path must name a regular file; {path} is something else.")

    draft = path.with_name(f".policy-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.writelines([header, payload, _END])
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def read(path: Path) -> tuple[int, bytes]:
    """Return the format and the payload of a file that is whole and unchanged."""
    # Opening a pipe could wait for ever.
    if not stat.S_ISREG(path.stat().st_mode):
        raise ValueError(f"path must name a regular file; {path} is something else.")
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        _refuse_oversized(path, size)
        version, start, length, digest = _parse_header(path, file.read(512))
        if size <= start + length:
            raise ValueError(
                f"{path} is truncated or was edited: it has {size:,} of its "
                f"{start + length + len(_END):,} bytes."
            )
        file.seek(start + length)
        if file.read(len(_END) + 2) not in _ACCEPTED_ENDS:
            raise _changed(path, "it does not end where it should")
        file.seek(start)
        payload = file.read(length)
    if _digest(version, payload) != digest:
        raise _changed(path, "its checksum does not match")
    return version, payload


def _parse_header(path: Path, head: bytes) -> tuple[int, int, int, bytes]:
    """Return the format, and the payload's position, length and checksum."""
    start = _START.match(head)
    if start is None and _HEADER.startswith(head):
        raise ValueError(f"{path} is {'truncated' if head else 'empty'}.")
    if start is None:
        raise ValueError(
            f"{path} is not a saved policy: it lacks the header of save_policy."
        )
    version = int(start[1])
    refuse_newer_format(str(path), version)
    rest = _REST.match(head, start.end())
    if rest is None:
        raise _changed(path, "its header is truncated or reformatted")
    return version, rest.end(), int(rest[1]), rest[2]


def _digest(version: int, payload: bytes) -> bytes:
    checksum = hashlib.sha256(b"%d" % version)
    checksum.update(payload)
    return checksum.hexdigest().encode()


def _changed(path: Path, evidence: str) -> ValueError:
    return ValueError(
        f"{path} is damaged or was edited: {evidence}. To change a saved policy, load "
        "it, call set_params, and save it again."
    )


def _refuse_oversized(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{path} is too large: {size:,} bytes, where a saved policy has at most "
            f"{MAX_BYTES:,}."
        )


def _sync_folder(folder: Path) -> None:
    """Make a rename survive a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
