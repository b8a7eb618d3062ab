"""The world never moves without a word."""

import re

import numpy as np
import pytest
from support.bags import record
from support.live import small_scene

from embcal_calibration.session.poses import Session
from embcal_cli.main import main

SCENE = small_scene(poses=4)


def test_dropping_the_first_pose_says_how_far_the_world_goes(tmp_path):
    record(tmp_path / "bag", SCENE)
    session = Session(SCENE.rig, tmp_path, None, None)
    session.write(snapshot := session.snapshot(), snapshot.problem.solve())
    assert session.world_change(session.drop("pose_02")) == ""
    session.undo_drop()
    mm = re.search(r"now moves to the board at pose_01, (\d+) mm", session.world_change(session.drop("pose_00")))[1]
    assert float(mm) == pytest.approx(1e3 * np.linalg.norm(SCENE.poses[1].translation), rel=0.02)
    assert any("NOT at pose_00" in note for note in session.snapshot().problem.solve().calibration.notes)
    session.undo_drop()
    assert "The world is the board at pose_00." in session.snapshot().problem.solve().calibration.notes


def test_a_first_pose_that_saw_nothing_is_named(tmp_path, capsys):
    assert main(["simulate", "--poses", "4", "--camera-width", "288", "--out", str(tmp_path)]) == 0
    for frame in (tmp_path / "capture/pose_00").glob("*/*.png"):
        dark = tmp_path / "capture/a_flat_on_the_wall" / frame.parent.name / frame.name
        dark.parent.mkdir(parents=True, exist_ok=True)
        dark.write_bytes(frame.with_name("0001.png").read_bytes())
    assert main(["solve", str(tmp_path), str(tmp_path / "capture"), "--out", str(tmp_path / "out")]) == 0
    assert "NOT at a_flat_on_the_wall" in capsys.readouterr().out
