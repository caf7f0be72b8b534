"""Faults of the disk, and what Windows and macOS do otherwise, by simulation."""

import errno
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._io.formats import nrrd
from DTRegularizationLib._io.storage import atomic, ownership
from DTRegularizationLib._io.storage.atomic import refuse_clashes, refuse_overwrite, staged


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))


@pytest.fixture
def earlier(tmp_path):
    for name in "ac":
        (tmp_path / name).write_text("earlier")
    return tmp_path


def publish(folder, names="abc"):
    with staged(folder) as stage:
        for name in names:
            (stage / name).write_text("new")


def texts(folder):
    return {file.name: file.is_file() and file.read_text() for file in folder.iterdir()}


def deny(monkeypatch, function, when):
    """Make os.replace or os.rename fail as Windows does on a file that is open."""
    original = getattr(os, function)

    def denied(source, target):
        if when(Path(source), Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        original(source, target)

    monkeypatch.setattr(os, function, denied)


def test_no_folder_is_made_in_the_mode_that_windows_turns_into_an_owner_only_acl(
    earlier, monkeypatch
):
    modes, mkdir = [], os.mkdir
    monkeypatch.setattr(
        os, "mkdir", lambda path, mode=0o777: (modes.append(mode), mkdir(path, mode))
    )
    publish(earlier)
    assert set(modes) == {0o777}


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tried = []

    def denied(path, mode=0o777):
        tried.append(Path(path).name)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", denied)
    with pytest.raises(dtr.InputError, match=r"Cannot write into .*Access is denied"):
        publish(tmp_path)
    assert sum(name.startswith(".dtreg-") for name in tried) == 1


def test_a_file_that_is_held_for_a_moment_is_waited_for(earlier, monkeypatch):
    holds = iter([True, True])
    deny(monkeypatch, "replace", lambda _, target: target.name == "c" and next(holds, False))
    publish(earlier)
    assert texts(earlier) == dict.fromkeys("abc", "new")


def test_a_file_that_stays_open_is_named_and_nothing_changes(earlier, monkeypatch):
    deny(monkeypatch, "replace", lambda _, target: target == earlier / "c")
    with pytest.raises(PermissionError) as caught:
        publish(earlier)
    assert str(caught.value).startswith(f"Cannot replace {earlier / 'c'}: it is open in another")
    assert "Nothing in" in str(caught.value)
    assert texts(earlier) == dict.fromkeys("ac", "earlier")


def test_a_file_that_is_open_stops_a_run_before_its_work(tmp_path, monkeypatch):
    (tmp_path / "fa.nrrd").touch()
    deny(monkeypatch, "rename", lambda source, _: source.name == "fa.nrrd")
    stages = []
    with pytest.raises(PermissionError, match=r"fa\.nrrd: it is open"):
        dtr.run(dtr.phantom(), tmp_path, progress=lambda _, stage: stages.append(stage))
    assert not stages
    refuse_overwrite([tmp_path / "md.nrrd"], [])


@pytest.mark.parametrize("links", [True, False])
def test_a_failed_rollback_keeps_the_backup_and_says_where(earlier, monkeypatch, links):
    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "no links")

    with monkeypatch.context() as patch:
        if not links:
            patch.setattr(os, "link", unsupported)
        deny(patch, "replace", lambda source, _: source.name == "b" or ".earlier" in source.parts)
        with pytest.raises(OSError, match="change to a could not be undone") as caught:
            publish(earlier)
    backup = Path(str(caught.value).split("kept in ")[1].split(". Close")[0])
    publish(earlier)
    assert (backup / "a").read_text() == "earlier"


def test_a_full_disk_names_the_file(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    volume = dtr.Volume(dtr.Grid((2, 2, 2), np.eye(4)), np.ones((2, 2, 2)))
    for module, function in ((nrrd, "write_gzip"), (os, "fsync")):
        with monkeypatch.context() as patch, pytest.raises(OSError, match="disk is full") as caught:
            patch.setattr(module, function, full)
            dtr.save(volume, tmp_path / "a.nrrd")
        assert f"{tmp_path / 'a.nrrd'}: the disk is full. Nothing in" in str(caught.value)
        assert caught.value.errno == errno.ENOSPC
    with pytest.raises(OSError, match=r"report\.html: the disk is full"), staged(tmp_path) as stage:
        (stage / "report.html").touch()
        full()
    assert not texts(tmp_path)


def test_every_file_is_synced_before_any_is_renamed(tmp_path, monkeypatch):
    synced, seen = set(), []
    monkeypatch.setattr(os, "fsync", lambda number: synced.add(os.fstat(number).st_ino))
    deny(monkeypatch, "replace", lambda *_: seen.append(set(synced)))
    publish(tmp_path)
    assert seen[0] == {file.stat().st_ino for file in tmp_path.iterdir()}


def test_only_staging_folders_whose_owner_is_provably_dead_are_swept(tmp_path):
    script = (
        "import sys; from DTRegularizationLib._io.storage.atomic import staged\n"
        "with staged(sys.argv[1]) as stage: print(stage, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as other:
        stage = Path(other.stdout.readline().strip())
        unsigned, foreign = tmp_path / ".dtreg-old", tmp_path / ".dtreg-far"
        unsigned.mkdir()
        foreign.mkdir()
        (foreign / ".owner").write_text("1 another-machine")
        with staged(tmp_path) as own:
            publish(tmp_path)
            assert stage.exists()
            assert own.exists()
        other.kill()
    publish(tmp_path)
    assert set(tmp_path.glob(".dtreg-*")) == {unsigned, foreign}


def test_windows_locks_the_first_byte_of_the_owners_file(tmp_path, monkeypatch):
    held = set()

    def locking(number, mode, size):
        if (region := (os.fstat(number).st_ino, os.lseek(number, 0, os.SEEK_CUR), size)) in held:
            raise PermissionError(errno.EACCES, "Permission denied")
        held.add(region)

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(LK_NBLCK=2, locking=locking))
    monkeypatch.setattr(ownership, "sys", SimpleNamespace(platform="win32"))
    with ownership.owning(tmp_path):
        monkeypatch.setattr(os, "getpid", lambda: -1)
        assert not ownership.is_abandoned(tmp_path)
    held.clear()
    assert ownership.is_abandoned(tmp_path)


@pytest.mark.parametrize("names", [("t.nrrd", "T.nrrd"), ("\u00e9.nrrd", "e\u0301.nrrd")])
def test_names_that_macos_takes_for_one_are_refused_there(tmp_path, monkeypatch, names):
    outputs = [tmp_path / "new" / name for name in names]
    if sys.platform == "linux":
        refuse_clashes(outputs, [])
        assert not texts(tmp_path)
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(dtr.InputError, match="are one file on this disk"):
        refuse_clashes(outputs, [])
