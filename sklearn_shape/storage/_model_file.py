"""The file around a saved model: one JSON object, written whole or not at all.

Its members are the kind of file, the format, a checksum and the model. The checksum
is of the model written in one fixed way, with sorted keys, so it holds however an
editor lays the file out, and fails when a value changes.
"""

import hashlib
import json
import os
import re
import secrets
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from sklearn_shape._state import FORMAT_VERSION, refuse_newer_format
from sklearn_shape.storage._first_format import spellings

MAX_BYTES = 2**30

# Models too go by this word, and by the key "policy", as format 1 fixed them.
_KIND = "sklearn-shape policy"
# Every format starts like this, so that an earlier release can name a later one.
_START = f'{{"kind": "{_KIND}", "format": '
_OBJECT = re.compile(r'\s*(\{\s*("|\Z)|\Z)')


def write(path: Path, model: dict[str, Any]) -> None:
    """Replace the file at `path` in one step, once the new one is on the disk."""
    payload = _spell(model)
    checksum = _digest(FORMAT_VERSION, payload)
    header = f'{_START}{FORMAT_VERSION}, "sha256": "{checksum}", "policy": '
    parts = [header.encode(), payload, b"}\n"]
    _refuse_oversized(path, sum(map(len, parts)))
    path = path.resolve()  # Write through a symbolic link, not over it.
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save into.")
    if path.exists() and not path.is_file():
        raise ValueError(f"path must name a regular file; {path} is something else.")

    draft = path.with_name(f".policy-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.exists():
                _copy_access(path, draft)
            file.writelines(parts)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def read(path: Path) -> tuple[int, Any]:
    """Return the format and the model of a file whose values are unchanged."""
    members = _parse(path)
    version, model = members.get("format"), members.get("policy")
    if type(version) is not int or version < 1:
        raise _changed(path, "it has no format number")
    refuse_newer_format(str(path), version)
    try:
        if "bytes" in members:
            payloads = spellings(model, members["bytes"])
        else:
            payloads = iter([_spell(model)])
        if any(_digest(version, text) == members.get("sha256") for text in payloads):
            return version, model
    except (ValueError, RecursionError):  # NaN, say, which we never write
        pass
    raise _changed(path, "its checksum does not match")


def _parse(path: Path) -> dict[str, Any]:
    # Opening a pipe could wait for ever.
    if not stat.S_ISREG(path.stat().st_mode):
        raise ValueError(f"path must name a regular file; {path} is something else.")
    foreign = ValueError(
        f"{path} is not a saved policy or model: it lacks their header."
    )
    with path.open("rb") as file:
        _refuse_oversized(path, os.fstat(file.fileno()).st_size)
        head = file.read(512)
        if not _OBJECT.match(_decode(head)):
            raise foreign
        text = _decode(head + file.read()).strip(" \t\r\n")
    if _START.startswith(text):
        raise ValueError(f"{path} is {'truncated' if text else 'empty'}.")
    if _KIND not in text:
        raise foreign
    try:
        members = json.loads(text, parse_float=_number)
        if "bytes" in members:  # Format 1, whose whole floats are bare.
            members = json.loads(text)
    except (ValueError, RecursionError) as error:
        if text.count("{") > text.count("}"):
            raise ValueError(f"{path} is truncated or was edited: {error}.") from None
        raise _changed(path, f"it is no longer JSON ({error})") from None
    if members.get("kind") != _KIND:
        raise foreign
    return members


def _decode(content: bytes) -> str:
    """Read UTF-8, -16 or -32, or else Windows' code page; the checksum has the say."""
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return content.decode("cp1252" if encoding == "utf-8" else encoding, "replace")


def _number(text: str) -> float | int:
    """Read 3.0 as 3: a whole float is saved as text, so the point is an editor's."""
    value = float(text)
    return int(value) if value.is_integer() else value


def _spell(model: Any) -> bytes:
    return json.dumps(model, sort_keys=True, allow_nan=False).encode()


def _digest(version: int, payload: bytes) -> str:
    checksum = hashlib.sha256(b"%d" % version)
    checksum.update(payload)
    return checksum.hexdigest()


def _copy_access(old: Path, new: Path) -> None:
    """Give `new` the group, owner, access lists and mode of `old`, where allowed."""
    status = old.stat()
    if hasattr(os, "chown"):
        # One at a time: a user may change a file's group, but not its owner.
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    if hasattr(os, "getxattr"):
        with suppress(OSError):
            name = "system.posix_acl_access"
            os.setxattr(new, name, os.getxattr(old, name))
    with suppress(OSError):  # Some file systems have no modes.
        new.chmod(stat.S_IMODE(status.st_mode))


def _changed(path: Path, evidence: str) -> ValueError:
    return ValueError(
        f"{path} is damaged or was edited: {evidence}. To change a saved model, load "
        "it, call set_params, and save it again."
    )


def _refuse_oversized(path: Path, size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{path} is too large: {size:,} bytes, where a saved model has at most "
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
