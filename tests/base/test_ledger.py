import json
import os
import shutil
from pathlib import Path

import pytest

from oicr_jax import InputError
from oicr_jax.base import ledger


def write(folder, name, content):
    with ledger.opened(folder, "test") as written:
        written.check([folder / name])
        written.write(folder / name, content)


def test_content_decides_and_time_does_not(tmp_path):
    path = tmp_path / "in/é \n.txt"
    write(tmp_path, path, b"first")
    os.utime(path, (1, 1))
    write(tmp_path, path, b"again")

    written = path.stat()
    path.write_bytes(b"AGAIN")
    os.utime(path, ns=(written.st_atime_ns, written.st_mtime_ns))
    with pytest.raises(InputError, match="has been edited"):
        write(tmp_path, path, b"third")
    with ledger.opened(tmp_path, "test") as record:
        assert not record.remove(path)
        with pytest.raises(InputError, match="someone's work"):
            record.write(path, b"third")
    assert path.read_bytes() == b"AGAIN"


@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, lambda path: path.symlink_to("nowhere")])
def test_a_refusal_leaves_no_trace(make, tmp_path):
    make(tmp_path / "a.json")
    with pytest.raises(InputError, match="not on record"):
        write(tmp_path, "a.json", b"ours")
    assert [*tmp_path.iterdir()] == [tmp_path / "a.json"]


def test_an_emptied_label_file_is_an_edit_and_an_empty_photo_is_not(tmp_path):
    for name in ("a.txt", "a.json", "a.jpg"):
        write(tmp_path, name, b"ours")
        (tmp_path / name).write_bytes(b"")
    with ledger.opened(tmp_path, "test") as written:
        assert [path.name for path in written.paths() if written.is_ours(path)] == ["a.jpg"]


@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_kill_on_either_side_of_the_rename_leaves_the_file_ours(is_replaced, tmp_path, monkeypatch):
    write(tmp_path, "a", b"old")
    move = shutil.move

    def die(draft, path):
        if is_replaced:
            move(draft, path)
        raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(shutil, "move", die)
        write(tmp_path, "a", b"new")
    assert (tmp_path / "a").read_bytes() == (b"new" if is_replaced else b"old")

    write(tmp_path, "a", b"last")
    (record,) = (tmp_path / ".oicr").glob("*written")
    assert len(record.read_text().splitlines()) == 2


def test_a_record_reaches_nothing_outside_its_folder(tmp_path):
    write(folder := tmp_path / "out", "a", b"same")
    (tmp_path / "a").write_bytes(b"same")
    record = folder / ".oicr/test.written"
    digest = json.loads(record.read_text().splitlines()[1])[1]
    record.write_text("\n".join([json.dumps(["../a", digest]), json.dumps([str(tmp_path / "a"), digest]), '["a", "']))
    with ledger.opened(folder, "test") as written:
        assert not [*written.paths()]

    record.parent.mkdir(exist_ok=True)
    record.write_text('{"format_version": 2}\n')
    with pytest.raises(InputError, match="newer"):
        write(folder, "b", b"")


def test_ctrl_c_waits_until_all_drafts_are_in_place(tmp_path, monkeypatch):
    drafts = []
    for name in "abc":
        (file := tmp_path / f".{name}").write_text(name)
        drafts.append(ledger.Draft(file, tmp_path / name, ledger.digest_of(file)))
    move = shutil.move

    def interrupted(draft, path):
        move(draft, path)
        if path.name == "a":
            raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt), ledger.opened(tmp_path, "test") as written:
        written.move_in(drafts)
    assert [(tmp_path / name).read_text() for name in "abc"] == ["a", "b", "c"]
