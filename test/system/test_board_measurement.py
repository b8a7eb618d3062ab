import numpy as np
import pytest
from support.live import embcal, in_domain, quick
from support.measuring import operate

from embcal_core.formats.board_yaml import read_board
from embcal_core.formats.measurements_csv import read_pairs
from embcal_core.solving.model.compensation import face_crossings
from embcal_sim.bench import bench, crossing_errors_mm
from embcal_sim.live.room import create_room
from embcal_sim.truth import measure_pairs

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros
DIRECTIONS = [(0, 0), (24, 14), (0, 26), (-24, 14), (-24, -14), (0, -26), (24, -14), (12, 0)]


@in_domain()
def test_a_killed_measurement_resumes_and_ends_in_a_true_board(tmp_path):
    scene = quick(bench(DIRECTIONS, camera_width=384, resolution=(512, 320)), scheme="compact")
    room, photos, out = create_room(tmp_path / "room", scene), tmp_path / "photos", tmp_path / "pairs.csv"
    photos.mkdir()

    _, said, poses = operate(room, photos, out, [0, 1, 2], then_kill=True)
    saved = read_pairs(out, scene.rig)
    assert "35 of 35 are missing" in said and "Put the projector straight ahead" in said and len(saved) == 8

    code, said, later = operate(room, photos, out, range(2, 8))
    pairs = read_pairs(out, scene.rig)
    assert code == 0 and "Going on from the 8 pairs" in said and pairs[:8] == saved and len(pairs) == 32
    errors = [crossing_errors_mm(scene, pose, [pair]) for pose, pair in zip(poses + later, pairs, strict=True)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.1

    assert embcal("board", "fit", room.folder / "rig.yaml", out, "--out", tmp_path / "board.yaml").returncode == 0
    board = read_board(tmp_path / "board.yaml", scene.rig)
    truth = measure_pairs(scene, np.random.default_rng(0), noise_mm=0)
    misses = [face_crossings(scene.rig, board, pair.camera, pair.camera_px) - pair.board_mm for pair in truth]
    assert np.sqrt(np.mean(np.square(misses))) < 0.15
