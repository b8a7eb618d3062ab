"""Twenty-five projectors, calibrated live, and checked from outside."""

import numpy as np
import pytest
from support.live import in_domain, project_as_outsider, quick, running_site

from embcal_core.formats.board_yaml import write_board
from embcal_core.measuring.board_fit import fit_board
from embcal_sim.scenes import make_scene
from embcal_sim.truth import measure_pairs

pytest.importorskip("rclpy")
pytestmark = pytest.mark.ros


@in_domain()
def test_a_subscriber_with_only_tf_and_camera_info_hits_known_points(tmp_path):
    scene, rng = quick(make_scene("array25", poses=5, camera_width=576)), np.random.default_rng(0)
    write_board(tmp_path / "board.yaml", fit_board(scene.rig, measure_pairs(scene, rng)))
    points = np.concatenate([pose.apply(rng.uniform(-1, 1, (10, 3)) * [0.1, 0.06, 0]) for pose in scene.poses])
    with running_site(tmp_path, scene, board=tmp_path / "board.yaml") as site:
        for index in range(len(scene.poses)):
            assert not site.capture(index).error_msg
        assert [result.grade for result in site.remote.solve().calibration.projectors] == ["good"] * 25
        nodes = site.live.ros.node("inspector", hidden=True).get_node_names()
        assert {"calibration", "displays_p00", "_p24"} <= set(nodes) and "p24" not in nodes  # too many to list
        pixels = project_as_outsider(dict.fromkeys(scene.projectors, points))
    # Nothing is fitted here: the published world must itself be the board's first pose.
    errors = [np.linalg.norm(pixels[name] - true.project(points), axis=1) for name, true in scene.projectors.items()]
    assert np.sqrt(np.mean(np.square(errors), axis=1)).max() < 0.2
