from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from embcal_sim.live.scene_file import dump_scene, parse_scene
from embcal_sim.scene import Bump, Site
from embcal_sim.scenes import make_scene
from embcal_sim.site import FACE_UP, USUAL_SITE, at_pose, on_site
from embcal_sim.truth import true_observations

SCENE = make_scene("array9")


def test_projectors_drift_by_about_the_amount_and_end_as_the_truth():
    scene = on_site(SCENE, Site(drift_px=2.0))
    first, last, true = (
        np.array([p.project([0, 0, 0]) for p in room.projectors.values()])
        for room in (at_pose(scene, 0), at_pose(scene, 7), scene)
    )
    np.testing.assert_allclose(last, true, atol=1e-9)
    assert np.linalg.norm(first - last, axis=1).mean() == pytest.approx(2.0, rel=0.3)


def test_face_up_the_lenses_sink_and_the_board_bends():
    camera = SCENE.cameras["cam0"]
    upright, face_up = (
        at_pose(on_site(SCENE, Site(sag_um=55, bend_mrad=2, down=down)), 0).cameras["cam0"]
        for down in ((0, -1, 0), FACE_UP)
    )
    assert face_up.lens.K[0, 0] / upright.lens.K[0, 0] - 1 == pytest.approx(-0.02 * camera.springs[2], rel=0.1)
    turn = Rotation.from_matrix(face_up.board_from_camera.rotation @ upright.board_from_camera.rotation.T)
    assert turn.magnitude() == pytest.approx(2e-3, rel=0.1)


def test_a_bump_happens_just_before_its_pose():
    scene = replace(SCENE, site=Site(bumps=(Bump("p01", 3, shift_mm=(5, 0, 0)),)))
    away = [
        np.linalg.norm(at_pose(scene, p).projectors["p01"].position - SCENE.projectors["p01"].position) for p in (2, 3)
    ]
    assert away == pytest.approx([0.005, 0])


def test_a_site_survives_the_scene_file():
    scene = on_site(SCENE, replace(USUAL_SITE, bumps=(Bump("p01", 3, turn_deg=(1, 0, 0)),)))
    assert true_observations(parse_scene(dump_scene(scene)), 1) == true_observations(scene, 1)
