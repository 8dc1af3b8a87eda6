"""Files that cannot be written, and files that must not be read."""

import json
import os
import pickle

import pytest

from sklearn_shape import PricingPolicy, load_policy, save_policy
from sklearn_shape.storage import _model_file

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "policy.json"
    save_policy(PricingPolicy(prices=[1, 2], cost=0.5).fit([[1], [2]], [1, 0]), path)
    return path


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("error", [OSError("No space left"), KeyboardInterrupt()])
def test_a_failure_during_saving_leaves_the_earlier_file_whole(
    path, monkeypatch, step, error
):
    def fail(*args):
        raise error

    before = path.read_bytes()
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(error)):
        save_policy(PricingPolicy(), path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_policy_too_large_to_load_is_not_saved(path, monkeypatch):
    monkeypatch.setattr(_model_file, "MAX_BYTES", 5000)
    with pytest.raises(ValueError, match="too large"):
        save_policy(PricingPolicy(prices=list(range(5000))), path)
    assert load_policy(path).cost == 0.5


@posix_only
def test_saving_keeps_links_and_permissions(path):
    link = path.with_name("latest.json")
    link.symlink_to(path)
    path.chmod(0o640)
    save_policy(PricingPolicy(cost=9), link)
    assert link.is_symlink()
    assert load_policy(path).cost == 9
    assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="needs root")
def test_saving_keeps_the_owner_and_the_group(path):
    os.chown(path, 1234, 5678)
    path.chmod(0o2660)
    save_policy(PricingPolicy(cost=9), path)
    status = path.stat()
    assert (status.st_uid, status.st_gid, status.st_mode & 0o7777) == (
        1234,
        5678,
        0o2660,
    )


@posix_only
def test_a_user_who_cannot_keep_the_owner_still_saves_and_keeps_the_group(
    path, monkeypatch
):
    def chown(file, owner, group):
        if owner != -1:
            raise PermissionError
        groups.append(group)

    groups = []
    monkeypatch.setattr(os, "chown", chown)
    path.chmod(0o600)
    save_policy(PricingPolicy(cost=9), path)
    assert (groups, path.stat().st_mode & 0o777) == ([path.stat().st_gid], 0o600)
    assert load_policy(path).cost == 9


@posix_only
def test_only_regular_files_are_read_or_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path, tmp_path / "pipe"):
        with pytest.raises(ValueError, match="regular file"):
            load_policy(path)
        with pytest.raises(ValueError, match="regular file"):
            save_policy(PricingPolicy(), path)


def test_a_wrong_path_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        load_policy(tmp_path / "absent")
    with pytest.raises(FileNotFoundError, match="no folder.*absent"):
        save_policy(PricingPolicy(), tmp_path / "absent" / "policy.json")
    with pytest.raises(ValueError, match="path must be"):
        load_policy(3)


def test_a_file_cut_anywhere_is_called_truncated(path):
    for size in range(path.stat().st_size - 2, -1, -1):
        os.truncate(path, size)
        with pytest.raises(ValueError, match="is truncated" if size else "is empty"):
            load_policy(path)


def test_any_changed_byte_is_noticed(path):
    whole = path.read_bytes()
    for i in range(len(whole)):
        path.write_bytes(whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :])
        with pytest.raises(ValueError, match="edited|not a saved policy|newer release"):
            load_policy(path)


def test_an_edit_is_refused_with_the_way_to_make_it(path):
    path.write_text(path.read_text().replace('"cost": 0.5', '"cost": 0.7'))
    with pytest.raises(ValueError, match="edited.*set_params"):
        load_policy(path)


@pytest.mark.parametrize("ending", [b"", b"\r\n"])
def test_the_last_line_ending_may_change(path, ending):
    path.write_bytes(path.read_bytes().rstrip() + ending)
    assert load_policy(path).cost == 0.5


def test_nesting_without_end_is_refused(path):
    path.write_text(path.read_text().replace("0.5", "[" * 10**5))
    with pytest.raises(ValueError, match="no longer JSON"):
        load_policy(path)


@pytest.mark.parametrize(
    "content",
    [
        b'{"format": 1}',
        b"price,won\n1,0\n",
        b"[" * 10**6,
        pickle.dumps(PricingPolicy()),
    ],
    ids=["json", "csv", "nested", "pickle"],
)
def test_a_foreign_file_is_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match="not a saved policy"):
        load_policy(path)


@pytest.mark.parametrize(
    ("size", "message"), [(10**5, "no longer JSON"), (10**6, "too large")]
)
def test_an_oversized_file_is_refused(path, size, message, monkeypatch):
    monkeypatch.setattr(_model_file, "MAX_BYTES", 10**5)
    os.truncate(path, size)
    with pytest.raises(ValueError, match=message):
        load_policy(path)


@pytest.mark.parametrize("indent", [None, 2])
def test_a_newer_format_asks_for_an_upgrade(path, indent):
    path.write_text(
        json.dumps({**json.loads(path.read_text()), "format": 99}, indent=indent)
    )
    with pytest.raises(ValueError, match="format 99 by a newer release.*Upgrade"):
        load_policy(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"PricingPolicy"', '"collections.Counter"'),
        ('"pricing.belief"', '"collections.Counter"'),
        ('"__type__": "tuple"', '"__type__": "Counter"'),
        ('"float64"', '"object"'),
        ('"shape": [2, 2]', '"shape": [4, 1]'),
        ('"shape": [2, 2]', '"shape": [1000000, 1000000]'),
        ('"cost": 0.5, ', ""),
        ("0.5", '{"__type__": "table", "library": "this", "names": [], "rows": []}'),
        ("0.5", "[" * 600 + "]" * 600),
    ],
    ids=lambda text: text[:25],
)
def test_a_right_checksum_does_not_excuse_wrong_contents(path, old, new):
    payload = json.dumps(_model_file.read(path)[1])
    assert old in payload
    _model_file.write(path, json.loads(payload.replace(old, new, 1)))
    with pytest.raises(ValueError, match="does not hold a valid policy"):
        load_policy(path)
