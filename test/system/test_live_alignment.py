import cv2
import numpy as np
import pytest
from support.live import EMBCAL, embcal, in_domain, small_scene
from support.measuring import screen
from support.programs import started

from embcal_core.formats.alignment_yaml import read_alignment
from embcal_core.formats.board_yaml import write_board
from embcal_core.measuring.board_fit import fit_board
from embcal_sim.live.room import create_room
from embcal_sim.truth import measure_pairs

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros


@in_domain()
def test_aligns_live_and_both_projectors_put_an_image_in_its_place(tmp_path):
    scene = small_scene(poses=1)
    room, out = create_room(tmp_path / "room", scene), tmp_path / "out"
    live = room.folder / "rig.yaml", "--room", room.folder
    write_board(tmp_path / "board.yaml", fit_board(scene.rig, measure_pairs(scene, np.random.default_rng(0))))
    result = embcal("align", *live, "--board", tmp_path / "board.yaml", "--out", out)
    assert result.returncode == 0, result.stderr
    assert list(read_alignment(out / "alignment.yaml", scene.rig).homographies) == ["left", "right"]
    assert (out / "observations.csv").read_text().count("pose_00") == 8

    image = np.zeros((320, 470), np.uint8)  # a pixel to a millimetre
    image[100:160, 255:315] = 255
    cv2.imwrite(str(tmp_path / "dot.png"), image)
    with started([*EMBCAL, "show", live[0], out, *live[1:], "--image", "dot.png"], tmp_path / "show.log") as show:
        show.expect("Showing dot.png on left, right")
        for name, projector in scene.projectors.items():
            moments = cv2.moments(screen(room, name).copy())
            centre = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
            assert centre == pytest.approx(projector.project([0.05, 0.03, 0]), abs=0.15)
        show.press_ctrl_c()
        assert show.finish() == 0
