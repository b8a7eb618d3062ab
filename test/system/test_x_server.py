import json
import sys
from pathlib import Path

import pytest
from support.live import EMBCAL, in_domain, small_scene
from support.programs import assert_true_to, on_hosts, started
from support.xserver import running_x_server

from embcal_sim.live.room import create_room

pytestmark = pytest.mark.ros
pytest.importorskip("rclpy")

CAMERAS = Path(__file__).parents[1] / "support/screen_cameras.py"


def test_a_whole_calibration_through_real_screens(tmp_path):
    """`embcal run` is told of no room, so the X server is the only way from its patterns to the cameras."""
    scene = small_scene(poses=3)
    room = create_room(tmp_path / "room", on_hosts(scene, dict.fromkeys(scene.cameras, "board")))
    areas = {spec.name: (300 - 300 * n, 10 * n, *spec.resolution) for n, spec in enumerate(scene.rig.projectors)}
    watch = [sys.executable, CAMERAS, room.folder, json.dumps(areas)]
    run = [*EMBCAL, "run", room.folder / "rig.yaml", "--out", tmp_path / "out"]
    with running_x_server(tmp_path) as server, in_domain():
        server.arrange({f"DUMMY{n}": area for n, area in enumerate(areas.values())})
        with (
            started(watch, tmp_path / "cameras.log", DISPLAY=server.display) as cameras,
            started(run, tmp_path / "run.log", DISPLAY=server.display) as operator,
        ):
            cameras.expect("Ready")
            for pose in range(len(scene.poses)):
                operator.expect(f"Pose {pose + 1} of")
                room.move_board(pose)
                operator.process.stdin.write(b"\n")
            operator.process.stdin.write(b"q\n")
            assert operator.finish() == 0
    assert_true_to(scene, tmp_path / "out/calibration.yaml")
