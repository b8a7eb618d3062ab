import numpy as np
import pytest

from embcal_core.errors import EmbcalError
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import STEPPED_SCHEMES
from embcal_sim.faults import IMPERFECTIONS, InjectedFault, imperfect, knocked
from embcal_sim.offline import decode_pose, render_pose
from embcal_sim.scenes import make_scene
from embcal_sim.sight import sight
from embcal_sim.truth import true_observations

SCENE = make_scene("trio", poses=2, camera_width=384)


@pytest.mark.parametrize("scheme", STEPPED_SCHEMES)
def test_rendered_frames_decode_to_the_truth(scheme):
    found = {(o.pose, o.camera, o.projector): o for o in decode_pose(SCENE, 1, scheme).observations}
    assert len(found) == 12
    for true in true_observations(SCENE, 1):
        o = found[true.pose, true.camera, true.projector]
        assert (*o.camera_px, *o.projector_px) == pytest.approx((*true.camera_px, *true.projector_px), abs=0.15)


def changed_frames(scene, faults=()):
    sequence = make_sequence(SCENE.rig, "compact")
    pairs = zip(render_pose(SCENE, 0, sequence), render_pose(scene, 0, sequence, faults), strict=True)
    return {(a.camera, a.step_index) for a, b in pairs if not np.array_equal(a.frame, b.frame)}


def test_a_fault_touches_only_its_camera_and_steps():
    assert changed_frames(SCENE, [InjectedFault("covered", "cam2", at_grab=1, grabs=2)]) == {("cam2", 1), ("cam2", 2)}


def test_a_knock_lasts_and_moves_every_camera_by_pixels():
    cameras, steps = zip(*changed_frames(SCENE, [InjectedFault("knocked", at_grab=9)]), strict=True)
    assert set(cameras) == set(SCENE.cameras)
    assert set(steps) == set(range(9, len(make_sequence(SCENE.rig, "compact").steps)))
    before, after = (sight(SCENE, knocked(SCENE.poses[0], mm)).projector_px for mm in (0, 3))
    assert np.linalg.norm(after - before, axis=-1).min() > 1.5


@pytest.mark.parametrize("kind", IMPERFECTIONS)
def test_each_imperfection_shows_in_the_frames(kind):
    assert len(changed_frames(imperfect(SCENE, kind))) > 20


def test_merged_spots_overlap_in_every_camera_at_every_pose():
    scene = imperfect(make_scene("trio"), "merged")
    for pose in scene.poses:
        seen = sight(scene, pose).camera_px
        assert np.linalg.norm(seen[:, 0] - seen[:, 1], axis=-1).max() < 3


def test_a_misspelt_fault_is_refused():
    with pytest.raises(EmbcalError, match="Did you mean 'cam1'"):
        decode_pose(SCENE, 0, faults=[InjectedFault("stale", "cam_1")])
    with pytest.raises(EmbcalError, match="Did you mean 'iris'"):
        imperfect(SCENE, "irs")
