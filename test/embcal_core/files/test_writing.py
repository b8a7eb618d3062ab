import errno
import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from embcal_core.errors import EmbcalError
from embcal_core.files.manifest import MANIFEST_FILE, Owner, file_hash, read_manifest
from embcal_core.files.writing import clear_away, write_file, writing_folder

OLD = {"poses/0.txt": "old", "poses/1.txt": "old", "poses/2.txt": "old", "sequence.yaml": "old"}
NEW = {"poses/0.txt": "new", "poses/1.txt": "new", "sequence.yaml": "new"}


def write(folder, texts, strict=True):
    with writing_folder(folder, strict=strict) as draft:
        for name, text in texts.items():
            write_file(draft / name, text)


def texts_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST_FILE)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def within(folder, texts):
    return {f"{folder}/{name}": text for name, text in texts.items()}


def test_a_full_disk_leaves_the_old_file_and_no_draft(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    write_file(tmp_path / "result", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(EmbcalError, match=r"result: cannot be written \(No space left"):
        write_file(tmp_path / "result", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result", "old")]


def test_a_file_in_place_of_a_folder_is_named(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(EmbcalError, match="cannot be written"):
        write_file(tmp_path / "out" / "result", "new")
    assert (tmp_path / "out").read_text() == "mine"


def test_a_folder_appears_whole_or_not_at_all(tmp_path):
    with pytest.raises(KeyboardInterrupt), writing_folder(tmp_path / "out") as draft:
        (draft / "half").touch()
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())
    write_file(tmp_path / "out" / "notes", "mine")
    with writing_folder(tmp_path / "out") as draft:
        (draft / "whole").touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == [MANIFEST_FILE, "notes", "out", "whole"]


def test_a_folder_that_is_there_needs_nothing_of_its_parent(tmp_path):
    """As with a home folder, or a memory stick."""
    (tmp_path / "out").mkdir()
    with writing_folder(tmp_path / "out") as draft:
        (draft / "whole").touch()
        assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == [MANIFEST_FILE, "whole"]


def test_a_copied_folder_is_still_known(tmp_path):
    write(tmp_path / "first", OLD)
    write(shutil.copytree(tmp_path / "first", tmp_path / "copy"), NEW)
    assert texts_in(tmp_path) == within("first", OLD) | within("copy", NEW)


@pytest.mark.parametrize("text", ["", "new"])
def test_a_changed_file_with_nothing_to_lose_is_replaced(tmp_path, text):
    write(tmp_path, OLD)
    (tmp_path / "poses/0.txt").write_text(text)
    write(tmp_path, NEW)
    assert texts_in(tmp_path) == NEW


def test_a_changed_file_stops_a_strict_write_and_is_otherwise_set_aside(tmp_path):
    write(tmp_path, OLD)
    mine = {"poses/0.txt": "in the way", "poses/2.txt": "left over"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(EmbcalError, match=r"poses/0\.txt"):
        write(tmp_path, NEW)
    assert texts_in(tmp_path) == OLD | mine
    write(tmp_path, NEW, strict=False)
    assert texts_in(tmp_path) == NEW | {"earlier_1/poses/0.txt": "in the way", "poses/2.txt": "left over"}


def test_clearing_away_removes_only_what_is_unchanged(tmp_path):
    write(tmp_path, {"report.html": "ours", "calibration.yaml": "ours"})
    (tmp_path / "report.html").write_text("annotated")
    clear_away(tmp_path / name for name in ("report.html", "calibration.yaml", "absent"))
    assert texts_in(tmp_path) == {"earlier_1/report.html": "annotated"}


@pytest.mark.parametrize(
    "damage",
    [b"", b"\xff\0", b"[]", b'{"version": 1, "sha', b'{"version": 1, "sha256": {"a": 1}}', b'{"version": 2}'],
)
def test_a_damaged_manifest_loses_nothing_and_is_made_anew(tmp_path, damage):
    write(tmp_path, OLD)
    (tmp_path / MANIFEST_FILE).write_bytes(damage)
    write(tmp_path, NEW)
    write(tmp_path, OLD)
    assert texts_in(tmp_path) == OLD | within("earlier_1", OLD)


@pytest.mark.parametrize("crash_at", range(5))
def test_a_crash_at_any_step_leaves_only_files_that_are_known(tmp_path, monkeypatch, crash_at):
    def crashing(step):
        def step_or_crash(source, target):
            if ".draft/" not in str(target) and next(steps) == crash_at:
                raise KeyboardInterrupt
            return step(source, target)

        return step_or_crash

    write(tmp_path, OLD)
    steps = iter(range(5))  # the manifest, three files, and the manifest again
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(shutil, "move", crashing(shutil.move))
        patch.setattr(type(tmp_path), "replace", crashing(os.replace))
        write(tmp_path, NEW)
    assert texts_in(tmp_path) == NEW or "sequence.yaml" not in texts_in(tmp_path)
    write(tmp_path, last := {"poses/0.txt": "last", "sequence.yaml": "last"})
    assert texts_in(tmp_path) == last


def test_a_manifest_reaches_nothing_outside_its_folder(tmp_path):
    write(out := tmp_path / "out", OLD)
    write_file(outside := tmp_path / "elsewhere/0.txt", "old")
    (out / "poses/linked").symlink_to(outside.parent)
    for name in ("poses/1.txt", "poses/2.txt"):
        (out / name).unlink()
        (out / name).symlink_to(outside)
    manifest = json.loads((out / MANIFEST_FILE).read_text())
    for name in (str(outside), "../elsewhere/0.txt", "poses/../../elsewhere/0.txt", "poses/linked/0.txt"):
        manifest["sha256"][name] = [file_hash(outside)]
    (out / MANIFEST_FILE).write_text(json.dumps(manifest))
    with pytest.raises(EmbcalError, match=r"poses/1\.txt"):
        write(out, NEW)
    write(out, {"poses/0.txt": "new"})
    assert outside.read_text() == "old"
    assert sorted(path.name for path in (out / "poses").iterdir()) == ["0.txt", "1.txt", "2.txt", "linked"]


def test_writers_that_share_a_folder_all_enter_the_manifest(tmp_path):
    names = [f"format_{n}/result.txt" for n in range(8)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: write(tmp_path, {name: name}), names))
    assert [read_manifest(tmp_path).owner(tmp_path / name) for name in names] == [Owner.EMBCAL] * 8
    assert texts_in(tmp_path) == {name: name for name in names}


def test_a_lock_left_by_a_crash_stops_nothing(tmp_path):
    (tmp_path / ".embcal-lock").touch()
    write(tmp_path, NEW)
    assert texts_in(tmp_path) == NEW
