"""No command removes or replaces a file that embcal did not write, and a result's folder is all of one solve."""

import errno
import os
import shlex
import shutil

import cv2
import numpy as np
import pytest

from embcal_cli.main import main

SIMULATE = "simulate --scene array2 --camera-width 384 --out trial"


def embcal(command):
    return main(shlex.split(command))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def put(folder, names):
    files = {name: f"my {name}".encode() for name in names}
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return files


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert embcal(f"{SIMULATE} --poses 4") == embcal("solve trial trial/capture --out result") == 0
    return folder


@pytest.fixture
def here(simulated, tmp_path, monkeypatch):
    shutil.copytree(simulated, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_an_export_leaves_a_show_folder_whole(here):
    mine = put(here / "show", ["blender/stage.blend", "unity/Assets/main.unity", "ros/notes.yaml", "maps/a_blend.png"])
    command = "export result --plane 1x1 --image trial/capture/pose_00/cam0/0001.png --out show --overwrite"
    assert embcal(command) == 0
    shutil.copy("show/ros/p00.yaml", "show/ros/p00_last_week.yaml")
    first = contents(here / "show")
    assert embcal(command) == 0
    assert mine.items() <= contents(here / "show").items()
    assert contents(here / "show").keys() == first.keys()


def test_a_projector_that_is_gone_leaves_no_export_behind(here):
    command = "--format ros,opencv maps --format images --plane 1x1 --out show --overwrite"
    assert embcal(f"export trial/truth.yaml {command}") == 0
    (here / "renamed.yaml").write_text((here / "trial/truth.yaml").read_text().replace("p01", "p02"))
    assert embcal(f"export renamed.yaml {command}") == 0
    assert sorted(name.split("/")[1][:3] for name in contents(here / "show")) == ["p00"] * 5 + ["p02"] * 5


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("export result --out out", "blender/projectors.py"),
        ("export result --out out", "ros"),
        ("patterns trial --out out", "p00/0003.png"),
        ("solve trial result --out out", "report.html"),
        ("solve trial result --out out", "board.yaml"),
        ("align trial result --out out", "alignment.yaml"),
        ("board print trial --out out/sheet.pdf", "sheet.pdf"),
        ("conventional trial --projector p00 --patterns --out out", "0000.png"),
        ("simulate --scene array1 --poses 1 --camera-width 384 --out out", "rig.yaml"),
        ("experiments --only counts --quick --out out", "counts.csv"),
    ],
)
def test_a_users_file_of_the_same_name_stops_the_command_and_its_own_does_not(here, capsys, command, name):
    mine = put(here / "out", [name])
    assert embcal(f"{command} --overwrite") == 1
    assert "embcal did not write this" in capsys.readouterr().err
    assert contents(here / "out") == mine
    (here / "out" / name).unlink()
    assert embcal(f"{command} --overwrite") == embcal(f"{command} --overwrite") == 0


def test_a_shorter_sequence_leaves_no_old_pattern_and_keeps_a_photo(here):
    assert embcal("patterns trial --out patterns") == embcal("patterns trial --scheme compact --out fresh") == 0
    cv2.imwrite("patterns/p00/0099.png", np.arange(64, dtype=np.uint8).reshape(8, 8))
    assert embcal("patterns trial --scheme compact --out patterns --overwrite") == 0
    assert contents(here / "patterns").keys() == {*contents(here / "fresh"), "p00/0099.png"}


def test_a_simulation_replaces_its_own_poses_but_no_real_one(here):
    shutil.copytree("trial/capture/pose_00", "trial/capture/real")
    assert embcal(f"{SIMULATE} --poses 2 --overwrite") == 0
    assert sorted(path.name for path in (here / "trial/capture").iterdir()) == [
        "pose_00",
        "pose_01",
        "real",
        "sequence.yaml",
    ]
    (here / "trial/truth.yaml").unlink()  # now nothing says that these frames are simulated
    assert embcal(f"{SIMULATE} --poses 2 --overwrite") == 1


def test_a_full_disk_leaves_the_earlier_result_whole(here, monkeypatch, capsys):
    before, room = contents(here / "result"), iter([True, True, False])

    def fsync(_):
        if not next(room):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    assert embcal("solve trial trial/truth.csv --out result --overwrite") == 1
    assert "result/report.html: cannot be written (No space left" in capsys.readouterr().err
    assert contents(here / "result") == before


def test_another_method_sets_aside_what_it_does_not_replace(here):
    before = contents(here / "result")
    embcal("solve trial trial/truth.csv --method zhang --out result --overwrite")
    after = contents(here / "result")
    assert after.keys() == {"calibration.yaml", "report.html", "earlier_1/board.yaml", "earlier_1/observations.csv"}
    assert after["earlier_1/board.yaml"] == before["board.yaml"]


def test_a_results_folder_stands_for_its_files_and_they_stay(here):
    assert embcal("solve trial result --board result --method zhang --out result --overwrite") == 0
    assert contents(here / "result").keys() == {"calibration.yaml", "report.html", "board.yaml", "observations.csv"}
