from dataclasses import replace

import numpy as np
import pytest

from embcal_core.errors import EmbcalError
from embcal_core.formats.rig_yaml import dump_rig, parse_rig
from embcal_sim.live.scene_file import dump_scene, parse_scene
from embcal_sim.scenes import SCENES, make_scene, random_scene
from embcal_sim.sight import sight


def lit(scene):
    """(poses, cameras, projectors)"""
    return np.array([sight(scene, pose).lit for pose in scene.poses])


@pytest.mark.parametrize("name", [*SCENES, "random", "array1"])
def test_a_scene_has_a_valid_rig_and_survives_its_file(name):
    scene = make_scene(name, seed=1, poses=2).with_light(chip="diamond")
    assert parse_rig(dump_rig(scene.rig), name) == scene.rig
    assert np.array_equal(scene.poses[0].matrix, np.eye(4))
    copy = parse_scene(dump_scene(scene))
    assert copy.rig == scene.rig
    assert [p.light for p in copy.projectors.values()] == [p.light for p in scene.projectors.values()]
    np.testing.assert_array_equal(sight(copy, copy.poses[1]).projector_px, sight(scene, scene.poses[1]).projector_px)


def test_seeds_fix_the_room_and_the_board_apart():
    first, again = make_scene("trio", 1), make_scene("trio", 1, poses=3)
    assert dump_scene(replace(first, poses=first.poses[:3])) == dump_scene(again)
    other, same_board = make_scene("trio", 2), make_scene("trio", 2, board_seed=1)
    assert not np.allclose(first.cameras["cam0"].lens.K, other.cameras["cam0"].lens.K)
    assert np.array_equal(first.cameras["cam0"].lens.K, same_board.cameras["cam0"].lens.K)
    assert not np.allclose(first.projectors["left"].position, same_board.projectors["left"].position)


@pytest.mark.parametrize("name", ["trio", "close", "array25", "random"])
def test_the_board_is_tilted_yet_lit(name):
    scene = make_scene(name, seed=3)
    assert lit(scene).mean() > 0.99
    assert np.median([np.degrees(np.arccos(pose.rotation[2, 2])) for pose in scene.poses]) > 12


@pytest.mark.parametrize("seed", range(3))
def test_a_row_is_linked_only_through_neighbours(seed):
    whole = lit(make_scene("row", seed)).all(axis=1)
    assert not whole.all(axis=1).any()
    assert (whole[:, :-1] & whole[:, 1:]).sum(axis=0).min() >= 2


def test_close_is_the_papers_closest_pair():
    left, right = (p.position / np.linalg.norm(p.position) for p in make_scene("close").projectors.values())
    assert np.degrees(np.arccos(left @ right)) == pytest.approx(0.88, abs=0.01)


def test_random_scenes_span_throws_and_rolls():
    projectors = [p for seed in range(8) for p in random_scene(seed, poses=1).projectors.values()]
    throws = [p.lens.K[0, 0] / p.lens.resolution[0] for p in projectors]
    rolls = [np.arctan2(*p.world_from_projector.rotation[:2, 0]) for p in projectors]
    assert 0.39 < min(throws) < 0.5 and 2.2 < max(throws) < 2.56
    assert np.histogram(rolls, 6, (-np.pi, np.pi))[0].min() > 0


def test_cameras_sit_behind_their_holes_and_look_out_of_their_face():
    scene = make_scene("corner", poses=1)
    assert len({spec.facing for spec in scene.rig.cameras}) == 2
    for spec in scene.rig.cameras:
        pose = scene.cameras[spec.name].board_from_camera
        assert -5 <= (1000 * pose.translation - spec.position_mm) @ spec.facing <= -2
        assert pose.rotation[:, 2] @ spec.facing > 0.99


def test_a_projectors_rays_come_back_to_their_pixels_and_nothing_else_does():
    rng = np.random.default_rng(0)
    for projector in random_scene(0, poses=1, count=10).projectors.values():
        pixels = rng.uniform(0, 1, (20, 2)) * projector.lens.resolution
        np.testing.assert_allclose(
            projector.project(projector.position + 2 * projector.rays(pixels)), pixels, atol=1e-3
        )
        around = rng.normal(0, 1, (2000, 3))
        inside = projector.lens.contains(found := projector.project(projector.position + around))
        rays = projector.rays(found[inside])
        np.testing.assert_allclose(np.cross(rays, around[inside]), 0, atol=1e-5)
        assert (np.sum(rays * around[inside], axis=1) > 0).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "tiro"}, "Did you mean 'trio'"),
        ({"name": "array0"}, "Ask for 1 to 1024"),
        ({"name": "trio", "poses": 0}, "Ask for 1 to 500"),
        ({"name": "trio", "camera_width": 10}, "Ask for 288 to 4608"),
        ({"name": "trio", "board_seed": -1}, "negative"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(EmbcalError, match=message):
        make_scene(**arguments)
